"""Rivals that segment each feature map alone, so that their classes may overlap.

Each takes maps shaped (K, D, H, W), works slice by slice, and gives the claims: for each class,
the bright phase of its map.
"""

import numpy as np

from liftseg_med.solver.api import solve
from liftseg_med.solver.operators import Spacing

CHAN_VESE_ITERATIONS = 200


def chan_vese(maps: np.ndarray, lam: float, spacing: Spacing, mask: np.ndarray) -> np.ndarray:
    """Chan and Vese's level set, as scikit-image has it: square pixels, constants per slice."""
    from skimage import segmentation

    claims = np.zeros(maps.shape, bool)
    pixel = float(np.sqrt(np.prod(spacing[-2:])))
    for index in np.ndindex(maps.shape[:2]):
        image = maps[index].astype(float)
        start = image - (maps[index[0]].max() + maps[index[0]].min()) / 2
        if not (start > 0).any() or not (start < 0).any():
            claims[index] = start > 0  # there is nothing to split
            continue
        # scikit-image stretches each image to [0, 1], which would scale the data term.
        phase = segmentation.chan_vese(
            image,
            mu=lam / pixel / np.ptp(image) ** 2,
            tol=1e-4,
            max_num_iter=CHAN_VESE_ITERATIONS,
            init_level_set=start,
        )
        if phase.any() and not phase.all():
            claims[index] = phase if image[phase].mean() > image[~phase].mean() else ~phase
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
