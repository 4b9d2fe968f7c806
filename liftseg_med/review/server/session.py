"""The patients of an output folder, of whom a few are open."""

import threading
from pathlib import Path

from liftseg_med.errors import InputError
from liftseg_med.output.manifest import read_manifest
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.folder import ReviewFolder, digest_of, labels_version
from liftseg_med.review.outcomes import Outcome, read_outcome
from liftseg_med.review.ranking import most_uncertain_first, reasons_to_check
from liftseg_med.review.server.open_patient import Conflict, OpenPatient

MOST_OPEN = 3
NO_LABELS = "This patient has no labels now. If a run is going on, they will be back after it."


class Unknown(InputError):
    """The folder has no such patient."""


class Session:
    def __init__(self, outdir: Path) -> None:
        self.outdir = outdir.resolve()
        self._manifest = read_manifest(outdir)
        self._open: dict[str, OpenPatient] = {}  # the one that was used last comes last
        self._opening = threading.Lock()

    def patients(self) -> list[dict[str, object]]:
        """For the page's list, the most doubtful first. A run may have changed the cohort."""
        self._manifest = read_manifest(self.outdir)
        ids = [id_ for id_ in self._manifest.patients if self._stays_inside(id_)]
        outcomes = [read_outcome(self.outdir, self._manifest, id_, quick=True) for id_ in ids]
        return [_entry(outcome) for outcome in most_uncertain_first(outcomes)]

    def status(self, patient_id: str) -> dict[str, object]:
        """A patient's entry in the list, and what tells the page that it is out of date."""
        folder = self.folder(patient_id)
        review = ReviewFolder.of(folder)
        return _entry(read_outcome(self.outdir, self._manifest, patient_id, quick=True)) | {
            "results": digest_of(folder.record_path("score")),
            "version": labels_version(folder),
            "revision": len(review.read_decisions()),
        }

    def folder(self, patient_id: str) -> PatientFolder:
        if patient_id not in self._manifest.patients or not self._stays_inside(patient_id):
            raise Unknown("This output folder has no such patient.")
        return PatientFolder.of(self.outdir, patient_id)

    def open(self, patient_id: str, frame: str | None = None) -> OpenPatient:
        """A patient with their present results.

        Args:
            patient_id: Theirs.
            frame: Of the scribbles that are about to be saved. While a run has removed the results,
                a patient who is still open will then do.

        Raises:
            Conflict: If they have no labels, or another frame now.
        """
        folder = self.folder(patient_id)
        with self._opening:
            patient = self._open.get(patient_id)
            if not (patient and patient.is_current):
                patient = _opened(folder) or (patient if frame else None)
            if patient is None:
                raise Conflict(NO_LABELS)
            self._open.pop(patient_id, None)
            self._open[patient_id] = patient
            if len(self._open) > MOST_OPEN:
                del self._open[next(iter(self._open))]
        if frame and frame != patient.frame:
            raise Conflict("A run has changed this patient's grid or classes. Draw that again.")
        return patient

    def unreported(self) -> list[str]:
        """The patients whose scribbles or decisions are newer than the tables, as after a crash."""
        table = self.outdir / "review.tsv"
        written = table.stat().st_mtime_ns if table.exists() else 0
        ids = []
        for patient_id in self._manifest.patients:
            review = ReviewFolder.of(PatientFolder.of(self.outdir, patient_id))
            paths = [
                path for path in (review.scribbles, review.edits, review.decisions) if path.exists()
            ]
            if any(path.stat().st_mtime_ns > written for path in paths):
                ids.append(patient_id)
        return ids

    def _stays_inside(self, patient_id: str) -> bool:
        """In a stranger's folder, an id or a link might lead to any file of the user's."""
        folder = PatientFolder.of(self.outdir, patient_id)
        roots = folder.path, ReviewFolder.of(folder).path
        links = [path for root in roots for path in root.rglob("*") if path.is_symlink()]
        return all(path.resolve().is_relative_to(self.outdir) for path in (*roots, *links))


def _opened(folder: PatientFolder) -> OpenPatient | None:
    """None unless their results are whole, and were not replaced while they were read."""
    try:
        patient = OpenPatient(folder) if folder.is_finished("score") else None
    except (OSError, InputError):
        if folder.is_finished("score"):
            raise
        return None
    return patient if patient and patient.is_current else None


def _entry(outcome: Outcome) -> dict[str, object]:
    reasons = [outcome.failure] if outcome.failure else reasons_to_check(outcome)
    return {
        "id": outcome.id,
        "failed": outcome.failed,
        "expectedDice": outcome.expected_dice,
        "reasons": reasons,
        "decision": outcome.review.decision,
        "note": outcome.review.note,
        "hasScribbles": ReviewFolder.of(outcome.folder).scribbles.exists(),
    }
