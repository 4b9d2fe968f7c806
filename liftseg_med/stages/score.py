"""Score each method's labels against the truth."""

from dataclasses import replace

import numpy as np

from liftseg_med.evaluation.scoring import mean_over_regions, score_region
from liftseg_med.io.files import write_text
from liftseg_med.io.images import write_image
from liftseg_med.io.tables import rows_to_tsv
from liftseg_med.output import arrays
from liftseg_med.pipeline import OUR_METHOD, methods_of
from liftseg_med.records.rows import COLUMNS, MEAN, Row
from liftseg_med.records.stage_records import BaselineRecord, ScoreRecord
from liftseg_med.settings.regions import regions_of
from liftseg_med.settings.schema import ScoreSettings
from liftseg_med.stages.gather_provenance import write_provenance
from liftseg_med.stages.job import Job
from liftseg_med.stages.truth import align_truth
from liftseg_med.volume import Grid, bounding_box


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


def score_lesionwise(
    labels: np.ndarray, truth: np.ndarray, grid: Grid, settings: ScoreSettings
) -> dict[str, float]:
    """The lesion-wise Dice of each class and region of the lesion that the truth tells apart."""
    from liftseg_med.evaluation.lesionwise import TrueLesions  # only a fit needs it

    either = (labels > 0) | (truth > 0)
    box = bounding_box(either) if either.any() else (slice(0, 1),) * 3
    scores = {}
    for region in regions_of(settings):
        if region.is_lesion and region.truth_values is not None:
            lesions = TrueLesions.of(np.isin(truth[box], region.truth_values), grid.spacing)
            scores[region.name] = lesions.dice(np.isin(labels[box], region.labels))
    return scores


def run(job: Job) -> ScoreRecord:
    """Write the patient's metrics and provenance, and their truth on the reference's grid."""
    folder = job.folder
    settings = ScoreSettings.model_validate(job.request.settings)
    grid = arrays.read_grid(folder)
    checksums = job.checksum_inputs()

    folder.aligned("truth").unlink(missing_ok=True)  # Snakemake does not know of this one
    truth, warnings, files = None, [], []
    margins = [(0, 0)] * 3  # for truth that lies beyond the reference, and counts as missed
    if "truth" in job.patient.files:
        aligned = align_truth(job, grid, settings)
        truth, margins, warnings = aligned.whole, aligned.margins, aligned.warnings
        write_image(folder.aligned("truth"), aligned.labels, grid)
        files.append(folder.relative_name(folder.aligned("truth")))

    brain = np.pad(arrays.read_brain(folder), margins) if settings.score_within == "brain" else None
    rows, lesion_dice = [], {}
    for method in methods_of(settings):
        labels = np.pad(arrays.read_labels(folder, method), margins)
        own_rows = score(labels, truth, grid, settings, brain, job.patient.id, method)
        if method in settings.baselines:
            overlap = folder.read_record(method, BaselineRecord).overlap_share
            own_rows = [replace(row, overlap_share=overlap) for row in own_rows]
        rows += own_rows
        if settings.fit and truth is not None:
            lesion_dice[method] = score_lesionwise(labels, truth, grid, settings)

    cells = [[getattr(row, column) for column in COLUMNS] for row in rows]
    write_text(folder.metrics, rows_to_tsv(COLUMNS, cells))
    write_provenance(folder, job.patient, settings, checksums.get("truth"), warnings)
    return ScoreRecord(warnings=warnings, files=files, rows=rows, lesion_dice=lesion_dice)
