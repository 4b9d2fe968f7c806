"""Where a patient's review stands, judged by their folders."""

import gzip
import hashlib
from dataclasses import dataclass, field, replace

from liftseg_med.errors import UsageError
from liftseg_med.io.patients import SCRIBBLES
from liftseg_med.output.patient_folder import CORRECTION, PatientFolder
from liftseg_med.pipeline import CORRECTED_METHOD, OUR_METHOD
from liftseg_med.review.folder import ReviewFolder, digest_of
from liftseg_med.review.records import OUTDATED, CorrectionRecord

NOT_APPLIED = "the latest scribbles are not in these results yet. Run `liftseg-med report`"


@dataclass(frozen=True)
class ReviewState:
    """A patient's line in review.tsv, and their correction.

    Attributes:
        decision: "accepted", "rejected", "outdated" or nothing.
        note: The user's.
        correction: Only if it was made from today's labels and scribbles.
        is_behind: Whether there are scribbles, but no such correction yet.
        warnings: About the scribbles and the decisions.
    """

    decision: str = ""
    note: str = ""
    correction: CorrectionRecord | None = None
    is_behind: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def method(self) -> str:
        """Whose labels are the patient's final ones."""
        return CORRECTED_METHOD if self.correction and self.correction.has_labels else OUR_METHOD


def read_review_state(folder: PatientFolder, is_finished: bool = True) -> ReviewState:
    """A patient who is not finished has no labels, and so any decision on them is outdated."""
    correction = current_correction(folder) if is_finished else None
    is_behind = is_finished and correction is None and has_scribbles(folder)
    warnings = [NOT_APPLIED] if is_behind else correction.warnings if correction else []
    state = ReviewState(correction=correction, is_behind=is_behind, warnings=warnings)
    try:
        history = ReviewFolder.of(folder).read_decisions()
    except UsageError as error:
        return replace(state, warnings=[*warnings, str(error)])
    if not history:
        return state

    last = history[-1]
    decision: str = last.verdict or ""
    if last.verdict and (
        not is_finished or is_behind or last.labels_sha256 != labels_sha256(folder, state.method)
    ):
        decision = OUTDATED
    return replace(state, decision=decision, note=last.note)


def has_scribbles(folder: PatientFolder) -> bool:
    """From the review page, or from the sheet."""
    return ReviewFolder.of(folder).scribbles.exists() or has_scribbles_from_sheet(folder)


def has_scribbles_from_sheet(folder: PatientFolder) -> bool:
    """A channel may have that name too, but is no file of the stage `score`."""
    path = folder.aligned(SCRIBBLES)
    record = folder.find_record("score") if path.exists() else None
    return record is not None and folder.relative_name(path) in record.files


def correction_basis(folder: PatientFolder) -> str:
    """Whatever changes the labels or the sheet's scribbles also rewrites the record of `score`."""
    paths = folder.record_path("score"), ReviewFolder.of(folder).scribbles
    return " ".join(digest_of(path)[:20] for path in paths)


def current_correction(folder: PatientFolder) -> CorrectionRecord | None:
    record = CorrectionRecord.find(folder.record_path(CORRECTION))
    if record is None:
        return None
    is_whole = not record.has_labels or folder.labels(CORRECTED_METHOD).exists()
    return record if is_whole and record.basis == correction_basis(folder) else None


def labels_sha256(folder: PatientFolder, method: str) -> str:
    """Of the file once decompressed, so that a rerun to the same labels outdates no decision."""
    with gzip.open(folder.labels(method)) as file:
        return hashlib.sha256(file.read()).hexdigest()
