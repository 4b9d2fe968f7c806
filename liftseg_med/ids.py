"""Patient ids, each of which must be able to name an output folder of its own."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from liftseg_med.errors import UsageError

MAX_ID_BYTES = 200
MAX_FOLDER_NAME_BYTES = 255  # the limit of the usual file systems

_PATH_VARIABLE = re.compile(r"<(?P<name>[a-z][a-z0-9_]*)>")


class ListedId(NamedTuple):
    """An id, and where a user can find it in the cohort."""

    id: str
    place: str  # such as "row 7"


def folder_name(patient_id: str) -> str:
    """The name of a patient's output folder.

    It is the id, except for what Snakemake would substitute in a path: ``{...}`` is a wildcard,
    and ``<name>`` a path variable. Braces, and the brackets of such a variable, are therefore
    percent-encoded. Other brackets stay, since existing output folders have them in their names.

    >>> folder_name("case{7}"), folder_name("<unknown>"), folder_name("<img src=x>")
    ('case%7B7%7D', '%3Cunknown%3E', '<img src=x>')
    """
    without_braces = patient_id.replace("{", "%7B").replace("}", "%7D")
    return _PATH_VARIABLE.sub(lambda match: f"%3C{match['name']}%3E", without_braces)


def check_ids(listed_ids: Iterable[ListedId], cohort: Path) -> None:
    """Raise UsageError with a line for each id that is unusable or clashes with an earlier one."""
    problems = []
    first_by_id: dict[str, ListedId] = {}
    first_by_folder: dict[str, ListedId] = {}
    for listed in listed_ids:
        # Neither implies the other: "{a}" shares its folder with "%7Ba%7D", while "<a>" and
        # "<A>" get different folders although they differ only in case.
        id_key = _ignoring_case(listed.id)
        folder_key = _ignoring_case(folder_name(listed.id))
        flaw = _flaw(listed.id)
        earlier = first_by_id.get(id_key) or first_by_folder.get(folder_key)

        subject = f"{cohort}, {listed.place}: the id {listed.id!r}"
        if flaw:
            problems.append(f"{subject} {flaw}. Rename it.")
        elif earlier:
            problems.append(f"{subject} {_clash(listed, earlier)}. Give each its own id.")
        first_by_id.setdefault(id_key, listed)
        first_by_folder.setdefault(folder_key, listed)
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
    if len(patient_id.encode()) > MAX_ID_BYTES:
        return f"is longer than {MAX_ID_BYTES} bytes"
    if len(folder_name(patient_id).encode()) > MAX_FOLDER_NAME_BYTES:
        return (
            f"needs a folder name of over {MAX_FOLDER_NAME_BYTES} bytes, where each brace or "
            "encoded bracket takes three"
        )
    return None


def _clash(listed: ListedId, earlier: ListedId) -> str:
    """How an id clashes with an earlier one, worded to follow "the id ..."."""
    if listed.id == earlier.id:
        return f"repeats {earlier.place}"
    if _ignoring_case(listed.id) == _ignoring_case(earlier.id):
        return f"differs only in case from {earlier.id!r} in {earlier.place}"
    return f"would share its output folder with {earlier.id!r} in {earlier.place}"
