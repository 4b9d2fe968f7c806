"""Telling the user that a run is about to replace labels because their model has changed."""

from collections.abc import Iterable
from pathlib import Path

from liftseg_med.output.manifest import find_manifest
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.stage_records import LiftRecord
from liftseg_med.rules.run import Run
from liftseg_med.settings.layers import model_path


def note_of_changed_model(run: Run, patient_ids: Iterable[str]) -> str | None:
    """If any of these patients was labelled by another model that had the same name."""
    earlier, name = find_manifest(run.outdir), run.settings.model
    if name is None or earlier is None or earlier.settings.model != name:
        return None
    folders = [PatientFolder.of(run.outdir, patient_id) for patient_id in patient_ids]
    lifted = [one.read_record("lift", LiftRecord) for one in folders if one.find_record("lift")]
    count = sum(bool(one.model and one.model.sha256 != run.model_sha256) for one in lifted)
    if not count:
        return None
    what = f"The model {name}" if model_path(name) == Path(name) else f"The shipped model {name}"
    return (
        f"{what} has changed since this folder's last run. The automatic labels of "
        f"{count} {'patient' if count == 1 else 'patients'} are made anew, and their volumes and "
        "scores will differ. Accepted masks are kept"
    )
