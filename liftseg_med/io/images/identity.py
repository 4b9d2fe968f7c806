"""Telling whether an input is still the file that it was."""

import hashlib
import zipfile
import zlib
from itertools import islice
from pathlib import Path

from liftseg_med.errors import ScanError
from liftseg_med.io.dicom.members import Member, Opener
from liftseg_med.io.files import MOST_FILES, walk_files
from liftseg_med.io.images.bids_names import b_values_path
from liftseg_med.io.patients import Source

# Formats that keep the header and the voxels in two files.
TWO_FILE_ENDINGS = (".hdr", ".img", ".hdr.gz", ".img.gz", ".mhd", ".nhdr")


def files_of(source: Source) -> list[Path]:
    """The image's file with those that belong to it: its header or voxels, and its b-values."""
    return list(dict.fromkeys(member.path for member in members_of(source)))


def members_of(source: Source) -> list[Member]:
    """As `files_of`, but of a zip only the series that the source names. The path if none."""
    if not source.series:
        return [Member(path) for path in _whole_files(source)]
    from liftseg_med.io.dicom.selection import select_series  # slow to import

    try:
        return select_series(source).members
    except (OSError, ValueError):
        return [Member(source.path)]


def _whole_files(source: Source) -> list[Path]:
    if source.path.is_dir():  # a DICOM series
        return list(islice(walk_files(source.path), MOST_FILES + 1)) or [source.path]
    files = [source.path]
    if source.path.name.lower().endswith(TWO_FILE_ENDINGS):
        from liftseg_med.io.images.image import open_image  # slow to import, and seldom needed

        try:
            files = list(open_image(source).stored.files)
        except ScanError:
            return files
    b_values = b_values_path(source)
    return [*files, b_values] if b_values.is_file() else files


def file_signature(source: Source) -> str | None:
    """A digest of the files' paths, sizes and dates, or None if one is missing.

    It needs no reading, and changes whenever the content may have: the system sets a file's
    ctime at every write, whatever date the file is given.
    """
    facts: list[object] = [source.series] if source.series else []
    try:
        for path in files_of(source):
            status = path.stat()
            facts.append((str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except (OSError, ValueError):
        return None
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:20]


def sha256(source: Source) -> str | None:
    """The checksum of the files' bytes, one after the other, or None if one cannot be read."""
    digest = hashlib.sha256()
    try:
        with Opener() as opener:
            for member in members_of(source):
                with opener.open(member) as file:
                    while block := file.read(1 << 20):
                        digest.update(block)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
    return digest.hexdigest()
