"""Rigid registration of a channel to the reference."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.morphology import block_factors, shrink
from liftseg_med.prepare.agreement import Agreement, tissue_level
from liftseg_med.volume import Grid, Volume, bounding_box

ALIGNED_MM = 1.0  # resampling a channel that is off by less would blur more than it mends
LEVELS_MM = (6, 4, 2)
FEWEST_SLICES = 4  # SimpleITK cannot register thinner volumes


@dataclass(frozen=True)
class Alignment:
    transform: np.ndarray  # RAS mm, from the reference's points to the channel's
    moved_mm: float  # in the mean over the head; 0 where the headers were right
    score: float | None  # see `Judgement`; None where there was nothing to judge


UNTOUCHED = Alignment(np.eye(4), 0.0, None)


def align(reference: Volume, channel: Volume, mode: str) -> Alignment:
    """`mode` is the setting `registration`: "auto", "always" or "never"."""
    if min(*reference.grid.shape, *channel.grid.shape) < FEWEST_SLICES:
        return UNTOUCHED
    fixed, moving = _coarse(_head(reference), 2), _coarse(_head(channel), 2)
    agreement = Agreement(fixed, moving)
    by_headers = agreement.judge(np.eye(4))
    as_it_came = Alignment(np.eye(4), 0.0, by_headers.score)
    if mode == "never" or (mode == "auto" and by_headers.offset_mm < ALIGNED_MM):
        return as_it_came

    from liftseg_med.prepare import itk  # aligned patients need not wait for its import

    by_centers = np.eye(4)
    by_centers[:3, 3] = _center(moving) - _center(fixed)
    candidates = [np.eye(4), by_centers]
    for mm in LEVELS_MM:
        pair = _coarse(fixed, mm), _coarse(moving, mm)
        refined = [itk.refine(*pair, start, step_mm=mm / 2) for start in candidates]
        candidates = [max(refined, key=agreement.information)]
    (transform,) = candidates
    moved = agreement.displacement(transform)
    if mode == "auto" and moved < ALIGNED_MM:
        return as_it_came
    return Alignment(transform, moved, agreement.judge(transform).score)


def resample_onto(grid: Grid, volume: Volume, transform: np.ndarray) -> np.ndarray:
    """A volume's voxels on the grid, untouched if they lie there already."""
    if volume.grid.matches(grid) and np.array_equal(transform, np.eye(4)):
        return volume.data
    from liftseg_med.prepare import itk

    return itk.resample(volume, transform, grid)


def _head(volume: Volume) -> Volume:
    """Cropped to the head, with air at 0 and without NaN."""
    data = volume.data
    box = bounding_box(data != data.flat[0], margin=np.divide(6, volume.grid.spacing))
    crop = np.eye(4)
    crop[:3, 3] = [axis.start for axis in box]
    data = np.nan_to_num(data[box])
    return Volume(data, Grid(data.shape, volume.grid.affine @ crop, None))


def _coarse(volume: Volume, mm: float) -> Volume:
    """With voxels of about this size, and without the outliers that would use up the bins."""
    most = [n // FEWEST_SLICES for n in volume.grid.shape]
    factors = block_factors(volume.grid.spacing, tuple(most), mm)
    data = shrink(volume.data, factors)
    data = data.clip(0, np.percentile(data[data > 0][::7], 99.5))
    scale = np.diag([*factors, 1.0])
    scale[:3, 3] = (np.array(factors) - 1) / 2
    return Volume(data, Grid(data.shape, volume.grid.affine @ scale, None))


def _center(volume: Volume) -> np.ndarray:
    tissue = np.argwhere(volume.data > tissue_level(volume.data))
    return (volume.grid.affine @ [*tissue.mean(axis=0), 1])[:3]
