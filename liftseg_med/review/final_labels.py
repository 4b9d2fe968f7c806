"""A patient's final labels: the accepted mask, or else the corrected or the automatic labels.

A rejected patient has none. Nothing here writes.
"""

from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import UsageError
from liftseg_med.evaluation.inventory import list_lesions
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.output.stored_scorer import read_scorer
from liftseg_med.pipeline import CORRECTED_METHOD, OUR_METHOD
from liftseg_med.records.stage_records import ScoreRecord
from liftseg_med.review.decided_mask import Decided, read_decided
from liftseg_med.review.folder import ReviewFolder, is_drawn_on_since, review_basis
from liftseg_med.review.layers import edited, over, read_layer, read_sheet_scribbles
from liftseg_med.review.records import LATER_EDITS, FinalKind, ReviewRecord


@dataclass(frozen=True)
class Reviewed:
    record: ReviewRecord
    corrected: np.ndarray | None  # today's automatic labels after the scribbles and edits
    final: np.ndarray | None


def apply_review(folder: PatientFolder) -> Reviewed:
    """Of a scored patient."""
    basis = review_basis(folder)  # first, so that a change in the meantime outdates the record
    corrected, warnings = corrected_labels(folder)
    automatic = arrays.read_labels(folder)
    present = automatic if corrected is None else corrected
    kind: FinalKind | None = "automatic" if corrected is None else "corrected"
    final: np.ndarray | None = present
    is_changed = corrected is not None
    provenance = folder.read_provenance()
    label_set = today = provenance.label_set
    try:
        decided = read_decided(folder)
    except UsageError as error:
        decided = Decided(warnings=[f"{error}. Until then, they have no final labels"])
        kind, final = None, None

    if decided.decision == "rejected":
        kind, final = None, None
    elif decided.decision == "accepted" and decided.record and decided.label_set:
        kind, final, label_set = "accepted", decided.labels, decided.label_set
        is_changed = decided.record.made_from != "automatic"
        if (
            is_drawn_on_since(decided.record, folder)
            and (present != decided.relabelled(today, automatic)).any()
        ):
            warnings.append(LATER_EDITS)

    grid, settings = arrays.read_grid(folder), provenance.settings
    scored = folder.read_record("score", ScoreRecord)
    lesions = scored.lesions if final is automatic else None  # formats 1 and 2 list none
    if lesions is None:
        lesions = [] if final is None else list_lesions(final, grid, label_set.values)
    rows = []
    if corrected is not None:
        scorer = read_scorer(folder, scored, settings)
        rows = scorer.rows(corrected, provenance.patient, CORRECTED_METHOD, today.legend)
    record = ReviewRecord(
        basis=basis,
        decision=decided.decision,
        note=decided.note,
        decided=_when_and_by_whom(decided),
        labels=kind,
        method=CORRECTED_METHOD if is_changed else OUR_METHOD,
        merged=label_set.merged,
        lesions=lesions,
        corrected_rows=rows,
        has_new_labels=decided.has_new_labels,
        warnings=decided.warnings + warnings,
    )
    return Reviewed(record, corrected, final)


def corrected_labels(folder: PatientFolder) -> tuple[np.ndarray | None, list[str]]:
    """None if there is no scribble or edit that can be applied. With any warnings."""
    provenance, grid = folder.read_provenance(), arrays.read_grid(folder)
    review = ReviewFolder.of(folder)
    of_page = read_layer(review.scribbles, folder, grid, provenance)
    edits = read_layer(review.edits, folder, grid, provenance)
    scribbles = over(of_page.values, read_sheet_scribbles(folder, grid))
    warnings = of_page.warnings + edits.warnings
    if scribbles.any():
        from liftseg_med.review.corrector import Corrector  # numba is slow to import

        labels = Corrector.of_folder(folder, provenance.settings).apply(scribbles)
    elif edits.values.any():
        labels = arrays.read_labels(folder)
    else:
        return None, warnings
    return edited(labels, edits.values), warnings


def _when_and_by_whom(decided: Decided) -> str:
    if decided.record is None:
        return ""
    day = decided.record.time[:10]
    return f"on {day} by {decided.record.user}" if decided.record.user else f"on {day}"
