"""`OUT/review/<id>`: a user's drawings, decisions and masks. No run removes or replaces them."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self

from liftseg_med.errors import UsageError
from liftseg_med.io.files import read_json, write_durably
from liftseg_med.io.patients import SCRIBBLES
from liftseg_med.output.locks import file_lock
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.records import REVIEW_FORMAT, Decision, Decisions, MaskRecord, Verdict

REVIEW = "review"


@dataclass(frozen=True)
class ReviewFolder:
    path: Path

    @classmethod
    def of(cls, patient: PatientFolder) -> Self:
        return cls(patient.outdir / REVIEW / patient.path.name)

    @property
    def scribbles(self) -> Path:
        return self.path / "strokes.nii.gz"

    @property
    def edits(self) -> Path:
        return self.path / "edits.nii.gz"

    @property
    def history(self) -> Path:
        """Of the page's undo and redo. No result depends on it."""
        return self.path / "history.json"

    @property
    def decisions(self) -> Path:
        return self.path / "decisions.json"

    def mask_files(self, name: str) -> tuple[Path, Path]:
        """A mask that was decided on, and its `MaskRecord`."""
        return self.path / f"{Path(name).name}.nii.gz", self.path / f"{Path(name).name}.json"

    def new_mask_name(self, verdict: Verdict) -> str:
        names = (f"{verdict}_{number}" for number in count(1))
        return next(name for name in names if not any(map(Path.exists, self.mask_files(name))))

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Hold it from reading a file to writing it, against another tab or another server."""
        with file_lock(self.path / ".lock"):
            yield

    def fingerprint(self) -> str:
        """Changes with the user's work. Empty if there is none."""
        return "".join(
            digest_of(path)[:20] for path in (self.scribbles, self.edits, self.decisions)
        )

    def read_decisions(self) -> list[Decision]:
        """Raises UsageError if the file is damaged, or of a later release."""
        if not self.decisions.exists():
            return []
        try:
            stored = read_json(self.decisions)
            if int(stored["format_version"]) <= REVIEW_FORMAT:
                return Decisions.model_validate(stored).history
        except (ValueError, KeyError, TypeError):
            raise UsageError(f"{self.decisions} is damaged. Restore it, or move it away") from None
        raise UsageError(f"{self.decisions} is of a later release. Upgrade liftseg-med")

    def last_decision(self) -> Decision:
        """One without a verdict if there is none."""
        return [Decision(None, "", None, ""), *self.read_decisions()][-1]

    def append(self, decision: Decision) -> None:
        decisions = Decisions(history=[*self.read_decisions(), decision])
        write_durably(self.decisions, decisions.model_dump_json(indent=1).encode())


def has_scribbles_from_sheet(folder: PatientFolder) -> bool:
    """A channel may have that name too, but is no file of the stage `score`."""
    path = folder.aligned(SCRIBBLES)
    record = folder.find_record("score") if path.exists() else None
    return record is not None and folder.relative_name(path) in record.files


def is_reviewed(folder: PatientFolder) -> bool:
    return bool(ReviewFolder.of(folder).fingerprint()) or has_scribbles_from_sheet(folder)


def layers_digest(folder: PatientFolder) -> str:
    """Of all that is drawn over the automatic labels."""
    review = ReviewFolder.of(folder)
    of_sheet = [folder.aligned(SCRIBBLES)] if has_scribbles_from_sheet(folder) else []
    return " ".join(digest_of(path)[:20] for path in (review.scribbles, review.edits, *of_sheet))


def sheet_scribbles_sha256(folder: PatientFolder) -> str | None:
    if not has_scribbles_from_sheet(folder):
        return None
    return folder.read_provenance().inputs[SCRIBBLES].sha256


def is_drawn_on_since(record: MaskRecord, folder: PatientFolder) -> bool:
    """Scribbles from the sheet are the same if their file is, though it is placed anew."""
    then, now = record.layers.split(" "), layers_digest(folder).split(" ")
    if then[:2] == now[:2] and then != now and record.sheet_scribbles:
        return record.sheet_scribbles != sheet_scribbles_sha256(folder)
    return then != now


def labels_version(folder: PatientFolder) -> str:
    """Changes with the corrected labels. Whatever changes the automatic ones rewrites a record."""
    return f"{digest_of(folder.record_path('score'))[:20]} {layers_digest(folder)}"


def review_basis(folder: PatientFolder) -> str:
    """Changes with anything that the final labels depend on."""
    return f"{labels_version(folder)} {digest_of(ReviewFolder.of(folder).decisions)[:20]}"


def digest_of(path: Path) -> str:
    """The SHA-256 of a small file, or nothing if it is not there."""
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
