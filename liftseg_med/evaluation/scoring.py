"""From two label volumes to a row of metrics for each region."""

from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from liftseg_med.evaluation.metrics import Metrics, compare
from liftseg_med.settings.label_schemes import BACKGROUND

AVERAGED = ("dice", "accuracy", "specificity", "recall", "precision", "hd95_mm")


def score_regions(
    labels: np.ndarray,
    truth: np.ndarray | None,
    spacing: tuple[float, ...],
    classes: Sequence[str],
    unions: Mapping[str, Sequence[str]],
    truth_classes: Mapping[int, str],
    within: np.ndarray | None = None,
) -> dict[str, Metrics]:
    """Each class, then each union. What the truth does not tell apart gets its volume only."""
    regions = {name: {name} for name in classes} | {n: set(u) for n, u in unions.items()}
    meanings = {value: regions.get(name, {name}) for value, name in truth_classes.items()}
    meanings[0] = {BACKGROUND}
    counted = None if within is None else int(np.count_nonzero(within))

    def select(volume: np.ndarray, values: list[int]) -> np.ndarray:
        mask = np.zeros(volume.shape, bool)
        for value in values:
            mask |= volume == value
        return mask if within is None else mask & within

    rows: dict[str, Metrics] = {}
    for name, members in regions.items():
        ours = select(labels, [k for k, c in enumerate([BACKGROUND, *classes]) if c in members])
        touched = {value: meaning for value, meaning in meanings.items() if meaning & members}
        if truth is None or not all(meaning <= members for meaning in touched.values()):
            rows[name] = {"volume_ml": np.count_nonzero(ours) * float(np.prod(spacing)) / 1000}
        else:
            rows[name] = compare(ours, select(truth, list(touched)), spacing, counted)
    return rows


def mean_row(rows: Sequence[Metrics]) -> Metrics | None:
    """The mean of each metric where it is defined; None unless every row was scored."""
    if not rows or not all("dice" in row for row in rows):
        return None
    defined = {m: [value for row in rows if (value := row[m]) is not None] for m in AVERAGED}
    return {metric: fmean(values) if values else None for metric, values in defined.items()}
