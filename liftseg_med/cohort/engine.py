"""Snakemake's command line, in a process that does not outlive the one that started it."""

import os
import sys
import threading


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # nothing is ever written: this returns when the parent's end closes
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, args=[int(sys.argv.pop(1))], daemon=True).start()
    from snakemake.cli import main

    main()
