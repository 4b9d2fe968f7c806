"""How much of a T1 is as bright as only contrast agent makes it.

Without an agent, nothing deep in the brain is much brighter than white matter, so the histogram
ends abruptly. With one, veins and the choroid plexus give it a long tail, with or without a lesion.
"""

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.prepare.background import find_signal
from liftseg_med.prepare.brain.by_trees import find_brain_by_trees
from liftseg_med.prepare.brain.mask import SOME_UNCERTAINTY
from liftseg_med.volume import Volume

VOXEL_MM = 1
CELL_MM = 2
DEPTH_MM = 18  # clear of the fat in skull and scalp, should the mask stray
HEIGHT_MM = 65  # below its top; further down, blood that flows in is bright without any agent
LEAST_ML = 150
SHADING_MM = 12
BRIGHTEST_TISSUE = 1.5  # times the upper quartile


def enhancement(volume: Volume) -> float | None:
    """The tail from percentile 99 to 99.9, over the upper quartile. None if it shows no brain."""
    factors = morphology.block_factors(volume.grid.spacing, volume.grid.shape, VOXEL_MM)
    data, spacing = _coarser(volume.data, volume.grid.spacing, factors)
    del volume
    factors = morphology.block_factors(spacing, data.shape, CELL_MM)
    cells, cell_spacing = _coarser(data, spacing, factors)
    if not np.ptp(np.nan_to_num(cells)):
        return None

    signal = find_signal(cells, cell_spacing)
    data -= np.float32(signal.zero)
    cells = np.where(signal.covered, cells - np.float32(signal.zero), np.nan)
    brain = signal.covered
    if not signal.is_stripped:
        brain, uncertainty = find_brain_by_trees([cells], cell_spacing)
        if uncertainty > SOME_UNCERTAINTY:
            return None
    deep = _upper_depths(brain & np.isfinite(cells), cell_spacing)
    if deep.sum() * np.prod(cell_spacing) < 1000 * LEAST_ML:
        return None

    inside = morphology.repeat(deep, factors, data.shape)
    shading = _shading(np.nan_to_num(cells), deep, cell_spacing)
    return _tail(data[inside] / morphology.repeat(shading, factors, data.shape)[inside])


def _upper_depths(brain: np.ndarray, spacing: Spacing) -> np.ndarray:
    deep = morphology.erode(brain, spacing, DEPTH_MM)
    top = np.flatnonzero(deep.any(axis=(1, 2))).max(initial=0)
    deep[: max(top - round(HEIGHT_MM / spacing[0]), 0)] = False
    return deep


def _shading(cells: np.ndarray, deep: np.ndarray, spacing: Spacing) -> np.ndarray:
    """The level of the tissue around each cell, which the coil's sensitivity bends."""
    tissue = deep & (cells >= np.quantile(cells[deep], 0.3))
    total = morphology.smooth(cells * tissue, spacing, SHADING_MM)
    return (total / morphology.smooth(tissue, spacing, SHADING_MM).clip(min=1e-6)).clip(min=1e-6)


def _tail(values: np.ndarray) -> float | None:
    quartile, start, end = np.quantile(values, [0.75, 0.99, 0.999])
    if not quartile > 0:
        return None
    # A large lesion that enhances evenly fills the whole last percent.
    return round(float((end - min(start, BRIGHTEST_TISSUE * quartile)) / quartile), 2)


def _coarser(
    data: np.ndarray, spacing: Spacing, factors: tuple[int, ...]
) -> tuple[np.ndarray, Spacing]:
    """A slab at a time, since a fine scan would take hundreds of MB as floats."""
    step = 16 * factors[0]
    slabs = [
        morphology.downsample(data[at : at + step], factors) for at in range(0, len(data), step)
    ]
    return np.concatenate(slabs), tuple(np.multiply(spacing, factors).tolist())
