"""Reading a cohort, from either a sample sheet or a dataset folder."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.io.cohorts.bids.choice import Entities
from liftseg_med.io.cohorts.bids.dataset import Wanted
from liftseg_med.io.cohorts.layouts import read_folder
from liftseg_med.io.cohorts.sheets import read_sheet
from liftseg_med.io.patients import Cohort


def read_cohort(
    path: Path,
    channels: Sequence[str],
    classes: Collection[str] = (),
    pick: Mapping[str, Entities] | None = None,
    allows_holes: bool = False,
) -> Cohort:
    """List the patients of a sample sheet or a dataset folder, without reading any voxels.

    The last four arguments are those of `Wanted`. A truth and a brain mask are looked for too.

    Returns:
        At least one patient. All paths are absolute, but the files need not exist.

    Raises:
        UsageError: If the cohort is missing, unreadable or empty, or has unusable ids.
    """
    if not path.exists():
        raise UsageError(f"The cohort {path} does not exist. Give a dataset folder or a sheet.")
    if path.is_dir():
        return read_folder(path.resolve(), Wanted(channels, classes, pick or {}, allows_holes))
    # A sheet that is a link is not followed: its paths are relative to where the user sees it.
    return read_sheet(path.parent.resolve() / path.name, channels, allows_holes)
