"""Refusing an output folder in which a run would overwrite an input or a stranger's file."""

import os
from collections.abc import Iterable
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.output.manifest import COHORT_RESULTS, MANIFEST, SETTINGS, SWEEP_RESULTS
from liftseg_med.output.patient_folder import FIXED_OUTPUTS, OUTDATED, SUBFOLDERS, PatientFolder

WRITTEN_ON_TOP = (*COHORT_RESULTS, *SWEEP_RESULTS, SETTINGS, MANIFEST)
WRITTEN_FOR_PATIENT = (*SUBFOLDERS, *(name for names in FIXED_OUTPUTS.values() for name in names))


def refuse_strangers_files(outdir: Path, patient_ids: Iterable[str]) -> None:
    """In a folder that holds no run, nothing may stand where a run writes."""
    if (outdir / MANIFEST).exists():
        return
    paths = [outdir / name for name in WRITTEN_ON_TOP]
    for patient_id in patient_ids:
        folder = PatientFolder.of(outdir, patient_id).path
        # As a module the workflow writes run.json last, so an earlier start shows by `stages`.
        if folder.exists() and not (folder / "stages").exists():
            paths += [folder / name for name in WRITTEN_FOR_PATIENT]
    for path in paths:
        if os.path.lexists(path):
            raise UsageError(
                f"{path} was not written by a run, which would overwrite it. "
                "Choose another output folder."
            )


def refuse_inputs_among_results(outdir: Path, inputs: Iterable[Path]) -> None:
    """No input may be, or be a link to, a file that a run writes."""
    root = os.path.join(outdir.resolve(), "")  # noqa: PTH118 (strings are quicker for so many)
    for path in inputs:
        if "\0" in str(path):
            continue  # it names no file, as its job will say
        target = os.path.realpath(path)
        if target.startswith(root) and _is_written_by_runs(Path(target.removeprefix(root))):
            raise UsageError(f"The input {path} is a file that the run writes. Copy it elsewhere.")


def _is_written_by_runs(within_outdir: Path) -> bool:
    match within_outdir.parts:
        case ("patients", _, name, *_):
            return name.removeprefix(OUTDATED) in WRITTEN_FOR_PATIENT
    return within_outdir.as_posix() in WRITTEN_ON_TOP
