"""What each rule of the workflow runs, in the output folder: STEP THREADS [PATIENT]."""

import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from liftseg_med.errors import UserError
from liftseg_med.process import limit_threads


def run_stage(outdir: Path, patient: str, stage: str, threads: int = 1) -> int:
    """Gives the exit status. A failure is recorded, for the cohort's status.tsv."""
    from liftseg_med.cohort.locks import patient_lock
    from liftseg_med.folder import BASELINES, OUTPUTS, PatientFolder
    from liftseg_med.stages.task import Task

    folder, began = PatientFolder.of(outdir, patient), time.perf_counter()
    with patient_lock(folder / "stages"):
        if not (task := Task.stored(folder)):
            raise SystemExit(f"{folder.path} holds no task. Start the run again.")
        try:
            folder.record_path("failure").unlink(missing_ok=True)
            if stage in BASELINES:
                record = import_module("liftseg_med.stages.baseline").run(task, folder, stage)
            else:
                record = import_module(f"liftseg_med.stages.{stage}").run(task, folder, threads)
            record = {"warnings": [], **record, "key": task.keys[stage]}
            record["files"] = [*OUTPUTS[stage], *record.get("files", ())]
            record["tokens"] = {role: seen["token"] for role, seen in task.stamps.items()}
            record["seconds"] = round(time.perf_counter() - began, 3)
            folder.write(stage, record)
        except Exception as error:
            print(f"Patient {patient} failed: {(message := _explain(error, stage))}")
            with suppress(OSError):
                folder.write("failure", {"key": task.keys[stage], "message": message})
            return 1
        for name in OUTPUTS[stage]:
            folder.outdated(name).unlink(missing_ok=True)
    for warning in record["warnings"]:
        print(f"Warning: {warning}")
    print(f"{stage} of patient {patient} took {record['seconds']:.1f} s")
    return 0


def _explain(error: Exception, stage: str) -> str:
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{stage} ran out of memory. Give the job more, or run fewer at once."
    if isinstance(error, OSError) and error.strerror:
        return f"{stage} could not use the disk: {error.strerror}. Mend that, and run again."
    traceback.print_exception(error)
    return f"{stage} stopped with {type(error).__name__}: {error}. See logs/{stage}.log."


def main(step: str, threads: str, patient: str = "") -> int:
    limit_threads()
    if patient:
        return run_stage(Path(), patient, step, int(threads))
    from liftseg_med.cohort import results

    {"tables": results.write_tables, "page": results.write_page, "all": results.salvage}[step](
        Path()
    )
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
