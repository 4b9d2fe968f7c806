"""Color tables and commands that open a patient's labels in ITK-SNAP and 3D Slicer."""

from collections.abc import Sequence

from liftseg_med.colors import color_of_label, rgb


def viewer_files(classes: Sequence[str], channels: Sequence[str]) -> dict[str, str]:
    """The text of each file, by its name in a patient's folder."""
    itksnap = ['0 0 0 0 0 0 0 "Clear Label"']
    slicer = ["0 background 0 0 0 0"]
    for label, name in enumerate(classes, start=1):
        red, green, blue = rgb(color_of_label(label))
        itksnap.append(f'{label} {red} {green} {blue} 1 1 1 "{name}"')
        slicer.append(f"{label} {name} {red} {green} {blue} 255")

    reference, *others = [f"aligned/{name}.nii.gz" for name in channels]
    overlays = f" -o {' '.join(others)}" if others else ""
    commands = [
        "# Run either command in this folder.",
        f"itksnap -g {reference}{overlays} -s labels.nii.gz -l colors_itksnap.txt",
        f"Slicer --python-code \"from slicer.util import *; loadVolume('{reference}'); "
        "loadLabelVolume('labels.nii.gz', "
        "{'colorNodeID': loadColorTable('colors_slicer.ctbl').GetID()})\"",
    ]
    files = {"colors_itksnap.txt": itksnap, "colors_slicer.ctbl": slicer, "view.txt": commands}
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}
