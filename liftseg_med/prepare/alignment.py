"""One patient's channels on the reference's grid, with the brain found."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.prepare.brain import coverage, is_stripped, strip_skull
from liftseg_med.prepare.registration import UNTOUCHED, Alignment, align, resample_onto
from liftseg_med.volume import Grid, Volume

# Scores of `Judgement`. docs/inputs.md has those of true and of false pairs.
DOUBTFUL_SCORE = 0.35
HOPELESS_SCORE = 0.15
MOST_MISSED = 0.05  # of the brain
PLAUSIBLE_BRAIN_ML = (800, 2100)

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Aligned:
    channels: dict[str, np.ndarray]  # NaN where a channel holds no signal
    alignments: dict[str, Alignment]
    stripped: list[str]  # the channels that came without a skull


def align_channels(volumes: dict[str, Volume], registration: str) -> Aligned:
    """The first volume is the reference. The volumes' padding is overwritten with NaN."""
    reference = next(iter(volumes.values()))
    # An ADC is computed from its DWI, so on one grid the two cannot have moved apart.
    twins = {"dwi", "adc"} <= {*volumes} and volumes["dwi"].grid.matches(volumes["adc"].grid)
    pair = [name for name in volumes if name in ("dwi", "adc")]
    alignments = dict[str, Alignment]()
    for name, volume in volumes.items():
        if volume is reference:
            alignments[name] = UNTOUCHED
        elif twins and name == pair[1] and registration != "always":
            alignments[name] = alignments[pair[0]]
        else:
            alignments[name] = align(reference, volume, registration)

    channels, stripped = {}, []
    for name, volume in volumes.items():
        covered = coverage(volume.data, volume.grid.spacing)
        if is_stripped(volume.data, covered, volume.grid.spacing):
            stripped.append(name)
        np.copyto(volume.data, np.nan, where=~covered)
        channels[name] = resample_onto(reference.grid, volume, alignments[name].transform)
    return Aligned(channels, alignments, stripped)


def find_brain(aligned: Aligned, grid: Grid, skull: str) -> tuple[np.ndarray, str]:
    """The brain mask, and how it was found. `skull` is the setting of that name."""
    names = [*aligned.channels]
    if skull == "stripped" or (skull == "auto" and names[0] in aligned.stripped):
        brain = np.zeros(grid.shape, bool)
        for name in {names[0], *aligned.stripped} - ({"adc"} if "dwi" in names else set()):
            brain |= np.isfinite(aligned.channels[name])
        return brain, "the scans came stripped"
    return strip_skull(aligned.channels, grid.spacing), "found within the skull"


def check_brain(brain: np.ndarray, channels: dict[str, np.ndarray], grid: Grid, warn: Warn) -> None:
    if not (voxels := np.count_nonzero(brain)):
        raise ScanError("The brain mask is empty. Give a `mask` file that covers the brain.")
    least, most = PLAUSIBLE_BRAIN_ML
    if 1 not in grid.shape and not least < (ml := voxels * grid.voxel_ml) < most:
        warn(f"implausible brain volume: {ml:.0f} ml. Check the mask, coverage and voxel size")
    for name, data in channels.items():
        if (missed := np.count_nonzero(np.isnan(data) & brain) / voxels) > MOST_MISSED:
            warn(f"{name} misses {missed:.0%} of the brain; a lesion there may be cut short")


def check_alignment(
    name: str, file: object, found: Alignment, registration: str, warn: Warn
) -> None:
    if (score := found.score) is None or score >= DOUBTFUL_SCORE:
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
