"""Color tables and commands that open a patient's labels in ITK-SNAP and 3D Slicer."""

from collections.abc import Mapping, Sequence

from liftseg_med.colors import color_of_label, rgb


def color_tables(names: Mapping[int, str]) -> dict[str, str]:
    """The text of each file, by its name in a patient's folder. `names` are by value."""
    itksnap = ['0 0 0 0 0 0 0 "Clear Label"']
    slicer = ["0 background 0 0 0 0"]
    for label, name in sorted(names.items()):
        red, green, blue = rgb(color_of_label(label))
        itksnap.append(f'{label} {red} {green} {blue} 1 1 1 "{name}"')
        slicer.append(f"{label} {name} {red} {green} {blue} 255")
    tables = {"colors_itksnap.txt": itksnap, "colors_slicer.ctbl": slicer}
    return {name: "\n".join(lines) + "\n" for name, lines in tables.items()}


def viewer_commands(channels: Sequence[str], labels: str, what: str) -> str:
    """The text of view.txt, for the file `labels`, which holds `what`."""
    reference, *others = [f"aligned/{name}.nii.gz" for name in channels]
    overlays = f" -o {' '.join(others)}" if others else ""
    commands = [
        f"# Run either command in this folder. It shows {what}.",
        f"itksnap -g {reference}{overlays} -s {labels} -l colors_itksnap.txt",
        f"Slicer --python-code \"from slicer.util import *; loadVolume('{reference}'); "
        f"loadLabelVolume('{labels}', "
        "{'colorNodeID': loadColorTable('colors_slicer.ctbl').GetID()})\"",
    ]
    return "\n".join(commands) + "\n"
