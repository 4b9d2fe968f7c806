"""Splitting the patients of a fit for cross-validation, after checking that they are enough."""

from collections.abc import Mapping
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.io.cohorts.naming_conventions import subject_of
from liftseg_med.lifting.familiarity import are_same_scans
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.manifest import Manifest
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.pipeline import fold_count
from liftseg_med.records.fit_records import ExamplesRecord, Folds


def write_folds(outdir: Path, manifest: Manifest, request: str) -> None:
    """Deal the subjects into folds by falling lesion volume, so that each fold gets all sizes.

    Raises:
        UsageError: If no patient has some class, or fewer than two have a lesion.
    """
    records = {
        patient_id: PatientFolder.of(outdir, patient_id).read_record("examples", ExamplesRecord)
        for patient_id in manifest.patients
    }

    def rank(patient_id: str) -> tuple[float, list[str]]:
        return -sum(records[patient_id].class_ml), records[patient_id].traits.signatures

    subjects = _subjects(
        {patient_id: records[patient_id] for patient_id in sorted(records, key=rank)}
    )
    folds = Folds(
        request=request,
        subjects=subjects,
        count=fold_count(manifest.settings, len(manifest.patients)),
        warnings=_check_classes(subjects, records, manifest.settings.classes)
        + [
            f"{' and '.join(subject)} seem to be one person, and were held out together"
            for subject in subjects
            if len(subject) > 1
        ],
    )
    FitFolder(outdir).write_record("folds", folds)


def _subjects(records: Mapping[str, ExamplesRecord]) -> list[list[str]]:
    """Join the patients whose ids or scans show them to be one person. The order is kept."""

    def are_one(first: str, second: str) -> bool:
        same_scans = are_same_scans(records[first].traits, records[second].traits)
        return same_scans or subject_of(first) == subject_of(second)

    subjects: list[list[str]] = []
    for patient_id in records:
        own = [one for one in subjects if any(are_one(patient_id, other) for other in one)]
        if not own:
            subjects.append([patient_id])
            continue
        first, *others = own
        for other in others:
            first += other
            subjects.remove(other)
        first.append(patient_id)
    return subjects


def _check_classes(
    subjects: list[list[str]], records: Mapping[str, ExamplesRecord], classes: list[str]
) -> list[str]:
    """Returns a warning for each class that only one subject has."""
    warnings = []
    with_lesion = set()
    for index, name in enumerate(classes):
        having = [one for one in subjects if any(records[id_].class_ml[index] for id_ in one)]
        if not having:
            raise UsageError(
                f"No patient's truth has the class '{name}' within the brain, so it cannot be "
                "learned. Remove it from the classes, or say in truth_labels which value it has."
            )
        if len(having) == 1:
            warnings.append(
                f"only {having[0][0]} has {name}, so cross-validation cannot show how well the "
                "model finds it"
            )
        with_lesion |= {subject[0] for subject in having}
    if len(with_lesion) < 2:
        raise UsageError(
            f"Only one person, patient {with_lesion.pop()}, has an outlined lesion. Others are "
            "healthy, or are scans of the same head. A fit needs at least two: outline another."
        )
    return warnings
