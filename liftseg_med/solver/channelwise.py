"""Rivals that segment each feature map alone, so that their classes may overlap.

Each takes maps shaped (K, D, H, W), works slice by slice, and gives the claims: for each class,
the bright phase of its map.
"""

from typing import Any

import numpy as np

from liftseg_med.solver.operators import Spacing
from liftseg_med.solver.segmentation import solve
from liftseg_med.volume import bounding_box

# Its scheme is semi-implicit, so steps far longer than its default are stable, and get further.
CHAN_VESE_OPTIONS: dict[str, Any] = {"dt": 50.0, "tol": 1e-4, "max_num_iter": 100}
MARGIN = 4  # pixels around what is not dark; the rest of a slice would only cost time


def chan_vese(maps: np.ndarray, lam: float, spacing: Spacing, mask: np.ndarray) -> np.ndarray:
    """Chan and Vese's level set, as scikit-image has it: square pixels, constants per slice."""
    from skimage import segmentation

    claims = np.zeros(maps.shape, bool)
    pixel = float(np.sqrt(np.prod(spacing[-2:])))
    middles = (maps.max(axis=(1, 2, 3)) + maps.min(axis=(1, 2, 3))) / 2
    for k, z in np.ndindex(maps.shape[:2]):
        claims[k, z] = bright = maps[k, z] > middles[k]
        if bright.all() or not bright.any():
            continue  # there is nothing to split
        box = bounding_box(maps[k, z] > maps[k, z].min(), MARGIN)
        image = maps[k, z][box].astype(float)
        mu = lam / pixel / np.ptp(image) ** 2  # scikit-image stretches the image to [0, 1]
        start = image - middles[k]
        phase = segmentation.chan_vese(image, mu, init_level_set=start, **CHAN_VESE_OPTIONS)
        if phase.all() or not phase.any():
            claims[k, z] = False
        else:
            claims[k, z][box] = phase == (image[phase].mean() > image[~phase].mean())
    return claims & mask


def convex_chan_vese(
    maps: np.ndarray, lam: float, spacing: Spacing, mask: np.ndarray
) -> np.ndarray:
    """The convex relaxation of Chan, Esedoglu and Nikolova, which is our model at K = 1."""
    return np.array([solve(m[None], lam, spacing=spacing, mask=mask).labels > 0 for m in maps])


def resolve(claims: np.ndarray, maps: np.ndarray, mask: np.ndarray, background: bool) -> np.ndarray:
    """Labels from claims: of the classes that claim a voxel, the brightest map has it.

    A voxel that none claims is 0, or without a background goes to the brightest map of all.
    """
    labels = (maps + 2 * claims).argmax(axis=0).astype(np.uint8) + 1
    return labels * (claims.any(axis=0) if background else mask)
