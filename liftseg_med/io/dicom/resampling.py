"""A rectangular grid for slices that are shifted against each other, or unevenly spaced."""

import numpy as np
from nibabel.affines import from_matvec
from scipy import interpolate, ndimage

MOST_FINER = 3  # times as many slices as there were


def rectify(voxels: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate linearly, on a grid that holds every slice whole and is as fine as the finest.

    Args:
        voxels: By (column, row, slice).
        places: Of each slice's first pixel, as an index of that kind.

    Returns:
        The new voxels, and the affine from their index to one such as `places`.
    """
    shifts, heights = places[:, :2], places[:, 2]
    corner = np.floor(shifts.min(axis=0).round(2))
    margin = (np.ceil(shifts.max(axis=0).round(2)) - corner).astype(int)
    padded = np.pad(voxels.astype(np.float32), [(0, margin[0]), (0, margin[1]), (0, 0)])
    for index, shift in enumerate(shifts - corner):
        padded[..., index] = ndimage.shift(padded[..., index], shift, order=1, mode="grid-constant")

    finest = max(np.diff(heights).min(), 1 / MOST_FINER)
    even, step = np.linspace(0, heights[-1], round(heights[-1] / finest) + 1, retstep=True)
    resampled = interpolate.make_interp_spline(heights, padded, k=1, axis=2)(even)
    return resampled.astype(np.float32), from_matvec(np.diag([1, 1, step]), [*corner, 0])
