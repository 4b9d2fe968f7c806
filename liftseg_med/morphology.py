"""Smoothing and shape operations on volumes, with sizes in mm.

Images are 3D arrays, masks are boolean, and ``spacing`` is the voxel's size in mm along each axis.
A result has its input's shape unless stated otherwise.
"""

from collections.abc import Iterator
from itertools import product
from math import gcd
from typing import NamedTuple

import cc3d
import edt
import numpy as np
from scipy import ndimage

from liftseg_med.volume import unpad

Spacing = tuple[float, ...]

# Steps toward a voxel's 6 faces and 8 corners.
RAYS = [ray for ray in product((-1, 0, 1), repeat=3) if np.count_nonzero(ray) in (1, 3)]


class Components(NamedTuple):
    """The connected components of a mask."""

    labels: np.ndarray  # uint32: each voxel's component, from 1; 0 outside the mask
    number: int  # of components


def smooth(image: np.ndarray, spacing: Spacing, sigma_mm: float) -> np.ndarray:
    """Blur with a Gaussian, to float32."""
    sigma = [sigma_mm / h for h in spacing]
    return ndimage.gaussian_filter(image, sigma, output=np.float32, truncate=3)


def depth(mask: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Each voxel's distance in mm to the nearest one outside the mask, within the array."""
    return edt.edt(np.ascontiguousarray(mask), anisotropy=spacing)


def distance_to(mask: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Each voxel's distance in mm to the nearest one of the mask; 0 inside it."""
    return depth(~mask, spacing)


def erode(mask: np.ndarray, spacing: Spacing, mm: float) -> np.ndarray:
    """Erode with a ball of this radius."""
    return depth(mask, spacing) > mm


def dilate(mask: np.ndarray, spacing: Spacing, mm: float) -> np.ndarray:
    """Dilate with a ball of this radius."""
    return distance_to(mask, spacing) <= mm


def close(mask: np.ndarray, spacing: Spacing, mm: float) -> np.ndarray:
    """Bridge gaps that a ball of this radius cannot enter."""
    # Without room to dilate into, the mask would stick to the array's border.
    room = [int(mm / h) + 1 if n > 1 else 0 for h, n in zip(spacing, mask.shape, strict=True)]
    margins = [(voxels, voxels) for voxels in room]
    dilated = dilate(np.pad(mask, margins), spacing, mm)
    return unpad(erode(dilated, spacing, mm), margins)


def dice(one: np.ndarray, other: np.ndarray) -> float:
    """The overlap of two masks. It is 1 if both are empty."""
    total = np.count_nonzero(one) + np.count_nonzero(other)
    return 2 * np.count_nonzero(one & other) / total if total else 1.0


def connected_components(mask: np.ndarray) -> Components:
    """Label the components whose voxels touch face to face."""
    labels, count = cc3d.connected_components(
        np.ascontiguousarray(mask), connectivity=6, return_N=True, out_dtype=np.uint32
    )
    return Components(labels, count)


def largest_component(mask: np.ndarray) -> np.ndarray:
    """Keep the connected component with the most voxels. An empty mask stays empty."""
    labels, count = connected_components(mask)
    if count == 0:
        return mask
    sizes = np.bincount(labels[mask])
    return labels == sizes.argmax()


def components_touching(mask: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """Keep the connected components that share a voxel with the seed."""
    labels, count = connected_components(mask)
    keep = np.zeros(count + 1, bool)
    keep[labels[seed & mask]] = True
    return keep[labels]


def fill_holes(mask: np.ndarray, axis: int) -> np.ndarray:
    """Fill the 2D holes of each slice. ``axis`` runs across the slices."""
    slices = np.moveaxis(mask, axis, 0)
    background = np.pad(~slices, [(0, 0), (1, 1), (1, 1)], constant_values=True)
    # Laid one below the other, the padded slices form a single 2D image in which all their
    # outsides are connected, so that one labelling serves them all.
    strip = np.ascontiguousarray(background).reshape(-1, background.shape[2])
    labels = cc3d.connected_components(strip, connectivity=4)
    outside_label = labels[0, 0]
    filled = (labels != outside_label).reshape(background.shape)
    return np.moveaxis(filled[:, 1:-1, 1:-1], 0, axis)


def shadows(wall: np.ndarray) -> Iterator[np.ndarray]:
    """For light along each of RAYS, the highest value that it has met up to each voxel.

    For a mask, that is the wall and all behind it. In a single slice, the rays stay within it.
    """
    flat_axes = np.equal(wall.shape, 1)
    rays = [ray for ray in RAYS if not np.array(ray)[flat_axes].any()]
    for ray in rays or RAYS:  # a single voxel
        # Flip and turn the volume so that the ray steps forward, and along the first axis.
        flip = tuple(slice(None, None, -1 if step < 0 else 1) for step in ray)
        axis = int(np.flatnonzero(ray)[0])
        shadow = np.moveaxis(wall[flip], axis, 0).copy()

        # From one layer to the next, a diagonal ray also moves on by a voxel within the layer.
        sideways = ray[:axis] + ray[axis + 1 :]
        target = tuple(slice(1, None) if step else slice(None) for step in sideways)
        source = tuple(slice(None, -1) if step else slice(None) for step in sideways)
        for layer in range(1, len(shadow)):
            lit = shadow[layer][target]
            np.maximum(lit, shadow[layer - 1][source], out=lit)
        yield np.moveaxis(shadow, 0, axis)[flip]


def even_sample(mask: np.ndarray, places: int) -> np.ndarray:
    """The flat indices of the mask's voxels at about so many places, spread over the whole array.

    The places depend on the array's shape alone. So a voxel more or less in the mask changes at
    most one sample, where it would change every random draw.
    """
    step = max(mask.size // places, 1)
    while any(gcd(step, length) > 1 for length in mask.shape[1:]):  # or they would line up
        step += 1
    return step * np.flatnonzero(mask.ravel()[::step])


def block_factors(spacing: Spacing, shape: tuple[int, ...], mm: float) -> tuple[int, ...]:
    """The factors by which `downsample` gives voxels of about this size: from 1 to the shape."""
    voxels = (mm / np.array(spacing) + 0.4).astype(int)  # rounds a half down, to the finer grid
    return tuple(voxels.clip(1, shape).tolist())


def downsample(image: np.ndarray, factors: tuple[int, ...]) -> np.ndarray:
    """Downsample by averaging blocks of voxels.

    Args:
        image: Intensities or a mask. A NaN makes its whole block NaN.
        factors: The block's length in voxels along each axis.

    Returns:
        float32, with each length divided by its factor and rounded up. A last block that is not
        whole is filled from the edge.
    """
    image = image.astype(np.float32, copy=False)
    for axis, factor in enumerate(factors):
        if factor > 1:
            starts = np.arange(0, image.shape[axis], factor)
            total = image.take(starts, axis, mode="clip")
            for offset in range(1, factor):
                total += image.take(starts + offset, axis, mode="clip")
            total /= factor
            image = total
    return image


def repeat(image: np.ndarray, factors: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """As `upsample`, but each voxel takes its block's value, of any type."""
    for axis in reversed(range(image.ndim)):
        image = image.take(np.arange(shape[axis]) // factors[axis], axis)
    return image


def upsample(image: np.ndarray, factors: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate linearly from the grid of `downsample` back to the full shape, as float32."""
    image = image.astype(np.float32, copy=False)
    for axis in reversed(range(image.ndim)):
        if factors[axis] > 1:
            image = _enlarge_axis(image, axis, factors[axis], shape[axis])
    return image


def _enlarge_axis(image: np.ndarray, axis: int, factor: int, length: int) -> np.ndarray:
    # The centers of the fine voxels, as indices of the coarse grid.
    positions = np.maximum((np.arange(length) + 0.5) / factor - 0.5, 0)
    below = positions.astype(int)
    fraction = (positions - below).astype(np.float32).reshape(-1, *[1] * (image.ndim - 1 - axis))
    lower = image.take(below, axis)
    return lower + fraction * (image.take(below + 1, axis, mode="clip") - lower)
