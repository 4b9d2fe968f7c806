"""What passes between processes: from `liftseg-med run` to Snakemake, and from there to a job."""

import json
from pathlib import Path

from liftseg_med.io.files import read_json, write_json
from liftseg_med.io.patients import Cohort, Patient, Source
from liftseg_med.records.stage_records import Record


class Launch(Record):
    """The key `launch` of the workflow's config, which only `liftseg-med run` sets.

    Attributes:
        listing: A file with the cohort as it was read. Each job on a cluster parses the workflow
            again, and must neither search a dataset folder nor see a sheet that has since changed.
        working_folder: The user's, where a lifting of their own may lie.
        sizes_jobs: Whether anything can use the jobs' groups, memory and time. Planning is much
            quicker without them.
        resources: For every job of a patient, such as the Slurm account.
        model_sha256: Of the model that the settings name, which has been checked.
        review_outputs: As `Run.review_outputs` gave them, which each job would else ask again.
        retry: How many times these jobs were killed before.
    """

    listing: str
    working_folder: str
    sizes_jobs: bool
    resources: dict[str, str] = {}
    model_sha256: str | None = None
    review_outputs: list[str] = []
    retry: int = 0


def patient_to_json(patient: Patient) -> str:
    files = {
        role: (source.path, source.volume, source.named_in, source.series)
        for role, source in patient.files.items()
    }
    return json.dumps(vars(patient) | {"files": files}, default=str)


def patient_from_json(text: str) -> Patient:
    stored = json.loads(text)
    files = {
        role: Source(
            Path(path), volume, named_in=Path(named_in) if named_in else None, series=series
        )
        for role, (path, volume, named_in, series) in stored["files"].items()
    }
    return Patient(**stored | {"files": files})


def write_listing(path: Path, cohort: Cohort) -> None:
    write_json(path, vars(cohort) | {"patients": [*map(patient_to_json, cohort.patients)]})


def read_listing(path: Path) -> Cohort:
    stored = read_json(path)
    return Cohort(**stored | {"patients": [*map(patient_from_json, stored["patients"])]})
