"""Colors that color-blind readers can tell apart, and the files that give them to viewers."""

from collections.abc import Sequence

# Okabe and Ito's palette, with the colors that stand out best on gray first.
PALETTE = ("#56b4e9", "#f0e442", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#0072b2")
FALSE_POSITIVE, FALSE_NEGATIVE = "#e69f00", "#56b4e9"
INKS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # on white


def color_of(index: int) -> str:
    """For the class or series at this position, from 0."""
    return PALETTE[index % len(PALETTE)]


def rgb(color: str) -> tuple[int, ...]:
    return tuple(bytes.fromhex(color[1:]))


def viewer_files(classes: Sequence[str], channels: Sequence[str]) -> dict[str, str]:
    """Color tables for ITK-SNAP and 3D Slicer, and the commands that use them, by file name."""
    snap, slicer = ['0 0 0 0 0 0 0 "Clear Label"'], ["0 background 0 0 0 0"]
    for label, name in enumerate(classes, start=1):
        shade = " ".join(map(str, rgb(color_of(label - 1))))
        snap.append(f'{label} {shade} 1 1 1 "{name}"')
        slicer.append(f"{label} {name} {shade} 255")
    reference, *others = (f"aligned/{name}.nii.gz" for name in channels)
    overlays = f" -o {' '.join(others)}" if others else ""
    commands = [
        "# Run either command in this folder.",
        f"itksnap -g {reference}{overlays} -s labels.nii.gz -l colors_itksnap.txt",
        f"Slicer --python-code \"from slicer.util import *; loadVolume('{reference}'); "
        "loadLabelVolume('labels.nii.gz', "
        "{'colorNodeID': loadColorTable('colors_slicer.ctbl').GetID()})\"",
    ]
    files = {"colors_itksnap.txt": snap, "colors_slicer.ctbl": slicer, "view.txt": commands}
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}
