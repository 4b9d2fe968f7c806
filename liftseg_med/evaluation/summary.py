"""The metrics of many patients as a table, and that table in a few numbers."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from liftseg_med.records.rows import (
    AVERAGED,
    COLUMNS,
    COUNTS,
    LESION_COUNTS,
    VOLUMES,
    Estimate,
    Row,
)

# The ending of each summary column, and pandas' name for it. Its SD is the sample's.
STATISTICS = {"n": "count", "mean": "mean", "sd": "std", "median": "median"}
RESAMPLES = 2000


def metrics_table(rows: Iterable[Row]) -> pd.DataFrame:
    """The rows with the columns of metrics.tsv. What is undefined is NaN, or NA in a count."""
    table = pd.DataFrame([vars(row) for row in rows], columns=list(COLUMNS))
    measures = dict.fromkeys([*AVERAGED, *VOLUMES, "overlap_share"], "float64")
    return table.astype(measures | dict.fromkeys([*COUNTS, *LESION_COUNTS], "Int64"))


def summarize(table: pd.DataFrame, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
    """A row for each group of rows, in the order in which the groups first appear.

    Returns:
        The columns `by`; `n`, the size of the group; and for each metric `<metric>_n`, `_mean`,
        `_sd` and `_median`, over the rows in which it is defined.
    """
    groups = table.astype(dict.fromkeys(metrics, float)).groupby(list(by), sort=False)
    columns = {"n": groups.size()}
    for metric in metrics:
        for ending, statistic in STATISTICS.items():
            columns[f"{metric}_{ending}"] = groups[metric].agg(statistic)
    return pd.DataFrame(columns).reset_index()


def summarize_known(table: pd.DataFrame, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
    """As `summarize`, but `n` leaves out the empty rows: those of regions that are not told."""
    is_known = table["volume_ml"].notna() | table["dice"].notna()
    counts = is_known.groupby([table[name] for name in by], sort=False).sum()
    return summarize(table, by, metrics).assign(n=counts.to_numpy())


def mean_interval(values: pd.Series | np.ndarray) -> tuple[float, float] | None:
    """The 95% percentile bootstrap interval of the mean, or None for under two values.

    NaN is left out. The interval is seeded, and does not depend on the values' order.
    """
    numbers = np.asarray(values, float)
    ordered = np.sort(numbers[~np.isnan(numbers)])
    if len(ordered) < 2:
        return None
    rng = np.random.default_rng(0)
    picks = rng.integers(len(ordered), size=(RESAMPLES, len(ordered)), dtype=np.int32)
    low, high = np.percentile(ordered[picks].mean(axis=1), [2.5, 97.5])
    return float(low), float(high)


def estimate_mean(
    values: Sequence[float], within: tuple[float, float] = (-np.inf, np.inf)
) -> Estimate | None:
    """With the 95% interval by Student's t, or None for under two values.

    For a handful of patients, the bootstrap's would be far too narrow.
    """
    from scipy.special import stdtrit  # the tables need no SciPy

    if len(values) < 2:
        return None
    mean = float(np.mean(values))
    reach = stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values))
    low, high = np.clip([mean - reach, mean + reach], *within).tolist()
    return Estimate(mean, low, high)
