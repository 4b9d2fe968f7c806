"""A mask that a user has finished in another program, to stand for a patient's labels."""

from collections.abc import Callable

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.patients import Source
from liftseg_med.masks.interpretation import legend_of_names
from liftseg_med.masks.legends import Legend, own_legend, stated_legend
from liftseg_med.masks.placement import PlacedMask, Placements, place_mask
from liftseg_med.masks.segment_names import is_placeholder
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.schema import TruthSettings

Warn = Callable[[str], None]


def read_finished_mask(
    source: Source, placements: Placements, settings: TruthSettings, warn: Warn
) -> np.ndarray:
    """Its voxels on the reference's grid, numbered as our labels. None is ever dropped.

    Raises:
        ScanError: If it fits no channel's grid, or some voxel has no single class.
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
    legend = _legend_of(placed, present, settings, warn)
    names = [BACKGROUND, *settings.classes]
    labels = np.zeros(values.shape, np.uint8)
    for value in sorted(present):
        classes = legend.classes.get(value, [])
        if len(classes) != 1:
            raise ScanError(
                f"{source} has voxels of the value {value} that are no single class. Label each "
                f"as one of {own_legend(settings)}, or in Slicer name the segments so."
            )
        labels[values == value] = names.index(classes[0])
    return labels


def _legend_of(
    placed: PlacedMask, present: set[int], settings: TruthSettings, warn: Warn
) -> Legend:
    """By its segments' names; else as our labels, which it was most likely made from."""
    mask, source = placed.mask, placed.mask.image.source

    def refuse(cause: str) -> None:
        raise ScanError(f"{cause}, or rename it.")

    if named := legend_of_names(mask, settings, refuse):
        return named
    if len(settings.classes) == 1 and len(present) == 1:
        return Legend(dict.fromkeys(present, settings.classes), "the only class")
    if mask.has_layers or not all(map(is_placeholder, mask.segments)):
        raise ScanError(f"Name each segment of {source} as one of {', '.join(settings.classes)}.")

    own, stated = own_legend(settings), stated_legend(settings)
    if not present <= own.classes.keys() and present <= stated.classes.keys():
        warn(f"{source} is read as {stated.origin}: {stated}")
        return stated
    if present == {1}:
        warn(f"{source} holds only 0 and 1, so all of it is {settings.classes[0]}")
    return own
