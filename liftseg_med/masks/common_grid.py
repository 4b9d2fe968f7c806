"""The grid on which masks are compared where there is no scan."""

from collections.abc import Collection
from math import prod

import numpy as np

from liftseg_med.io.images.formats import MAX_VOXELS
from liftseg_med.io.images.frame_geometry import FrameGeometry
from liftseg_med.io.images.framed_mask import FramedMask
from liftseg_med.io.images.image import Image
from liftseg_med.prepare.field_of_view import padded
from liftseg_med.volume import Grid


def common_grid(masks: Collection[Image]) -> tuple[Image, Grid]:
    """The mask from whose grid the others may be cropped, and that grid.

    A DICOM Segmentation may hold only the slices that were drawn on, and cannot always tell how
    thick they are. So its grid is the last choice, and any grid is extended to hold its frames.
    """
    framed = [mask.stored for mask in masks if isinstance(mask.stored, FramedMask)]
    frames = [frame for stored in framed for frame in stored.frames]

    def rank(mask: Image) -> tuple[bool, int, int]:
        frames_on_lattice = sum(frame.slice_of(mask.grid) is not None for frame in frames)
        return not isinstance(mask.stored, FramedMask), frames_on_lattice, prod(mask.grid.shape)

    chosen = max(masks, key=rank)
    extended = _extended(chosen.grid, frames) if frames else chosen.grid
    return chosen, extended if prod(extended.shape) <= MAX_VOXELS else chosen.grid


def _extended(grid: Grid, frames: Collection[FrameGeometry]) -> Grid:
    last = np.subtract(grid.shape, 1)
    corners = [np.zeros(3, int), last]
    for frame in frames:
        if (on_grid := frame.slice_of(grid)) and on_grid.nests_with(grid.shape):
            rows, columns = frame.shape
            corners += [on_grid.to_index @ [0, 0, 1], on_grid.to_index @ [rows - 1, columns - 1, 1]]
    before, after = -np.min(corners, axis=0), np.max(corners, axis=0) - last
    return padded(grid, list(zip(before.tolist(), after.tolist(), strict=True)))
