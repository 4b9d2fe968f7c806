"""`liftseg-med sweep`: a finished run's feature maps, solved again at each λ."""

import math
from pathlib import Path

from liftseg_med.cohort.console import print_table, progress_bar
from liftseg_med.cohort.locks import folder_lock
from liftseg_med.cohort.outdir import stored_plan
from liftseg_med.errors import UsageError
from liftseg_med.evaluation.summary import summarize, summary_columns
from liftseg_med.folder import OURS, PatientFolder, Record
from liftseg_med.io.files import write_text
from liftseg_med.io.tables import METRICS, METRICS_COLUMNS, VOLUMES, tsv
from liftseg_med.report import slice_images, sweep
from liftseg_med.stages import stored
from liftseg_med.stages.score import score
from liftseg_med.stages.solve import solve
from liftseg_med.stages.status import outcome
from liftseg_med.stages.task import Task
from liftseg_med.volume import bounding_box

MOST_PICTURED = 100  # patients


def parse_lams(text: str) -> list[float]:
    try:
        lams = sorted({float(part) for part in text.split(",")})
        if all(math.isfinite(lam) and lam >= 0 for lam in lams):
            return lams
    except ValueError:
        pass
    raise UsageError(f"--lam {text}: give numbers from 0 up, as in 0.05,0.1,0.2.")


def run_sweep(outdir: Path, lams: list[float]) -> None:
    plan = stored_plan(outdir)
    rows, strips = list[Record](), dict[str, list[str]]()
    with folder_lock(outdir):
        folders = {name: PatientFolder.of(outdir, name) for name in plan.tasks}
        names = [n for n, task in plan.tasks.items() if not outcome(task, folders[n]).failed]
        if not names:
            raise UsageError(f"{outdir} has no finished patient. Finish the run first.")
        with progress_bar(len(names)) as show:
            for done, name in enumerate(names, start=1):
                own_rows, strip = _sweep_patient(plan.tasks[name], folders[name], lams)
                rows += own_rows
                if done <= MOST_PICTURED:
                    strips[name] = strip
                show(done, 0)

        keys, metrics = ("lam", "region"), (*METRICS, *VOLUMES)
        summary, left_out = summarize(rows, keys, metrics), len(plan.tasks) - len(names)
        columns = [*METRICS_COLUMNS[:-1], "lam", "converged"]
        write_text(outdir / "sweep/metrics.tsv", tsv(columns, rows))
        write_text(outdir / "sweep/summary.tsv", tsv(summary_columns(keys, metrics), summary))
        page = sweep.page(lams, summary, strips, plan.settings.classes, len(names), left_out)
        write_text(outdir / "sweep/report.html", page)

    title, table = sweep.table(lams, summary)
    print(f"\n{title} ({left_out} failed and left out):")
    print_table(["region", *(f"lam={lam:g}" for lam in lams)], table)
    if unsettled := {(row["patient"], row["lam"]) for row in rows if not row["converged"]}:
        print(f"Warning: {len(unsettled)} solves did not converge; see the column `converged`.")
    print(f"{sweep.CAVEAT}\nReport: {outdir / 'sweep/report.html'}")


def _sweep_patient(
    task: Task, folder: PatientFolder, lams: list[float]
) -> tuple[list[Record], list[str]]:
    """The rows of metrics, and a picture for each λ."""
    features, grid = stored.Features.load(folder), stored.read_grid(folder)
    brain, truth = stored.read_brain(folder), stored.read_truth(folder)
    box = bounding_box(brain, margin=2)
    scan = slice_images.to_gray(
        stored.read_channel(folder, task.settings.channels[0], box), brain[box]
    )
    index = slice_images.richest_slice(stored.read_labels(folder)[box], brain[box])
    rows, strip = [], []
    for lam in lams:
        solver = task.settings.solver.model_copy(update={"lam": lam})
        settings = task.settings.model_copy(update={"solver": solver})
        solved = solve(features, grid, settings)
        head = {"patient": task.patient.id, "method": OURS, "lam": lam}
        head["converged"] = int(solved.result.converged)
        rows += [head | row for row in score(solved.labels, truth, grid, settings, brain)]
        outline = None if truth is None else truth[box][index] > 0
        picture = slice_images.overlay(
            scan[index], solved.labels[box][index], grid.spacing[1:], outline
        )
        strip.append(slice_images.data_uri(picture))
    return rows, strip
