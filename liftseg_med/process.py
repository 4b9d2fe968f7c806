"""What must be set in a process's environment before the scientific stack is imported."""

import os
from pathlib import Path

THREAD_COUNTS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    *("NUMBA_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"),
)


def limit_threads() -> None:
    """Libraries get one thread, which keeps results repeatable. The solver starts its own."""
    os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))


def ensure_cache(fallback: Path) -> None:
    """Snakemake needs a cache folder, and numba likes one. Containers often have no home."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path(os.path.expanduser("~"), ".cache"))  # noqa: PTH111
    usable = cache if cache.exists() else cache.parent
    if not (cache.is_absolute() and os.access(usable, os.W_OK)):
        os.environ["XDG_CACHE_HOME"] = str(fallback)
