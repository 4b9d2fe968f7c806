"""From maps to the masks that the recipes work with: outlines, their insides, and a threshold."""

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.solver.segmentation import solve
from liftseg_med.volume import bounding_box, uncrop

OUTLINE_TOL = 5e-3  # an outline's labels settle long before the energy does
BRIGHT_LEVEL = 0.4  # an outline is sought only in the box around what is brighter


def outline(feature: np.ndarray, mask: np.ndarray, spacing: Spacing, lam: float) -> np.ndarray:
    """The mask of a map's bright region within `mask`, by the solver with TV in 3D.

    A larger λ, in mm, drops larger specks, vessels and sheets.
    """
    bright = mask & (feature > BRIGHT_LEVEL)
    if not bright.any():
        return bright
    box = bounding_box(bright, margin=2)
    result = solve(
        feature[box][None], lam, tol=OUTLINE_TOL, spacing=spacing, mask=mask[box], mode="volume"
    )
    return uncrop(result.labels > 0, box, mask.shape)


def fill_cavities(mask: np.ndarray) -> np.ndarray:
    """Fill the holes of a 3D mask in its axial, then its coronal, then its sagittal slices."""
    for axis in range(3):
        mask = morphology.fill_holes(mask, axis)
    return mask


def enclosure(wall: np.ndarray) -> np.ndarray:
    """Measure how far a wall surrounds each voxel, by casting straight rays from it.

    Unlike hole filling, this finds the inside of a rim that has gaps.

    Args:
        wall: A 3D mask. In a single slice, only the rays within that slice are cast.

    Returns:
        The share of the rays that meet the wall, float32 and of the same shape: 1 within a closed
        wall, and at most about a half beside a flat sheet.
    """
    shadows = list(morphology.shadows(wall))
    return np.array(shadows).sum(axis=0, dtype=np.uint8) / np.float32(len(shadows))


def otsu_threshold(values: np.ndarray) -> float:
    """Otsu's threshold of a 1D array. (scikit-image's takes longer to import.)"""
    ordered = np.sort(values).astype(float)
    if len(ordered) == 1:
        return float(ordered[0])
    # For a split after each value but the last:
    count_below = np.arange(1, len(ordered))
    count_above = count_below[::-1]
    deviation_below = (ordered - ordered.mean()).cumsum()[:-1]
    between_class_variance = deviation_below**2 / (count_below * count_above)
    return float(ordered[between_class_variance.argmax()])
