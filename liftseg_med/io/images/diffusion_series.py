"""Reducing a 4D diffusion series to a trace image and an ADC map."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from liftseg_med.errors import ScanError, UsageError
from liftseg_med.io.files import read_user_text
from liftseg_med.io.images.bids_names import b_values_path
from liftseg_med.io.images.image import Image
from liftseg_med.volume import Volume

# b-values are in s/mm².
B0_AT_MOST = 50  # scanners report small b-values for unweighted volumes
CLINICAL_B = 1000
SHELL_WIDTH = 0.1  # b-values within this share of each other belong to one shell


class Shells(NamedTuple):
    """The volumes of a series from which its trace and its ADC are computed."""

    unweighted: np.ndarray  # indices of the volumes at b = 0
    weighted: np.ndarray  # indices of the volumes in the shell nearest b = 1000
    b_difference: float  # between the mean b-values of the two groups


def is_diffusion_series(image: Image) -> bool:
    """Whether an image has several volumes, none of them stated, and b-values."""
    has_b_values = image.stored.b_values is not None or b_values_path(image.source).is_file()
    return image.stored.volumes > 1 and image.source.volume is None and has_b_values


def select_shells(series: Image) -> Shells:
    """Choose a series' unweighted volumes and its shell nearest b = 1000.

    Raises:
        ScanError: Unless there is a b-value for each volume, with both kinds among them.
    """
    b_values = read_b_values(series)
    is_unweighted = b_values <= B0_AT_MOST
    is_weighted = ~is_unweighted
    if not is_unweighted.any() or not is_weighted.any():
        raise ScanError(
            f"{_origin_of_b_values(series)} lacks b = 0 or a diffusion-weighted volume. Give an "
            f"ADC map, and a weighted volume as {series.source.with_volume_n()}, with N from 0."
        )

    weighted_b_values = b_values[is_weighted]
    shell_b = weighted_b_values[np.abs(weighted_b_values - CLINICAL_B).argmin()]
    is_in_shell = is_weighted & (np.abs(b_values - shell_b) <= SHELL_WIDTH * shell_b)
    return Shells(
        unweighted=np.flatnonzero(is_unweighted),
        weighted=np.flatnonzero(is_in_shell),
        b_difference=b_values[is_in_shell].mean() - b_values[is_unweighted].mean(),
    )


def trace_and_adc(series: Image) -> dict[str, Volume]:
    """The channels "dwi" and "adc" of a series, computed holding one volume at a time.

    The first is the trace: the geometric mean over the shell's directions. The second is
    ln(S_0 / trace) / b in mm²/s, and 0 where either has no signal.
    """
    shells = select_shells(series)

    s0 = np.zeros(series.grid.shape, np.float32)
    for index in shells.unweighted:
        s0 += series.read(index).data / len(shells.unweighted)

    # Outside the head the signal may be 0. Its logarithm is then -inf, and the trace 0.
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_log_signal = np.zeros(series.grid.shape, np.float32)
        for index in shells.weighted:
            signal = series.read(index).data.clip(min=0)
            mean_log_signal += np.log(signal) / len(shells.weighted)
        trace = np.exp(mean_log_signal)
        adc = np.log(s0 / trace) / np.float32(shells.b_difference)
    has_no_signal = (trace == 0) | (s0 <= 0)
    adc[has_no_signal] = 0
    return {"dwi": Volume(trace, series.grid), "adc": Volume(adc, series.grid)}


def _origin_of_b_values(series: Image) -> Path:
    has_its_own = series.stored.b_values is not None
    return series.source.path if has_its_own else b_values_path(series.source)


def read_b_values(series: Image) -> np.ndarray:
    """The b-value of each volume. Raises ScanError if the .bval file holds anything else."""
    path = _origin_of_b_values(series)
    count = series.stored.volumes
    problem = f"{path} must hold {count} b-values, one a volume. Convert it again."
    try:
        words = (series.stored.b_values or read_user_text(path)).replace(",", " ").split()
        b_values = np.array(words, float)
    except (ValueError, UsageError):
        raise ScanError(problem) from None
    if len(b_values) != count or not np.isfinite(b_values).all():
        raise ScanError(problem)
    return b_values
