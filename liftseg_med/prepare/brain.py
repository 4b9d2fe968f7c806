"""Finding the brain, with or without a skull around it."""

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.volume import slice_axis

# A stripped scan is too small to be a head, and has next to nothing as dark as bone.
LARGEST_BRAIN_ML = 2300
BONE_LEVEL = 0.15  # of the upper quartile
MOST_BONE = 0.06  # of the voxels

# Each pair is a level, relative to the brain's intensity, that passes the brain but not the bone,
# and the half width in mm of what still ties the brain to the face and scalp at that level.
STRUCTURAL = 0.72, 9  # for the channels' geometric mean, in which CSF passes too
DIFFUSION = 0.45, 3  # for the DWI alone, whose fat suppression leaves the scalp dark
FAT_LEVEL = 1.4  # on T1
SCALP_MM = 8
SULCUS_MM = 10  # a ball of this radius enters neither sulci nor cisterns
EDGE_MM = 2
WORKING_MM = 1.5  # fine enough to keep the skull's inner table


def coverage(data: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Where a channel holds signal, rather than NaN or the constant that pads it."""
    signal = (data != 0) & np.isfinite(data)
    corners = data[np.ix_([0, -1], [0, -1], [0, -1])]
    if corners.flat[0] != 0 and (corners == corners.flat[0]).all():
        signal &= data != corners.flat[0]
    return morphology.fill_holes(signal, slice_axis(spacing, data.shape))


def is_stripped(data: np.ndarray, covered: np.ndarray, spacing: Spacing) -> bool:
    if covered.all() or np.count_nonzero(covered) * np.prod(spacing) > 1000 * LARGEST_BRAIN_ML:
        return False
    values = data[covered][::7]
    darkest, quartile = np.nanpercentile(values, [10, 75])
    if darkest < 0:
        return True  # only preprocessing gives z-scores, and it strips the skull first
    return bool(np.mean(values < BONE_LEVEL * quartile) < MOST_BONE)


def strip_skull(channels: dict[str, np.ndarray], spacing: Spacing) -> np.ndarray:
    """The largest thick mass that is neither bone nor fat, with its sulci and ventricles."""
    level, bridge_mm = DIFFUSION if "dwi" in channels else STRUCTURAL
    channels = {"dwi": channels["dwi"]} if "dwi" in channels else channels
    full = next(iter(channels.values())).shape
    axis, factors = slice_axis(spacing, full), morphology.block_factors(spacing, full, WORKING_MM)
    spacing = tuple(h * f for h, f in zip(spacing, factors, strict=True))
    coarse = {name: morphology.shrink(data, factors) for name, data in channels.items()}
    depths = {name: _depth_in_head(data, spacing) for name, data in coarse.items()}
    relative = {name: _relative(data, depths[name]) for name, data in coarse.items()}
    stack = np.array(list(relative.values())).clip(0.01)
    seen = np.isfinite(stack).sum(axis=0)
    mass = (seen > 0) & (np.nansum(np.log(stack), axis=0) > seen * np.log(level))
    for name, data in relative.items():
        if name.startswith("t1"):
            mass &= ~_fat(data, depths[name])

    core = morphology.largest_component(morphology.erode(mass, spacing, bridge_mm))
    brain = morphology.components_touching(
        mass & morphology.dilate(core, spacing, bridge_mm + EDGE_MM), core
    )
    brain = morphology.fill_holes(morphology.close(brain, spacing, SULCUS_MM), axis)
    return morphology.enlarge(morphology.smooth(brain, spacing, EDGE_MM), factors, full) > 0.5


def _depth_in_head(data: np.ndarray, spacing: Spacing) -> np.ndarray:
    head = morphology.close(data > 0.15 * np.nanpercentile(data, 98), spacing, SULCUS_MM)
    head[:, [0, -1]] = head[:, :, [0, -1]] = False
    return morphology.depth(head, spacing)


def _relative(data: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Intensity over that of the brain, which is what fills the inside of a head."""
    return data / np.nanmedian(data[depth >= depth.max() / 3])


def _fat(t1: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """What is T1-bright and reaches the scalp. An enhancing tumor is as bright, but lies within."""
    return morphology.components_touching(t1 > FAT_LEVEL, depth < SCALP_MM)
