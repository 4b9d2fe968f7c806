"""A cohort's metrics in a few numbers."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

STATISTICS = ("n", "mean", "sd", "median")
RESAMPLES = 2000

Row = Mapping[str, Any]


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    """In the order in which the groups first appear."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return dict(groups)


def values_of(rows: Iterable[Row], metric: str) -> np.ndarray:
    return np.array([row[metric] for row in rows if row.get(metric) is not None], float)


def summary_columns(keys: Sequence[str], metrics: Sequence[str]) -> list[str]:
    return [*keys, "n", *(f"{metric}_{name}" for metric in metrics for name in STATISTICS)]


def summarize(rows: Iterable[Row], keys: Sequence[str], metrics: Sequence[str]) -> list[Row]:
    """`n` counts a group's patients; each metric's own n leaves out those where it is undefined."""
    summary: list[Row] = []
    for group, members in grouped(rows, keys).items():
        line = dict(zip(keys, group, strict=True)) | {"n": len(members)}
        for metric in metrics:
            values = values_of(members, metric)
            line[f"{metric}_n"] = n = len(values)
            line[f"{metric}_mean"] = float(values.mean()) if n else None
            line[f"{metric}_sd"] = float(values.std(ddof=1)) if n > 1 else None
            line[f"{metric}_median"] = float(np.median(values)) if n else None
        summary.append(line)
    return summary


def mean_interval(values: np.ndarray) -> tuple[float, float] | None:
    """The mean's 95% percentile bootstrap interval. It is seeded, and ignores the values' order."""
    if len(values) < 2:
        return None
    rng, ordered = np.random.default_rng(0), np.sort(values)
    means = [ordered[rng.integers(len(values), size=len(values))].mean() for _ in range(RESAMPLES)]
    low, high = np.percentile(means, [2.5, 97.5])
    return float(low), float(high)
