"""A patient's truth: reading it onto the reference's grid, and what its values stand for."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.channels import open_headers
from liftseg_med.io.patients import Source
from liftseg_med.records.stage_records import PrepareRecord
from liftseg_med.settings.label_schemes import BACKGROUND, schemes_that_fit
from liftseg_med.settings.schema import TruthSettings
from liftseg_med.stages.job import Job
from liftseg_med.stages.masks import PlacedMask, Placement, place_mask
from liftseg_med.volume import Grid

MOST_VALUES_NAMED = 8
MOST_LOST = 0.01  # of a truth, beyond the reference, without a warning


@dataclass(frozen=True)
class AlignedTruth(PlacedMask):
    warnings: list[str]


def align_truth(job: Job, grid: Grid, settings: TruthSettings) -> AlignedTruth:
    """Read the truth, and move it as `prepare` moved the channel that it was drawn on."""
    images, problems = open_headers(job.patient, ["truth"])
    if problems:
        raise ScanError(" ".join(problems))
    image = images["truth"]
    placements = {
        name: Placement(
            grid=Grid(channel.shape, np.array(channel.affine), None),
            transform=np.array(channel.transform_ras),
        )
        for name, channel in job.folder.read_record("prepare", PrepareRecord).channels.items()
    }
    truth = place_mask("truth", image, placements, grid, settings.truth_channel)
    check_truth_values(truth.whole, image.source, settings)

    warnings = [f"truth: {doubt}" for doubt in image.doubts]
    reference = settings.channels[0]
    whole_ml, kept_ml = (
        np.count_nonzero(one) * grid.voxel_ml for one in (truth.whole, truth.labels)
    )
    if kept_ml < (1 - MOST_LOST) * whole_ml:
        warnings.append(
            f"truth: {whole_ml - kept_ml:.1f} of its {whole_ml:.1f} ml lie beyond {reference}, "
            "whose grid the labels have. That part is scored as missed"
        )
    fitting = [name for name, placed in placements.items() if placed.grid.matches(image.grid)]
    moved = [name for name in fitting if placements[name].was_moved]
    if moved and reference in fitting and not settings.truth_channel:
        warnings.append(
            f"truth is taken as drawn on {reference}. If it was drawn on {' or '.join(moved)}, "
            "which had moved, set truth_channel"
        )
    return AlignedTruth(truth.whole, truth.margins, warnings)


def check_truth_values(truth: np.ndarray, source: Source, settings: TruthSettings) -> None:
    """Refuse a truth with a value that its label scheme does not define."""
    values = set(np.unique(truth[truth > 0]).tolist())
    undefined = sorted(values - set(settings.truth_classes()))
    if not undefined:
        return
    named = ", ".join(str(value) for value in undefined[:MOST_VALUES_NAMED])
    scheme = settings.truth_labels or settings.default_truth_labels or settings.truth_classes()
    fitting = schemes_that_fit(values, set(settings.scored_regions()))
    choices = f"to the right one of {', '.join(fitting)}, or " if fitting else ""
    raise ScanError(
        f"truth: {source} holds the value {named}, which the label scheme {scheme} lacks. Set "
        f"truth_labels {choices}to a mapping such as {{{undefined[0]}: {settings.classes[0]}}}."
    )


def as_labels(truth: np.ndarray, settings: TruthSettings) -> np.ndarray:
    """A checked truth, labelled as our own output. Its scheme must name classes, not regions."""
    names = [BACKGROUND, *settings.classes]
    labels = np.zeros(truth.shape, np.uint8)
    for value, name in settings.truth_classes().items():
        labels[truth == value] = names.index(name)
    return labels
