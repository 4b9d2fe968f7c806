"""The cells of a sample sheet as text, from delimited text or an Excel workbook."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from liftseg_med.errors import UsageError
from liftseg_med.io.cohorts.aliases import role_of
from liftseg_med.io.files import read_user_text

if TYPE_CHECKING:
    from openpyxl.cell import ReadOnlyCell

HEADER_WITHIN = 20  # rows; a title or notes may stand above the header
SEPARATORS = "\t,;|"
INVISIBLE = "\u200b\ufeff"  # zero-width spaces, which come along with pasted text


class Row(NamedTuple):
    """One row of a sheet."""

    number: int  # as an editor or a spreadsheet shows it, counted from 1
    cells: list[str]  # without padding; an empty row has one empty cell


def read_rows(path: Path) -> Iterator[Row]:
    """Iterate over all rows of a sheet. The file's content tells its format, not its name.

    Raises:
        UsageError: If the file cannot be read or parsed, which may show only while iterating.
    """
    if zipfile.is_zipfile(path):  # an .xlsx file is a zip archive
        return _workbook_rows(path)
    text = read_user_text(path)
    # The right separator is the one that splits the header into the most columns.
    separator = max(SEPARATORS, key=lambda candidate: _header_width(path, text, candidate))
    return _text_rows(path, text, separator)


def _header_width(path: Path, text: str, separator: str) -> int:
    """The number of cells in the widest of the first rows that has a patient column, or 0."""
    width = 0
    for row in islice(_text_rows(path, text, separator), HEADER_WITHIN):
        if any(role_of(cell, ["patient"]) for cell in row.cells):
            width = max(width, len(row.cells))
    return width


def _text_rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    """Split delimited text into rows. ``path`` serves the error message alone."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield _trimmed_row(reader.line_num, cells)
    except csv.Error as error:
        raise UsageError(f"{path}, row {reader.line_num}: {error}. Check its quotes.") from None


def _workbook_rows(path: Path) -> Iterator[Row]:
    """The rows of a workbook's first sheet, with each formula's stored result."""
    import openpyxl  # slow to import

    try:
        with path.open("rb") as file:
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = workbook.worksheets[0]
            sheet.reset_dimensions()  # some programs state them wrongly
            for number, cells in enumerate(sheet.iter_rows(), start=1):
                yield _trimmed_row(number, map(_displayed_text, cells))
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise UsageError(f"{path} is no readable .xlsx ({error}). Save it as CSV.") from None


def _displayed_text(cell: "ReadOnlyCell") -> str:
    """A workbook cell's text. The number 7 in the format 000 is the id 007."""
    if cell.value is None:
        return ""
    if isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return str(cell.value)


def _trimmed_row(number: int, cells: Iterable[str]) -> Row:
    trimmed = [cell.strip().strip(INVISIBLE).strip() for cell in cells]
    return Row(number, trimmed or [""])
