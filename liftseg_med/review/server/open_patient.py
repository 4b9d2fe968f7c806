"""One patient in memory: what the page shows of them, and what it saves."""

import hashlib
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from isal import isal_zlib

from liftseg_med.errors import InputError
from liftseg_med.evaluation.inventory import list_lesions
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.report.slice_images import display_window, richest_slice
from liftseg_med.report.viewer import deflate
from liftseg_med.review import decisions
from liftseg_med.review.corrector import Corrector, box_around
from liftseg_med.review.folder import ReviewFolder, digest_of, labels_version
from liftseg_med.review.layers import Layer, over, read_layer, read_sheet_scribbles
from liftseg_med.review.records import Verdict
from liftseg_med.volume import BACKGROUND_SCRIBBLE

MOST_LESIONS = 200  # in the page's list
GRAY_LEVELS = 4096  # of a scan as it is sent
WINDOW_LEVELS = (512, 2048)  # those of the usual window, which leaves room to move it
CHANGED = "These labels have changed since you saw them, so nothing was decided. Look again."


class Conflict(InputError):
    """What the page knows is out of date. It shows the message, and loads the patient again."""


@dataclass(frozen=True)
class Paint:
    """A change to the scribbles.

    Attributes:
        voxels: Indices in the reference's grid, shaped (3, N).
        values: For each: 0 to erase, a class, or 255.
        only_over: If given, a voxel changes only while it has this value. So an undo leaves alone
            what another tab has drawn since.
    """

    voxels: np.ndarray
    values: np.ndarray
    only_over: np.ndarray | None


class OpenPatient:
    """A scored patient, as they were when this was made. It outlasts a run that removes them."""

    def __init__(self, folder: PatientFolder) -> None:
        self.folder = folder
        self.review = ReviewFolder.of(folder)
        self.results = digest_of(folder.record_path("score"))
        self.provenance = folder.read_provenance()
        self.settings = self.provenance.settings
        self.grid = arrays.read_grid(folder)
        self._brain = arrays.read_brain(folder)
        self._labels = arrays.read_labels(folder)
        self._features = arrays.read_features(folder.features)
        self._sheet_scribbles = read_sheet_scribbles(folder, self.grid)
        self.box = box_around(self._brain, self.grid)
        names = self.settings.channels
        self._channels = {name: arrays.read_channel(folder, name, self.box) for name in names}
        self._correcting = threading.Lock()

    @cached_property
    def frame(self) -> str:
        """Scribbles mean the same for as long as this does."""
        facts = self.grid.shape, self.grid.affine.round(2).tolist(), self.settings.classes
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:20]

    @property
    def is_current(self) -> bool:
        return self.results == digest_of(self.folder.record_path("score"))

    def describe(self) -> dict[str, object]:
        """What does not change with scribbles. Volumes and places are cropped to the box."""
        labels, brain = self._labels[self.box], self._brain[self.box]
        z = richest_slice(labels, brain)
        pixels = np.argwhere(labels[z] if labels[z].any() else brain[z])
        return {
            "frame": self.frame,
            "results": self.results,
            "channels": self.settings.channels,
            "classes": self.settings.classes,
            "shape": labels.shape,
            "origin": [span.start for span in self.box],
            "spacing": self.grid.spacing,
            "start": [z, *np.median(pixels, axis=0).astype(int).tolist()],
            "window": WINDOW_LEVELS,
            "automatic": deflate(labels),
            "sheetScribbles": deflate(self._sheet_scribbles[self.box]),
        }

    def scan(self, channel: str) -> bytes:
        """As deflated 16-bit levels, little-endian."""
        data, brain = self._channels[channel], self._brain[self.box]
        black, white = display_window(data, brain)
        low, high = WINDOW_LEVELS
        levels = low + (data - np.float32(black)) * np.float32((high - low) / (white - black or 1))
        levels[np.isnan(data) | ((data == 0) & ~brain)] = 0
        return isal_zlib.compress(levels.clip(0, GRAY_LEVELS - 1).astype("<u2").tobytes(), 1)

    def labels(self) -> dict[str, object]:
        """The labels after the scribbles that are saved, and what they hold."""
        version = labels_version(self.folder)  # first, so that a scribble meanwhile outdates it
        page = self._scribbles()
        scribbles = over(page.values, self._sheet_scribbles)
        labels = self.apply(scribbles) if scribbles.any() else self._labels
        origin = [span.start for span in self.box]
        lesions = list_lesions(labels, self.grid, len(self.settings.classes))
        return {
            "version": version,
            "results": self.results,
            "labels": deflate(labels[self.box]),
            "scribbles": deflate(page.values[self.box]),
            "classMl": [
                sum(lesion.class_ml[index] for lesion in lesions)
                for index in range(len(self.settings.classes))
            ],
            "lesionCount": len(lesions),
            "lesions": [
                {
                    "ml": lesion.volume_ml,
                    "mm": lesion.diameter_mm,
                    "voxel": np.subtract(lesion.voxel, origin).tolist(),
                }
                for lesion in lesions[:MOST_LESIONS]
            ],
        }

    def apply(self, scribbles: np.ndarray) -> np.ndarray:
        with self._correcting:
            return self._corrector.apply(scribbles)

    def get_ready(self) -> None:
        """Do now what the first scribble would wait for."""
        self.apply(np.zeros_like(self._labels))

    def paint(self, paint: Paint) -> list[int]:
        """Save a change to the scribbles, and return the values that the voxels had."""
        is_value = (paint.values <= len(self.settings.classes)) | (
            paint.values == BACKGROUND_SCRIBBLE
        )
        is_inside = paint.voxels < np.array(self.grid.shape)[:, None]
        if not (is_value.all() and is_inside.all()):
            raise InputError("The scribble has an unknown class, or lies outside the scan.")
        with self.review.lock():
            page = self._scribbles()
            scribbles = page.values
            before = scribbles[*paint.voxels]
            changes = True if paint.only_over is None else before == paint.only_over
            scribbles[*paint.voxels] = np.where(changes, paint.values, before)
            page.save(scribbles, self.grid, self.provenance)
        return before.tolist()

    def decide(self, verdict: Verdict | None, note: str, version: str, revision: int) -> None:
        """Save a verdict on the labels of this version. None takes an earlier one back.

        Raises:
            Conflict: If the labels or the decisions are no longer those that the page showed.
        """
        with self.review.lock():
            self._require_revision(revision)
            if verdict is None:
                return decisions.decide_without_labels(self.folder, None, note)
            if not self.is_current or version != labels_version(self.folder):
                raise Conflict(CHANGED)
            labels = self.apply(over(self._scribbles().values, self._sheet_scribbles))
            decisions.decide(self.folder, verdict, note, labels, "corrected")

    def annotate(self, note: str, revision: int) -> None:
        """Save a note, and leave the verdict as it is."""
        with self.review.lock():
            self._require_revision(revision)
            decisions.annotate(self.folder, note)

    def _require_revision(self, revision: int) -> None:
        if revision != len(self.review.read_decisions()):
            raise Conflict("Another tab has decided on this patient meanwhile. Look again.")

    def _scribbles(self) -> Layer:
        return read_layer(self.review.scribbles, self.folder, self.grid, self.provenance)

    @cached_property
    def _corrector(self) -> Corrector:
        return Corrector.of(
            self._labels,
            lambda name, _: self._channels[name],
            self._brain,
            self._features,
            self.grid,
            self.settings,
        )
