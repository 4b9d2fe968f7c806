"""The least cost of a path from some voxels to every other."""

from itertools import product

import numpy as np

from liftseg_med.compiling import compiler
from liftseg_med.morphology import Spacing

SWEEPS = 2  # each forward and back; a path can turn back once in each
# The 13 neighbors that come before a voxel in memory.
_EARLIER = np.array([step for step in product((-1, 0, 1), repeat=3) if step < (0, 0, 0)])


def geodesic_distance(start: np.ndarray, cost: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Find it by raster scans, which is exact for paths that wind little.

    Args:
        start: The cost of starting at each voxel, shaped (D, H, W). Infinite where none may start.
        cost: Of a mm of path through each voxel.
        spacing: The voxel's size in mm.
    """
    distance = np.pad(start.astype(np.float32), 1, constant_values=np.inf)
    padded_cost = np.pad(cost.astype(np.float32), 1, constant_values=np.inf)
    offsets = _EARLIER @ np.floor_divide(distance.strides, distance.itemsize)
    lengths = np.linalg.norm(_EARLIER * spacing, axis=1).astype(np.float32)
    for _ in range(SWEEPS):
        for direction in (1, -1):
            _sweep(distance.ravel(), padded_cost.ravel(), direction * offsets, lengths, direction)
    return distance[1:-1, 1:-1, 1:-1]


@compiler(nogil=True)
def _sweep(
    distance: np.ndarray, cost: np.ndarray, offsets: np.ndarray, lengths: np.ndarray, direction: int
) -> None:
    """On flat arrays, whose padding has an infinite cost and so is never read beyond."""
    for visited in range(len(distance)):
        here = visited if direction > 0 else len(distance) - 1 - visited
        if cost[here] < np.inf:
            least = distance[here]
            for neighbor in range(len(offsets)):
                there = here + offsets[neighbor]
                through = distance[there] + lengths[neighbor] * (cost[here] + cost[there]) / 2
                least = min(least, through)
            distance[here] = least
