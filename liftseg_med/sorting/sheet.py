"""The sample sheet that `sort` writes, and updates without undoing what the user did to it."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.io.cohorts.aliases import role_of
from liftseg_med.io.cohorts.sheet_rows import read_rows
from liftseg_med.io.files import write_durably
from liftseg_med.sorting.listing import Line

Row = list[str]


@dataclass
class Sheet:
    """All of a sheet's text, with the rows above its header and the columns that users added."""

    titles: list[str]
    rows: list[Row] = field(default_factory=list)
    above: list[Row] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Sheet":
        rows = [row.cells for row in read_rows(path)]
        for at, row in enumerate(rows):
            if len(row) > 1 and any(role_of(title, ["patient"]) for title in row):
                return cls(row, rows[at + 1 :], rows[:at])
        raise UsageError(f"{path} has lost its column 'patient'. Restore it, or use another name.")

    def write(self, path: Path) -> None:
        text = io.StringIO()
        separator = "\t" if path.suffix.lower() == ".tsv" else ","
        csv.writer(text, delimiter=separator, lineterminator="\n").writerows(
            [*self.above, self.titles, *self.rows]
        )
        # Excel takes a file for UTF-8 only if it has the mark.
        encoding = "utf-8" if text.getvalue().isascii() else "utf-8-sig"
        write_durably(path, text.getvalue().encode(encoding, errors="backslashreplace"))

    def column(self, role: str) -> int:
        """Its index. It is added if the sheet lacks it."""
        for at, title in enumerate(self.titles):
            if title == role:
                return at
        for at, title in enumerate(self.titles):
            if role_of(title, [role]):
                return at
        self.titles.append(role)
        return len(self.titles) - 1

    def get(self, row: Row, role: str) -> str:
        at = self.column(role)
        return row[at] if at < len(row) else ""

    def set(self, row: Row, role: str, text: str) -> None:
        at = self.column(role)
        row += [""] * (len(self.titles) - len(row))
        row[at] = text


@dataclass
class Update:
    """What `update` did.

    Attributes:
        rows: By each study's key. One that the user took out has none.
        changed: A sentence for each cell that now proposes another series.
    """

    rows: dict[str, Row] = field(default_factory=dict)
    added: int = 0
    changed: list[str] = field(default_factory=list)


def update(
    sheet: Sheet,
    channels: Sequence[str],
    now: Mapping[str, list[Line]],
    before: Mapping[str, list[Line]],
) -> Update:
    """Add a row for each new study, and renew each cell that still holds what was proposed.

    `now` and `before` are the listing's lines by study, of this run and of the last.
    """
    done = Update(_find_rows(sheet, channels, now, before))
    persons = {  # as the user may have renamed them
        lines[0].person_key: sheet.get(done.rows[key], "person")
        for key, lines in before.items()
        if key in done.rows
    }
    for key, lines in now.items():
        first = lines[0]
        had_a_row = key in before and before[key][0].patient
        if key not in done.rows and first.patient and not had_a_row:
            row = done.rows.setdefault(key, [])
            sheet.set(row, "patient", first.patient)
            sheet.set(row, "person", persons.get(first.person_key) or first.person)
            sheet.set(row, "date", first.date)
            sheet.rows.append(row)
            done.added += 1
        if key in done.rows:
            done.changed += _renew(sheet, done.rows[key], channels, lines, before.get(key, []))
    return done


def _renew(
    sheet: Sheet, row: Row, channels: Sequence[str], now: list[Line], before: list[Line]
) -> list[str]:
    changed = []
    for channel in channels:
        old, new = (
            next((one for one in lines if one.channel == channel), None) for lines in (before, now)
        )
        if sheet.get(row, channel) != (old.source if old else ""):
            continue
        sheet.set(row, channel, new.source if new else "")
        if before and _named(old) != _named(new):
            patient = sheet.get(row, "patient")
            changed.append(f"{patient}: {channel} is now {_named(new)}, and was {_named(old)}")
    return changed


def _named(line: Line | None) -> str:
    if line is None:
        return "empty"
    return f"series {line.series_number}" if line.series_number else Path(line.source).name


def _find_rows(
    sheet: Sheet,
    channels: Sequence[str],
    now: Mapping[str, list[Line]],
    before: Mapping[str, list[Line]],
) -> dict[str, Row]:
    """By the series that they name, since the user may have changed an id; or else by that."""
    lines = [line for studies in (now, before) for study in studies.values() for line in study]
    study_with = {line.source: line.study_key for line in lines if line.source}
    study_called = {
        line.patient: line.study_key for line in lines if line.patient and line.study_key in before
    }
    by_id: dict[str, Row] = {}
    by_series: dict[str, Row] = {}
    for row in sheet.rows:
        cells = (sheet.get(row, channel) for channel in channels)
        named = {study_with[cell] for cell in cells if cell in study_with}
        own = study_called.get(sheet.get(row, "patient"))
        if own and (own in named or not named):
            by_id.setdefault(own, row)
        elif len(named) == 1:
            by_series.setdefault(named.pop(), row)
    return by_series | by_id
