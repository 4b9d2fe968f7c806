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
) -> Cohort:
    """List a cohort's patients and their files, without reading any voxels.

    Args:
        path: A sample sheet or a dataset folder.
        channels: The channels to look for, the reference first. A truth and a brain mask are
            looked for too.
        classes: The preset's, whose name may mark the truth in a BIDS folder.
        pick: By role, the entities that choose among several files of a BIDS folder.

    Returns:
        At least one patient. All paths are absolute, but the files need not exist.

    Raises:
        UsageError: If the cohort is missing, unreadable or empty, or has unusable ids.
    """
    if not path.exists():
        raise UsageError(f"The cohort {path} does not exist. Give a dataset folder or a sheet.")
    if path.is_dir():
        return read_folder(path.resolve(), Wanted(channels, classes, pick or {}))
    # A sheet that is a link is not followed: its paths are relative to where the user sees it.
    return read_sheet(path.parent.resolve() / path.name, channels)
