"""The files that name a mask's values: nnU-Net's dataset.json, and tables of BIDS and Slicer."""

import csv
from pathlib import Path

from liftseg_med.errors import ScanError, UsageError
from liftseg_med.io.cohorts.dataset_description import DESCRIPTION, LABEL_FOLDERS, read_description
from liftseg_med.io.files import read_user_text
from liftseg_med.io.images.bids_names import sidecars_of
from liftseg_med.io.patients import Source


def find_label_table(mask: Source) -> Path | None:
    """The file that names this mask's values, if its format gives it one."""
    if mask.named_in or mask.image is not None:
        return mask.named_in
    if mask.path.parent.name in LABEL_FOLDERS:
        description = mask.path.parent.parent / DESCRIPTION
        return description if description.is_file() else None
    return next(sidecars_of(mask.path, ".tsv"), None) if "_dseg." in mask.path.name else None


def names_beside(mask: Source) -> dict[str, list[int]]:
    """The values of each label but the background, by its name. Empty if no file names them.

    Raises:
        ScanError: If there is such a file, and it cannot be read.
    """
    table = find_label_table(mask)
    if table is None:
        return {}
    try:
        if table.suffix == ".json":
            names = read_description(table).labels
        else:
            names = _read_color_table(table) if table.suffix == ".ctbl" else _read_table(table)
    except UsageError as error:
        raise ScanError(str(error)) from None
    return {name: values for name, values in names.items() if values != [0]}


def _read_color_table(path: Path) -> dict[str, list[int]]:
    """One of our own, whose lines are a value, a name and a color."""
    lines = [line.split() for line in read_user_text(path).splitlines()]
    return {words[1]: [int(words[0])] for words in lines if len(words) > 1 and words[0].isdigit()}


def _read_table(path: Path) -> dict[str, list[int]]:
    names: dict[str, list[int]] = {}
    try:
        for row in csv.DictReader(read_user_text(path).splitlines(), delimiter="\t"):
            names.setdefault(row["name"].strip(), []).append(int(row["index"]))
    except (KeyError, ValueError, TypeError, AttributeError, csv.Error):
        raise UsageError(f"{path} must have the columns index and name. Correct it.") from None
    return names
