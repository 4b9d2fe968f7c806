"""The labels that the page shows of a patient, and how a change or a verdict on them is saved.

They are the accepted mask for as long as the layers are as they were when it was accepted, and
else the layers over today's automatic labels.
"""

import hashlib
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import InputError
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review import decisions
from liftseg_med.review.decided_mask import Decided, read_decided
from liftseg_med.review.folder import ReviewFolder, digest_of, is_drawn_on_since, labels_version
from liftseg_med.review.layers import Layer, edited, edits_toward, read_layer
from liftseg_med.review.records import Verdict
from liftseg_med.review.server.errors import NO_LABELS, Conflict, Unavailable
from liftseg_med.review.server.history import History, LayerName, Step
from liftseg_med.review.server.messages import Change
from liftseg_med.review.server.open_patient import OpenPatient
from liftseg_med.review.server.runs import Runs, painted, runs_of
from liftseg_med.volume import BACKGROUND_SCRIBBLE

LAYERS: tuple[LayerName, ...] = ("edits", "scribbles")  # as they are saved: a fold comes first
CHANGED = "These labels have changed since you saw them, so nothing was decided. Look again."


@dataclass(frozen=True)
class Working:
    """A patient's review at one moment.

    Attributes:
        decided_mask: The mask of the decision, in today's labels.
        spread: The automatic labels after the scribbles.
        corrected: Those after the edits.
        labels: What the page shows: those, or the accepted mask.
    """

    version: str
    scribbles: Layer
    edits: Layer
    decided: Decided
    decided_mask: np.ndarray | None
    history: History
    spread: np.ndarray
    corrected: np.ndarray
    labels: np.ndarray

    @property
    def has_later_edits(self) -> bool:
        is_accepted = self.decided.decision == "accepted"
        return is_accepted and bool((self.labels != self.decided_mask).any())

    @property
    def undoable(self) -> list[Step]:
        """No step has led to a mask that came from a file, or from earlier automatic labels."""
        return self.history.done if np.array_equal(self.labels, self.corrected) else []


def revision_of(review: ReviewFolder) -> str:
    """Changes with the verdict, but not with a note."""
    last = review.last_decision()
    return last.mask_name if last.verdict else ""


def version_of(folder: PatientFolder) -> str:
    """Changes with the working labels."""
    return f"{labels_version(folder)} {revision_of(ReviewFolder.of(folder))}"


class Editor:
    """It keeps what it has read, for speed and to go on saving while a run renews the patient."""

    def __init__(self, patient: OpenPatient) -> None:
        self.patient = patient
        self.review = ReviewFolder.of(patient.folder)
        self._layers: dict[LayerName, tuple[str, Layer]] = {}  # each with its file's digest
        self._last_decided = "", Decided()  # with its revision
        self._decided_mask: np.ndarray | None = None  # its mask, in today's labels

    def working(self) -> Working:
        # Taking the lock would make a folder for a patient who is only looked at.
        with self.review.lock() if self.review.path.exists() else nullcontext():
            version = version_of(self.patient.folder)
            scribbles, edits = self._layer("scribbles"), self._layer("edits")
            decided, accepted = self._decided(), self._untouched_acceptance()
            history, mask = self._history(), self._decided_mask
        spread = self.patient.spread(scribbles.values)  # meanwhile, changes can be saved
        corrected = edited(spread, edits.values)
        labels = corrected if accepted is None else accepted
        return Working(version, scribbles, edits, decided, mask, history, spread, corrected, labels)

    def change(self, change: Change) -> None:
        """Save it, unless it has been saved before.

        Raises:
            InputError: If it is refused, or has to wait.
        """
        self._check(change.runs)
        with self.review.lock():
            history = self._history()
            if change.key in history.keys:
                return
            if change.kind == "undo":
                self._undo(_moved(change.step, history.done, history.undone))
            elif change.kind == "redo":
                self._paint(_moved(change.step, history.undone, history.done).after)
            else:
                step = self._step_of(change)
                self._paint(step.after)
                history.add(step)
            history.save(self.review, change.key)

    def decide(self, verdict: Verdict | None, shown: str, revision: str) -> None:
        """Save a verdict on the voxels of this SHA-256. None takes an earlier one back.

        Raises:
            Conflict: If the labels or the decision are no longer those that the page showed.
        """
        folder = self.patient.folder
        with self.review.lock():
            if revision != revision_of(self.review):
                raise Conflict("Another tab has decided on this patient meanwhile. Look again.")
            note = self.review.last_decision().note
            if verdict is None:
                return decisions.decide_without_labels(folder, None, note)
            accepted = self._untouched_acceptance()
            labels = self._corrected() if accepted is None else accepted
            if not self.patient.is_current or shown != checksum(labels):
                raise Conflict(CHANGED)
            earlier = self._decided()
            label_set = self.patient.label_set
            is_same = self._decided_mask is not None and (labels == self._decided_mask).all()
            if is_same and earlier.labels is not None and earlier.tells_more_than(label_set):
                labels, label_set = earlier.labels, earlier.label_set or label_set
            is_same = is_same and earlier.label_set == label_set
            record = earlier.record if is_same else None
            decisions.decide(
                folder, verdict, note, labels, "corrected", earlier=record, label_set=label_set
            )

    def _history(self) -> History:
        """Its steps would land elsewhere on another grid, or mean other labels."""
        history, frame = History.read(self.review), self.patient.frame
        is_unstamped = not history.frame and all(self._layer(name).is_as_saved for name in LAYERS)
        if history.frame == frame or is_unstamped:
            return history.model_copy(update={"frame": frame})
        return History(frame=frame, keys=history.keys)

    def _check(self, runs: Runs) -> None:
        known = {0, *self.patient.label_set.values, BACKGROUND_SCRIBBLE}
        end = max(map(sum, zip(runs[::3], runs[1::3], strict=True)), default=0)
        if end > self.patient.automatic.size or not known.issuperset(runs[2::3]):
            raise InputError("The change has an unknown class, or lies outside the scan.")

    def _step_of(self, change: Change) -> Step:
        before = {name: self._layer(name).values for name in LAYERS}
        accepted = self._untouched_acceptance()
        fold = [] if accepted is None else runs_of(edits_toward(accepted, self._corrected()))
        after = before | {"edits": painted(before["edits"], fold)}
        for name in LAYERS:
            if change.kind == name:
                after[name] = painted(after[name], change.runs)
            elif change.kind == "clear":
                after[name] = np.zeros_like(after[name])
        changed = {name: after[name] != before[name] for name in LAYERS}
        return Step(
            key=change.key,
            before={name: runs_of(before[name], changed[name]) for name in LAYERS},
            after={name: runs_of(after[name], changed[name]) for name in LAYERS},
            fold=fold,
        )

    def _undo(self, step: Step) -> None:
        if step.fold:
            self._require_results()  # now, so as not to stop halfway
        self._paint(step.before)
        # The mask that the step started from must show again, also if another is accepted now.
        if step.fold and self._untouched_acceptance() is None:
            self._paint({"edits": step.fold})

    def _paint(self, runs: Mapping[LayerName, Runs]) -> None:
        for name in LAYERS:
            if runs.get(name):
                layer = self._layer(name)
                values = painted(layer.values, runs[name])
                layer.save(values, self.patient.grid, self.patient.provenance)
                self._layers[name] = digest_of(layer.path), Layer(layer.path, values, True, [])

    def _corrected(self) -> np.ndarray:
        spread = self.patient.spread(self._layer("scribbles").values)
        return edited(spread, self._layer("edits").values)

    def _untouched_acceptance(self) -> np.ndarray | None:
        """The accepted mask, if it counts and the layers have not changed since."""
        decided = self._decided()
        if decided.decision != "accepted" or decided.record is None:
            return None
        self._require_results()  # which say whether the sheet has scribbles
        is_edited = is_drawn_on_since(decided.record, self.patient.folder)
        return None if is_edited else self._decided_mask

    def _layer(self, name: LayerName) -> Layer:
        path = self.review.edits if name == "edits" else self.review.scribbles
        digest, patient = digest_of(path), self.patient
        if name not in self._layers or self._layers[name][0] != digest:
            layer = read_layer(path, patient.folder, patient.grid, patient.provenance)
            if digest:
                self._require_results()
            self._layers[name] = digest, layer
        return self._layers[name][1]

    def _decided(self) -> Decided:
        revision = revision_of(self.review)
        if revision != self._last_decided[0]:
            decided = read_decided(self.patient.folder)
            self._require_results()
            self._decided_mask = decided.relabelled(self.patient.label_set, self.patient.automatic)
            self._last_decided = revision, decided
        return self._last_decided[1]

    def _require_results(self) -> None:
        """What is read while a run renews them may seem not to fit, although it does."""
        if not self.patient.is_current:
            raise Unavailable(NO_LABELS)


def checksum(labels: np.ndarray) -> str:
    return hashlib.sha256(labels.astype(np.uint8, copy=False).tobytes()).hexdigest()


def _moved(key: str, source: list[Step], target: list[Step]) -> Step:
    """Move the last step of one list to the other, if it is the one that the page means."""
    if not source or source[-1].key != key:
        raise Conflict("Another tab has changed these labels meanwhile. Look again.")
    target.append(source.pop())
    return target[-1]
