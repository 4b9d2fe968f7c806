"""The cohort's tables and page, from what the patients' folders hold."""

from collections.abc import Iterator
from pathlib import Path

from liftseg_med.cohort.locks import folder_lock
from liftseg_med.cohort.outdir import known_patients, stored_plan
from liftseg_med.cohort.plan import Plan
from liftseg_med.evaluation.summary import summarize, summary_columns
from liftseg_med.folder import PatientFolder
from liftseg_med.io.files import write_text
from liftseg_med.io.tables import METRICS, METRICS_COLUMNS, VOLUMES, tsv
from liftseg_med.stages.status import Outcome, outcome

GROUPS = ("method", "region")
SUMMARIZED = (*METRICS, *VOLUMES, "overlap_share")


def outcomes(outdir: Path, plan: Plan) -> Iterator[Outcome]:
    return (outcome(task, PatientFolder.of(outdir, name)) for name, task in plan.tasks.items())


def write_tables(outdir: Path) -> None:
    patients = list(outcomes(outdir, stored_plan(outdir)))
    rows = [row for patient in patients for row in patient.rows]
    left_out = {"n_failed": sum(patient.failed for patient in patients)}
    summary = [{**line, **left_out} for line in summarize(rows, GROUPS, SUMMARIZED)]
    statuses = [{"patient": p.id, "status": p.status, "message": p.message} for p in patients]
    write_text(outdir / "metrics.tsv", tsv(METRICS_COLUMNS, rows))
    write_text(
        outdir / "summary.tsv", tsv([*summary_columns(GROUPS, SUMMARIZED), *left_out], summary)
    )
    write_text(outdir / "status.tsv", tsv(("patient", "status", "message"), statuses))


def write_page(outdir: Path) -> None:
    from liftseg_med.stages.report import cohort_page

    plan = stored_plan(outdir)
    patients = list(outcomes(outdir, plan))
    write_text(outdir / "report.html", cohort_page(outdir, patients, plan.settings, plan.cohort))


def salvage(outdir: Path) -> None:
    """After a run with failures: the tables, a page for each who failed, and the cohort's page."""
    from liftseg_med.stages.report import write_failure_page

    plan = stored_plan(outdir)
    write_tables(outdir)
    for name, task in plan.tasks.items():
        folder = PatientFolder.of(outdir, name)
        if (patient := outcome(task, folder)).failed:
            for stage in task.unfinished(folder):
                folder.retire(stage)
            write_failure_page(task, folder, patient)
    write_page(outdir)


def rebuild_pages(outdir: Path, names: list[str]) -> Iterator[Path]:
    """These patients' pages, or all, then the cohort's. Gives each path once it is written."""
    from liftseg_med.stages import report

    plan = stored_plan(outdir)
    names = known_patients(plan, names)
    with folder_lock(outdir):
        for name in dict.fromkeys(names):
            task, folder = plan.tasks[name], PatientFolder.of(outdir, name)
            if (patient := outcome(task, folder)).failed:
                report.write_failure_page(task, folder, patient)
            else:
                report.run(task, folder, threads=1)
            yield folder / "report.html"
        write_page(outdir)
        yield outdir / "report.html"
