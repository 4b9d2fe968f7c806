"""`liftseg-med run`: start Snakemake, follow it, and say how it went."""

import hashlib
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from liftseg_med.cohort.console import print_table, progress_bar
from liftseg_med.cohort.locks import folder_lock
from liftseg_med.cohort.outdir import check_outdir, read_run
from liftseg_med.cohort.plan import Plan, make_plan
from liftseg_med.cohort.results import GROUPS, outcomes
from liftseg_med.errors import UsageError
from liftseg_med.evaluation.summary import summarize
from liftseg_med.folder import COHORT_RESULTS, PatientFolder
from liftseg_med.io.files import write_text
from liftseg_med.io.tables import METRICS
from liftseg_med.process import ensure_cache
from liftseg_med.settings.layers import bundled
from liftseg_med.settings.schema import Settings

LOG = "logs/snakemake.log"
INTERRUPTED = 130
MOST_MESSAGES = 10

# With these, Snakemake's own output is what the user has asked for.
QUERIES = {"-n", "--dry-run", "--dryrun", "--unlock", "--report", "--summary", "-S", "--lint"}
QUERIES |= {"--dag", "--rulegraph", "--filegraph", "--list-rules", "-l", "--help", "-h", "-np"}
QUERIES |= {"--detailed-summary", "-D", "--delete-all-output", "--version", "-pn", "-nq"}


def slurm_arguments(account: str | None, partition: str | None) -> list[str]:
    if not shutil.which("sbatch"):
        raise UsageError("--slurm needs sbatch, which is not here. Run on a login node.")
    given = {"slurm_account": account, "slurm_partition": partition}
    resources = [f"{key}={value!r}" for key, value in given.items() if value]
    # As the workflow's profile, so that it adds to the user's own and does not replace it.
    profile = ["--workflow-profile", str(bundled("workflow") / "profiles/slurm")]
    return [*(["--default-resources", *resources] if resources else []), *profile]


def run(
    cohort: Path, out: Path, settings: Settings, cores: int | None, extra: list[str], verbose: bool
) -> int:
    """Gives the exit status."""
    outdir = out.resolve()
    plan = make_plan(cohort, settings, outdir, Path.cwd())
    check_outdir(outdir, plan)
    with folder_lock(outdir):  # only to refuse early: the workflow takes it for the run
        command = _command(plan, settings, outdir, cores, extra)
    if QUERIES & {argument.split("=")[0] for argument in extra}:
        with _snakemake(command, plan, outdir, log=False) as process:
            return process.wait()

    pending = [n for n, t in plan.tasks.items() if t.unfinished(PatientFolder.of(outdir, n))]
    total, began = len(plan.tasks), time.time()
    print(f"{total} patient{'s' * (total > 1)} ({plan.kind}): {len(pending)} to do", flush=True)
    try:
        with _snakemake(command, plan, outdir, log=not verbose) as process:
            _follow(process, outdir, pending, began, verbose)
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        return INTERRUPTED

    finished = all((outdir / name).exists() for name in COHORT_RESULTS)
    if finished and read_run(outdir)["key"] == plan.key and _print_summary(plan, outdir, out):
        return 1
    if process.returncode == 0:
        return 0
    _print_trouble(outdir, verbose)
    return 2 if process.returncode == 2 else 1


def _command(
    plan: Plan, settings: Settings, outdir: Path, cores: int | None, extra: list[str]
) -> list[str]:
    config = json.dumps(
        {"cohort": str(plan.cohort), "outdir": str(outdir), **settings.model_dump(mode="json")}
    )
    path = outdir / ".snakemake" / f"config-{hashlib.sha256(config.encode()).hexdigest()[:12]}.json"
    write_text(path, config)
    elsewhere = any(a.startswith(("--workflow-profile", "--profile", "--executor")) for a in extra)
    if not cores and not elsewhere:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return [
        *("--configfile", str(path), *(["--cores", str(cores)] if cores else [])),
        *("--scheduler", "greedy"),  # the jobs are all alike, so nothing is gained by optimizing
        *(
            "--directory",
            str(outdir),
            "--snakefile",
            str(bundled("workflow") / "Snakefile"),
            *extra,
        ),
    ]


@contextmanager
def _snakemake(
    command: list[str], plan: Plan, outdir: Path, log: bool
) -> Iterator[subprocess.Popen[bytes]]:
    ensure_cache(outdir / ".snakemake/cache")
    # The workflow runs in the output folder, so what is relative to this one must be spelled out.
    paths = [
        *os.environ.get("PYTHONPATH", "").split(os.pathsep),
        next(iter(plan.tasks.values())).import_from,
    ]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(str(Path(p).absolute()) for p in paths if p)
    }
    (outdir / LOG).parent.mkdir(exist_ok=True)
    theirs, ours = os.pipe()
    with (outdir / LOG).open("wb") if log else nullcontext() as file:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "liftseg_med.cohort.engine", str(theirs), *command],
            stdout=file,
            stderr=file,
            env=environment,
            pass_fds=[theirs],
            cwd=outdir,
        )
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield process
    except KeyboardInterrupt:
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)
        if not _in_foreground():  # else the terminal has told it, and it is cancelling its jobs
            process.send_signal(signal.SIGINT)
        process.wait()
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
        os.close(theirs)
        os.close(ours)


def _in_foreground() -> bool:
    with suppress(OSError):
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return False


def _follow(
    process: subprocess.Popen[bytes],
    outdir: Path,
    pending: list[str],
    began: float,
    verbose: bool,
) -> None:
    waiting = {name: PatientFolder.of(outdir, name) for name in pending}
    with progress_bar(len(pending), plain=verbose) as show:
        while process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5 + len(waiting) / 1000)
            failed = 0
            for name, folder in [*waiting.items()]:
                if _written_since(folder.record_path("report"), began):
                    del waiting[name]
                failed += name in waiting and _written_since(folder.record_path("failure"), began)
            show(len(pending) - len(waiting), failed)


def _written_since(path: Path, moment: float) -> bool:
    try:
        return path.stat().st_mtime > moment
    except OSError:
        return False


def _print_summary(plan: Plan, outdir: Path, out: Path) -> int:
    """Gives the number of patients who failed."""
    patients = list(outcomes(outdir, plan))
    rows = [row for patient in patients for row in patient.rows]
    summary = summarize(rows, GROUPS, (*METRICS, "volume_ml"))
    shown = [
        m for m in ("dice", "recall", "precision", "hd95_mm") if any(s[f"{m}_n"] for s in summary)
    ]
    lines = []
    for line in summary:
        means = [(m, line[f"{m}_mean"]) for m in (*shown, "volume_ml")]
        cells = ["" if v is None else f"{v:.1f}" if "_" in m else f"{v:.3f}" for m, v in means]
        lines.append([line["method"], line["region"], str(line["n"]), str(line["dice_n"]), *cells])
    if lines:
        print("\nMeans over patients:")
        print_table([*GROUPS, "n", "scored", *shown, "volume_ml"], lines, labels=2)

    failed = [patient for patient in patients if patient.failed]
    noted = failed + [patient for patient in patients if patient.warnings]
    for patient in noted[:MOST_MESSAGES]:
        print(
            f"{'Failed' if patient.failed else 'Warning'}: patient {patient.id}: {patient.message}"
        )
    if len(noted) > MOST_MESSAGES:
        print(f"... and {len(noted) - MOST_MESSAGES} more in {out / 'status.tsv'}")
    left_out = f", {len(failed)} failed and left out of the tables" if failed else ""
    print(f"\n{len(patients) - len(failed)} of {len(patients)} patients done{left_out}.")
    print(f"Report: {out / 'report.html'}")
    return len(failed)


def _print_trouble(outdir: Path, verbose: bool) -> None:
    log = "" if verbose else (outdir / LOG).read_text(errors="replace")
    if "Directory cannot be locked" in log:
        again = shlex.join(["liftseg-med", *sys.argv[1:], *([] if "--" in sys.argv else ["--"])])
        message = f"If no other run uses {outdir}, clear its lock with: {again} --unlock"
    elif refusals := [line for line in log.splitlines() if line.startswith("Error: ")]:
        message = refusals[0].removeprefix("Error: ")
    elif shutil.disk_usage(outdir).free < 1 << 20 or "No space left" in log:
        message = f"the disk of {outdir} is full. Make room, and run the same command again."
    else:
        ending = "".join(f"\n  {line}" for line in log.splitlines()[-12:])
        message = (
            f"Snakemake did not finish.{f' The end of {outdir / LOG}:' if log else ''}{ending}"
        )
    print(f"Error: {message}", file=sys.stderr)
