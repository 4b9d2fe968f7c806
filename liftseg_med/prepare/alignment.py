"""One patient's channels on the reference's grid, with the brain found."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.prepare.brain import coverage, is_stripped, strip_skull
from liftseg_med.prepare.registration import UNTOUCHED, Alignment, align, resample_onto
from liftseg_med.volume import Grid, Volume

# Scores of `Judgement`. docs/inputs.md has those of true and of false pairs.
DOUBTFUL_SCORE = 0.35
HOPELESS_SCORE = 0.15
MOST_MISSED = 0.05  # the share of the brain that a channel may miss without a warning
PLAUSIBLE_BRAIN_ML = (800, 2100)

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Aligned:
    """One patient's channels after registration, with the reference first.

    Attributes:
        channels: Arrays on the reference's grid, by name; NaN where a channel holds no signal.
        alignments: How each channel was placed there.
        stripped: The names of the channels that came without a skull.
    """

    channels: dict[str, np.ndarray]
    alignments: dict[str, Alignment]
    stripped: list[str]


class FoundBrain(NamedTuple):
    """A brain mask and its origin."""

    mask: np.ndarray  # booleans on the reference's grid
    how: str  # in words, for the report


def align_channels(volumes: dict[str, Volume], registration: str) -> Aligned:
    """Register every channel to the reference, and resample it onto the reference's grid.

    Args:
        volumes: The scans by channel name, each on its own grid. The first is the reference.
            Their padding is overwritten with NaN, in place.
        registration: The setting of that name: "auto", "always" or "never".

    Returns:
        The channels on the reference's grid, and what was found out about them.
    """
    reference = next(iter(volumes.values()))
    alignments = _find_alignments(volumes, reference, registration)
    channels, stripped = {}, []
    for name, volume in volumes.items():
        covered = coverage(volume.data, volume.grid.spacing)
        if is_stripped(volume.data, covered, volume.grid.spacing):
            stripped.append(name)
        np.copyto(volume.data, np.nan, where=~covered)
        channels[name] = resample_onto(reference.grid, volume, alignments[name].transform)
    return Aligned(channels, alignments, stripped)


def find_brain(aligned: Aligned, grid: Grid, skull: str) -> FoundBrain:
    """Make the brain mask: the extent of stripped scans, or else by stripping the skull.

    Args:
        aligned: The patient's channels.
        grid: The reference's grid.
        skull: The setting of that name. "present" strips the skull, "stripped" does not, and
            "auto" decides by the look of the reference.

    Returns:
        The mask, and how it was found.
    """
    reference_name = next(iter(aligned.channels))
    came_stripped = skull == "stripped" or (skull == "auto" and reference_name in aligned.stripped)
    if not came_stripped:
        return FoundBrain(_within_skull(aligned.channels, grid), "found within the skull")

    stripped_names = {reference_name, *aligned.stripped}
    if "dwi" in aligned.channels:
        stripped_names.discard("adc")  # it is computed from the DWI, whose extent is what counts
    brain = np.zeros(grid.shape, bool)
    for name in stripped_names:
        brain |= np.isfinite(aligned.channels[name])
    return FoundBrain(brain, "the scans came stripped")


def _within_skull(channels: dict[str, np.ndarray], grid: Grid) -> np.ndarray:
    """A threshold parts brain from bone only if a channel shows the CSF bright, or no scalp."""
    if "t2" in channels or "dwi" in channels or 1 in grid.shape:
        return strip_skull(channels, grid.spacing)
    from liftseg_med.prepare.learned_brain import find_brain_by_trees  # numba is slow to import

    return find_brain_by_trees(channels.values(), grid.spacing)


def check_brain(brain: np.ndarray, channels: dict[str, np.ndarray], grid: Grid, warn: Warn) -> None:
    """Warn of an implausible brain volume, and of channels that miss part of the brain.

    Args:
        brain: The brain mask.
        channels: The aligned channels by name, with NaN where they hold no signal.
        grid: The grid of both.
        warn: Takes each warning's text.

    Raises:
        ScanError: If the mask is empty.
    """
    voxels = np.count_nonzero(brain)
    if voxels == 0:
        raise ScanError("The brain mask is empty. Give a `mask` file that covers the brain.")

    ml = voxels * grid.voxel_ml
    least_ml, most_ml = PLAUSIBLE_BRAIN_ML
    single_slice = 1 in grid.shape
    if not single_slice and not least_ml < ml < most_ml:
        warn(f"implausible brain volume: {ml:.0f} ml. Check the mask, coverage and voxel size")

    for name, data in channels.items():
        missed = np.count_nonzero(np.isnan(data) & brain) / voxels
        if missed > MOST_MISSED:
            warn(f"{name} misses {missed:.0%} of the brain; a lesion there may be cut short")


def check_alignment(
    name: str, file: object, found: Alignment, registration: str, warn: Warn
) -> None:
    """Warn of a doubtful alignment, and refuse a hopeless one.

    Args:
        name: The channel's name.
        file: Its source, as the message shall print it.
        found: Its alignment to the reference.
        registration: The setting of that name. With "never", a low score only warns.
        warn: Takes the warning's text.

    Raises:
        ScanError: If the score is under HOPELESS_SCORE despite registration.
    """
    score = found.score
    if score is None or score >= DOUBTFUL_SCORE:
        return
    if registration == "never":
        warn(f"{name} seems out of register (score {score:.2f}), and registration is off")
    elif score >= HOPELESS_SCORE:
        warn(f"{name}: doubtful registration (score {score:.2f}). Look at it in the report")
    else:
        raise ScanError(
            f"{name}: {file} cannot be registered to the reference (score {score:.2f}). Check "
            "that both show this patient's head, or align them yourself and set "
            "registration: never."
        )


def _find_alignments(
    volumes: dict[str, Volume], reference: Volume, registration: str
) -> dict[str, Alignment]:
    """Align each channel to the reference. A DWI and ADC on one grid share their alignment."""
    # An ADC is computed from its DWI, so on one grid the two cannot have moved apart.
    partners = {}
    has_both = "dwi" in volumes and "adc" in volumes
    if has_both and registration != "always" and volumes["dwi"].grid.matches(volumes["adc"].grid):
        partners = {"dwi": "adc", "adc": "dwi"}

    alignments: dict[str, Alignment] = {}
    for name, volume in volumes.items():
        if volume is reference:
            alignments[name] = UNTOUCHED
        elif name in partners and partners[name] in alignments:
            alignments[name] = alignments[partners[name]]
        else:
            alignments[name] = align(reference, volume, registration)
    return alignments
