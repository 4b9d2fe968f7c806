"""What a lifting did with its windows, kept for the provenance and the report."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Histogram:
    """Counts in bins of equal width, from `start` to `stop`."""

    start: float
    stop: float
    counts: list[int]


@dataclass(frozen=True)
class UsedWindow:
    """A window as it was applied: `low` and `high` are in the image's own unit."""

    low: float
    high: float
    invert: bool
    set_by: Literal["user", "lifting"]
