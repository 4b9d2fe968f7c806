"""What a scan's background tells: where it holds signal, its zero, and whether it is stripped.

Scans may have been stripped, resampled or rescaled before they come here. Then their background
may be another constant than 0, or none.
"""

from typing import NamedTuple

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.volume import bounding_box, slice_axis, uncrop

LEAST_PADDING = 0.25  # of the array's faces
LEAST_NAN = 0.02  # of them; a head's air is mostly noise, with a few voxels of 0
SAMPLING_STEP = 7  # plenty for percentiles

# Shares of the tissue's level above the background.
LARGEST_GAP = 0.3  # between a background that is the zero, and the darkest tissue
BRIGHTEST_AIR = 0.25  # in a scan that has not been shifted
DARKEST_AIR = -0.05  # resampling leaves a little under 0
FAINTEST_BODY = 0.15
LOUDEST_RINGING = 0.01
RINGING_VOXELS = 5  # a spline's ringing falls to a quarter with each
IN_VOXELS = (1.0, 1.0, 1.0)
MOST_STRAY = 0.01  # loud voxels beyond the ringing, as a share of the brain's

# A stripped scan is too small to be a head, and has next to nothing as dark as bone.
LARGEST_BRAIN_ML = 2300
BONE_LEVEL = 0.15  # of the upper quartile
MOST_BONE = 0.06  # of the voxels


class Signal(NamedTuple):
    covered: np.ndarray  # the mask of what is neither padding nor ringing around a stripped brain
    zero: float  # the value of no signal
    is_stripped: bool
    is_nan_blank: bool  # whether NaN stands for no signal, as it does if it is the background


def find_signal(data: np.ndarray, spacing: Spacing) -> Signal:
    """Tell a 3D scan from its background, which may be NaN, any constant, ringing or noise."""
    faces = _faces(data)
    padding = _padding(faces)
    background = float(np.median(np.nan_to_num(faces))) if np.isnan(padding) else padding
    measured = (data != 0) & (data != padding) & np.isfinite(data)
    if not measured.any():  # it has just two values, the padding and 0
        measured = data == 0

    is_nan_blank = bool(np.isnan(faces).mean() >= LEAST_NAN)

    def signal_within(covered: np.ndarray) -> Signal:
        zero = _zero(data[covered & measured], background)
        return Signal(covered, zero, _is_stripped(data, covered, zero, spacing), is_nan_blank)

    as_padded = signal_within(morphology.fill_holes(measured, slice_axis(spacing, data.shape)))
    if as_padded.is_stripped or 1 in data.shape:
        return as_padded
    body = _body_within_ringing(data, background, spacing)
    if body is None:
        return as_padded
    without_ringing = signal_within(body)
    return without_ringing if without_ringing.is_stripped else as_padded


def _is_stripped(data: np.ndarray, covered: np.ndarray, zero: float, spacing: Spacing) -> bool:
    if covered.all() or _ml(covered, spacing) > LARGEST_BRAIN_ML:
        return False
    sample = data[covered][::SAMPLING_STEP] - zero
    bone_share = np.mean(sample < BONE_LEVEL * np.nanpercentile(sample, 75))
    return bool(bone_share < MOST_BONE)


def _faces(data: np.ndarray) -> np.ndarray:
    """The voxels on the array's faces, or on a single slice's edges."""
    axes = [axis for axis, length in enumerate(data.shape) if length > 1]
    return np.concatenate([data.take([0, -1], axis).ravel() for axis in axes])


def _padding(faces: np.ndarray) -> float:
    """The constant that fills much of the faces, or NaN."""
    values, counts = np.unique(faces, return_counts=True)
    is_common = counts.max() >= LEAST_PADDING * len(faces)
    return float(values[counts.argmax()]) if is_common else np.nan


def _zero(values: np.ndarray, background: float) -> float:
    """The value of no signal, given those of the measured voxels. It is 0 for an ordinary scan."""
    darkest = float(np.percentile(values, 0.005))
    dark, bright = np.percentile(values[::SAMPLING_STEP], [10, 90]).tolist()
    level = bright - background

    # Rescaled as a whole, a scan keeps its background at the dark end.
    if darkest - background < LARGEST_GAP * level and dark - background > 2 * DARKEST_AIR * level:
        is_air = dark - background < FAINTEST_BODY * level
        brightest = BRIGHTEST_AIR if is_air else LOUDEST_RINGING
        return 0.0 if DARKEST_AIR * level < background < brightest * level else background

    # Rescaled within a mask, it has lost its zero. But some voxel of any head has hardly a signal.
    span = bright - darkest
    is_shifted = dark < DARKEST_AIR * span or darkest > span
    return darkest if is_shifted else 0.0


def _body_within_ringing(
    data: np.ndarray, background: float, spacing: Spacing
) -> np.ndarray | None:
    """The mask of what stands out, if it is small enough for a brain and all else is quiet."""
    deviation = np.nan_to_num(np.abs(data - np.float32(background)), copy=False)
    sample = deviation.ravel()[::SAMPLING_STEP]
    bright = sample[sample > FAINTEST_BODY * np.percentile(sample, 99)]
    if not len(bright):
        return None
    level = np.percentile(bright, 75)
    loud = deviation > LOUDEST_RINGING * level
    if _ml(loud, spacing) > 1.5 * LARGEST_BRAIN_ML:  # with room for the ringing
        return None

    body = deviation > FAINTEST_BODY * level
    box = bounding_box(body, RINGING_VOXELS)
    # Closed, since z-scores pass through the background's value all over the brain.
    solid = morphology.largest_component(morphology.close(body[box], IN_VOXELS, 1.5))
    solid = morphology.fill_holes(solid, slice_axis(spacing, data.shape))
    with_ringing = uncrop(morphology.dilate(solid, IN_VOXELS, RINGING_VOXELS), box, data.shape)
    if np.count_nonzero(loud & ~with_ringing) > MOST_STRAY * np.count_nonzero(solid):
        return None
    return uncrop(solid, box, data.shape)


def _ml(mask: np.ndarray, spacing: Spacing) -> float:
    return np.count_nonzero(mask) * float(np.prod(spacing)) / 1000
