"""Telling whether an input is still the file that it was."""

import hashlib
from pathlib import Path

from liftseg_med.errors import ScanError
from liftseg_med.io.files import files_below
from liftseg_med.io.images.bids_names import b_values_path
from liftseg_med.io.patients import Source

# Formats that keep the header and the voxels in two files.
TWO_FILE_ENDINGS = (".hdr", ".img", ".hdr.gz", ".img.gz", ".mhd", ".nhdr")


def files_of(source: Source) -> list[Path]:
    """The image's file with those that belong to it: its header or voxels, and its b-values."""
    if source.path.is_dir():  # a DICOM series
        return files_below(source.path) or [source.path]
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
    facts = []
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
        for path in files_of(source):
            with path.open("rb") as file:
                while block := file.read(1 << 20):
                    digest.update(block)
    except (OSError, ValueError):
        return None
    return digest.hexdigest()
