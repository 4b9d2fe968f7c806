"""From automatic labels and scribbles to corrected labels. The truth does not come here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from liftseg_med.lifting.features import Features
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.spreading.correction import Memo, correct
from liftseg_med.review.spreading.evidence import Evidence
from liftseg_med.settings.schema import Settings
from liftseg_med.volume import BACKGROUND_SCRIBBLE, Box, Grid, bounding_box, nominal, uncrop

MARGIN_MM = 10  # around the brain, whose mask may have cut a lesion


@dataclass(frozen=True)
class Corrector:
    """One patient, ready to be corrected any number of times.

    Attributes:
        labels: The automatic ones, on the reference's whole grid.
        evidence: Of the part of that grid in which scribbles spread.
        box: That part.
    """

    labels: np.ndarray
    evidence: Evidence
    box: Box
    _memo: Memo = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls,
        labels: np.ndarray,
        read_channel: Callable[[str, Box], np.ndarray],
        brain: np.ndarray,
        features: Features,
        grid: Grid,
        settings: Settings,
    ) -> Self:
        """`read_channel` gives a box of the channel of some name, on the reference's grid."""
        box = box_around(brain, grid)
        inside = brain[box]
        of_classes = features.maps[: len(settings.classes)]
        maps = uncrop(of_classes, features.box, grid.shape)[:, *box].copy()
        cropped = (read_channel(name, box) for name in settings.channels)
        # As `aligned/` has them, so that a folder and scans in memory give the same labels.
        channels = (np.where(np.isnan(data) & ~inside, 0, data) for data in cropped)
        return cls(labels, Evidence.of(channels, maps, inside, nominal(grid.spacing)), box)

    @classmethod
    def of_folder(cls, folder: PatientFolder, settings: Settings) -> Self:
        return cls.of(
            arrays.read_labels(folder),
            lambda name, box: arrays.read_channel(folder, name, box),
            arrays.read_brain(folder),
            arrays.read_features(folder.features),
            arrays.read_grid(folder),
            settings,
        )

    def apply(self, scribbles: np.ndarray) -> np.ndarray:
        """The corrected labels, from scribbles on the whole grid."""
        # Far outside the brain, a scribble has nothing to spread through.
        corrected = np.where(
            scribbles > 0, scribbles * (scribbles != BACKGROUND_SCRIBBLE), self.labels
        )
        box = self.box
        corrected[box] = correct(self.labels[box], scribbles[box], self.evidence, memo=self._memo)
        return corrected


def box_around(brain: np.ndarray, grid: Grid) -> Box:
    return bounding_box(brain, np.divide(MARGIN_MM, nominal(grid.spacing)))
