"""Settings of a whole process, to be made before the scientific stack is imported."""

import atexit
import gc
import os
from pathlib import Path

THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)


def limit_threads() -> None:
    """Give the libraries one thread, which keeps results repeatable. The solver starts its own."""
    for variable in THREAD_COUNTS:
        os.environ[variable] = "1"


def collect_garbage_rarely() -> None:
    """For a process that fills up with objects which all stay alive, as imports and job graphs do.

    At Python's defaults, searching them for cycles again and again, and once more at the exit,
    takes a fifth of a short job and a third of Snakemake's planning. Arrays are freed as before.
    """
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def ensure_cache_folder(fallback: Path) -> None:
    """Point Snakemake, numba and Matplotlib at `fallback` if the user has no cache folder.

    Containers often have no home folder, and Snakemake cannot start without a cache.
    """
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises where there is none)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    nearest_existing = cache if cache.exists() else cache.parent
    if not (cache.is_absolute() and os.access(nearest_existing, os.W_OK)):
        os.environ["XDG_CACHE_HOME"] = str(fallback)
        os.environ.setdefault("MPLCONFIGDIR", str(fallback / "matplotlib"))
