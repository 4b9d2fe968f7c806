"""A mask that a user has finished in another program, to stand for a patient's labels."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.patients import Source
from liftseg_med.masks.interpretation import legend_of_names
from liftseg_med.masks.label_sets import LabelSet, listed
from liftseg_med.masks.legends import Legend, own_legend, stated_legend
from liftseg_med.masks.placement import PlacedMask, Placements, place_mask
from liftseg_med.masks.reading import Mask
from liftseg_med.masks.segment_names import is_placeholder
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.schema import TruthSettings

Warn = Callable[[str], None]


class LabelledMask(NamedTuple):
    labels: np.ndarray
    label_set: LabelSet


def read_finished_mask(
    source: Source, placements: Placements, settings: TruthSettings, told: LabelSet, warn: Warn
) -> LabelledMask:
    """Its voxels on the reference's grid, numbered as our labels. None is ever dropped.

    It tells what the patient's sequences do, which is `told`, unless it shows the other classes.

    Raises:
        ScanError: If it fits no channel's grid, or some voxel has no single label.
    """
    placed = place_mask("mask", source, placements)
    reference = next(iter(placements))
    if placed.mask.warnings:  # its voxels might lie elsewhere than the user saw them
        raise ScanError(f"{placed.mask.warnings[0]}. Save it again, on the grid of {reference}.")
    if np.count_nonzero(placed.whole) > np.count_nonzero(placed.labels):
        raise ScanError(f"{source} goes beyond {reference}, whose grid the labels have. Cut it.")
    if placed.fitting[0] != reference:
        warn(f"{source} is on the grid of {placed.fitting[0]}, and was resampled to {reference}")

    values = placed.labels
    present = set(np.unique(values[values > 0]).tolist())
    legend = _legend_of(placed, present, settings, told, warn)
    label_set = _label_set_of(placed.mask, legend, present, told)
    meanings = label_set.legend.classes
    labels = np.zeros(values.shape, np.uint8)
    for value in sorted(present):
        classes = {*legend.classes.get(value, [])}
        fitting = [label for label, own in meanings.items() if classes and classes <= {*own}]
        if not fitting or (fitting == [0] and BACKGROUND not in classes):
            raise ScanError(
                f"{source} has voxels of the value {value} that are no single class. Label each "
                f"as one of {told.legend}, or in Slicer name the segments so."
            )
        labels[values == value] = fitting[0]
        if classes < {*meanings[fitting[0]]} - {BACKGROUND} and fitting[0]:
            warn(
                f"{source}: {listed(sorted(classes), 'or')} is taken as "
                f"{label_set.names[fitting[0]]}, since this patient's sequences tell no more. To "
                "keep your classes, draw each, or in Slicer give each a segment of its name"
            )
    return LabelledMask(labels, label_set)


def _label_set_of(mask: Mask, legend: Legend, present: set[int], told: LabelSet) -> LabelSet:
    """A class that the sequences cannot tell is not taken as absent for not being drawn."""
    undrawn = [name for name in legend.classes.get(0, []) if name != BACKGROUND]
    if undrawn and told.is_complete and not mask.is_from_slicer:  # as a header of ours says
        return replace(told, merged=dict.fromkeys(undrawn, BACKGROUND))
    named = [values for name, values in mask.segments.items() if not is_placeholder(name)]
    shown = present.union(*named) if mask.is_from_slicer else present
    own = [legend.classes.get(value, []) for value in shown]
    tells_all = all(len(classes) == 1 for classes in own) and all(
        [name] in own for name in told.merged
    )
    return replace(told, merged={}) if tells_all else told


def _legend_of(
    placed: PlacedMask, present: set[int], settings: TruthSettings, told: LabelSet, warn: Warn
) -> Legend:
    """By its segments' names; else as our labels, which it was most likely made from."""
    mask, source = placed.mask, placed.mask.image.source

    def refuse(cause: str) -> None:
        raise ScanError(f"{cause}, or rename it.")

    if named := legend_of_names(mask, settings, refuse):
        return named
    if len(told.labels) == 1 and len(present) == 1:
        return Legend(dict.fromkeys(present, told.labels[0].classes), "the only label")
    if mask.has_layers or not all(map(is_placeholder, mask.segments)):
        raise ScanError(f"Name each segment of {source} as one of {', '.join(settings.classes)}.")

    own = replace(told.legend, classes=told.legend.classes | own_legend(settings).classes)
    stated = stated_legend(settings)
    if not present <= own.classes.keys() and present <= stated.classes.keys():
        warn(f"{source} is read as {stated.origin}: {stated}")
        return stated
    if present == {1}:
        warn(f"{source} holds only 0 and 1, so all of it is {settings.classes[0]}")
    return own
