"""`OUT/review/<id>`: a user's scribbles and decisions. No run ever removes or replaces them."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from liftseg_med.errors import UsageError
from liftseg_med.io.files import read_json, write_durably
from liftseg_med.output.locks import file_lock
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.records import REVIEW_FORMAT, Decision, Decisions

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
    def decisions(self) -> Path:
        return self.path / "decisions.json"

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Hold it from reading a file to writing it, against another tab or another server."""
        with file_lock(self.path / ".lock"):
            yield

    def fingerprint(self) -> str:
        """Changes with the content of either file. Empty if there is neither."""
        return "".join(digest_of(path)[:20] for path in (self.scribbles, self.decisions))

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

    def write_decisions(self, history: list[Decision]) -> None:
        write_durably(self.decisions, Decisions(history=history).model_dump_json(indent=1).encode())


def digest_of(path: Path) -> str:
    """The SHA-256 of a small file, or nothing if it is not there."""
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
