"""Smoothing and shape operations on volumes, with sizes in mm."""

from functools import reduce

import cc3d
import edt
import numpy as np
from scipy import ndimage

Spacing = tuple[float, ...]


def smooth(image: np.ndarray, spacing: Spacing, sigma_mm: float) -> np.ndarray:
    sigma = [sigma_mm / h for h in spacing]
    return ndimage.gaussian_filter(image, sigma, output=np.float32, truncate=3)


def depth(mask: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Each voxel's distance to the nearest one outside the mask. The border is no edge."""
    return edt.edt(np.ascontiguousarray(mask), anisotropy=spacing)


def erode(mask: np.ndarray, spacing: Spacing, mm: float) -> np.ndarray:
    return depth(mask, spacing) > mm


def dilate(mask: np.ndarray, spacing: Spacing, mm: float) -> np.ndarray:
    return depth(~mask, spacing) <= mm


def close(mask: np.ndarray, spacing: Spacing, mm: float) -> np.ndarray:
    """Bridge gaps that a ball of this radius cannot enter."""
    margin = [int(mm / h) + 1 if n > 1 else 0 for h, n in zip(spacing, mask.shape, strict=True)]
    padded = np.pad(mask, [(m, m) for m in margin])
    closed = erode(dilate(padded, spacing, mm), spacing, mm)
    return closed[tuple(slice(m, m + n) for m, n in zip(margin, mask.shape, strict=True))]


def components(mask: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the parts that touch face to face, from 1."""
    return cc3d.connected_components(
        np.ascontiguousarray(mask), connectivity=6, return_N=True, out_dtype=np.uint32
    )


def largest_part(mask: np.ndarray) -> np.ndarray:
    parts, count = components(mask)
    return parts == np.bincount(parts[mask]).argmax() if count else mask


def parts_touching(mask: np.ndarray, seed: np.ndarray) -> np.ndarray:
    parts, count = components(mask)
    keep = np.zeros(count + 1, bool)
    keep[parts[seed & mask]] = True
    return keep[parts]


def fill_holes(mask: np.ndarray, axis: int) -> np.ndarray:
    """Add what the mask encloses within the slices across an axis."""
    outside = np.pad(~np.moveaxis(mask, axis, 0), [(0, 0), (1, 1), (1, 1)], constant_values=True)
    parts = cc3d.connected_components(
        np.ascontiguousarray(outside).reshape(-1, outside.shape[2]), connectivity=4
    )  # the padding joins the outsides of all slices, laid one below the other
    return np.moveaxis((parts != parts[0, 0]).reshape(outside.shape)[:, 1:-1, 1:-1], 0, axis)


def block_factors(spacing: Spacing, shape: tuple[int, ...], mm: float) -> tuple[int, ...]:
    """How many voxels along each axis make up about this size."""
    return tuple(min(max(int(mm / h + 0.4), 1), n) for h, n in zip(spacing, shape, strict=True))


def shrink(image: np.ndarray, factors: tuple[int, ...]) -> np.ndarray:
    """The means of blocks of voxels. A last block that is not whole is filled from the edge."""
    image = image.astype(np.float32, copy=False)
    for axis, factor in enumerate(factors):
        if factor > 1:
            starts = np.arange(0, image.shape[axis], factor)
            layers = (image.take(starts + i, axis, mode="clip") for i in range(factor))
            image = reduce(np.add, layers) / factor
    return image


def enlarge(image: np.ndarray, factors: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate linearly from the grid of `shrink` back to the full one."""
    image = image.astype(np.float32, copy=False)
    for axis in reversed(range(image.ndim)):
        if (factor := factors[axis]) > 1:
            at = np.maximum((np.arange(shape[axis]) + 0.5) / factor - 0.5, 0)
            below = at.astype(int)
            share = (at - below).astype(np.float32).reshape(-1, *[1] * (image.ndim - axis - 1))
            low = image.take(below, axis)
            image = low + share * (image.take(below + 1, axis, mode="clip") - low)
    return image
