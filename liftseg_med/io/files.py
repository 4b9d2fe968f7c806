"""Plain files: writing them atomically, and reading text as editors and spreadsheets save it."""

import codecs
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from liftseg_med.errors import UsageError

PARTIAL = ".partial-"  # starts the name of a file that is still being written
MAX_TEXT_BYTES = 500_000_000
MOST_FILES = 30_000  # in a DICOM series

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_ENCODING_BY_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Write a file so that nobody sees it half written, even if the process is killed.

    Args:
        path: The file to create or replace. Missing folders above it are created.

    Yields:
        A temporary path to write to, in the same folder and with the same ending. It replaces
        ``path`` when the block ends, and is deleted if the block raises.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL}{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_durably(path: Path, content: bytes) -> None:
    """Write atomically, and wait for the disk: for a user's work, which no rerun can restore."""
    with atomic(path) as partial, partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_text(path: Path, text: str) -> None:
    """Write text atomically, as UTF-8 with Unix line ends."""
    with atomic(path) as partial:
        # The text may quote a file name that is not valid UTF-8.
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def write_json(path: Path, content: object) -> None:
    """Write JSON atomically. Raises ValueError for NaN and infinity, which JSON lacks."""
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    """Read a file that `write_json` wrote."""
    return json.loads(path.read_text(encoding="utf-8"))


def walk_files(folder: Path) -> Iterator[Path]:
    """Those that are not hidden, at any depth, and sorted. A linked folder is entered once."""
    entered = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        if real in entered or real in folder.resolve().parents:
            folders.clear()
            continue
        entered.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        above = Path(parent)
        paths = (above / name for name in sorted(names) if not name.startswith("."))
        yield from (path for path in paths if path.is_file() or not path.exists())


def read_user_text(path: Path) -> str:
    """Read a text file of unknown encoding, such as a sample sheet or a settings file.

    Args:
        path: A file in UTF-8, UTF-16, UTF-32 (with its byte-order mark) or Windows-1252.

    Returns:
        The text without a byte-order mark. Line ends stay as they are.

    Raises:
        UsageError: If the file is unreadable, too large, or not text in one of these encodings.
    """
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise UsageError(f"{path} is too large for a sheet or settings. Check the path.")
        content = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}. Check the path.") from None

    not_text = f"{path} is not text in a known encoding. Save it as UTF-8."
    try:
        text = content.decode(_detect_encoding(content))
    except UnicodeDecodeError:
        raise UsageError(not_text) from None
    if "\0" in text:
        raise UsageError(not_text)
    return text.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)


def _detect_encoding(content: bytes) -> str:
    for mark, encoding in _ENCODING_BY_BYTE_ORDER_MARK.items():
        if content.startswith(mark):
            return encoding

    # UTF-16 without a mark shows in the zero byte of its first character.
    if content[0:1] == b"\0":
        return "utf-16-be"
    if content[1:2] == b"\0":
        return "utf-16-le"

    # One valid multi-byte character settles it. Otherwise UTF-8 with a damaged byte would pass
    # as Windows text, with every accent garbled.
    has_multibyte_utf8 = not content.decode("utf-8", "ignore").isascii()
    return "utf-8" if has_multibyte_utf8 else "cp1252"
