"""Sample sheets: a row a patient, a column a channel."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from liftseg_med.errors import UsageError
from liftseg_med.io.files import read_user_text
from liftseg_med.io.patients import Cohort, Patient, Source, check_ids

MAX_ROWS = 1_000_000
HEADER_WITHIN = 20  # rows; a title or notes may stand above the header
SEPARATORS = "\t,;|"
NO_FILE = {"", "na", "n/a", "#n/a", "nan", "none", "null", "-"}

# Headers are compared in lower case, without spaces and punctuation.
ALIASES = {
    "patient": ("patientid", "subject", "subjectid", "participantid", "participant", "case", "id"),
    "t1c": ("t1ce", "t1gd", "t1post"),
    "t2": ("t2w",),
    "flair": ("t2f", "t2flair"),
    "dwi": ("trace", "b1000"),
    "truth": ("seg", "segm", "segmentation", "label", "labels", "gt", "groundtruth", "lesionmask"),
    "mask": ("brainmask",),
}

Row = tuple[int, list[str]]


def read_sheet(path: Path, channels: Sequence[str]) -> Cohort:
    rows = _workbook_rows(path) if zipfile.is_zipfile(path) else _text_rows(path)
    header, columns = _find_header(path, rows, ["patient", *channels, "truth", "mask"])
    patients, places = [], []
    for number, cells in rows:
        if number > MAX_ROWS:
            raise UsageError(f"{path} has over {MAX_ROWS:,} rows, the limit. Split the cohort.")
        if not any(cells) or cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[len(header) :]):
            raise UsageError(
                f"{path}, row {number} has more cells than the header. Put quotes around a path "
                "that contains the separator."
            )
        row = {role: cells[i] if i < len(cells) else "" for role, i in columns.items()}
        name = row.pop("patient")
        files = {r: _source(c, path.parent) for r, c in row.items() if c.lower() not in NO_FILE}
        patients.append(Patient(name, files))
        places.append((name, f"row {number}"))

    missing = [name for name in channels if name not in columns]
    series = (p.files["dwi"].beside(".bval") for p in patients if "dwi" in p.files)
    if "adc" in missing and any(map(_exists, series)):
        missing.remove("adc")  # it is computed from the series
    if missing:
        raise UsageError(
            f"{path} has no column {' or '.join(map(repr, missing))}; its header is: "
            f"{', '.join(header)}. Add it, or choose the preset that fits these channels."
        )
    if not patients:
        raise UsageError(f"{path} lists no patient. Add a row for each below the header.")
    check_ids(places, path)
    return Cohort("sample sheet", patients)


def role_of(title: str, roles: Sequence[str]) -> str | None:
    """Which role a column's title names, by that role's own name or else by an alias."""
    key = _plain(title)
    exact = (role for role in roles if key == _plain(role))
    aliased = (role for role in roles if key in ALIASES.get(role, ()))
    return next(exact, None) or next(aliased, None)


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


def _find_header(
    path: Path, rows: Iterator[Row], roles: list[str]
) -> tuple[list[str], dict[str, int]]:
    for _, cells in islice(rows, HEADER_WITHIN):
        found = [role_of(cell, roles) for cell in cells]
        if "patient" not in found or len(set(found) - {None}) < 2:
            continue
        columns = {}
        for role in dict.fromkeys(filter(None, found)):
            claims = [i for i, claimed in enumerate(found) if claimed == role]
            claims = [i for i in claims if _plain(cells[i]) == _plain(role)] or claims
            if len(claims) > 1:
                titles = " and ".join(repr(cells[i]) for i in claims)
                raise UsageError(f"{path} has columns {titles} for {role}. Rename all but one.")
            columns[role] = claims[0]
        return cells, columns
    raise UsageError(
        f"{path} has no header with a column 'patient' and the channels. Start it with these, "
        f"separated by tabs or commas: {', '.join(roles[:-2])}, and optionally truth and mask."
    )


def _text_rows(path: Path) -> Iterator[Row]:
    text = read_user_text(path)

    def split(separator: str) -> Iterator[Row]:
        lines = io.StringIO(text, newline=None)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, [_trimmed(cell) for cell in cells] or [""]
        except csv.Error as error:
            raise UsageError(f"{path}, row {reader.line_num}: {error}. Check its quotes.") from None

    def header_width(separator: str) -> int:
        top = (cells for _, cells in islice(split(separator), HEADER_WITHIN))
        return max((len(r) for r in top if any(role_of(c, ["patient"]) for c in r)), default=0)

    return split(max(SEPARATORS, key=header_width))


def _workbook_rows(path: Path) -> Iterator[Row]:
    import openpyxl

    try:
        with path.open("rb") as file:
            sheet = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets[0]
            sheet.reset_dimensions()  # some programs state them wrongly
            for number, cells in enumerate(sheet.iter_rows(), start=1):
                yield number, [_trimmed(_as_shown(cell)) for cell in cells] or [""]
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise UsageError(f"{path} is no readable .xlsx ({error}). Save it as CSV.") from None


def _as_shown(cell: Any) -> str:
    """A cell's text. The number 7 in the format 000 is the id 007."""
    if isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else str(cell.value)


def _trimmed(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff").strip()


def _source(cell: str, folder: Path) -> Source:
    """The file a cell names: as typed if that exists, else as Windows or macOS meant it."""
    meant = cell.strip('"').replace("\\", "/")
    if meant.startswith("~/"):
        meant = str(Path(meant).expanduser())
    spellings = [cell, meant, *(unicodedata.normalize(form, meant) for form in ("NFC", "NFD"))]
    sources = [Source.parse(text, folder) for text in dict.fromkeys(spellings)]
    if len(sources) == 1:
        return sources[0]
    return next((s for s in sources if _exists(s.path)), Source.parse(meant, folder))


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # too long a name, or a folder that may not be entered
        return False
