"""The page that shows, for each row of the sheet, the series in each of its cells."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from liftseg_med.io.files import write_text
from liftseg_med.report.rendering import render
from liftseg_med.sorting.choice import COMPUTED, NAMES
from liftseg_med.sorting.listing import Line
from liftseg_med.sorting.series import Certainty
from liftseg_med.sorting.sheet import Row, Sheet
from liftseg_med.sorting.verdict import SortedStudy

TEMPLATE = Path(__file__).parent / "templates/contact_sheet.html"
MOST_UNREADABLE = 200


class Tile(NamedTuple):
    """A cell of the sheet, or a series that is in none.

    Attributes:
        state: A `Certainty`, "yours", "computed" or "empty". Blank for a series that is in no cell.
        remark: Why it is taken for that, or why the cell is empty.
    """

    title: str
    state: str
    line: Line | None = None
    picture: str = ""
    remark: str = ""

    @property
    def needs_a_look(self) -> bool:
        return self.state in ("empty", Certainty.UNSURE)


class Panel(NamedTuple):
    """One study. Without a row in the sheet, it has no patient and no cells."""

    patient: str
    first: Line
    cells: list[Tile]
    others: list[Tile]

    @property
    def needs_a_look(self) -> bool:
        return any(tile.needs_a_look for tile in self.cells)


def panel_of(
    study: SortedStudy, lines: list[Line], sheet: Sheet, row: Row | None, kinds: Mapping[str, str]
) -> Panel:
    """`kinds` has the kind of each channel, or "" for one that cannot be told."""
    tiles = [
        Tile(NAMES.get(line.taken_for, line.taken_for), "", line, series.picture, line.why)
        for line, series in zip(lines, study.series, strict=True)
    ]
    if row is None:
        return Panel("", lines[0], [], tiles)

    cells = []
    for channel, kind in kinds.items():
        text = sheet.get(row, channel)
        named = (tile for tile in tiles if text and tile.line and tile.line.source == text)
        was_proposed = any(line.channel == channel for line in lines)
        if (tile := next(named, None)) and tile.line:
            is_ours = tile.line.channel == channel
            cells.append(
                tile._replace(title=channel, state=tile.line.certainty if is_ours else "yours")
            )
        elif text or was_proposed:
            cells.append(Tile(channel, "yours", remark=text or "left empty"))
        else:
            why = study.why_empty.get(
                kind, "its series cannot be told" if not kind else lines[0].why
            )
            cells.append(Tile(channel, "computed" if why == COMPUTED else "empty", remark=why))
    shown = [tile.line for tile in cells]
    others = [tile for tile in tiles if tile.line not in shown]
    return Panel(sheet.get(row, "patient"), lines[0], cells, others)


def write_contact_sheet(
    path: Path, sheet: Path, panels: Sequence[Panel], unreadable: Sequence[tuple[str, str]]
) -> None:
    page = render(
        TEMPLATE,
        sheet=sheet.name,
        panels=panels,
        unreadable=unreadable[:MOST_UNREADABLE],
        unreadable_count=len(unreadable),
    )
    write_text(path, page)
