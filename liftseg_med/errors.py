"""Mistakes that a user can mend. They are shown as one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(Exception):
    exit_status: int


class UsageError(UserError):
    """Unusable arguments, settings or cohort: nothing can run."""

    exit_status = 2


class ScanError(UserError):
    """A missing or broken scan, which fails its patient alone."""

    exit_status = 1


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or else the choices."""
    choices = list(known)
    nested = [choice for choice in choices if choice.endswith(f".{word}")]
    if nearest := nested or get_close_matches(word, choices, n=1, cutoff=0.5):
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."
