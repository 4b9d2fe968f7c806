"""Mistakes that a user can mend. Commands show them as one message, without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

MOST_CHOICES_SHOWN = 20
COPY_AGAIN = "Copy or download it again"


class InputError(Exception):
    """A scan, mask, preset or setting cannot be used.

    The message names the file or setting, the cause and the remedy.
    """

    exit_status = 1


class UsageError(InputError):
    """Unusable arguments, settings or cohort: nothing can run."""

    exit_status = 2


class MissingChannel(UsageError):
    """No patient of a cohort has one of the channels."""


class ScanError(InputError):
    """A missing or broken scan, which fails its patient alone."""


@contextmanager
def named_errors(role: str) -> Iterator[None]:
    """Start the message of any ScanError with the role of the file that it is about."""
    try:
        yield
    except ScanError as error:
        raise ScanError(f"{role}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence for a misspelled word: it names the nearest known word, or else the choices."""
    choices = list(known)
    in_a_section = [choice for choice in choices if choice.endswith(f".{word}")]
    nearest = in_a_section or get_close_matches(word, choices, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if len(choices) > MOST_CHOICES_SHOWN:
        choices = [*choices[:MOST_CHOICES_SHOWN], "..."]
    return f"Choose from: {', '.join(choices)}."
