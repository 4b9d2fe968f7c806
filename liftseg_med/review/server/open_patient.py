"""One patient's scans and automatic labels, in memory."""

import hashlib
import threading
from functools import cached_property

import numpy as np

from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.corrector import Corrector, box_around
from liftseg_med.review.drawn_on import scans_of
from liftseg_med.review.folder import digest_of
from liftseg_med.review.layers import over, read_sheet_scribbles
from liftseg_med.review.server.scans import PackedScan, pack_scan


class OpenPatient:
    """A scored patient, as they were when this was made. It outlasts a run that removes them."""

    def __init__(self, folder: PatientFolder) -> None:
        self.folder = folder
        self.results = digest_of(folder.record_path("score"))
        self.provenance = folder.read_provenance()
        self.settings = self.provenance.settings
        self.label_set = self.provenance.label_set
        self.grid = arrays.read_grid(folder)
        self.brain = arrays.read_brain(folder)
        self.automatic = arrays.read_labels(folder)
        self.sheet_scribbles = read_sheet_scribbles(folder, self.grid)
        self.scans: dict[str, PackedScan] = {}
        self._features = arrays.read_features(folder.features)
        self._cropped_channels = {}
        box = box_around(self.brain, self.grid)
        for name in self.provenance.channels:
            data = arrays.read_channel(folder, name, ())
            self.scans[name] = pack_scan(data, self.brain)
            self._cropped_channels[name] = data[box].copy()
        self._spreading = threading.Lock()
        self._last_spread: tuple[np.ndarray | None, np.ndarray] = None, self.automatic

    @cached_property
    def frame(self) -> str:
        """A change means the same for as long as this does."""
        reference = next(iter(scans_of(self.provenance).values()), "")
        affine = self.grid.affine.round(2).tolist()
        facts = (
            reference,
            self.grid.shape,
            affine,
            self.settings.classes,
            *self.label_set.merged.items(),
        )
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:20]

    @property
    def is_current(self) -> bool:
        return self.results == digest_of(self.folder.record_path("score"))

    def spread(self, page_scribbles: np.ndarray) -> np.ndarray:
        """The automatic labels after the sheet's scribbles and these. Change neither array."""
        if not (page_scribbles.any() or self.sheet_scribbles.any()):
            return self.automatic
        with self._spreading:
            if page_scribbles is not self._last_spread[0]:
                labels = self._corrector.apply(over(page_scribbles, self.sheet_scribbles))
                self._last_spread = page_scribbles, labels
            return self._last_spread[1]

    def get_ready(self) -> None:
        """Do now what the first scribble would wait for."""
        with self._spreading:
            _ = self._corrector

    @cached_property
    def _corrector(self) -> Corrector:
        return Corrector.of(
            self.automatic,
            lambda name, _: self._cropped_channels[name],
            self.brain,
            self._features,
            self.grid,
            self.provenance.channels,
            self.label_set,
        )
