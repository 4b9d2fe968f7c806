"""How far a cohort's review has come."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReviewCounts:
    """Patients, by their final labels.

    Attributes:
        accepted: Whose mask a user has accepted.
        accepted_after_correction: Those of them whose mask a user had changed.
        accepted_earlier: Those of them whose automatic labels have changed since.
        corrected: Who were corrected, and not decided on.
        unreviewed: Who have the automatic labels.
        rejected: Who have no final labels.
    """

    accepted: int
    accepted_after_correction: int
    accepted_earlier: int
    corrected: int
    unreviewed: int
    rejected: int

    @property
    def any_reviewed(self) -> bool:
        return bool(self.accepted or self.corrected or self.rejected)

    def __str__(self) -> str:
        changed = f" ({self.accepted_after_correction} after correction)" if self.accepted else ""
        return (
            f"{self.accepted} accepted{changed}, {self.corrected} corrected but not accepted, "
            f"{self.unreviewed} unreviewed, {self.rejected} rejected"
        )
