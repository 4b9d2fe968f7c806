"""Patient ids, each of which must be able to name an output folder of its own."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from liftseg_med.errors import UsageError

MAX_ID_BYTES = 200


class ListedId(NamedTuple):
    """An id, and where a user can find it in the cohort."""

    id: str
    place: str  # such as "row 7"


def check_ids(listed_ids: Iterable[ListedId], cohort: Path) -> None:
    """Refuse ids that cannot name an output folder of their own.

    Args:
        listed_ids: All ids of the cohort, in their order.
        cohort: The sheet or dataset folder that lists them, for the message.

    Raises:
        UsageError: With a line for each id that is unusable or clashes with an earlier one.
    """
    problems = []
    first_by_id: dict[str, ListedId] = {}
    for listed in listed_ids:
        id_key = _ignoring_case(listed.id)
        flaw = _flaw(listed.id)
        earlier = first_by_id.get(id_key)

        subject = f"{cohort}, {listed.place}: the id {listed.id!r}"
        if flaw:
            problems.append(f"{subject} {flaw}. Rename it.")
        elif earlier:
            problems.append(f"{subject} {_clash(listed, earlier)}. Give each its own id.")
        first_by_id.setdefault(id_key, listed)
    if problems:
        raise UsageError("\n".join(problems))


def _ignoring_case(name: str) -> str:
    """A name as macOS compares it, regardless of case and of how accents are encoded."""
    return unicodedata.normalize("NFC", name).casefold()


def _flaw(patient_id: str) -> str | None:
    """Why an id is unusable, worded to follow "the id ...". None for a usable id."""
    if not patient_id:
        return "is empty"
    if "/" in patient_id or "\\" in patient_id or not patient_id.strip("."):
        return "would lead out of its output folder"
    if patient_id[0] in "=+-@":
        return "would open as a formula in a spreadsheet"
    if not patient_id.isprintable():
        return "has a control character"
    if "{" in patient_id or "}" in patient_id:
        return "has a brace, which Snakemake reads as a wildcard"
    if len(patient_id.encode()) > MAX_ID_BYTES:
        return f"is longer than {MAX_ID_BYTES} bytes"
    return None


def _clash(listed: ListedId, earlier: ListedId) -> str:
    """How an id clashes with an earlier one, worded to follow "the id ..."."""
    if listed.id == earlier.id:
        return f"repeats {earlier.place}"
    return f"differs only in case from {earlier.id!r} in {earlier.place}"
