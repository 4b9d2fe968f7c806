"""What the Snakefile needs of the package: each patient's task, and a start that sets the scene."""

import math
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from liftseg_med.cohort.locks import folder_lock
from liftseg_med.cohort.outdir import check_outdir, known_patients, read_run, take_over
from liftseg_med.cohort.plan import PACKAGE, Plan, make_plan
from liftseg_med.errors import ScanError, UsageError
from liftseg_med.folder import PatientFolder
from liftseg_med.io.images import open_image
from liftseg_med.io.patients import Source
from liftseg_med.settings.layers import resolve
from liftseg_med.stages.task import Task

# -P: nothing in the output folder may pass for a module.
JOB = [sys.executable, "-P", "-m", "liftseg_med.cohort.job"]
# The rules name Python by a variable: its path among their params would rerun them when it moves.
JOB_COMMAND = " ".join(['"$LIFTSEG_PYTHON"', *JOB[1:]])

# Memory and time of one stage. docs/clusters.md has the measurements behind them.
BASE_MB, MB_PER_MILLION_VOXELS = 1000, 30
BASE_MINUTES, MINUTES_PER_MILLION_VOXELS = 2, 0.05


class Run:
    """One call of Snakemake. `config` has cohort, preset and outdir; all else is a setting."""

    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        self._settings = dict(config)
        self._cohort, self._preset, outdir = (
            None if (value := self._settings.pop(key, None)) is None else str(value)
            for key in ("cohort", "preset", "outdir")
        )
        self._workflow, self._start = workflow, Path.cwd()
        self.outdir = Path(outdir or ("." if workflow.overwrite_workdir else "results")).resolve()
        self.pages_only = False
        self.whole_cohort = True
        if workflow.overwrite_workdir and self.outdir != self._start.resolve():
            raise SystemExit("Give outdir or --directory, not both.")
        in_conda = any(m.name == "CONDA" for m in workflow.deployment_settings.deployment_method)
        os.environ["LIFTSEG_PYTHON"] = "python" if in_conda else sys.executable
        if (PACKAGE.parent / "Snakefile").exists():  # jobs run this checkout, installed or not
            paths = [str(PACKAGE.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
            os.environ["PYTHONPATH"] = os.pathsep.join(paths)

    @cached_property
    def plan(self) -> Plan:
        stored = read_run(self.outdir)
        if not (self._cohort or stored):
            raise UsageError("Give a cohort: snakemake --config cohort=COHORT preset=P outdir=OUT")
        preset = self._preset
        if preset and (self._start / preset).is_file():
            preset = str(self._start / preset)
        complete = preset or "channels" in self._settings or not stored
        settings = resolve(
            preset, [self._settings] if complete else [stored["settings"], self._settings]
        )
        cohort = self._start / (self._cohort or stored["cohort"])
        return make_plan(cohort, settings, self.outdir, self._start)

    def task(self, patient: str) -> Task:
        """A job on a cluster reads the workflow again, but only its own patient's task."""
        stored = self.pages_only or not self._workflow.is_main_process
        if stored and (task := Task.stored(PatientFolder.of(self.outdir, patient))):
            return task
        return self.plan.tasks[known_patients(self.plan, [patient])[0]]

    def key(self, stage: str | None = None) -> Callable[[Any], str]:
        """A rule's params: a digest of the settings, inputs and code that its results need."""
        return lambda wildcards: self.task(wildcards.patient).keys[stage or wildcards.method]

    def mem_mb(self, wildcards: Any, attempt: int) -> int:
        return attempt * math.ceil(BASE_MB + MB_PER_MILLION_VOXELS * self._size(wildcards))

    def runtime(self, wildcards: Any, attempt: int) -> int:
        return attempt * math.ceil(
            BASE_MINUTES + MINUTES_PER_MILLION_VOXELS * self._size(wildcards)
        )

    def _size(self, wildcards: Any) -> float:
        """Millions of voxels over all channels, each at least as large as the reference."""
        task = self.task(wildcards.patient)
        counts = [_voxels(task.patient.files.get(name)) for name in task.settings.channels]
        return sum(max(count, counts[0]) for count in counts) / 1e6

    def salvage(self) -> None:
        """Write the cohort's results although some jobs failed."""
        if self.whole_cohort:
            subprocess.run([*JOB, "all", "1"], check=False)

    def supervise(self) -> None:
        """Wrap Snakemake's execution. Its `onstart` comes too late: the jobs are chosen by then."""
        execute = self._workflow.execute

        def supervised(*args: Any, **kwargs: Any) -> None:
            with ExitStack() as stack:
                try:
                    self._set_up(stack, kwargs["executor_plugin"].common_settings)
                except UsageError as error:
                    print(f"Error: {error}", file=sys.stderr)
                    raise SystemExit(error.exit_status) from None
                execute(*args, **kwargs)
                if self.pages_only and not kwargs["executor_plugin"].common_settings.dryrun_exec:
                    subprocess.run([*JOB, "page", "1"], check=True)

        if self._workflow.is_main_process:
            self._workflow.execute = supervised

    def _set_up(self, stack: ExitStack, executor: Any) -> None:
        from snakemake.settings.enums import RerunTrigger

        dag = self._workflow.dag_settings
        dag.targets = frozenset(map(self._within_outdir, dag.targets))
        dag.forcerun = frozenset(map(self._within_outdir, dag.forcerun))
        dag.force_incomplete = True
        dag.rerun_triggers = {RerunTrigger.MTIME, RerunTrigger.PARAMS}  # params cover the code too
        self._workflow.execution_settings.keep_going = True
        self.whole_cohort = not any(target.startswith("patients/") for target in dag.targets)
        self.pages_only = bool(dag.targets) and all(map(self._is_stored_page, dag.targets))
        if not self.pages_only:
            check_outdir(self.outdir, self.plan)
            if not executor.local_exec:
                check_remote_names(self.outdir, self.plan)
        if executor.dryrun_exec:
            return
        if stack.enter_context(folder_lock(self.outdir)):  # then Snakemake's own lock is stale
            shutil.rmtree(self.outdir / ".snakemake/locks", ignore_errors=True)
        if not self.pages_only:
            take_over(self.outdir, self.plan)

    def _within_outdir(self, target: str) -> str:
        """Targets may be given from the user's folder, as OUT/patients/X/report.html."""
        path = (self._start / target).resolve()
        inside = "/" in str(target) and path.is_relative_to(self.outdir)
        return str(path.relative_to(self.outdir) if inside else target)

    def _is_stored_page(self, target: str) -> bool:
        """Whether this asks for a page that stored results can give, with or without the scans."""
        page = re.fullmatch("patients/([^/]+)/report.html", target)
        if not page or page[1] not in read_run(self.outdir).get("patients", ()):
            return False
        folder = PatientFolder.of(self.outdir, page[1])
        if not (task := Task.stored(folder)) or {*task.unfinished(folder)} - {"report"}:
            return False
        if not self._cohort or not (self._start / self._cohort).exists():
            return not self._settings
        try:
            now = self.task(page[1])
        except UsageError:
            return not self._settings  # a dataset folder that has been emptied
        gone = any(seen["stamp"] is None for seen in now.stamps.values())
        return now.settings == task.settings and (gone or now.keys["score"] == task.keys["score"])


def check_remote_names(outdir: Path, plan: Plan) -> None:
    """Snakemake's cluster executors pass these through shells, and do not quote them fully."""
    for name in plan.tasks:
        if unsafe := re.search(r"[^\w.+-]", name):
            raise UsageError(
                f"The id {name!r} has {unsafe[0]!r}, which Snakemake cannot pass to a cluster. "
                "Keep to letters, digits and . _ + -, or run locally."
            )
    if unsafe := re.search(r"[^\w./+@=-]", str(outdir)):
        raise UsageError(
            f"{outdir} has {unsafe[0]!r}, which Snakemake cannot pass to a cluster. Rename it."
        )


@cache
def _voxels(source: Source | None) -> int:
    try:
        return math.prod(open_image(source).grid.shape) if source else 0
    except ScanError:
        return 0  # its job will say why
