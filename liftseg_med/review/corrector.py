"""From automatic labels and scribbles to corrected labels. The truth does not come here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from liftseg_med.lifting.features import Features
from liftseg_med.masks.label_sets import LabelSet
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
        label_set: Of the labels, and of the scribbles.
    """

    labels: np.ndarray
    evidence: Evidence
    box: Box
    label_set: LabelSet
    _memo: Memo = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls,
        labels: np.ndarray,
        read_channel: Callable[[str, Box], np.ndarray],
        brain: np.ndarray,
        features: Features,
        grid: Grid,
        channel_names: Sequence[str],
        label_set: LabelSet,
    ) -> Self:
        """`read_channel` gives a box of the channel of some name, on the reference's grid."""
        box = box_around(brain, grid)
        inside = brain[box]
        of_classes = features.maps[: len(label_set.classes)]
        maps = uncrop(of_classes, features.box, grid.shape)[:, *box].copy()
        cropped = (read_channel(name, box) for name in channel_names)
        # As `aligned/` has them, so that a folder and scans in memory give the same labels.
        channels = (np.where(np.isnan(data) & ~inside, 0, data) for data in cropped)
        evidence = Evidence.of(channels, maps, inside, nominal(grid.spacing))
        return cls(labels, evidence, box, label_set)

    @classmethod
    def of_folder(cls, folder: PatientFolder, settings: Settings) -> Self:
        return cls.of(
            arrays.read_labels(folder),
            lambda name, box: arrays.read_channel(folder, name, box),
            arrays.read_brain(folder),
            arrays.read_features(folder.features),
            arrays.read_grid(folder),
            folder.read_channels(),
            folder.read_label_set(settings.classes),
        )

    def apply(self, scribbles: np.ndarray) -> np.ndarray:
        """The corrected labels, from scribbles on the whole grid."""
        # Far outside the brain, a scribble has nothing to spread through.
        corrected = np.where(
            scribbles > 0, scribbles * (scribbles != BACKGROUND_SCRIBBLE), self.labels
        )
        labels = self.label_set.to_class_numbers(self.labels[self.box])
        drawn = self.label_set.to_class_numbers(scribbles[self.box])
        numbers = correct(labels, drawn, self.evidence, memo=self._memo)
        corrected[self.box] = self.label_set.from_class_numbers(numbers)
        return corrected


def box_around(brain: np.ndarray, grid: Grid) -> Box:
    return bounding_box(brain, np.divide(MARGIN_MM, nominal(grid.spacing)))
