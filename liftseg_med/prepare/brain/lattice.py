"""Cubic cells of a fixed size, so that a head looks alike whatever its voxels were."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from liftseg_med.morphology import Spacing
from liftseg_med.volume import Box

CELL_MM = 2.5  # of the cells that the trees see
KERNEL_WIDTH = 0.8  # of a cell: a triangle this wide to each side blurs as the cell's mean would


@dataclass(frozen=True)
class Lattice:
    """Points in rows along the three axes of a scan.

    Attributes:
        axes: Their positions along each, in mm from the center of the scan's first voxel.
        spacing: Their distances in mm.
    """

    axes: tuple[np.ndarray, ...]
    spacing: Spacing

    @classmethod
    def of_voxels(cls, shape: tuple[int, ...], spacing: Spacing) -> Self:
        return cls(tuple(h * np.arange(n) for n, h in zip(shape, spacing, strict=True)), spacing)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    def cells(self, size_mm: float, anchor: np.ndarray) -> Self:
        """Cubes over the same extent, one of which is centered on the anchor."""
        axes = []
        for axis, h, center in zip(self.axes, self.spacing, anchor, strict=True):
            first = np.ceil((axis[0] - h / 2 - center) / size_mm)
            last = np.floor((axis[-1] + h / 2 - center) / size_mm)
            axes.append(center + size_mm * np.arange(first, max(first, last) + 1))
        return type(self)(tuple(axes), (size_mm,) * 3)

    def cropped(self, box: Box) -> Self:
        axes = tuple(axis[span] for axis, span in zip(self.axes, box, strict=True))
        return type(self)(axes, self.spacing)

    def box_near(self, other: Self) -> Box:
        """The points within one of the other's cells of its extent."""
        spans = [
            np.searchsorted(own, [theirs[0] - size, theirs[-1] + size])
            for own, theirs, size in zip(self.axes, other.axes, other.spacing, strict=True)
        ]
        return tuple(slice(max(start - 1, 0), stop + 1) for start, stop in spans)

    def centroid(self, mask: np.ndarray) -> np.ndarray:
        """In mm. An empty mask gives the middle."""
        center = []
        for index, axis in enumerate(self.axes):
            counts = mask.sum(axis=tuple({0, 1, 2} - {index}))
            center.append(np.average(axis, weights=counts + 1e-9))
        return np.array(center)

    def resample(self, volume: np.ndarray, target: Self) -> np.ndarray:
        """Interpolate a volume without NaN, or average it where the target is coarser.

        Returns:
            float32, of the target's shape, with 0 over a cell beyond this lattice.
        """
        across, down, along = (self._weights(target, axis) for axis in range(3))
        volume = volume.astype(np.float32, copy=False)
        return down @ (np.tensordot(across, volume, axes=1) @ along.T)

    def _weights(self, target: Self, axis: int) -> np.ndarray:
        width = max(self.spacing[axis], KERNEL_WIDTH * target.spacing[axis])
        distances = np.abs(target.axes[axis][:, None] - self.axes[axis])
        weights = (1 - distances / width).clip(min=0)
        return (weights / weights.sum(axis=1, keepdims=True).clip(min=1e-6)).astype(np.float32)
