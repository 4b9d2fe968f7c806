"""What a scribble's shape says: a line stands for more, while a filled region is meant as it is."""

import numpy as np
from scipy import ndimage

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.volume import BACKGROUND_SCRIBBLE, bounding_box

DOT_REACH_MM = 3
REACH_PER_MM = 3  # of a line's length
WIDEST_LINE_MM = 15  # on one slice; the page's widest brush stays below it
WIDEST_TUBE_MM = 7  # of a line across slices, as a spherical brush draws it
SHORTEST_TUBE = 3  # in widths
FINISHED_DICE = 1 / 3  # with the automatic mask; lines cover far too little of it


def reach_mm(voxels: np.ndarray, spacing: Spacing) -> float:
    """How far a scribble of these (3, N) voxels may spread. A dot is no longer than it is wide."""
    within = voxels - voxels.min(axis=1, keepdims=True)
    mask = np.zeros(within.max(axis=1) + 1, bool)
    mask[*within] = True
    return DOT_REACH_MM + REACH_PER_MM * max(_length(mask, spacing) - _width(mask, spacing), 0)


def is_finished_mask(scribbles: np.ndarray, labels: np.ndarray) -> bool:
    """Whether scribbles cover so much of the automatic labels that they are meant as a mask."""
    is_class = (scribbles > 0) & (scribbles != BACKGROUND_SCRIBBLE)
    return bool(is_class.any()) and morphology.dice(is_class, labels > 0) >= FINISHED_DICE


def without_filled_regions(
    scribbles: np.ndarray, labels: np.ndarray, spacing: Spacing
) -> np.ndarray:
    """The lines and dots of an image of scribbles, which correct these automatic labels."""
    lines = scribbles.copy()
    is_background = scribbles == BACKGROUND_SCRIBBLE
    # The classes count as one, since each may be a thin layer of a thick lesion.
    is_class = (scribbles > 0) & ~is_background
    # The small lesions of a finished mask cannot be told from lines by their shape.
    if is_finished_mask(scribbles, labels):
        lines[is_class] = 0
    for drawn in (is_background, is_class & (lines > 0)):
        if not drawn.any():
            continue
        box = bounding_box(drawn)
        parts, _ = ndimage.label(drawn[box], np.ones((3, 3, 3)))
        for number, tight in enumerate(ndimage.find_objects(parts), start=1):
            part = parts[tight] == number
            if _is_filled(part, spacing):
                lines[box][tight][part] = 0
    return lines


def _is_filled(mask: np.ndarray, spacing: Spacing) -> bool:
    width = _width(mask, spacing)
    if 1 in mask.shape:
        return width > WIDEST_LINE_MM
    return width > WIDEST_TUBE_MM or _length(mask, spacing) < SHORTEST_TUBE * width


def _length(mask: np.ndarray, spacing: Spacing) -> float:
    """The diameter, by two sweeps: to the farthest voxel, and to the farthest from that."""
    points = np.argwhere(mask) * spacing
    end = points[np.linalg.norm(points - points[0], axis=1).argmax()]
    return float(np.linalg.norm(points - end, axis=1).max())


def _width(mask: np.ndarray, spacing: Spacing) -> float:
    """The diameter of the largest ball in a cropped mask, or of the largest disc if it is flat."""
    margins = [(1, 1)] * 3
    if 1 in mask.shape:
        margins[mask.shape.index(1)] = (0, 0)
    depth = morphology.depth(np.pad(mask, margins), spacing)
    return 2 * float(depth.max())
