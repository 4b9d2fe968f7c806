"""The files of a folder or a zip archive.

An archive is never unpacked under its own names, so no path in it can lead anywhere.
"""

import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from typing import BinaryIO, NamedTuple, cast

from liftseg_med.errors import COPY_AGAIN
from liftseg_med.io.files import walk_files
from liftseg_med.io.patients import Source

START_BYTES = 132  # DICOM's preamble and its mark
MOST_BYTES = 4_000_000_000  # of one series, unpacked
TOO_LARGE = f"holds a series of over {MOST_BYTES / 1e9:.0f} GB, the limit. Check that it is a scan"

# Without a preamble, a file starts with a low tag of group 2 or 8, in either byte order.
_FIRST_TAG = re.compile(rb"[\x02\x08]\x00[\x00-\x20]\x00|\x00\x08\x00[\x00-\x20]")
_NEUTRAL_NAME = re.compile(r"(i|im|img|image|mr)?[-_]?\d{1,6}([-_]\d{1,5})?(\.dcm|\.ima)?", re.I)


class Unreadable(ValueError):
    """A file that cannot be read, with a message that is ours and so quotes no tag."""


class Member(NamedTuple):
    """A file, or with `entry` the file of that name in the zip archive at `path`."""

    path: Path
    entry: str = ""

    def __str__(self) -> str:
        return f"{self.path}/{self.entry}" if self.entry else str(self.path)

    @property
    def name(self) -> str:
        return PurePosixPath(self.entry).name if self.entry else self.path.name

    @property
    def folder(self) -> str:
        return str(self).rpartition("/")[0]

    @property
    def is_zip(self) -> bool:
        return self.name.lower().endswith(".zip")

    @property
    def in_messages(self) -> str:
        """As in " (IM0007)". Empty for other names, which may be a patient's or a UID."""
        return f" ({self.name})" if _NEUTRAL_NAME.fullmatch(self.name) else ""


class Opener(ExitStack):
    """Opens members. It keeps the last archive open, since listing one takes long."""

    _archive: zipfile.ZipFile | None = None

    def members_of(self, file: Path) -> list[Member]:
        """The file itself, or if it is called .zip those in it that are not hidden."""
        if not Member(file).is_zip:
            return [Member(file)]
        names = {entry.filename for entry in self._zip(file).infolist() if not entry.is_dir()}
        return [Member(file, name) for name in sorted(names) if not _is_hidden(name)]

    def size(self, member: Member) -> int:
        if not member.entry:
            return member.path.stat().st_size
        return self._zip(member.path).getinfo(member.entry).file_size

    def open(self, member: Member) -> BinaryIO:
        if not member.entry:
            return member.path.open("rb")
        try:
            entry = self._zip(member.path).open(member.entry)
        except NotImplementedError:
            raise Unreadable("holds a zip with an unusual compression. Unpack it") from None
        except RuntimeError:
            raise Unreadable("holds a zip that needs a password. Unpack it") from None
        # pydicom often steps back a little, for which the entry would be unpacked anew.
        return io.BufferedReader(cast(io.RawIOBase, entry))

    def _zip(self, path: Path) -> zipfile.ZipFile:
        if self._archive is None or self._archive.filename != str(path):
            self.close()
            self._archive = None
            try:
                self._archive = self.enter_context(zipfile.ZipFile(path))
            except (zipfile.BadZipFile, OSError, NotImplementedError, UnicodeError):
                raise Unreadable(f"holds an unreadable or truncated zip. {COPY_AGAIN}") from None
        return self._archive


def damaged(member: Member) -> Unreadable:
    return Unreadable(f"holds a damaged DICOM file{member.in_messages}. {COPY_AGAIN}")


def files_at(path: Path) -> Iterator[Path]:
    """Those of a folder, at any depth, or else the file itself."""
    return walk_files(path) if path.is_dir() else iter([path])


def starts_as_dicom(start: bytes) -> bool:
    return start[128:START_BYTES] == b"DICM" or bool(_FIRST_TAG.match(start))


def is_dicom(source: Source) -> bool:
    """Whether a source is to be read as DICOM: a folder, a zip, a DICOM file, or a series."""
    if source.image is not None:
        return False
    if source.series or os.path.isdir(source.path):  # noqa: PTH112 (never raises)
        return True
    if source.path.suffix.lower() == ".img":  # bare voxels, which may start as anything
        return False
    with suppress(OSError, ValueError), source.path.open("rb") as file:
        return Member(source.path).is_zip or starts_as_dicom(file.read(START_BYTES))
    return False


def _is_hidden(entry: str) -> bool:
    """macOS adds a hidden twin of each file to the archives that it makes."""
    return PurePosixPath(entry).name.startswith(".")
