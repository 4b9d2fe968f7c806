"""What a user decides of a patient's labels, and what their scribbles lead to."""

from dataclasses import dataclass
from typing import Literal

from liftseg_med.records.rows import Lesion, Row
from liftseg_med.records.stage_records import Record

REVIEW_FORMAT = 1

Verdict = Literal["accepted", "rejected"]
OUTDATED = "outdated"  # in place of a verdict on labels that have since changed


@dataclass(frozen=True)
class Decision:
    """One entry of a patient's review.

    Attributes:
        verdict: None if there is only a note, or the verdict was taken back.
        note: The user's text.
        labels_sha256: Of the labels that the verdict is about, once decompressed.
        time: In ISO 8601.
    """

    verdict: Verdict | None
    note: str
    labels_sha256: str | None
    time: str


class Decisions(Record):
    """All that were ever made on a patient, so that none is lost. The last one holds."""

    format_version: int = REVIEW_FORMAT
    history: list[Decision] = []


class CorrectionRecord(Record):
    """Of the corrected labels.

    Attributes:
        basis: A digest of the results and the scribbles that they were made from.
        has_labels: False if the scribbles could not be applied, as the warnings then say.
        rows: Their metrics.
        lesions: In them.
        warnings: About the scribbles.
    """

    basis: str
    has_labels: bool
    rows: list[Row] = []
    lesions: list[Lesion] = []
    warnings: list[str] = []
