"""What a run shows in the terminal. Users' text is never read as markup."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

UNLIMITED = 10_000  # columns: a log or a pipe gets lines that are not wrapped


def console() -> Console:
    plain = Console(markup=False, highlight=False, emoji=False)
    return (
        plain
        if plain.is_terminal
        else Console(width=UNLIMITED, markup=False, highlight=False, emoji=False)
    )


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> None:
    """The first `labels` columns are text, and the others numbers."""
    table = Table(box=None, pad_edge=False)
    for i, title in enumerate(header):
        table.add_column(Text(title), justify="left" if i < labels else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console().print(table)


@contextmanager
def progress_bar(total: int, plain: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with the numbers of patients done and failed."""
    screen, began, shown = console(), time.monotonic(), [(0, 0)]

    def words(done: int, failed: int) -> str:
        text = f"{done} of {total} done, {failed} failed"
        if 0 < (ended := done + failed) < total:
            left = round((time.monotonic() - began) * (total - ended) / ended)
            text += f", {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"
        return text

    def print_line(done: int, failed: int) -> None:
        if shown[0] != (done, failed):
            shown[0] = done, failed
            print(words(done, failed), flush=True)

    if plain or not screen.is_terminal:
        yield print_line
        return
    columns = progress.SpinnerColumn(), progress.BarColumn(), "{task.description}"
    with progress.Progress(*columns, console=screen, transient=True) as bar:
        task = bar.add_task(words(0, 0), total=total)

        def move_bar(done: int, failed: int) -> None:
            if shown[0] != (done, failed):
                shown[0] = done, failed
                bar.update(task, completed=done + failed, description=words(done, failed))

        yield move_bar
