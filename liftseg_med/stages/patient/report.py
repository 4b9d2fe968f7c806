"""A patient's page from their stored results: it needs neither the scans nor the sheet."""

import numpy as np

from liftseg_med.io.files import atomic, write_text
from liftseg_med.io.patients import LABELS_OF
from liftseg_med.masks.legends import own_legend, stated_legend
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.output.stored_lesions import lesions_in
from liftseg_med.pipeline import CORRECTED_METHOD, TRUTH, methods_of
from liftseg_med.records.stage_records import (
    LiftRecord,
    PrepareRecord,
    ScoreRecord,
    SolveRecord,
    StageRecord,
)
from liftseg_med.report.patient_page import PatientRecords, PatientVolumes, render_patient
from liftseg_med.review.corrected_labels import write_correction
from liftseg_med.review.state import read_review_state
from liftseg_med.stages.patient.job import Job
from liftseg_med.volume import bounding_box, uncrop

MARGIN_MM = 8  # around the brain, to show what the mask leaves out


def write_patient_page(folder: PatientFolder) -> None:
    """Write report.html and thumbnail.jpg for a patient who has been scored."""
    provenance = folder.read_provenance()
    scored = folder.read_record("score", ScoreRecord)
    review = read_review_state(folder)
    corrected = review.correction if review.method == CORRECTED_METHOD else None
    listed = corrected.lesions if corrected else scored.lesions
    records = PatientRecords(
        provenance=provenance,
        prepare=folder.read_record("prepare", PrepareRecord),
        lift=folder.read_record("lift", LiftRecord),
        solve=folder.read_record("solve", SolveRecord),
        score=scored,
        rows=scored.rows + (corrected.rows if corrected else []),
        warnings=provenance.warnings + review.warnings,
        method=review.method,
        lesions=lesions_in(folder, listed, len(provenance.settings.classes)),
        decision=review.decision,
        note=review.note,
    )
    page = render_patient(_read_volumes(folder, records), records)
    with atomic(folder.thumbnail) as partial:
        partial.write_bytes(page.thumbnail)
    write_text(folder.report, page.html)


def _read_volumes(folder: PatientFolder, records: PatientRecords) -> PatientVolumes:
    """Cropped to the brain and the masks."""
    scored, settings = records.score, records.provenance.settings
    grid = arrays.read_grid(folder)
    brain = arrays.read_brain(folder)
    methods = dict.fromkeys([*methods_of(settings), records.method])
    masks = {method: arrays.read_labels(folder, method) for method in methods}
    legends = dict.fromkeys(masks, own_legend(settings)) | scored.other_labels
    for method in scored.other_labels:
        masks[method] = arrays.read_aligned_mask(folder, LABELS_OF + method)
    truth = arrays.read_truth(folder)
    if truth is not None:
        masks[TRUTH], legends[TRUTH] = truth, scored.truth or stated_legend(settings)

    shown = np.any([brain, *masks.values()], axis=0)
    box = bounding_box(shown, np.divide(MARGIN_MM, grid.spacing))

    features = arrays.read_features(folder.features)
    maps = uncrop((255 * features.maps).astype(np.uint8), features.box, grid.shape)
    return PatientVolumes(
        channels={name: arrays.read_channel(folder, name, box) for name in settings.channels},
        brain=brain[box],
        features={name: feature[box] for name, feature in zip(features.names, maps, strict=True)},
        masks={name: values[box] for name, values in masks.items()},
        legends=legends,
        origin=[span.start for span in box],
        spacing=grid.spacing,
    )


def run(job: Job) -> StageRecord:
    write_correction(job.folder)
    write_patient_page(job.folder)
    return StageRecord()
