"""Tab-separated tables that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from liftseg_med.io.files import write_text

if TYPE_CHECKING:  # a patient's few rows take far less time to score than pandas takes to import
    import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@")

Cell = str | float | None


def rows_to_tsv(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """The table as text, with ten significant digits and an empty cell for None."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_format(cell) for cell in row] for row in rows)
    return text.getvalue()


def to_tsv(table: "pd.DataFrame") -> str:
    """As `rows_to_tsv`, with an empty cell for NaN."""
    cells = table.astype(object).where(table.notna(), None)
    return rows_to_tsv(list(table.columns), cells.to_numpy().tolist())


def write_tsv(path: Path, table: "pd.DataFrame") -> None:
    write_text(path, to_tsv(table))


def _format(cell: Cell) -> str:
    """Text goes on one line, with an apostrophe if a spreadsheet would run it as a formula."""
    if cell is None:
        return ""
    if not isinstance(cell, str):
        return f"{cell:.10g}"
    line = " ".join(cell.replace("\t", " ").splitlines())
    return f"'{line}" if line.startswith(FORMULA_STARTS) else line
