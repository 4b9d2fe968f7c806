"""What the jobs of a fit that span the cohort share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from liftseg_med.errors import InputError
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.process import limit_threads
from liftseg_med.records.stage_records import Failure


@contextmanager
def fit_job(outdir: Path, log: Path) -> Iterator[None]:
    """Print to the log, and record a mistake of the user's for the command and the report.

    Import the scientific stack only within it, so that each library gets one thread.
    """
    limit_threads()
    sys.stdout = sys.stderr = log.open("w")
    FitFolder(outdir).forget_last_failure()
    try:
        yield
    except InputError as error:
        FitFolder(outdir).write_record("failure", Failure(message=str(error)))
        sys.exit(f"Error: {error}")
