"""Telling whether an input is still the file that it was."""

import hashlib
from pathlib import Path

from liftseg_med.errors import ScanError
from liftseg_med.io.patients import Source

HAS_PARTNER = (".hdr", ".img", ".hdr.gz", ".img.gz", ".mhd", ".nhdr")


def files_of(source: Source) -> list[Path]:
    """The image with what belongs to it: the voxels of a detached header, and b-values."""
    files = [source.path]
    if source.path.name.lower().endswith(HAS_PARTNER):
        from liftseg_med.io.images import open_image

        try:
            files = [*open_image(source).stored.files]
        except ScanError:
            return files
    bval = source.beside(".bval")
    return [*files, bval] if bval.is_file() else files


def stamp(source: Source) -> str | None:
    """A quick look, which changes whenever the content may have. None for a missing file."""
    try:
        stats = [(path, path.stat()) for path in files_of(source)]
    except (OSError, ValueError):
        return None
    return ";".join(f"{path} {s.st_size} {s.st_mtime_ns} {s.st_ctime_ns}" for path, s in stats)


def sha256(source: Source) -> str | None:
    """Of the file's bytes, followed by those of what belongs to it."""
    digest = hashlib.sha256()
    try:
        for path in files_of(source):
            with path.open("rb") as file:
                while block := file.read(1 << 20):
                    digest.update(block)
    except OSError:
        return None
    return digest.hexdigest()
