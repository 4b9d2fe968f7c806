"""One patient's channels on the reference's grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.prepare.background import find_signal
from liftseg_med.prepare.registration import (
    FEWEST_SLICES,
    UNTOUCHED,
    Alignment,
    align,
    resample_onto,
)
from liftseg_med.volume import Volume, nominal

# Scores of `agreement.Quality`. Stripped scans have over 0.5, and thick-sliced heads over 0.35.
DOUBTFUL_SCORE = 0.3
HOPELESS_SCORE = 0.15
MOST_LABELS = 4
LARGEST_MASK_SHARE = 0.1  # of its grid; a brain fills more

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Aligned:
    """One patient's channels after registration, with the reference first.

    Attributes:
        channels: Arrays on the reference's grid, by name, less their zeros. They are NaN where a
            channel holds no signal.
        zeros: The value of no signal that each came with; 0 unless it had been rescaled.
        alignments: How each channel was placed there.
        stripped: The names of the channels that came without a skull.
    """

    channels: dict[str, np.ndarray]
    zeros: dict[str, float]
    alignments: dict[str, Alignment]
    stripped: list[str]


def align_channels(volumes: dict[str, Volume], registration: str) -> Aligned:
    """Register every channel to the reference, and resample it onto the reference's grid.

    Args:
        volumes: The scans by channel name, each on its own grid. The first is the reference.
            In place, each loses its zero, and its padding becomes NaN.
        registration: The setting of that name: "auto", "always" or "never".

    Returns:
        The channels on the reference's grid, and what was found out about them.
    """
    grid = next(iter(volumes.values())).grid
    cleaned, zeros, stripped = {}, {}, []
    for name, volume in volumes.items():
        signal = find_signal(volume.data, nominal(volume.grid.spacing))
        volume.data[...] -= np.float32(signal.zero)
        if signal.is_nan_blank:
            np.nan_to_num(volume.data, copy=False)
        np.copyto(volume.data, np.nan, where=~signal.covered)
        # A header that differs by rounding must not steer the registration.
        cleaned[name] = Volume(volume.data, grid if volume.grid.matches(grid) else volume.grid)
        zeros[name] = signal.zero
        if signal.is_stripped:
            stripped.append(name)

    alignments = _find_alignments(cleaned, registration)
    channels = {
        name: resample_onto(grid, volume, alignments[name].transform)
        for name, volume in cleaned.items()
    }
    return Aligned(channels, zeros, alignments, stripped)


def refuse_mask(name: str, file: object, volume: Volume, registration: str) -> None:
    """Raise ScanError for a mask that is given as a channel beside others. It cannot be aligned."""
    data = volume.data
    if min(data.shape) < FEWEST_SLICES or np.count_nonzero(data) > LARGEST_MASK_SHARE * data.size:
        return
    values = np.unique(data[data != 0])
    if len(values) <= (1 if registration == "never" else MOST_LABELS):
        raise ScanError(
            f"{name}: {file} is a mask, not a scan: it holds only a few values. It may be in the "
            "wrong column: `truth` is for the lesion, and `mask` for the brain."
        )


def check_alignment(
    name: str, file: object, found: Alignment, registration: str, warn: Warn
) -> None:
    """Warn of a doubtful alignment, and raise ScanError for a hopeless one.

    With the setting `registration` at "never", a low score only warns.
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


def _find_alignments(volumes: dict[str, Volume], registration: str) -> dict[str, Alignment]:
    """Align each channel to the reference. A DWI and ADC on one grid share their alignment."""
    # An ADC is computed from its DWI, so on one grid the two cannot have moved apart.
    partners = {}
    has_both = "dwi" in volumes and "adc" in volumes
    if has_both and registration != "always" and volumes["dwi"].grid.matches(volumes["adc"].grid):
        partners = {"dwi": "adc", "adc": "dwi"}

    reference = next(iter(volumes.values()))
    alignments: dict[str, Alignment] = {}
    for name, volume in volumes.items():
        if volume is reference:
            alignments[name] = UNTOUCHED
        elif name in partners and partners[name] in alignments:
            alignments[name] = alignments[partners[name]]
        else:
            alignments[name] = align(reference, volume, registration)
    return alignments
