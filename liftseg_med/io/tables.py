"""Tab-separated tables that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

METRICS = ("dice", "accuracy", "specificity", "recall", "precision", "hd95_mm")
VOLUMES = ("volume_ml", "truth_volume_ml")
METRICS_COLUMNS = (
    *("patient", "method", "region", *METRICS, *VOLUMES, "tp", "fp", "fn", "tn", "overlap_share"),
)


def tsv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """What is missing, None or NaN is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, str):
        line = " ".join(value.replace("\t", " ").splitlines())
        return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line  # not a formula
    return f"{value:.10g}"
