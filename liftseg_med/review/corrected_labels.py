"""Keeping a patient's corrected labels, and their metrics, in step with their scribbles."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from liftseg_med.evaluation.inventory import list_lesions
from liftseg_med.io.images.image import write_image
from liftseg_med.output import arrays
from liftseg_med.output.locks import patient_lock
from liftseg_med.output.patient_folder import CORRECTION, PatientFolder
from liftseg_med.pipeline import CORRECTED_METHOD
from liftseg_med.records.stage_records import ScoreRecord
from liftseg_med.review.records import CorrectionRecord
from liftseg_med.review.scribbles import over, read_page_scribbles, read_sheet_scribbles
from liftseg_med.review.state import correction_basis, current_correction, has_scribbles

ApplyScribbles = Callable[[np.ndarray], np.ndarray]


def update_corrections(outdir: Path, patient_ids: Iterable[str]) -> None:
    """Apply the scribbles that a review has saved, and that no report has followed yet."""
    for patient_id in patient_ids:
        folder = PatientFolder.of(outdir, patient_id)
        if folder.is_finished("score"):
            update_correction(folder)


def update_correction(folder: PatientFolder, apply: ApplyScribbles | None = None) -> None:
    """For a command: write a scored patient's correction, unless it is current."""
    record = current_correction(folder)
    is_current = record is not None and record.has_labels
    if not is_current and (has_scribbles(folder) or folder.record_path(CORRECTION).exists()):
        with patient_lock(folder.path):
            write_correction(folder, apply)


def write_correction(folder: PatientFolder, apply: ApplyScribbles | None = None) -> None:
    """Write the corrected labels and their record, or without scribbles remove them.

    Args:
        folder: Of a scored patient, whose lock the caller holds.
        apply: Gives the corrected labels, for a caller who has the patient in memory.
    """
    if not has_scribbles(folder) and not folder.record_path(CORRECTION).exists():
        return
    scored = folder.read_record("score", ScoreRecord)
    basis = correction_basis(
        folder
    )  # first, so that a scribble in the meantime outdates the record
    folder.remove_correction()
    record = _write_labels(folder, scored, basis, apply) if has_scribbles(folder) else None
    folder.write_metrics([*scored.rows, *(record.rows if record else [])])
    if record:
        folder.write_record(CORRECTION, record)


def corrected_labels(
    folder: PatientFolder, apply: ApplyScribbles | None = None
) -> tuple[np.ndarray | None, list[str]]:
    """Of a scored patient, or None if no scribble can be applied. With any warnings."""
    settings, grid = folder.read_provenance().settings, arrays.read_grid(folder)
    page = read_page_scribbles(folder, grid, settings)
    scribbles = over(page.values, read_sheet_scribbles(folder, grid))
    if not scribbles.any():
        return None, page.warnings
    if not folder.owns_corrected_labels:
        name = folder.labels(CORRECTED_METHOD).name
        return None, [f"the scribbles are not applied, since {name} is a file of yours. Rename it"]
    if apply is None:
        from liftseg_med.review.corrector import Corrector  # numba is slow to import

        apply = Corrector.of_folder(folder, settings).apply
    return apply(scribbles), page.warnings


def _write_labels(
    folder: PatientFolder, scored: ScoreRecord, basis: str, apply: ApplyScribbles | None
) -> CorrectionRecord:
    from liftseg_med.output.stored_scorer import read_scorer  # slow to import, and seldom needed

    labels, warnings = corrected_labels(folder, apply)
    if labels is None:
        return CorrectionRecord(basis=basis, has_labels=False, warnings=warnings)
    provenance, grid = folder.read_provenance(), arrays.read_grid(folder)
    folder.claim_corrected_labels()
    write_image(folder.labels(CORRECTED_METHOD), labels, grid)
    scorer = read_scorer(folder, scored, provenance.settings)
    return CorrectionRecord(
        basis=basis,
        has_labels=True,
        rows=scorer.rows(labels, provenance.patient, CORRECTED_METHOD),
        lesions=list_lesions(labels, grid, len(provenance.settings.classes)),
        warnings=warnings,
    )
