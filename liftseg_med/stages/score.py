"""Score each method's labels against the truth."""

from dataclasses import dataclass, replace

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.evaluation.scoring import mean_over_regions, score_region
from liftseg_med.io.channels import open_headers
from liftseg_med.io.files import write_text
from liftseg_med.io.images import write_image
from liftseg_med.io.patients import Source
from liftseg_med.io.tables import rows_to_tsv
from liftseg_med.output import arrays
from liftseg_med.pipeline import OUR_METHOD, methods_of
from liftseg_med.records.rows import COLUMNS, MEAN, Row
from liftseg_med.records.stage_records import BaselineRecord, PrepareRecord, ScoreRecord
from liftseg_med.settings.label_schemes import schemes_that_fit
from liftseg_med.settings.regions import regions_of
from liftseg_med.settings.schema import ScoreSettings
from liftseg_med.stages.gather_provenance import write_provenance
from liftseg_med.stages.job import Job
from liftseg_med.stages.masks import Placement, place_mask
from liftseg_med.volume import Grid

MOST_VALUES_NAMED = 8


@dataclass(frozen=True)
class AlignedTruth:
    labels: np.ndarray  # on the reference's grid
    warnings: list[str]


def score(
    labels: np.ndarray,
    truth: np.ndarray | None,
    grid: Grid,
    settings: ScoreSettings,
    brain: np.ndarray | None = None,
    patient: str = "",
    method: str = OUR_METHOD,
) -> list[Row]:
    """A row for each class and region, and one for their mean where the preset asks for it.

    Args:
        labels: Labelled as the preset's classes.
        truth: On the same grid, labelled as the setting `truth_labels` says. Without it the rows
            have volumes only.
        grid: Of both.
        settings: Which regions to score, and how to read the truth.
        brain: The brain mask, for `score_within: brain`.
        patient: For the rows' column of that name.
        method: Likewise.
    """
    within = brain if settings.score_within == "brain" else None
    by_region = {
        region.name: score_region(region, labels, truth, grid.spacing, within)
        for region in regions_of(settings)
    }
    mean = mean_over_regions([by_region[name] for name in settings.mean_of])
    if mean:
        by_region[MEAN] = mean
    return [
        Row(patient=patient, method=method, region=region, **vars(metrics))
        for region, metrics in by_region.items()
    ]


def check_truth_values(truth: np.ndarray, source: Source, settings: ScoreSettings) -> None:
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


def run(job: Job) -> ScoreRecord:
    """Write the patient's metrics and provenance, and their truth on the reference's grid."""
    folder = job.folder
    settings = ScoreSettings.model_validate(job.request.settings)
    grid = arrays.read_grid(folder)
    checksums = job.checksum_inputs()

    folder.aligned("truth").unlink(missing_ok=True)  # Snakemake does not know of this one
    truth, warnings, files = None, [], []
    if "truth" in job.patient.files:
        aligned = _align_truth(job, grid, settings)
        truth, warnings = aligned.labels, aligned.warnings
        write_image(folder.aligned("truth"), truth, grid)
        files.append(folder.relative_name(folder.aligned("truth")))

    brain = arrays.read_brain(folder) if settings.score_within == "brain" else None
    rows = []
    for method in methods_of(settings):
        labels = arrays.read_labels(folder, method)
        own_rows = score(labels, truth, grid, settings, brain, job.patient.id, method)
        if method != OUR_METHOD:
            overlap = folder.read_record(method, BaselineRecord).overlap_share
            own_rows = [replace(row, overlap_share=overlap) for row in own_rows]
        rows += own_rows

    cells = [[getattr(row, column) for column in COLUMNS] for row in rows]
    write_text(folder.metrics, rows_to_tsv(COLUMNS, cells))
    write_provenance(folder, job.patient, settings, checksums.get("truth"), warnings)
    return ScoreRecord(warnings=warnings, files=files, rows=rows)


def _align_truth(job: Job, grid: Grid, settings: ScoreSettings) -> AlignedTruth:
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
    check_truth_values(truth, image.source, settings)

    warnings = [f"truth: {doubt}" for doubt in image.doubts]
    reference = settings.channels[0]
    fitting = [name for name, placed in placements.items() if placed.grid.matches(image.grid)]
    moved = [name for name in fitting if placements[name].was_moved]
    if moved and reference in fitting and not settings.truth_channel:
        warnings.append(
            f"truth is taken as drawn on {reference}. If it was drawn on {' or '.join(moved)}, "
            "which had moved, set truth_channel"
        )
    return AlignedTruth(truth, warnings)
