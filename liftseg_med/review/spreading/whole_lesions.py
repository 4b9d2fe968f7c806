"""Which lesions a scribble of the background removes whole."""

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.volume import bounding_box

# A scribble is through the middle if it gets this deep, as a share of the lesion's own depth.
MIDDLE = 0.7
MIDDLE_OF_LARGEST = 0.85  # which is seldom false, and costs most if it goes by mistake
STRUCK_THROUGH = 0.4  # will do, if the scribble crosses the lesion from side to side
SMALLER_HALF = 0.2  # of that slice
MAIN_SLICE = 0.5  # has at least this share of a lesion's largest section
MOSTLY = 0.6  # of a lesion; if a scribble removes this much, the rest goes too


def false_lesions(
    lesion: np.ndarray, seeds: np.ndarray, removed: np.ndarray, kept: np.ndarray, spacing: Spacing
) -> np.ndarray:
    """The mask of the connected parts that are to go. All arguments but the last are masks.

    Args:
        lesion: The labels' foreground.
        seeds: The voxels that were scribbled as background.
        removed: Those that the scribbles have spread to.
        kept: Those that were scribbled as a class. No part that has one goes whole.
        spacing: The voxel's size in mm.
    """
    parts, _ = morphology.connected_components(lesion)
    largest = np.bincount(parts[lesion]).argmax()
    false = np.zeros_like(lesion)
    for number in np.setdiff1d(parts[seeds & lesion], parts[kept]):
        box = bounding_box(parts == number, margin=1)
        part = parts[box] == number
        own_seeds = seeds[box] & part
        depth = morphology.depth(part, spacing)
        reached = 1 if part.all() else depth[own_seeds].max() / depth.max()
        if number == largest:
            is_amid = reached >= MIDDLE_OF_LARGEST
        else:
            is_amid = reached >= MIDDLE or _is_amid_a_main_slice(part, own_seeds, spacing)
        is_struck_through = reached >= STRUCK_THROUGH and _is_cut_in_two(part, seeds[box])
        if is_amid or is_struck_through or removed[box][part].mean() > MOSTLY:
            false[box] |= part
    return false


def _areas(mask: np.ndarray, axis: int) -> np.ndarray:
    """The number of its voxels in each slice across this axis."""
    return mask.sum(axis=tuple({0, 1, 2} - {axis}))


def _slice_drawn_on(seeds: np.ndarray) -> tuple[int, int]:
    """The axis and index of the slice that has most of the scribble."""
    axis = max(range(3), key=lambda axis: _areas(seeds, axis).max())
    return axis, int(_areas(seeds, axis).argmax())


def _is_amid_a_main_slice(part: np.ndarray, seeds: np.ndarray, spacing: Spacing) -> bool:
    """People draw on the slice where they see a lesion, which is seldom its very middle."""
    axis, index = _slice_drawn_on(seeds)
    section, line = (mask.take([index], axis) for mask in (part, seeds))
    depth = morphology.depth(section, spacing)
    is_main = section.sum() >= MAIN_SLICE * _areas(part, axis).max()
    return bool(is_main and depth[line].max() >= MIDDLE * depth.max())


def _is_cut_in_two(part: np.ndarray, seeds: np.ndarray) -> bool:
    """From outside to outside."""
    axis, index = _slice_drawn_on(seeds)
    section, line = (mask.take([index], axis) for mask in (part, seeds))
    if morphology.connected_components(line & ~section).number < 2:
        return False
    scribbled = morphology.components_touching(section, line)
    halves = morphology.connected_components(scribbled & ~line).labels
    sizes = np.sort(np.bincount(halves[halves > 0]))
    return len(sizes) > 2 and sizes[-2] >= SMALLER_HALF * scribbled.sum()
