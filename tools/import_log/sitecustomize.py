"""With this folder on PYTHONPATH, each Python process adds its modules to the file $IMPORT_LOG."""

import atexit
import os
import sys


@atexit.register
def _log_modules() -> None:
    packages = {name.partition(".")[0] for name, module in sys.modules.copy().items() if module}
    with open(os.environ["IMPORT_LOG"], "a") as log:  # noqa: PTH123 (to import nothing more)
        log.write(" ".join(packages) + "\n")
