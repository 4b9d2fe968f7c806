"""Score each method's labels against the truth."""

from collections.abc import Iterator
from dataclasses import replace

from liftseg_med.errors import ScanError
from liftseg_med.evaluation.inventory import list_lesions
from liftseg_med.io.images.image import write_image
from liftseg_med.io.patients import LABELS_OF, SCRIBBLES
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.masks.legends import Legend
from liftseg_med.masks.truth import align_other_labels, align_truth
from liftseg_med.output import arrays
from liftseg_med.output.placements import read_placements
from liftseg_med.output.stored_scorer import read_scorer
from liftseg_med.pipeline import methods_of
from liftseg_med.records.rows import Row
from liftseg_med.records.stage_records import BaselineRecord, LiftRecord, ScoreRecord
from liftseg_med.review.scribbles import finished_mask_warnings, in_labels_of, scribbles_of
from liftseg_med.settings.schema import ScoreSettings
from liftseg_med.stages.patient.job import Job
from liftseg_med.stages.patient.provenance import write_provenance
from liftseg_med.stages.patient.sheet_scribbles import place_scribbles
from liftseg_med.volume import Grid


def run(job: Job) -> ScoreRecord:
    """Write the patient's metrics and provenance, and their masks on the reference's grid."""
    folder = job.folder
    settings = ScoreSettings.model_validate(job.request.settings)
    grid = arrays.read_grid(folder)
    checksums = job.checksum_inputs()

    record = _write_truth(job, grid, settings)
    _add_other_labels(record, job, grid, settings)
    label_set = LabelSet.of(settings, folder.read_record("lift", LiftRecord).merged)
    if SCRIBBLES in job.request.inputs:
        _add_scribbles(record, job, settings, label_set, checksums[SCRIBBLES])
    record.rows.extend(_rows(job, record, settings, label_set.legend))
    lesions = list_lesions(arrays.read_labels(folder), grid, label_set.values)
    record = record.model_copy(update={"lesions": lesions})
    folder.write_metrics(record.rows)
    write_provenance(folder, job.patient, settings, checksums, record)
    return record


def _write_truth(job: Job, grid: Grid, settings: ScoreSettings) -> ScoreRecord:
    """A truth that cannot be used leaves the patient their labels, volumes and report."""
    if "truth" not in job.patient.files:
        return ScoreRecord(rows=[], warnings=job.patient.warnings)
    try:
        truth = align_truth(job.patient.files["truth"], read_placements(job.folder), settings)
    except ScanError as error:
        return ScoreRecord(rows=[], warnings=job.patient.warnings, unscored=str(error))
    return ScoreRecord(
        rows=[],
        warnings=job.patient.warnings + truth.warnings,
        files=arrays.write_truth(job.folder, truth.placed.whole, truth.placed.margins, grid),
        truth=truth.legend,
        truth_margins=truth.placed.margins,
    )


def _add_other_labels(record: ScoreRecord, job: Job, grid: Grid, settings: ScoreSettings) -> None:
    placements = read_placements(job.folder)
    for method, source in job.patient.other_labels(settings.channels).items():
        try:
            labels = align_other_labels(source, placements, method, record.truth, settings)
        except ScanError as error:
            record.warnings.append(f"{error} Until then, {method} is not scored")
            continue
        path = job.folder.aligned(LABELS_OF + method)
        write_image(path, labels.placed.labels, grid)
        record.other_labels[method] = labels.legend
        record.warnings.extend(labels.warnings)
        record.files.append(job.folder.relative_name(path))


def _add_scribbles(
    record: ScoreRecord, job: Job, settings: ScoreSettings, label_set: LabelSet, sha256: str | None
) -> None:
    """They are only put on the grid here. `report` applies them, with those of the review page."""
    path, labels = job.folder.aligned(SCRIBBLES), arrays.read_labels(job.folder)
    try:
        placed = place_scribbles(job.patient.files[SCRIBBLES], sha256, job.folder)
        scribbles = in_labels_of(label_set, scribbles_of(placed, settings), labels)
    except ScanError as error:
        record.warnings.append(f"{error} Until then, they are not applied")
        return
    write_image(path, scribbles, arrays.read_grid(job.folder))
    record.warnings.extend(finished_mask_warnings(scribbles, labels))
    record.warnings.extend(f"{SCRIBBLES}: {warning}" for warning in placed.mask.warnings)
    record.files.append(job.folder.relative_name(path))


def _rows(job: Job, record: ScoreRecord, settings: ScoreSettings, ours: Legend) -> Iterator[Row]:
    folder = job.folder
    scorer = read_scorer(folder, record, settings)
    for method in methods_of(settings, folder.read_channels()):
        rows = scorer.rows(arrays.read_labels(folder, method), job.patient.id, method, ours)
        if method in settings.baselines:
            overlap = folder.read_record(method, BaselineRecord).overlap_share
            rows = [replace(row, overlap_share=overlap) for row in rows]
        yield from rows
    for method, legend in record.other_labels.items():
        labels = arrays.read_aligned_mask(folder, LABELS_OF + method)
        yield from scorer.rows(labels, job.patient.id, method, legend)
