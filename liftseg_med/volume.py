"""The volume type that all stages share.

In memory, axes always run toward the patient's top, front and right, in that order, whatever
their order on disk. So no result depends on how a file was stored.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

Box = tuple[slice, ...]

# Grids whose corners lie closer than this share of a voxel differ by rounding only.
SAME_GRID_VOXELS = 0.02


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]
    affine: np.ndarray  # from array index to RAS+ mm
    header: Any  # the NIfTI header under which results go back to disk

    @property
    def spacing(self) -> tuple[float, ...]:
        """Voxel sizes in mm, rounded so that float32 headers of one grid agree."""
        return tuple(np.linalg.norm(self.affine[:3, :3], axis=0).round(4).tolist())

    @property
    def voxel_ml(self) -> float:
        return float(np.prod(self.spacing)) / 1000

    def matches(self, other: "Grid") -> bool:
        if self.shape != other.shape:
            return False
        apart = corner_distance(self.shape, self.affine, other.affine)
        return apart < SAME_GRID_VOXELS * min(self.spacing)

    def __str__(self) -> str:
        sizes = " x ".join(f"{h:.3g}" for h in self.spacing[::-1])
        return f"{' x '.join(map(str, self.shape[::-1]))} voxels of {sizes} mm"


@dataclass(frozen=True)
class Volume:
    data: np.ndarray
    grid: Grid


def corner_distance(shape: tuple[int, ...], one: np.ndarray, other: np.ndarray) -> float:
    """How far apart two affines put a grid's corners, at most, in mm."""
    corners = np.array(list(product(*((0, n) for n in shape), [1]))).T
    return float(np.linalg.norm((one - other) @ corners, axis=0).max())


def slice_axis(spacing: tuple[float, ...], shape: tuple[int, ...]) -> int:
    """Slices run across the thickest axis, and are axial where none is clearly thicker."""
    if 1 in shape:
        return shape.index(1)
    thickest = int(np.argmax(spacing))
    return thickest if spacing[thickest] > 1.05 * spacing[0] else 0


def bounding_box(mask: np.ndarray, margin: Any = 0) -> Box:
    """The smallest box around a mask that is not empty, grown by a margin in voxels."""
    box = []
    for axis, grow in enumerate(np.broadcast_to(np.ceil(margin), mask.ndim).astype(int).tolist()):
        hits = np.flatnonzero(mask.any(axis=tuple(a for a in range(mask.ndim) if a != axis)))
        first, last = int(hits[0]), int(hits[-1])
        box.append(slice(max(first - grow, 0), min(last + 1 + grow, mask.shape[axis])))
    return tuple(box)


def uncrop(part: np.ndarray, box: Box, shape: tuple[int, ...], fill: float = 0) -> np.ndarray:
    """Put an array back where `box` cut it from. Leading axes, such as classes, are kept."""
    whole = np.zeros((*part.shape[: -len(shape)], *shape), part.dtype)
    if fill != 0:
        whole.fill(fill)
    index: Any = (..., *box)
    whole[index] = part
    return whole
