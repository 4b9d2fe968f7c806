"""`liftseg-med report`: pages from an output folder alone."""

from collections.abc import Sequence
from pathlib import Path

from liftseg_med.output.cohort_files import COHORT_PAGE
from liftseg_med.output.locks import folder_lock
from liftseg_med.output.manifest import read_manifest
from liftseg_med.output.protection import refuse_users_files
from liftseg_med.review.corrected_labels import update_corrections
from liftseg_med.review.folder import REVIEW
from liftseg_med.review.outcomes import read_outcomes
from liftseg_med.stages.cohort.failures import write_failure_page
from liftseg_med.stages.cohort.report import write_cohort_page
from liftseg_med.stages.cohort.tables import write_tables
from liftseg_med.stages.patient.report import write_patient_page


def rebuild_reports(outdir: Path, patient_ids: Sequence[str]) -> None:
    """Write these patients' pages, or all, and then the cohort's. Each path is printed.

    In a folder that has been reviewed, their corrected labels and the tables are renewed too.
    """
    manifest = read_manifest(outdir)
    refuse_users_files(outdir)
    for patient_id in patient_ids:
        manifest.require_patient(patient_id)
    wanted = set(patient_ids or manifest.patients)

    with folder_lock(outdir, briefly=bool(patient_ids)):
        update_corrections(outdir, wanted)
        outcomes = read_outcomes(outdir, manifest)
        for outcome in outcomes:
            if outcome.id not in wanted:
                continue
            if outcome.failed:
                write_failure_page(outcome, manifest.settings)
            else:
                write_patient_page(outcome.folder)
            print(outcome.folder.report)
        # A run that has not ended has no tables, and none must pass for its.
        if (outdir / REVIEW).is_dir() and (outdir / "status.tsv").exists():
            write_tables(outdir, outcomes, manifest.settings)
        write_cohort_page(outdir, manifest, outcomes)
        print(outdir / COHORT_PAGE)
