"""A cohort, from a sample sheet or a dataset folder."""

from collections.abc import Sequence
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.io.layouts import read_folder
from liftseg_med.io.patients import Cohort
from liftseg_med.io.sheets import read_sheet


def read_cohort(path: Path, channels: Sequence[str]) -> Cohort:
    """List the patients, with absolute paths. No image is opened."""
    if not path.exists():
        raise UsageError(f"The cohort {path} does not exist. Give a dataset folder or a sheet.")
    if path.is_dir():
        return read_folder(path.resolve(), channels)
    return read_sheet(path.parent.resolve() / path.name, channels)
