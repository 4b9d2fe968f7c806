"""The masks that a patient is scored by, on the reference's grid: the truth, and other labels."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec

from liftseg_med.errors import ScanError, named_errors
from liftseg_med.io.patients import LABELS_OF, Source
from liftseg_med.masks.interpretation import legend_of_other_labels, legend_of_truth
from liftseg_med.masks.label_map import LabelMap
from liftseg_med.masks.legends import Legend
from liftseg_med.masks.placement import PlacedMask, Placement, Placements, place_mask
from liftseg_med.settings.label_schemes import BACKGROUND, LesionRule
from liftseg_med.settings.schema import ScoreSettings, TruthSettings
from liftseg_med.volume import corner_distance

MOST_LOST = 0.01  # of a mask, beyond the reference, without a warning
SLIGHT_MOVE_MM = 3  # datasets whose channels were aligned leave less than this


@dataclass(frozen=True)
class AlignedMask:
    placed: PlacedMask
    legend: Legend
    warnings: list[str]

    @property
    def on_reference(self) -> LabelMap:
        return LabelMap(self.placed.labels, self.legend)


@dataclass(frozen=True)
class TrainingLabels:
    """A truth as a fit learns from it."""

    labels: np.ndarray  # as our own output
    is_ignored: np.ndarray  # where nobody has labelled it
    rule: LesionRule


def align_truth(source: Source, placements: Placements, settings: TruthSettings) -> AlignedMask:
    """Read the truth, and move it as `prepare` moved the channel that it was drawn on.

    Raises:
        ScanError: If it is unreadable, fits no channel, or has values of unknown meaning.
    """
    drawn_on = settings.truth_channel if settings.truth_channel in placements else None
    placed = place_mask("truth", source, placements, drawn_on)
    warnings = [*placed.mask.warnings, *_beyond_reference(placed, placements, "scored as missed")]
    with named_errors("truth"):
        legend = legend_of_truth(placed.mask, settings, warnings.append)
    warnings = [f"truth: {warning}" for warning in warnings]

    reference = next(iter(placements))
    moved = [name for name in placed.fitting if _moved_mm(placements[name]) > SLIGHT_MOVE_MM]
    if moved and reference in placed.fitting and not drawn_on:
        warnings.append(
            f"truth is taken as drawn on {reference}. If it was drawn on {' or '.join(moved)}, "
            "which had moved, set truth_channel"
        )
    return AlignedMask(placed, legend, warnings)


def align_other_labels(
    source: Source,
    placements: Placements,
    method: str,
    truth: Legend | None,
    settings: ScoreSettings,
) -> AlignedMask:
    """As `align_truth`, for another tool's labels."""
    role = LABELS_OF + method
    placed = place_mask(role, source, placements)
    warnings = [*placed.mask.warnings, *_beyond_reference(placed, placements, "left out")]
    with named_errors(role):
        legend = legend_of_other_labels(placed.mask, method, truth, settings, warnings.append)
    return AlignedMask(placed, legend, [f"{role}: {warning}" for warning in warnings])


def truth_to_learn(
    source: Source, placements: Placements, settings: TruthSettings
) -> TrainingLabels:
    """Raises ScanError unless each voxel of the truth has one class, or is to be ignored."""
    truth = align_truth(source, placements, settings).on_reference
    names = [BACKGROUND, *settings.classes]
    labels = np.zeros(truth.values.shape, np.uint8)
    for value, classes in truth.legend.classes.items():
        has_value = truth.values == value
        if len(classes) == 1:
            labels[has_value] = names.index(classes[0])
        elif classes and has_value.any():
            raise ScanError(
                f"truth: {source} does not tell {' and '.join(classes)} apart, "
                "as a fit needs. Outline each class, set truth_labels if one value is one class, "
                "or fit a single one with --classes lesion."
            )
    is_ignored = truth.select(truth.legend.ignored_values)
    return TrainingLabels(labels, is_ignored, settings.lesion_rule(truth.legend.scheme))


def _moved_mm(placement: Placement) -> float:
    """By how much its registration moves the middle half of a channel's grid, at most."""
    grid = placement.grid
    middle = grid.affine @ from_matvec(np.eye(3) / 2, np.divide(grid.shape, 4))
    return corner_distance(grid.shape, middle, placement.transform @ middle)


def _beyond_reference(placed: PlacedMask, placements: Placements, outcome: str) -> list[str]:
    reference = next(iter(placements))
    grid = placements[reference].grid
    whole_ml = np.count_nonzero(placed.whole) * grid.voxel_ml
    kept_ml = np.count_nonzero(placed.labels) * grid.voxel_ml
    if kept_ml >= (1 - MOST_LOST) * whole_ml:
        return []
    return [
        f"{whole_ml - kept_ml:.1f} of its {whole_ml:.1f} ml lie beyond {reference}, "
        f"whose grid the labels have. That part is {outcome}"
    ]
