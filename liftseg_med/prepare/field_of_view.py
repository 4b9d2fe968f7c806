"""What the reference's field of view cuts off. Labels exist only within it."""

from collections.abc import Iterator

import numpy as np
from nibabel.affines import from_matvec

from liftseg_med.volume import Grid, Volume

BEYOND_MM = 20  # routine scans of one head end up to two slices apart

Margins = list[tuple[int, int]]  # voxels before and after along each axis, as for `np.pad`


def _voxels_of(points: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """For N homogeneous points in RAS mm: the nearest voxels, and whether the grid has them."""
    indices = np.rint(np.linalg.inv(grid.affine) @ points)[:3].astype(int)
    return indices, ((indices >= 0) & (indices < np.array(grid.shape)[:, None])).all(axis=0)


def cut_area_cm2(brain: np.ndarray, grid: Grid, other: Volume, transform: np.ndarray) -> float:
    """The largest area in which the reference ends inside the brain, while another scan goes on.

    Args:
        brain: The brain mask.
        grid: The reference's.
        other: On its own grid, with NaN where it holds no signal.
        transform: From the reference's points to the other's.
    """
    areas = []
    for points, voxel_mm2 in _beyond_faces(brain, grid):
        indices, is_within = _voxels_of(transform @ points, other.grid)
        areas.append(np.isfinite(other.data[*indices[:, is_within]]).sum() * voxel_mm2)
    return float(max(areas)) / 100


def margins_to_hold(mask: Volume, transform: np.ndarray, grid: Grid) -> Margins:
    """By how much to pad a grid for a mask. The transform leads from the grid's points to its."""
    indices = np.array(np.nonzero(mask.data))
    points = mask.grid.affine @ np.vstack([indices, np.ones(indices.shape[1])])
    reached, _ = _voxels_of(np.linalg.inv(transform) @ points, grid)
    return [
        (-int(along.min(initial=0)), int(along.max(initial=length - 1)) + 1 - length)
        for along, length in zip(reached, grid.shape, strict=True)
    ]


def padded(grid: Grid, margins: Margins) -> Grid:
    to_old_index = from_matvec(np.eye(3), [-before for before, _ in margins])
    shape = tuple(length + sum(margin) for length, margin in zip(grid.shape, margins, strict=True))
    return Grid(shape, grid.affine @ to_old_index, None)


def _beyond_faces(brain: np.ndarray, grid: Grid) -> Iterator[tuple[np.ndarray, float]]:
    """For each face of the grid: a point beyond each of its brain voxels, and one voxel's area."""
    for axis, (length, size) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
        for end, outward in ((0, -1), (length - 1, 1)):
            indices = np.argwhere(brain.take([end], axis)).T.astype(float)
            indices[axis] = end + outward * BEYOND_MM / size
            points = grid.affine @ np.vstack([indices, np.ones(indices.shape[1])])
            yield points, float(np.prod(grid.spacing)) / size
