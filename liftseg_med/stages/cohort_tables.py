"""The cohort's tables, from what the patients' folders hold."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from liftseg_med.evaluation.summary import metrics_table, summarize
from liftseg_med.io.tables import write_tsv
from liftseg_med.output.status import Outcome
from liftseg_med.records.rows import METRICS, VOLUMES

GROUPED_BY = ("method", "region")


def cohort_metrics(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """The rows of all patients who did not fail."""
    return metrics_table(row for outcome in outcomes for row in outcome.rows)


def cohort_summary(metrics: pd.DataFrame) -> pd.DataFrame:
    """For each method and region, the statistics of each metric over the patients."""
    return summarize(metrics, GROUPED_BY, (*METRICS, *VOLUMES, "overlap_share"))


def write_tables(outdir: Path, outcomes: Sequence[Outcome]) -> None:
    """Write metrics.tsv, summary.tsv and status.tsv."""
    metrics = cohort_metrics(outcomes)
    summary = cohort_summary(metrics).assign(n_failed=sum(outcome.failed for outcome in outcomes))
    status = pd.DataFrame(
        [(outcome.id, outcome.status, outcome.message) for outcome in outcomes],
        columns=["patient", "status", "message"],
    )
    write_tsv(outdir / "metrics.tsv", metrics)
    write_tsv(outdir / "summary.tsv", summary)
    write_tsv(outdir / "status.tsv", status)
