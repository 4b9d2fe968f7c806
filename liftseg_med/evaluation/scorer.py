"""The rows of the metrics table for any labels of one patient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from liftseg_med.evaluation.lesionwise import TrueLesions
from liftseg_med.evaluation.metrics import compare
from liftseg_med.masks.label_map import LabelMap
from liftseg_med.masks.legends import Legend, own_legend
from liftseg_med.morphology import Spacing
from liftseg_med.pipeline import OUR_METHOD
from liftseg_med.records.rows import AVERAGED, MEAN, Metrics, Row
from liftseg_med.settings.regions import Region, regions_of
from liftseg_med.settings.schema import ScoreSettings
from liftseg_med.volume import bounding_box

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

        The labels are numbered as the preset's classes, unless they have a `legend`.
        """
        settings = self.settings
        found = LabelMap(np.pad(labels, self.margins), legend or own_legend(settings))
        within = self._counted_voxels()
        by_region = {
            region.name: self._score(region, found, within) for region in regions_of(settings)
        }
        mean = _mean_over_regions([by_region[name] for name in settings.mean_of])
        if mean:
            by_region[MEAN] = mean
        return [
            Row(patient=patient, method=method, region=region, **vars(metrics))
            for region, metrics in by_region.items()
        ]

    def _score(self, region: Region, labels: LabelMap, within: np.ndarray | None) -> Metrics:
        """Empty unless the labels tell the region apart; only the volume unless the truth does."""
        found = labels.mask_of(region, within)
        if found is None:
            return Metrics()
        true = self.truth.mask_of(region, within) if self.truth else None
        if self.truth is None or true is None:
            volume_mm3 = int(np.count_nonzero(found)) * float(np.prod(self.spacing))
            return Metrics(volume_ml=volume_mm3 / 1000)
        counted = None if within is None else int(np.count_nonzero(within))
        metrics = compare(found, true, self.spacing, counted)
        if not region.is_lesion:
            return metrics

        rule = self.settings.lesion_rule(self.truth.legend.scheme)
        either = found | true
        box = bounding_box(either) if either.any() else (slice(0, 1),) * 3
        detection = TrueLesions.of(true[box], self.spacing, rule).match(found[box])
        return replace(
            metrics,
            lesion_dice=detection.dice,
            lesion_f1=detection.f1,
            lesions_found=detection.found,
            lesions_missed=detection.missed,
            lesions_false=detection.false,
        )

    def _counted_voxels(self) -> np.ndarray | None:
        """None for all."""
        within = None
        if self.brain is not None and self.settings.score_within == "brain":
            within = np.pad(self.brain, self.margins)
        if self.truth and self.truth.legend.ignored_values:
            is_labelled = ~self.truth.select(self.truth.legend.ignored_values)
            within = is_labelled if within is None else within & is_labelled
        return within


def _mean_over_regions(regions: Sequence[Metrics]) -> Metrics | None:
    """Each metric's mean over the regions where it is defined; None unless all were scored."""
    if not regions or not all(metrics.is_scored for metrics in regions):
        return None
    means: dict[str, Any] = {}
    for name in AVERAGED:
        values = [getattr(metrics, name) for metrics in regions]
        defined = [value for value in values if value is not None]
        means[name] = fmean(defined) if defined else None
    return Metrics(**means)
