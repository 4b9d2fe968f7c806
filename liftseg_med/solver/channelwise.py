"""Rivals that segment each feature map alone, so that their classes may overlap.

Each works slice by slice and gives a binary mask for each class. `resolve_overlaps` makes
labels of them.
"""

import numpy as np

from liftseg_med.solver.operators import Spacing
from liftseg_med.solver.segmentation import solve
from liftseg_med.volume import bounding_box

# scikit-image's scheme is semi-implicit, so steps far longer than its default are stable.
TIME_STEP = 50.0
TOLERANCE = 1e-4
MAX_ITERATIONS = 100
MARGIN_PIXELS = 4  # around what is not dark; the rest of a slice would only cost time


def chan_vese(maps: np.ndarray, lam: float, spacing: Spacing, mask: np.ndarray) -> np.ndarray:
    """Segment each map by Chan and Vese's level set, as scikit-image has it.

    It takes pixels as square, and fits the two means anew in every slice.

    Args:
        maps: K feature maps in [0, 1], shaped (K, D, H, W).
        lam: The weight of an outline's length, in the units of ``spacing``.
        spacing: The voxel's size along D, H and W.
        mask: Where to segment, shaped (D, H, W).

    Returns:
        Booleans shaped like the maps: the brighter of each map's two regions.
    """
    pixel_size = float(np.sqrt(np.prod(spacing[-2:])))
    midranges = (maps.max(axis=(1, 2, 3)) + maps.min(axis=(1, 2, 3))) / 2
    class_masks = np.zeros(maps.shape, bool)
    for k, z in np.ndindex(maps.shape[:2]):
        class_masks[k, z] = _chan_vese_slice(maps[k, z], midranges[k], lam / pixel_size)
    return class_masks & mask


def convex_chan_vese(
    maps: np.ndarray, lam: float, spacing: Spacing, mask: np.ndarray
) -> np.ndarray:
    """Segment each map by the convex relaxation of Chan, Esedoglu and Nikolova.

    That is our model at K = 1. The arguments and the result are those of `chan_vese`.
    """
    return np.array(
        [solve(feature[None], lam, spacing=spacing, mask=mask).labels > 0 for feature in maps]
    )


def resolve_overlaps(
    claims: np.ndarray, maps: np.ndarray, mask: np.ndarray, background: bool
) -> np.ndarray:
    """Make labels of overlapping class masks. The class with the brightest map wins an overlap.

    Args:
        claims: A boolean mask for each class, shaped (K, D, H, W).
        maps: The feature maps in [0, 1], shaped alike.
        mask: Where to segment, shaped (D, H, W).
        background: Whether a voxel in no class mask is 0, or goes to the brightest map of all.

    Returns:
        uint8 labels shaped (D, H, W). Class k is k, from 1.
    """
    priority = maps + 2 * claims  # maps are at most 1, so a claim outranks any brightness
    labels = priority.argmax(axis=0).astype(np.uint8) + 1
    labelled = claims.any(axis=0) if background else mask
    return labels * labelled


def _chan_vese_slice(feature: np.ndarray, threshold: float, lam_pixels: float) -> np.ndarray:
    """Evolve the contour at ``threshold`` in one (H, W) slice, and give the brighter region."""
    from skimage import segmentation

    bright = feature > threshold
    if bright.all() or not bright.any():
        return bright  # there is no contour to evolve

    box = bounding_box(feature > feature.min(), MARGIN_PIXELS)
    image = feature[box].astype(float)
    inside = segmentation.chan_vese(
        image,
        mu=lam_pixels / np.ptp(image) ** 2,  # scikit-image stretches the image to [0, 1]
        init_level_set=image - threshold,
        dt=TIME_STEP,
        tol=TOLERANCE,
        max_num_iter=MAX_ITERATIONS,
    )
    if inside.all() or not inside.any():
        return np.zeros_like(bright)
    inside_is_brighter = image[inside].mean() > image[~inside].mean()
    bright[box] = inside if inside_is_brighter else ~inside
    return bright
