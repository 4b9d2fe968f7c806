"""Finding the brain by a threshold: on a DWI, whose scalp is dark, and on a single slice."""

from typing import NamedTuple

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.volume import slice_axis


class Contrast(NamedTuple):
    """How brain is told from its surroundings on one kind of scan."""

    threshold: float  # relative to the brain's intensity: it passes the brain but not the bone
    bridge_mm: float  # the half width of what still ties the brain to the face and scalp


# For the channels' geometric mean, in which CSF passes too.
STRUCTURAL = Contrast(threshold=0.72, bridge_mm=9)
# For the DWI alone, whose fat suppression leaves the scalp dark.
DIFFUSION = Contrast(threshold=0.45, bridge_mm=3)

HEAD_LEVEL = 0.15  # of the 98th percentile; air lies below it
FAT_LEVEL = 1.4  # on T1, relative to the brain's intensity
SCALP_MM = 8
SULCUS_MM = 10  # a ball of this radius enters neither sulci nor cisterns
EDGE_MM = 2
WORKING_MM = 1.5  # fine enough to keep the skull's inner table


def strip_skull(channels: dict[str, np.ndarray], spacing: Spacing) -> np.ndarray:
    """Find the brain as the largest thick connected component that is neither bone nor fat.

    Args:
        channels: Aligned 3D scans of a whole head, by name; NaN where they hold no signal. If
            there is a "dwi", it alone is used. Names that start with "t1" serve to find fat.
        spacing: The voxel's size in mm.

    Returns:
        The brain mask on the same grid, with the sulci and ventricles.
    """
    contrast = STRUCTURAL
    if "dwi" in channels:
        contrast = DIFFUSION
        channels = {"dwi": channels["dwi"]}

    shape = next(iter(channels.values())).shape
    factors = morphology.block_factors(spacing, shape, WORKING_MM)
    coarse_spacing = tuple(h * factor for h, factor in zip(spacing, factors, strict=True))
    coarse = {name: morphology.downsample(data, factors) for name, data in channels.items()}

    tissue = _soft_tissue(coarse, coarse_spacing, contrast.threshold)
    brain = _cut_bridges(tissue, coarse_spacing, contrast.bridge_mm)
    with_sulci = morphology.close(brain, coarse_spacing, SULCUS_MM)
    with_ventricles = morphology.fill_holes(with_sulci, slice_axis(spacing, shape))
    smoothed = morphology.smooth(with_ventricles, coarse_spacing, EDGE_MM)
    return morphology.upsample(smoothed, factors, shape) > 0.5


def _soft_tissue(channels: dict[str, np.ndarray], spacing: Spacing, threshold: float) -> np.ndarray:
    """The mask of what is brighter than bone, without the scalp's fat."""
    depths = {name: _depth_in_head(data, spacing) for name, data in channels.items()}
    relative = {name: _relative_to_brain(data, depths[name]) for name, data in channels.items()}

    # Threshold the geometric mean of the channels that cover each voxel, by way of logarithms.
    stack = np.array(list(relative.values())).clip(min=0.01)
    covering = np.isfinite(stack).sum(axis=0)
    log_sum = np.nansum(np.log(stack), axis=0)
    tissue = (covering > 0) & (log_sum > covering * np.log(threshold))

    for name, data in relative.items():
        if name.startswith("t1"):
            tissue &= ~_scalp_fat(data, depths[name])
    return tissue


def _cut_bridges(tissue: np.ndarray, spacing: Spacing, bridge_mm: float) -> np.ndarray:
    """Erode until the brain comes loose from face and scalp, and grow it back within the tissue."""
    core = morphology.largest_component(morphology.erode(tissue, spacing, bridge_mm))
    near_core = morphology.dilate(core, spacing, bridge_mm + EDGE_MM)
    return morphology.components_touching(tissue & near_core, core)


def _depth_in_head(data: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Each voxel's distance below the skin, in mm."""
    brighter_than_air = data > HEAD_LEVEL * np.nanpercentile(data, 98)
    head = morphology.close(brighter_than_air, spacing, SULCUS_MM)
    # Where the field of view cuts the head at the front, back or sides, that counts as its surface.
    head[:, [0, -1], :] = False
    head[:, :, [0, -1]] = False
    return morphology.depth(head, spacing)


def _relative_to_brain(data: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Divide by the brain's intensity, taken as the median deep inside the head."""
    deep = depth >= depth.max() / 3
    return data / np.nanmedian(data[deep])


def _scalp_fat(relative_t1: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """What is T1-bright and reaches the scalp. An enhancing tumor is as bright, but lies within."""
    return morphology.components_touching(relative_t1 > FAT_LEVEL, depth < SCALP_MM)
