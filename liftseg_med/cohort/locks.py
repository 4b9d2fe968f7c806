"""Locks that the system releases when their process ends, so that none is ever stale."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from liftseg_med.errors import UsageError

PATIENCE_S = 3  # a run that was just killed may take a moment to go


@contextmanager
def folder_lock(outdir: Path) -> Iterator[bool]:
    """Refuse a folder in use. Gives False on a file system that has no locks."""
    try:
        outdir.mkdir(parents=True, exist_ok=True)
        file = (outdir / ".lock").open("a")
    except OSError as error:
        raise UsageError(f"{outdir} cannot be written: {error.strerror}. Choose another.") from None
    with file:
        deadline, held = time.monotonic() + PATIENCE_S, None
        while held is None:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = True
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise UsageError(
                        f"{outdir} is in use by another run. Wait for it, stop it, or choose "
                        "another output folder."
                    ) from None
                time.sleep(0.1)
            except OSError:
                held = False
        yield held


@contextmanager
def patient_lock(folder: Path) -> Iterator[None]:
    """Wait for a job that outlived its run, so that two never write one patient."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:
            print("This file system has no locks; going on without one.")
        yield
