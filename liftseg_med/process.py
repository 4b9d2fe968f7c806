"""What must be set in a process's environment before the scientific stack is imported."""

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
