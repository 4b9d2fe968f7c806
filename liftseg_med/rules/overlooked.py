"""The results that are outdated or gone although Snakemake would take them as current.

Snakemake reruns a job whose `params` have changed, but it remembers them in the `.snakemake` of
its working folder. Of a result that was made from another working folder, or before `.snakemake`
was deleted, it knows nothing, and would keep it under any new settings.

So each job also leaves a mark: an empty file that is named after this `.snakemake`. Where the mark
is there, Snakemake alone decides, as its options say. Where it is not, and the job's record
differs from what is asked for now, the rule `all` asks for the mark, and so for the job.
"""

import hashlib
import secrets
from pathlib import Path

from liftseg_med.io.files import write_text
from liftseg_med.output.manifest import FORMAT_VERSION
from liftseg_med.pipeline import stages_of
from liftseg_med.rules.run import Run

SNAKEMAKE_ID = Path(".snakemake/liftseg-med.id")


def mark_ending(outdir: Path) -> str:
    """What the marks' names end in.

    Snakemake remembers files by path, so `outdir` counts. So does the format: of a job that has
    gained an output, Snakemake ignores what it remembers.
    """
    if not SNAKEMAKE_ID.exists():
        write_text(SNAKEMAKE_ID, secrets.token_hex())
    identity = ascii([SNAKEMAKE_ID.read_text(), str(outdir), FORMAT_VERSION]).encode()
    return f"known-to-{hashlib.sha256(identity).hexdigest()[:10]}"


def overlooked_files(run: Run) -> list[str]:
    """The files to ask Snakemake for, so that it renews what it would else overlook.

    These are marks, and results that were deleted: Snakemake does not miss a file as long as
    those that were made from it are there. Asking for every result instead would undo --batch.
    """
    if run.reports_only:
        return []
    ending = mark_ending(run.outdir)
    tables_are_written = (run.outdir / "stages" / f"tables.{ending}").exists()
    wanted = []
    for patient in run.cohort.patients:
        folder = run.folder(patient)
        if not folder.path.exists():
            continue
        for stage in stages_of(run.settings):
            record = folder.find_record(stage)
            if record is None:
                if tables_are_written:  # else their rule asks for what is unfinished
                    wanted.append(folder.record_path(stage))
            elif record.is_made_from(run.request(patient, stage)):
                wanted += folder.missing_files(record)
            else:
                wanted.append(folder.path / "stages" / f"{stage}.{ending}")
    return [str(path) for path in wanted if not path.exists()]


def unmark_outdated_results(run: Run) -> set[str]:
    """After a failure, have the next run renew what this one left outdated.

    Snakemake takes the jobs of a failed group as run, also those that it never started.

    Returns:
        The ids of the patients who have such results.
    """
    if run.reports_only:
        return set()
    ending = mark_ending(run.outdir)
    outdated = set()
    for patient in run.cohort.patients:
        folder = run.folder(patient)
        for stage in stages_of(run.settings):
            record = folder.find_record(stage)
            if record and not record.is_made_from(run.request(patient, stage)):
                (folder.path / "stages" / f"{stage}.{ending}").unlink(missing_ok=True)
                outdated.add(patient.id)
    return outdated
