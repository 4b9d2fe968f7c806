"""An output folder as a whole: what it remembers of its run, and how a new plan takes it over."""

import os
from pathlib import Path

from liftseg_med import __version__
from liftseg_med.cohort.plan import Plan
from liftseg_med.errors import UsageError, suggestion
from liftseg_med.folder import (
    COHORT_RESULTS,
    FORMAT_VERSION,
    OUTPUTS,
    RUN,
    SETTINGS,
    SWEEP_RESULTS,
    PatientFolder,
    Record,
)
from liftseg_med.io.files import PARTIAL, read_json, write_json, write_text
from liftseg_med.settings.layers import dump
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.task import Task

WRITTEN_FOLDERS = ("aligned", "transforms", "maps", "stages")
WRITTEN_IN_PATIENT = (*WRITTEN_FOLDERS, *(name for names in OUTPUTS.values() for name in names))
WRITTEN_ON_TOP = (*COHORT_RESULTS, *SWEEP_RESULTS, SETTINGS, RUN)


def read_run(outdir: Path) -> Record:
    """The folder's run.json; empty for a folder that holds no run."""
    if not (outdir / RUN).is_file():
        return {}
    try:
        run = read_json(outdir / RUN)
        version = int(run["format_version"])
    except (ValueError, KeyError, TypeError):
        raise UsageError(f"{outdir / RUN} is not ours. Choose another output folder.") from None
    if version > FORMAT_VERSION:
        raise UsageError(f"{outdir} has format {version}, of a later release. Upgrade liftseg-med.")
    return run


def stored_plan(outdir: Path) -> Plan:
    """The plan of the folder's last run, from the folder alone."""
    if not (run := read_run(outdir)):
        raise UsageError(f"{outdir} holds no run: it has no {RUN}. Give the -o of an earlier run.")
    tasks = {}
    for name in run["patients"]:
        if not (task := Task.stored(PatientFolder.of(outdir, name))):
            raise UsageError(f"{outdir} has lost the folder of patient {name}. Run it again.")
        tasks[name] = task
    return Plan(Path(run["cohort"]), run["kind"], Settings.model_validate(run["settings"]), tasks)


def known_patients(plan: Plan, names: list[str]) -> list[str]:
    for name in names:
        if name not in plan.tasks:
            raise UsageError(f"This run has no patient '{name}'. {suggestion(name, plan.tasks)}")
    return names or [*plan.tasks]


def check_outdir(outdir: Path, plan: Plan) -> None:
    """Refuse a folder in which a run would overwrite an input, or anything that is not ours."""
    if not read_run(outdir):
        folders = [
            f"patients/{name}" for name in plan.tasks if (outdir / "patients" / name).exists()
        ]
        names = [f"{folder}/{name}" for folder in folders for name in WRITTEN_IN_PATIENT]
        for name in (*WRITTEN_ON_TOP, *names):
            if os.path.lexists(outdir / name):
                raise UsageError(
                    f"{outdir / name} was not written by a run, which would overwrite it. "
                    "Choose another output folder."
                )
    inputs = [s.path for task in plan.tasks.values() for s in task.patient.files.values()]
    root = outdir.resolve()
    for path in (plan.cohort, *inputs):
        real = Path(os.path.realpath(path)) if "\0" not in str(path) else path
        if real.is_relative_to(root) and _is_ours(real.relative_to(root).parts):
            raise UsageError(f"The input {path} is a file that the run writes. Copy it elsewhere.")


def _is_ours(parts: tuple[str, ...]) -> bool:
    if len(parts) > 2 and parts[0] == "patients":
        return parts[2].removeprefix("outdated_") in WRITTEN_IN_PATIENT
    return "/".join(parts) in WRITTEN_ON_TOP


def take_over(outdir: Path, plan: Plan) -> None:
    """Retire whatever the plan outdates, then store the plan. Safe to break off at any point."""
    earlier = read_run(outdir)
    unfinished = {n: t.unfinished(PatientFolder.of(outdir, n)) for n, t in plan.tasks.items()}
    if earlier.get("key") != plan.key or any(unfinished.values()):
        for name in (*COHORT_RESULTS, *SWEEP_RESULTS):
            (outdir / name).unlink(missing_ok=True)
    for name in earlier.get("patients", ()):
        if name not in plan.tasks:
            for stage in [stage for stage in OUTPUTS if stage not in ("prepare", "lift")]:
                PatientFolder.of(outdir, name).retire(stage)

    run = {
        "format_version": FORMAT_VERSION,
        "liftseg_med": __version__,
        "cohort": str(plan.cohort),
        "kind": plan.kind,
        "key": plan.key,
        "settings": plan.settings.model_dump(mode="json"),
        "patients": [*plan.tasks],
    }
    if run != earlier:
        write_json(outdir / RUN, run)
    write_text(outdir / SETTINGS, dump(plan.settings))
    _remove_partial(outdir)
    for name, task in plan.tasks.items():
        folder = PatientFolder.of(outdir, name)
        if unfinished[name] and folder.path.exists():
            for stage in OUTPUTS:
                if stage in unfinished[name] or stage not in task.keys:
                    folder.retire(stage)
            folder.record_path("failure").unlink(missing_ok=True)
            for place in (folder.path, *(folder / name for name in WRITTEN_FOLDERS)):
                _remove_partial(place)
        if folder.read("task") != (record := task.record()):
            folder.write("task", record)


def _remove_partial(folder: Path) -> None:
    """What a killed process had half written."""
    for path in folder.glob(f"{PARTIAL}*"):
        path.unlink(missing_ok=True)
