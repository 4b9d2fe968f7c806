"""From two label volumes to the metrics of each region."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from liftseg_med.evaluation.metrics import compare
from liftseg_med.records.rows import METRICS, Metrics
from liftseg_med.settings.regions import Region


def score_region(
    region: Region,
    labels: np.ndarray,
    truth: np.ndarray | None,
    spacing: tuple[float, ...],
    within: np.ndarray | None = None,
) -> Metrics:
    """Compare one region of the labels with the truth.

    Args:
        region: Which values to compare.
        labels: Our labels.
        truth: The truth on the same grid. Without it, or if it does not tell the region apart,
            the result has only the volume.
        spacing: The voxel's size in mm along each axis.
        within: The voxels to count; all by default.
    """
    found = _select(labels, region.labels, within)
    if truth is None or region.truth_values is None:
        return Metrics(volume_ml=int(np.count_nonzero(found)) * float(np.prod(spacing)) / 1000)
    counted = None if within is None else int(np.count_nonzero(within))
    return compare(found, _select(truth, region.truth_values, within), spacing, counted)


def mean_over_regions(regions: Sequence[Metrics]) -> Metrics | None:
    """Each metric's mean over the regions where it is defined; None unless all were scored."""
    if not regions or not all(metrics.is_scored for metrics in regions):
        return None
    means: dict[str, Any] = {}
    for name in METRICS:
        values = [getattr(metrics, name) for metrics in regions]
        defined = [value for value in values if value is not None]
        means[name] = fmean(defined) if defined else None
    return Metrics(**means)


def _select(volume: np.ndarray, values: list[int], within: np.ndarray | None) -> np.ndarray:
    """The mask of these values. For so few, this is much faster than np.isin."""
    mask = np.zeros(volume.shape, bool)
    for value in values:
        mask |= volume == value
    return mask if within is None else mask & within
