"""What a user decides of a patient's labels, and what their review leads to."""

from dataclasses import dataclass
from typing import Literal

from pydantic import JsonValue

from liftseg_med.pipeline import OUR_METHOD
from liftseg_med.records.rows import Lesion, Row
from liftseg_med.records.stage_records import Matrix, Record

REVIEW_FORMAT = 2

Verdict = Literal["accepted", "rejected"]
OUTDATED = "outdated"  # in place of an acceptance that no longer counts
Origin = Literal["automatic", "corrected", "file"]  # of a mask that was decided on
FinalKind = Literal["accepted", "corrected", "automatic"]

LATER_EDITS = (
    "the labels were edited after they were accepted, and the results still have the accepted "
    "mask. Accept them again, or undo that"
)
TELLS_LESS = (
    "the accepted mask was made with other sequences, and tells less than today's can. Its outline "
    "stands. Look at it in the review, and accept it again to get the other volumes"
)


@dataclass(frozen=True)
class Decision:
    """One entry of a patient's review.

    Attributes:
        verdict: None if there is only a note, or the verdict was taken back.
        note: The user's text.
        labels_sha256: Of the mask that the verdict is about, once decompressed.
        time: In ISO 8601.
        user: Their login name. Format 1 has none.
        mask: The name under which that mask is stored. Format 1 has none.
    """

    verdict: Verdict | None
    note: str
    labels_sha256: str | None
    time: str
    user: str = ""
    mask: str | None = None

    @property
    def mask_name(self) -> str:
        """A mask that was decided on in format 1 is stored later, and named by its content."""
        return self.mask or f"{self.verdict}_{str(self.labels_sha256)[:12]}"


class Decisions(Record):
    """All that were ever made on a patient, so that none is lost. The last one holds."""

    format_version: int = REVIEW_FORMAT
    history: list[Decision] = []


class MaskRecord(Record):
    """Stored beside a mask that was decided on: what it means, and what it was made from.

    Attributes:
        time: Of the decision.
        user: Who made it.
        made_from: The automatic labels, those after the user's corrections, or a file of theirs.
        source: That file.
        classes: What its values 1, 2, ... stand for.
        merged: The classes that it does not tell, as in a `LabelSet`.
        scans: By channel, the reference first, as `scans_of` gives them.
        transforms: From that reference to each channel. Folders before format 5 have none.
        automatic_sha256: Of the automatic labels at that time.
        layers: The digest of the scribbles and edits at that time.
        sheet_scribbles: The SHA-256 of the user's file of scribbles, if the sheet named one.
        provenance: Of those automatic labels, as in provenance.json.
    """

    format_version: int = REVIEW_FORMAT
    time: str
    user: str
    made_from: Origin
    source: str | None = None
    classes: list[str]
    merged: dict[str, str] = {}
    scans: dict[str, str]
    transforms: dict[str, Matrix] = {}
    automatic_sha256: str
    layers: str
    sheet_scribbles: str | None = None
    provenance: dict[str, JsonValue]


class ReviewRecord(Record):
    """Where a patient's review stands, and what their final labels hold.

    Attributes:
        basis: A digest of the results and of the user's work, from which all this follows.
        decision: "accepted", "rejected", "outdated" or nothing.
        note: The user's.
        decided: When and by whom, in words.
        labels: Which are the final ones. None if the patient has none.
        method: `corrected` if a user has changed those, and else `liftseg`.
        merged: The classes that those do not tell, as in a `LabelSet`.
        lesions: In the final labels.
        corrected_rows: The metrics of the corrected labels. Empty if there are none.
        has_new_labels: Whether the automatic labels have changed since the decision.
        warnings: About the user's work.
    """

    basis: str = ""
    decision: str = ""
    note: str = ""
    decided: str = ""
    labels: FinalKind | None = None
    method: str = OUR_METHOD
    merged: dict[str, str] = {}
    lesions: list[Lesion] = []
    corrected_rows: list[Row] = []
    has_new_labels: bool = False
    warnings: list[str] = []
