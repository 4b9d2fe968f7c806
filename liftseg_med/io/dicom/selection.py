"""Which files of a folder or a zip are the series that a source names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from liftseg_med.io.dicom.members import Member, damaged, files_at
from liftseg_med.io.dicom.survey import Affiliation, group_by_series, stamp, survey
from liftseg_med.io.files import MOST_FILES
from liftseg_med.io.patients import Source

MOST_SERIES_LISTED = 20


class Selection(NamedTuple):
    """The files of one series.

    Attributes:
        unreadable: What is wrong with each file beside them that may be of the series too.
    """

    members: list[Member]
    unreadable: list[str]


class _Contents:
    """The series of a folder or a zip, as they were when this was made."""

    def __init__(self, files: Sequence[Path], kept_for: Path | None = None) -> None:
        self._stamps = {path: stamp(path) for path in {*files, *(file.parent for file in files)}}
        self.files = survey(files, kept_for)
        self.series = group_by_series(self.files)
        self._by_name: dict[str, list[list[Member]]] = defaultdict(list)
        for members in self.series:
            keys = {self.files[member].series for member in members}
            for name in (self.files[members[0]].number, *keys):
                self._by_name[name].append(members)
        self._strays: dict[str, list[Member]] = defaultdict(list)
        for member, file in self.files.items():
            if not file.series:
                self._strays[member.folder].append(member)

    def named(self, name: str) -> list[list[Member]]:
        return self._by_name.get(name, [])

    def still_has(self, name: str) -> bool:
        """Whether it has one series of this name, whose files and folders are unchanged."""
        paths = {member.path for members in self.named(name) for member in members}
        paths |= {path.parent for path in paths}
        return len(self.named(name)) == 1 and all(self._stamps[p] == stamp(p) for p in paths)

    def select(self, members: list[Member]) -> Selection:
        """A file that was emptied cannot say what it belongs to, but it is named as the others."""
        patterns = {_pattern(member) for member in members}
        unreadable = []
        for folder in dict.fromkeys(member.folder for member in members):
            for stray in self._strays.get(folder, []):
                file = self.files[stray]
                if file.problem and not stray.is_zip:
                    unreadable.append(file.problem)
                elif not file.is_dicom and _pattern(stray) in patterns:
                    unreadable.append(str(damaged(stray)))
        return Selection(members, unreadable)

    def describe(self, series: Sequence[list[Member]]) -> str:
        """By number and size alone: staff type names and birth dates into descriptions."""
        files: list[list[Affiliation]] = [[self.files[one] for one in group] for group in series]
        sizes = sorted((int(one[0].number or 0), sum(file.images for file in one)) for one in files)
        listed = [
            f"#{number} ({f'{images} images' if images else 'a segmentation'})"
            for number, images in sizes[:MOST_SERIES_LISTED]
        ]
        more = f" and {len(sizes) - len(listed)} more" if len(sizes) > len(listed) else ""
        return (
            f"There is {', '.join(listed)}{more}. Name one as PATH#N, or let `liftseg-med sort` "
            "choose"
        )

    def why_empty(self) -> str:
        if any(member.entry and member.is_zip for member in self.files):
            return "holds a zip within a zip. Unpack the outer one"
        problems = (file.problem for file in self.files.values())
        return next(filter(None, problems), "holds no DICOM image. Name the image's own file")


_surveyed: dict[Path, _Contents] = {}


def select_series(source: Source) -> Selection:
    """Raises ValueError unless the source names exactly one series, or OSError if it is missing."""
    source.path.stat()
    return _named_series(source.path, source.series) if source.series else _only_series(source.path)


def _named_series(path: Path, name: str) -> Selection:
    if path not in _surveyed or not _surveyed[path].still_has(name):
        _surveyed[path] = _Contents(list(files_at(path)), kept_for=path.absolute())
    contents = _surveyed[path]
    found = contents.named(name)
    if not contents.series:
        raise ValueError(contents.why_empty())
    if not found:
        raise ValueError(f"names no series. {contents.describe(contents.series)}")
    if len(found) > 1:
        raise ValueError(
            f"names {len(found)} series. Name the folder of one study, or put the series' UID "
            "after the #, as `liftseg-med sort` does"
        )
    return contents.select(found[0])


def _only_series(path: Path) -> Selection:
    files = list(islice(files_at(path), MOST_FILES + 1))
    if len(files) > MOST_FILES:
        raise ValueError(f"holds over {MOST_FILES:,} files. Name one series of it, as PATH#N")
    # A zip that lies beside unpacked images is not what was meant.
    contents = _Contents([file for file in files if not Member(file).is_zip])
    if not contents.series:
        contents = _Contents(files)
    if not contents.series:
        raise ValueError(contents.why_empty())
    if len(contents.series) > 1:
        count = len(contents.series)
        raise ValueError(f"holds {count} DICOM series. {contents.describe(contents.series)}")
    return contents.select(contents.series[0])


def _pattern(member: Member) -> str:
    return re.sub(r"\d+", "0", member.name)
