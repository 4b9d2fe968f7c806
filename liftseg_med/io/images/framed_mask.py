"""A mask that is stored as frames, each with its own place, as a DICOM Segmentation is.

Writers leave out empty frames, and often misstate how far apart the slices are. So such a mask
has no sure grid of its own: each frame is laid on the slice of the scan that it was drawn on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from nibabel import Nifti1Header

from liftseg_med.io.images.formats import StoredImage, check_shape
from liftseg_med.io.images.frame_geometry import FrameGeometry
from liftseg_med.io.images.geometry import header_from_affine
from liftseg_med.volume import SAME_GRID_MM, Grid

SAME_HEIGHT_MM = 0.025
TOO_THICK = 1.5  # of the scan's slices: such frames would mark only every other one
MOST_COMBINATIONS = 65535
IS_NO_SCAN = "is a DICOM Segmentation, not a scan. Name the series that it was drawn on"


class Drawing(NamedTuple):
    """One segment in one frame."""

    frame: int
    segment: int  # its index among the mask's segments
    pixels: np.ndarray  # of bool


@dataclass(frozen=True, kw_only=True)
class FramedMask(StoredImage):
    """Its header holds the likeliest grid of its frames, for where there is no scan.

    Attributes:
        frames: Where each lies.
        thickness_mm: Of a slice: the least that their places or the header give. 0 if unstated.
        drawings: Decodes the frames.
    """

    frames: tuple[FrameGeometry, ...]
    thickness_mm: float
    drawings: Callable[[], Iterator[Drawing]]

    def lies_on(self, grid: Grid) -> bool:
        """Whether each frame is a slice of the grid's lattice, and some frame is within it."""
        slices = [one for frame in self.frames if (one := frame.slice_of(grid))]
        if len(slices) < len(self.frames) or not all(one.nests_with(grid.shape) for one in slices):
            return False
        if self.thickness_mm > TOO_THICK * grid.spacing[slices[0].axes[0]]:
            return False
        voxels = np.broadcast_to(0, grid.shape)
        return any(one.overlap(voxels)[0].size for one in slices)

    def laid_on(self, grid: Grid) -> tuple[np.ndarray, list[frozenset[int]]]:
        """A value for each voxel, and the segments that each value stands for. 0 stands for none.

        Raises:
            ValueError: If anything is drawn where the grid has no voxel, or a frame is damaged.
        """
        values = np.zeros(grid.shape, np.uint16)
        combinations: list[frozenset[int]] = [frozenset()]
        for frame, segment, pixels in self.drawings():
            on_grid = self.frames[frame].slice_of(grid)
            if on_grid is None:
                raise ValueError("has frames between the slices of the scan. Draw it on that scan")
            voxels, box = on_grid.overlap(values)
            is_drawn = pixels[box]
            if np.count_nonzero(is_drawn) < np.count_nonzero(pixels):
                raise ValueError("has labels beyond the scan. Check that it was drawn on this one")
            for value in np.unique(voxels[is_drawn]):
                joined = combinations[value] | {segment}
                if joined not in combinations:
                    combinations.append(joined)
                if len(combinations) > MOST_COMBINATIONS:
                    raise ValueError("has too many overlapping segments. Save those that you need")
                voxels[is_drawn & (voxels == value)] = combinations.index(joined)

        # A combination is gone where later segments have covered all of it.
        kept = [0, *np.unique(values[values > 0]).tolist()]
        new_values = np.zeros(len(combinations), np.min_scalar_type(len(kept)))
        new_values[kept] = range(len(kept))
        return new_values[values], [combinations[value] for value in kept]


def likeliest_header(
    frames: Sequence[FrameGeometry], spacing_mm: float, thickness_mm: float
) -> Nifti1Header:
    """Of a grid from the first slice to the last, given what the file states of them, or 0."""
    normal = frames[0].normal
    heights = np.sort([frame.origin @ normal for frame in frames])
    step = _slice_step(np.diff(heights), spacing_mm, thickness_mm)
    steps = round(np.ptp(heights) / step)
    if steps:
        step = np.ptp(heights) / steps  # rounding does not add up

    lowest = min(frames, key=lambda frame: frame.origin @ normal)
    affine = np.eye(4)
    affine[:3] = np.column_stack([*lowest.affine.T[1::-1], normal * step, lowest.origin])
    shape = (*lowest.shape[::-1], steps + 1)
    check_shape(shape)
    return header_from_affine(shape, affine)


def _slice_step(gaps: np.ndarray, spacing_mm: float, thickness_mm: float) -> float:
    """The least gap between frames is one slice, unless it is a multiple of what is stated."""
    gaps = gaps[gaps > SAME_HEIGHT_MM]
    stated = spacing_mm or thickness_mm
    if not len(gaps):
        return stated or 1.0
    least = float(gaps.min())
    # Slices often lie farther apart than they are thick, so a gap that recurs is believed first.
    recurs = np.count_nonzero(gaps < least + SAME_GRID_MM) > 1
    if not stated or (recurs and not spacing_mm):
        return least
    return least / max(1, (least + SAME_GRID_MM) // stated)
