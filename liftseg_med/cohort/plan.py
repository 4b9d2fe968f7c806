"""What a run is to compute. Each stage of each patient gets a key, and reruns when it changes."""

import hashlib
import json
import sys
from dataclasses import dataclass, replace
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from liftseg_med.errors import UsageError, suggestion
from liftseg_med.folder import BASELINES, PatientFolder, Record
from liftseg_med.io.cohorts import read_cohort
from liftseg_med.io.identity import sha256, stamp
from liftseg_med.io.patients import Cohort, Patient
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.task import Task

PACKAGE = Path(__file__).parent.parent

# The settings that each stage reads.
SETTINGS = {
    "prepare": "channels registration skull bias_correction",
    "lift": "classes lifting channel_classes filters windows outline_lam solver.background",
    "solve": "solver save_maps",
    "mmcv": "rivals.mmcv_lam rivals.mmcv_weights",
    "chan_vese": "rivals.chan_vese_lam",
    "convex_chan_vese": "rivals.convex_chan_vese_lam",
    "score": "regions mean_of truth_labels default_truth_labels truth_channel score_within",
    "report": "",
}

# The code that each stage's results depend on, so that a release reruns what it changes.
SOLVER = "solver/a*.py solver/segmentation.py solver/energy.py solver/kernel.py solver/operators.py"
READERS = "io/channels.py io/formats.py io/geometry.py io/images.py"
CODE = {
    "prepare": f"stages/prepare.py prepare/*.py {READERS} morphology.py volume.py",
    "lift": f"stages/lift.py stages/stored.py lifting/*.py {SOLVER}",
    "solve": "stages/solve.py colors.py",
    **dict.fromkeys(BASELINES, "stages/baseline.py stages/solve.py solver/[mc]*.py"),
    "score": "stages/score.py evaluation/*.py io/tables.py",
    "report": "stages/report.py report/*.py report/templates/*",
}


@dataclass(frozen=True)
class Plan:
    cohort: Path
    kind: str
    settings: Settings
    tasks: dict[str, Task]

    @property
    def key(self) -> str:
        """Of the cohort's own results."""
        patients = [(name, task.keys["report"]) for name, task in self.tasks.items()]
        return _digest(patients, str(self.cohort), _code("cohort/results.py"))


def make_plan(cohort_path: Path, settings: Settings, outdir: Path, start: Path) -> Plan:
    """`start` is the user's working folder, where their own lifting may lie."""
    cohort, settings = read_cohort_with(cohort_path, settings)
    import_from, own_code = find_own_lifting(settings, start)
    tasks = {}
    for patient in cohort.patients:
        own = settings.for_patient(patient.id)
        stamps = _stamps(patient, PatientFolder.of(outdir, patient.id))
        task = Task(patient, own, {}, stamps, import_from)
        tasks[patient.id] = replace(task, keys=_keys(task, own_code))
    return Plan(cohort_path.absolute(), cohort.kind, settings, tasks)


def read_cohort_with(path: Path, settings: Settings) -> tuple[Cohort, Settings]:
    """The cohort, and the settings with the label scheme that its layout tells."""
    cohort = read_cohort(path, settings.channels)
    known = {patient.id for patient in cohort.patients}
    for name in settings.patients:
        if name not in known:
            hint = suggestion(name, sorted(known))
            raise UsageError(f"Settings, patients: {path} has no patient '{name}'. {hint}")
    if cohort.truth_labels and settings.default_truth_labels:
        settings = settings.model_copy(update={"default_truth_labels": cohort.truth_labels})
    return cohort, settings


def find_own_lifting(settings: Settings, start: Path) -> tuple[str | None, str]:
    """For a user's function: the folder to import it from, and a digest of its module."""
    if ":" not in settings.lifting:
        return None, ""
    from liftseg_med.stages.lift import find_lifting

    module = settings.lifting.split(":")[0]
    folders = [str(start / entry) for entry in (*sys.path, ".")]
    home = next((f for f in folders if PathFinder.find_spec(module.split(".")[0], [f])), None)
    if home:
        sys.path.append(home)
    find_lifting(settings)
    source = getattr(sys.modules[module], "__file__", None)
    return home, hashlib.sha256(Path(source).read_bytes() if source else b"").hexdigest()


def _stamps(patient: Patient, folder: PatientFolder) -> dict[str, Record]:
    """A file keeps its token while its content stays, even if it was touched, copied or moved."""
    earlier, stamps = folder.read("task").get("stamps", {}), {}
    for role, source in patient.files.items():
        token = looks = stamp(source)
        if looks and (before := earlier.get(role)) and before["token"]:
            same = looks == before["stamp"]
            if not same and (used := folder.read("score" if role == "truth" else "prepare")):
                made_from_it = used["tokens"].get(role) == before["token"]
                same = made_from_it and used["sha256"].get(role) == sha256(source)
            token = before["token"] if same else looks
        stamps[role] = {"stamp": looks, "token": token}
    return stamps


def _keys(task: Task, own_code: str) -> dict[str, str]:
    files = {r: (task.stamps[r]["token"], s.volume) for r, s in task.patient.files.items()}
    inputs = {
        "score": files.pop("truth", None),
        "prepare": [files, task.patient.problems],
        "lift": own_code,
    }
    values, keys = task.settings.model_dump(mode="json"), dict[str, str]()
    for stage in ("prepare", "lift", "solve", *task.settings.baselines, "score", "report"):
        used = [_setting(values, name) for name in SETTINGS[stage].split()]
        upstream = [keys[name] for name in task.inputs_of(stage)]
        keys[stage] = _digest(used, inputs.get(stage), upstream, _code(CODE[stage]))
    return keys


def _setting(values: Any, name: str) -> Any:
    for part in name.split("."):
        values = values[part]
    # The order of regions and of filters shows in the results; that of anything else does not.
    return [*values.items()] if name in ("regions", "filters") else values


@cache
def _code(patterns: str) -> str:
    paths = sorted(path for pattern in patterns.split() for path in PACKAGE.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]
