"""What `liftseg-med run` prints when it ends."""

import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from liftseg_med.commands.console import print_table
from liftseg_med.output.status import Outcome

LOG = "logs/snakemake.log"
MOST_MESSAGES = 10
LOG_LINES_SHOWN = 12
SHOWN_METRICS = ("dice", "recall", "precision", "hd95_mm")


def print_summary(outcomes: Sequence[Outcome], out: Path, has_tables: bool) -> None:
    """The means, the first failures and warnings, and where the report is.

    Args:
        outcomes: Of the whole cohort if it `has_tables`, and else of those who failed.
        out: The output folder, as the user spelled it.
        has_tables: Whether the cohort's results were written.
    """
    if has_tables:
        _print_means(outcomes)
    failed = [outcome for outcome in outcomes if outcome.failed]
    noted = failed + [outcome for outcome in outcomes if outcome.warnings]
    for outcome in noted[:MOST_MESSAGES]:
        kind = "Failed" if outcome.failed else "Warning"
        print(f"{kind}: patient {outcome.id}: {outcome.message}")
    if len(noted) > MOST_MESSAGES:
        where = f" in {out / 'status.tsv'}" if has_tables else ""
        print(f"... and {len(noted) - MOST_MESSAGES} more{where}")

    if has_tables:
        left_out = f", {len(failed)} failed and left out of the tables" if failed else ""
        print(f"\n{len(outcomes) - len(failed)} of {len(outcomes)} patients done{left_out}.")
        print(f"Report: {out / 'report.html'}")
    else:
        print("\nThe cohort's tables and report follow once all of it is run.")


def _print_means(outcomes: Sequence[Outcome]) -> None:
    # Here, so that a dry run or a refusal need not wait for pandas.
    from liftseg_med.stages.cohort_tables import cohort_metrics, cohort_summary

    summary = cohort_summary(cohort_metrics(outcomes))
    if summary.empty:
        return
    metrics = [metric for metric in SHOWN_METRICS if summary[f"{metric}_n"].any()]
    metrics.append("volume_ml")
    table = summary[["method", "region", "n", "dice_n"]].astype(str)
    for metric in metrics:
        digits = "{:.1f}" if metric.endswith(("_mm", "_ml")) else "{:.3f}"
        table[metric] = summary[f"{metric}_mean"].map(digits.format).replace("nan", "")
    print("\nMeans over patients:")
    header = ["method", "region", "n", "scored", *metrics]
    print_table(header, table.to_numpy().tolist(), text_columns=2)


def was_locked_out(outdir: Path) -> bool:
    """Whether Snakemake's own lock stopped it, which is used on a file system without ours."""
    return "Directory cannot be locked" in _read_log(outdir)


def print_trouble(outdir: Path) -> None:
    """Say why Snakemake failed, where no patient's failure explains it."""
    log = _read_log(outdir)
    if was_locked_out(outdir):
        separator = [] if "--" in sys.argv else ["--"]
        command = shlex.join(["liftseg-med", *sys.argv[1:], *separator, "--unlock"])
        message = f"If no other run uses {outdir}, clear its lock with: {command}"
    elif shutil.disk_usage(outdir).free < 1 << 20 or "No space left" in log:
        message = f"the disk of {outdir} is full. Make room, and run the same command again."
    else:
        ending = "".join(f"\n  {line}" for line in log.splitlines()[-LOG_LINES_SHOWN:])
        message = f"Snakemake did not finish. The end of {outdir / LOG}:{ending}"
    print(f"Error: {message}", file=sys.stderr)


def _read_log(outdir: Path) -> str:
    return (outdir / LOG).read_text(errors="replace")
