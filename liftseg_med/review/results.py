"""What a review leads to in a patient's folder: corrected and final labels, and their record."""

import numpy as np

from liftseg_med.io.files import write_text
from liftseg_med.io.images.viewer_files import color_tables, viewer_commands
from liftseg_med.masks.label_files import labels_file
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import FINAL, PatientFolder
from liftseg_med.pipeline import CORRECTED_METHOD
from liftseg_med.records.stage_records import ScoreRecord
from liftseg_med.review.decisions import keep_mask_of_format_1
from liftseg_med.review.final_labels import apply_review
from liftseg_med.review.folder import is_reviewed
from liftseg_med.review.outcomes import current_record


def write_results(folder: PatientFolder) -> None:
    """Bring them up to date, for a scored patient whose lock the caller holds."""
    if current_record(folder) and (folder.path / "view.txt").exists():
        return
    keep_mask_of_format_1(folder)
    reviewed = apply_review(folder)
    record, grid = reviewed.record, arrays.read_grid(folder)
    provenance = folder.read_provenance()
    today, of_final = provenance.label_set, LabelSet.of(provenance.settings, record.merged)
    folder.remove_review_results()
    for name, labels, label_set in (
        (CORRECTED_METHOD, reviewed.corrected, today),
        (FINAL, reviewed.final, of_final),
    ):
        if labels is not None and folder.owns_labels(name):
            folder.write_own_labels(name, labels_file(labels, grid, label_set))
    if today.merged or of_final.merged:  # `solve` knew neither the regions nor the final labels
        for name, text in color_tables(today.names | of_final.names).items():
            write_text(folder.path / name, text)

    folder.write_metrics([*folder.read_record("score", ScoreRecord).rows, *record.corrected_rows])
    shown = folder.labels(FINAL) if record.labels else folder.labels()
    what = f"the final labels, which are {record.labels}"
    if not record.labels:
        what = f"the automatic labels, since there are no final ones ({record.decision})"
    write_text(folder.path / "view.txt", viewer_commands(provenance.channels, shown.name, what))
    folder.write_record(FINAL, record)


def read_final_labels(folder: PatientFolder) -> np.ndarray:
    """Of a scored patient, also where their folder has not followed the review yet.

    For one who has none, these are the labels that they would have without their decisions.
    """
    record = current_record(folder)
    if record and record.labels and folder.owns_labels(FINAL):
        return arrays.read_labels(folder, FINAL)
    reviewed = apply_review(folder) if is_reviewed(folder) else None
    candidates = (reviewed.final, reviewed.corrected) if reviewed else ()
    return next((one for one in candidates if one is not None), arrays.read_labels(folder))
