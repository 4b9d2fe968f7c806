"""Regions that the recipes work with."""

from itertools import product

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.solver.segmentation import solve
from liftseg_med.volume import bounding_box, uncrop

OUTLINE_TOL = 5e-3  # an outline's labels settle long before the energy does
RAYS = [ray for ray in product((-1, 0, 1), repeat=3) if np.abs(ray).sum() in (1, 3)]


def outline(feature: np.ndarray, mask: np.ndarray, spacing: Spacing, lam: float) -> np.ndarray:
    """The bright phase of one map, by the solver in 3D: specks, vessels and sheets drop out."""
    bright = mask & (feature > 0.4)
    if not bright.any():
        return bright
    box = bounding_box(bright, margin=2)
    result = solve(
        feature[box][None], lam, tol=OUTLINE_TOL, spacing=spacing, mask=mask[box], mode="volume"
    )
    return uncrop(result.labels > 0, box, mask.shape)


def filled(mask: np.ndarray) -> np.ndarray:
    """With all that it encloses in axial, coronal or sagittal slices."""
    for axis in range(3):
        mask = morphology.fill_holes(mask, axis)
    return mask


def enclosure(wall: np.ndarray) -> np.ndarray:
    """The share of straight rays from each voxel that meet the wall.

    Unlike hole filling it finds the inside of a rim that has gaps: 1 within a closed one, about
    a half beside a flat sheet.
    """
    rays = [
        r for r in RAYS if all(n > 1 or not step for n, step in zip(wall.shape, r, strict=True))
    ]
    hits = np.zeros(wall.shape, np.uint8)
    for ray in rays:
        axis = int(np.flatnonzero(ray)[0])
        forward = tuple(slice(None, None, step or 1) for step in ray)
        shadow = np.moveaxis(wall[forward], axis, 0).copy()
        sideways = [step for other, step in enumerate(ray) if other != axis]
        ahead = tuple(slice(1, None) if step else slice(None) for step in sideways)
        behind = tuple(slice(None, -1) if step else slice(None) for step in sideways)
        for i in range(1, len(shadow)):
            shadow[i][ahead] |= shadow[i - 1][behind]
        hits += np.moveaxis(shadow, 0, axis)[forward]
    return hits / np.float32(len(rays))


def otsu(values: np.ndarray) -> float:
    """The level that best splits values in two. (scikit-image's takes longer to import.)"""
    ordered = np.sort(values).astype(float)
    below = np.arange(1, len(ordered))
    separation = (ordered - ordered.mean()).cumsum()[:-1] ** 2 / (below * below[::-1])
    return float(ordered[separation.argmax()]) if len(below) else float(ordered[0])
