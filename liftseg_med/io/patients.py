"""What a cohort is made of: patients, each with an id and files."""

import os
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from liftseg_med.errors import UsageError

MAX_ID_BYTES = 200


@dataclass(frozen=True)
class Source:
    """An image file, and which of its volumes where it has several."""

    path: Path
    volume: int | None = None

    @classmethod
    def parse(cls, text: str, folder: Path = Path()) -> "Source":
        """Read `scan.nii.gz`, or `series.nii.gz:2` for a volume counted from 0."""
        if stated := re.fullmatch(r"(.+):([0-9]{1,9})", text):
            return cls(folder / stated[1], int(stated[2]))
        return cls(folder / text)

    def __str__(self) -> str:
        return str(self.path) if self.volume is None else f"{self.path}:{self.volume}"

    def beside(self, ending: str) -> Path:
        """The file of the same name with another ending, such as .bval."""
        stem = re.sub(r"\.[a-z]{3,4}(\.gz)?$", "", self.path.name, flags=re.IGNORECASE)
        return self.path.parent / f"{stem}{ending}"


@dataclass(frozen=True)
class Patient:
    id: str
    files: dict[str, Source]  # by channel, and under "truth" and "mask" where given
    problems: list[str] = field(default_factory=list)  # found while listing the files


@dataclass(frozen=True)
class Cohort:
    kind: str  # "sample sheet", or the dataset's layout
    patients: list[Patient]
    truth_labels: str | None = None  # the label scheme, where the layout tells it


def check_ids(places: list[tuple[str, str]], origin: Path) -> None:
    """Refuse ids that cannot name a folder of their own. `places` has (id, where it stands)."""
    problems, seen = [], dict[str, tuple[str, str]]()
    for name, place in places:
        folded = unicodedata.normalize("NFC", name).casefold()
        if flaw := _flaw(name):
            problems.append(f"{place}: the id {name!r} {flaw}. Rename it.")
        elif folded in seen:
            other, first = seen[folded]
            how = "repeats" if other == name else f"differs only in case from {other!r} in"
            problems.append(f"{place}: the id {name!r} {how} {first}. Give each its own id.")
        seen.setdefault(folded, (name, place))
    if problems:
        raise UsageError("\n".join(f"{origin}, {problem}" for problem in problems))


def _flaw(name: str) -> str | None:
    if not name:
        return "is empty"
    if "/" in name or "\\" in name or not name.strip("."):
        return "would lead out of its output folder"
    if name[0] in "=+-@":
        return "would open as a formula in a spreadsheet"
    if not name.isprintable():
        return "has a control character"
    if "{" in name or "}" in name:
        return "has a brace, which Snakemake reads as a wildcard"
    if len(name.encode()) > MAX_ID_BYTES:
        return f"is longer than {MAX_ID_BYTES} bytes"
    return None


def parse_sources(assignments: list[str]) -> dict[str, Source]:
    """Read arguments such as t1c=scan.nii.gz."""
    sources = dict[str, Source]()
    for assignment in assignments:
        role, _, text = assignment.partition("=")
        if not text or role.lower() in sources:
            raise UsageError(f"'{assignment}': give each channel once, as in t1c=scan.nii.gz.")
        sources[role.lower()] = Source.parse(os.path.expanduser(text))  # noqa: PTH111
    return sources
