"""The rows of the metrics table for any labels of one patient."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liftseg_med.evaluation.scoring import mean_over_regions, score_region
from liftseg_med.masks.label_map import LabelMap
from liftseg_med.masks.legends import Legend, own_legend
from liftseg_med.morphology import Spacing
from liftseg_med.pipeline import OUR_METHOD
from liftseg_med.records.rows import MEAN, Row
from liftseg_med.settings.regions import regions_of
from liftseg_med.settings.schema import ScoreSettings

NO_MARGINS = ((0, 0),) * 3


@dataclass(frozen=True)
class Scorer:
    """What labels are compared with.

    Attributes:
        truth: Without it, rows have volumes only.
        spacing: The voxel's size in mm.
        settings: Which regions to score, and how.
        brain: The brain mask, for `score_within: brain`.
        margins: By how much the truth's grid goes beyond that of the labels and the brain mask.
    """

    truth: LabelMap | None
    spacing: Spacing
    settings: ScoreSettings
    brain: np.ndarray | None = None
    margins: Sequence[tuple[int, int]] = NO_MARGINS

    def rows(
        self,
        labels: np.ndarray,
        patient: str = "",
        method: str = OUR_METHOD,
        legend: Legend | None = None,
    ) -> list[Row]:
        """A row for each class and region, and one for their mean where the preset asks for it.

        Args:
            labels: The label volume.
            patient: For the rows' column of that name.
            method: Likewise.
            legend: Of the labels, unless they are labelled as the preset's classes.
        """
        settings = self.settings
        found = LabelMap(np.pad(labels, self.margins), legend or own_legend(settings))
        rule = settings.lesion_rule(self.truth.legend.scheme if self.truth else None)
        within = self._counted_voxels()
        by_region = {
            region.name: score_region(region, found, self.truth, self.spacing, rule, within)
            for region in regions_of(settings)
        }
        mean = mean_over_regions([by_region[name] for name in settings.mean_of])
        if mean:
            by_region[MEAN] = mean
        return [
            Row(patient=patient, method=method, region=region, **vars(metrics))
            for region, metrics in by_region.items()
        ]

    def _counted_voxels(self) -> np.ndarray | None:
        """None for all."""
        within = None
        if self.brain is not None and self.settings.score_within == "brain":
            within = np.pad(self.brain, self.margins)
        if self.truth and self.truth.legend.ignored_values:
            is_labelled = ~self.truth.select(self.truth.legend.ignored_values)
            within = is_labelled if within is None else within & is_labelled
        return within
