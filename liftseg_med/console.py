"""Tables and progress in the terminal. Users' text is never read as markup."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn
from rich.table import Table
from rich.text import Text

UNLIMITED_COLUMNS = 10_000  # a log or a pipe gets lines that are not wrapped
MOST_LINES = 100  # of progress, in a log
MOST_IDS = 10  # in a line

ShowProgress = Callable[[int, int], None]  # takes the numbers of patients done and failed


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1
) -> None:
    """The first columns are text and stand left. The others are numbers, and stand right."""
    table = Table(box=None, pad_edge=False)
    for index, title in enumerate(header):
        is_text = index < text_columns
        table.add_column(Text(title), justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    _console().print(table)


def name_patients(ids: Sequence[str]) -> str:
    """As in "patient 7" or "patients 7, 8 and 3 more"."""
    more = f" and {len(ids) - MOST_IDS} more" if len(ids) > MOST_IDS else ""
    return f"patient{'s' * (len(ids) > 1)} {', '.join(ids[:MOST_IDS])}{more}"


@contextmanager
def progress_bar(total: int, plain: bool = False, unit: str = "") -> Iterator[ShowProgress]:
    """Show how many of `total` have ended: as a bar, or in lines if `plain` or piped."""
    console = _console()
    began = time.monotonic()
    has_bar = console.is_terminal and not plain
    columns = SpinnerColumn(), BarColumn(), "{task.description}"
    bar = Progress(*columns, console=console, transient=True)
    task = bar.add_task(_describe(0, 0, total, unit, 0), total=total)
    shown = (0, 0)

    def show(done: int, failed: int) -> None:
        nonlocal shown
        steps = [sum(counts) * MOST_LINES // max(total, 1) for counts in (shown, (done, failed))]
        if shown == (done, failed) or (steps[0] == steps[1] and not has_bar):
            return
        shown = (done, failed)
        text = _describe(done, failed, total, unit, time.monotonic() - began)
        if has_bar:
            bar.update(task, completed=done + failed, description=text)
        else:
            print(text, flush=True)

    with bar if has_bar else nullcontext():
        yield show


def _describe(done: int, failed: int, total: int, unit: str, seconds: float) -> str:
    text = f"{done} of {total} {unit}done, {failed} failed"
    ended = done + failed
    if 0 < ended < total:
        left = timedelta(seconds=round(seconds * (total - ended) / ended))
        text += f", {left} left"
    return text


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = UNLIMITED_COLUMNS
    return console
