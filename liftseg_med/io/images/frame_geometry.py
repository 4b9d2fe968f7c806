"""Where the pixels of a DICOM frame lie, and which voxels of a grid they are."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from nibabel.affines import from_matvec
from nibabel.orientations import inv_ornt_aff, io_orientation

from liftseg_med.volume import Box, Grid

LPS_TO_RAS = np.array([-1, -1, 1])
# Each frame's place is rounded by itself, which moves a pixel along no axis by either of these.
ROUNDING_VOXELS = 0.25
ROUNDING_MM = 0.5


@dataclass(frozen=True)
class FrameGeometry:
    """The place of one frame, as DICOM states it: in LPS+ mm.

    Attributes:
        shape: Its numbers of rows and columns.
        position: Of the first pixel's center.
        orientation: The direction along a row, and that along a column.
        spacing: Between rows, and between columns.
    """

    shape: tuple[int, int]
    position: tuple[float, ...]
    orientation: tuple[float, ...]
    spacing: tuple[float, ...]

    @classmethod
    def of(cls, shape: tuple[int, int], *values: Iterable[float]) -> "FrameGeometry":
        """From the other attributes as any sequences of numbers."""
        return cls(shape, *(tuple(map(float, numbers)) for numbers in values))

    @cached_property
    def affine(self) -> np.ndarray:
        """The 3 x 3 matrix from a pixel's (row, column, 1) to RAS+ mm."""
        rightward, downward = np.reshape(self.orientation, (2, 3))
        between_rows, between_columns = self.spacing
        steps = [downward * between_rows, rightward * between_columns, self.position]
        return (np.array(steps) * LPS_TO_RAS).T

    @property
    def origin(self) -> np.ndarray:
        return self.affine[:, 2]

    @property
    def normal(self) -> np.ndarray:
        normal = np.cross(self.affine[:, 1], self.affine[:, 0])
        return normal / np.linalg.norm(normal)

    def slice_of(self, grid: Grid) -> "GridSlice | None":
        """None unless its pixels are on the grid's lattice. They may lie beyond the grid's ends."""
        exact = np.linalg.solve(grid.affine, np.vstack([self.affine, [0, 0, 1]]))
        to_index = np.rint(exact)
        corners = np.array([(*ends, 1) for ends in product(*((0, n) for n in self.shape))]).T
        apart = np.abs((to_index - exact) @ corners)[:3].max(axis=1)
        allowed = np.minimum(ROUNDING_VOXELS, ROUNDING_MM / np.array(grid.spacing))
        are_single_steps = (np.abs(to_index[:3, :2]).sum(axis=0) == 1).all()
        if (apart > allowed).any() or not are_single_steps:
            return None
        return GridSlice(self.shape, to_index[:3].astype(int))


def frames_through(grid: Grid, like: FrameGeometry) -> list[FrameGeometry]:
    """A frame for each slice of a grid, turned as nearly as can be as another frame is."""
    steps = grid.affine[:3, :3]
    sizes = np.linalg.norm(steps, axis=0)
    wanted = np.column_stack([like.normal, like.affine[:, :2]])
    orientation = io_orientation(from_matvec((wanted / np.linalg.norm(wanted, axis=0)).T @ steps))
    axes = np.argsort(orientation[:, 0])
    affine = grid.affine @ inv_ornt_aff(orientation, grid.shape)

    across, down, along, first = affine[:3].T * LPS_TO_RAS
    slices, rows, columns = (grid.shape[axis] for axis in axes)
    spacing = sizes[axes[1:]]
    directions = [*along / spacing[1], *down / spacing[0]]
    return [
        FrameGeometry.of((rows, columns), first + index * across, directions, spacing)
        for index in range(slices)
    ]


@dataclass(frozen=True)
class GridSlice:
    """A frame whose pixels are voxels of a grid.

    Attributes:
        shape: The frame's.
        to_index: The 3 x 3 matrix from a pixel's (row, column, 1) to its voxel's index.
    """

    shape: tuple[int, int]
    to_index: np.ndarray

    @property
    def axes(self) -> tuple[int, int, int]:
        """Those of the grid that run across the frame, down its rows, and along them."""
        down, along = np.abs(self.to_index[:, :2]).argmax(axis=0).tolist()
        return 3 - down - along, down, along

    def nests_with(self, shape: tuple[int, ...]) -> bool:
        """Whether it is a slice of a grid of this shape, cropped or padded, and not shifted.

        Scans of two patients by one protocol often share a lattice, but seldom their corners.
        """
        _, *within = self.axes
        for side, axis in enumerate(within):
            first, step = self.to_index[axis, [2, side]]
            low, high = sorted([first, first + step * (self.shape[side] - 1)])
            if low * (high - (shape[axis] - 1)) > 0:
                return False
        return True

    def overlap(self, volume: np.ndarray) -> tuple[np.ndarray, Box]:
        """A view of the voxels that the frame covers, turned as it is, and their box in it."""
        across, *within = self.axes
        first = self.to_index[:, 2].tolist()
        if not 0 <= first[across] < volume.shape[across]:
            return np.empty((0, 0), volume.dtype), (slice(0), slice(0))

        view = volume.transpose(self.axes)[first[across]]
        in_view, in_frame = [], []
        for side, axis in enumerate(within):
            start = first[axis]
            if self.to_index[axis, side] < 0:
                view, start = np.flip(view, side), volume.shape[axis] - 1 - start
            low, high = np.clip([start, start + self.shape[side]], 0, volume.shape[axis]).tolist()
            in_view.append(slice(low, high))
            in_frame.append(slice(low - start, high - start))
        return view[tuple(in_view)], tuple(in_frame)

    def pixels_of(self, volume: np.ndarray) -> np.ndarray:
        """The frame's pixels from a volume on the grid, and 0 beyond it."""
        pixels = np.zeros(self.shape, volume.dtype)
        voxels, box = self.overlap(volume)
        pixels[box] = voxels
        return pixels
