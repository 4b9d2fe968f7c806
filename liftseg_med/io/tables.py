"""Tab-separated tables that are safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

from liftseg_med.io.files import write_text

FORMULA_STARTS = ("=", "+", "-", "@")


def to_tsv(table: pd.DataFrame) -> str:
    """The table as text, with ten significant digits and an empty cell for what is missing."""
    safe = table.copy()
    for column in table.select_dtypes(exclude="number"):
        safe[column] = table[column].map(_as_plain_text, na_action="ignore")
    return safe.to_csv(sep="\t", index=False, float_format="%.10g", lineterminator="\n")


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, to_tsv(table))


def _as_plain_text(text: str) -> str:
    """On one line, and with an apostrophe before what a spreadsheet would run as a formula."""
    line = " ".join(text.replace("\t", " ").splitlines())
    return f"'{line}" if line.startswith(FORMULA_STARTS) else line
