"""A user's work in today's labels, if it was drawn for a patient with other sequences."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.volume import BACKGROUND_SCRIBBLE, bounding_box

REACH = 10  # voxels, within which a neighbor lends its label

# For each value of a drawing, the classes that its voxels may be.
Meanings = Mapping[int, list[str]]


def relabelled(
    values: np.ndarray, meanings: Meanings, today: LabelSet, automatic: np.ndarray
) -> np.ndarray:
    """Give each voxel one of today's labels that its value allows. Others become 0.

    Where several do, as for a whole tumor once a T1c tells its classes, a voxel keeps its automatic
    label if that is one of them. Else it takes the nearest that is, or the outermost.
    """
    labels = np.zeros(values.shape, np.uint8)
    for value, classes in meanings.items():
        allowed = [label for label, own in today.legend.classes.items() if {*own} & {*classes}]
        is_drawn = values == value
        if len(allowed) == 1:
            labels[is_drawn] = allowed[0]
        elif is_drawn.any():
            box = bounding_box(is_drawn, REACH)
            chosen = _nearest_of(allowed, automatic[box], today)
            np.copyto(labels[box], chosen, casting="unsafe", where=is_drawn[box])
    return labels


def relabelled_layer(
    layer: np.ndarray, meanings: Meanings, today: LabelSet, automatic: np.ndarray
) -> np.ndarray:
    """As `relabelled`, for scribbles or edits: 0 is untouched, and 255 means what 0 does."""
    of_layer = {value or BACKGROUND_SCRIBBLE: classes for value, classes in meanings.items()}
    labels = relabelled(layer, of_layer, today, automatic)
    labels[(layer > 0) & (labels == 0)] = BACKGROUND_SCRIBBLE
    return labels


def _nearest_of(allowed: list[int], automatic: np.ndarray, today: LabelSet) -> np.ndarray:
    is_other = ~np.isin(automatic, allowed)
    if is_other.all():
        return np.array(min(allowed, key=lambda label: _depth(label, today)))
    nearest = ndimage.distance_transform_edt(is_other, return_distances=False, return_indices=True)
    return automatic[*nearest]


def _depth(label: int, today: LabelSet) -> int:
    """In how many regions it lies: edema in fewer than the core's classes."""
    classes = {*today.legend.classes[label]}
    return sum(classes <= {*region} for region in today.regions.values()) if label else 0
