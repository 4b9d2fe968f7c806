"""`python -m snakemake`, in a process that does not outlive the one that started it.

The first argument is the descriptor of a pipe whose other end the parent holds.
"""

import os
import runpy
import sys
import threading


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # nothing is ever written: this returns when the parent's end closes
    os._exit(1)


if __name__ == "__main__":
    parents_pipe = int(sys.argv.pop(1))
    threading.Thread(target=_end_with_parent, args=[parents_pipe], daemon=True).start()
    runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
