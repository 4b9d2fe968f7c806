"""`python -m snakemake`, in a process that does not outlive the one that started it.

The first argument is the descriptor of a pipe whose other end the parent holds.
"""

import gc
import os
import runpy
import sys
import threading

# Snakemake's graph of jobs is millions of objects that all stay alive. At Python's default,
# searching them for garbage takes a third of the planning.
ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # nothing is ever written: this returns when the parent's end closes
    os._exit(1)


if __name__ == "__main__":
    parents_pipe = int(sys.argv.pop(1))
    threading.Thread(target=_end_with_parent, args=[parents_pipe], daemon=True).start()
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
    runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
