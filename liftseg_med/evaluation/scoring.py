"""From two label volumes to the metrics of each region."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from liftseg_med.evaluation.lesionwise import TrueLesions
from liftseg_med.evaluation.metrics import compare
from liftseg_med.masks.label_map import LabelMap
from liftseg_med.morphology import Spacing
from liftseg_med.records.rows import AVERAGED, Metrics
from liftseg_med.settings.label_schemes import LesionRule
from liftseg_med.settings.regions import Region
from liftseg_med.volume import bounding_box


def score_region(
    region: Region,
    labels: LabelMap,
    truth: LabelMap | None,
    spacing: Spacing,
    rule: LesionRule,
    within: np.ndarray | None = None,
) -> Metrics:
    """Compare one region of some labels with the truth.

    Args:
        region: Which classes to compare.
        labels: If they do not tell the region apart, the result is empty.
        truth: On the same grid. Without it, or if it does not tell the region apart, the result
            has only the volume.
        spacing: The voxel's size in mm along each axis.
        rule: For the lesion-wise metrics.
        within: The voxels to count; all by default.
    """
    found = labels.mask_of(region, within)
    if found is None:
        return Metrics()
    true = truth.mask_of(region, within) if truth else None
    if true is None:
        return Metrics(volume_ml=int(np.count_nonzero(found)) * float(np.prod(spacing)) / 1000)
    counted = None if within is None else int(np.count_nonzero(within))
    metrics = compare(found, true, spacing, counted)
    if not region.is_lesion:
        return metrics

    either = found | true
    box = bounding_box(either) if either.any() else (slice(0, 1),) * 3
    detection = TrueLesions.of(true[box], spacing, rule).match(found[box])
    return replace(
        metrics,
        lesion_dice=detection.dice,
        lesion_f1=detection.f1,
        lesions_found=detection.found,
        lesions_missed=detection.missed,
        lesions_false=detection.false,
    )


def mean_over_regions(regions: Sequence[Metrics]) -> Metrics | None:
    """Each metric's mean over the regions where it is defined; None unless all were scored."""
    if not regions or not all(metrics.is_scored for metrics in regions):
        return None
    means: dict[str, Any] = {}
    for name in AVERAGED:
        values = [getattr(metrics, name) for metrics in regions]
        defined = [value for value in values if value is not None]
        means[name] = fmean(defined) if defined else None
    return Metrics(**means)
