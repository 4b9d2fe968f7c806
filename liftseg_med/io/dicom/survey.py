"""What each file of a folder or a zip belongs to.

An export may serve every channel of a thousand patients, each in a process of its own. So its
survey is kept in the user's cache folder, as digests: it holds no name and no UID.
"""

import json
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

from liftseg_med.io.dicom.headers import Header, is_segmentation, read_header
from liftseg_med.io.dicom.members import Member, Opener, Unreadable, damaged
from liftseg_med.io.files import read_json, write_text
from liftseg_med.io.patients import digest, series_key

CACHE = "liftseg-med/surveys-1"  # the number changes with what `Affiliation` holds
CACHE_SECONDS = 30 * 24 * 3600


class Affiliation(NamedTuple):
    """What a file belongs to. Without a `series`, it is no image.

    Attributes:
        series: The `series_key` of its UID.
        study: A digest of that UID.
        images: How many frames or mosaics it holds. 0 for a segmentation.
        problem: Why it cannot be read, worded to follow the source's name.
    """

    series: str = ""
    number: str = ""
    study: str = ""
    images: int = 0
    problem: str = ""
    is_dicom: bool = True


def survey(files: Iterable[Path], kept_for: Path | None = None) -> dict[Member, Affiliation]:
    """Of these files, and those in them if they are zips.

    With `kept_for`, their folder or zip, only the files that have changed are read again.
    """
    cache = user_cache_path() / CACHE / f"{digest(str(kept_for))}.json"
    known = _load(cache) if kept_for else {}
    kept: dict[str, list[Affiliation]] = {}
    found: dict[Member, Affiliation] = {}
    with Opener() as opener:
        for file in files:
            key = digest(f"{file} {stamp(file)}")
            try:
                members = opener.members_of(file)
                kept[key] = known.get(key) or [_look_at(member, opener) for member in members]
                found.update(zip(members, kept[key], strict=True))
            except Unreadable as error:
                found[Member(file)] = Affiliation(problem=str(error))
    if kept_for and kept != known:
        _store(cache, kept)
    return found


def stamp(path: Path) -> tuple[int, ...]:
    """Changes whenever a file's content may have, or the names in a folder."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def affiliation_of(header: Header) -> Affiliation:
    problem = str(damaged(header.member)) if header.is_damaged else ""
    if not (header.frames or is_segmentation(header.sop_class) or (problem and header.series)):
        return Affiliation(problem=problem)
    key, study = series_key(header.series), digest(header.study)
    return Affiliation(key, header.series_number, study, len(header.frames), problem)


def group_by_series(files: dict[Member, Affiliation]) -> list[list[Member]]:
    """By UID and number, since some anonymizers give all series one UID.

    Others give each slice a UID of its own. There the number tells, within a study.
    """
    files_with = Counter(file.series for file in files.values())
    groups = defaultdict(list)
    for member, file in files.items():
        if file.series:
            is_lone_slice = file.images == 1 and files_with[file.series] == 1 and file.number
            groups[file.study if is_lone_slice else file.series, file.number].append(member)
    return list(groups.values())


def _look_at(member: Member, opener: Opener) -> Affiliation:
    try:
        header = read_header(member, opener)
    except Unreadable as error:
        return Affiliation(problem=str(error))
    return affiliation_of(header) if header else Affiliation(is_dicom=False)


def _load(cache: Path) -> dict[str, list[Affiliation]]:
    try:
        stored = read_json(cache)
        return {key: [Affiliation(*row) for row in rows] for key, rows in stored.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _store(cache: Path, kept: dict[str, list[Affiliation]]) -> None:
    with suppress(OSError):  # without a cache, a survey only takes longer
        write_text(cache, json.dumps(kept))
        for other in cache.parent.iterdir():
            if other.stat().st_mtime < time.time() - CACHE_SECONDS:
                other.unlink()
