"""Turning feature maps so that slices run across their first axis, as the solvers take them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from liftseg_med.lifting.features import Features
from liftseg_med.volume import Box, Grid, slice_axis, uncrop


@dataclass(frozen=True)
class SliceStack:
    """Feature maps as a stack of slices, with the way back to the reference's grid.

    Attributes:
        maps: Shaped (K, slices, H, W).
        mask: Where to segment, shaped like one map.
        spacing: The voxel's size in mm along those three axes.
        axis: The axis of the reference's grid that the slices run across.
        box: Where the maps lie in that grid.
        grid_shape: That grid's shape.
    """

    maps: np.ndarray
    mask: np.ndarray
    spacing: tuple[float, ...]
    axis: int
    box: Box
    grid_shape: tuple[int, ...]

    @classmethod
    def of(cls, features: Features, grid: Grid) -> Self:
        axis = slice_axis(grid.spacing, grid.shape)
        in_plane = [size for other, size in enumerate(grid.spacing) if other != axis]
        return cls(
            maps=np.moveaxis(features.maps, axis + 1, 1),
            mask=np.moveaxis(features.domain, axis, 0),
            spacing=(grid.spacing[axis], *in_plane),
            axis=axis,
            box=features.box,
            grid_shape=grid.shape,
        )

    def to_grid(self, image: np.ndarray) -> np.ndarray:
        """An image that is shaped like one map, on the reference's whole grid."""
        return uncrop(np.moveaxis(image, 0, self.axis), self.box, self.grid_shape)

    def labels_to_grid(self, labels: np.ndarray, class_count: int) -> np.ndarray:
        """As `to_grid`. What a last map, for the background, has claimed gets label 0."""
        return self.to_grid(labels * (labels <= class_count))
