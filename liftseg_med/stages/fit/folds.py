"""Splitting the patients of a fit for cross-validation, after checking that they are enough."""

from collections.abc import Mapping
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.manifest import REVIEWED_RESULTS, Manifest
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.pipeline import fold_count
from liftseg_med.records.fit_records import ExamplesRecord, Folds
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.fit.outlines import Doubt, find_doubts
from liftseg_med.stages.fit.persons import join_persons


def write_folds(outdir: Path, manifest: Manifest, request: str) -> None:
    """Raises UsageError as `split_into_folds` does."""
    records = {
        patient_id: PatientFolder.of(outdir, patient_id).read_record("examples", ExamplesRecord)
        for patient_id in manifest.patients
    }
    folds = split_into_folds(records, manifest.persons, manifest.settings)
    if manifest.kind == REVIEWED_RESULTS:
        folds = folds.model_copy(update={"model_labelled": manifest.patients})
    FitFolder(outdir).write_record("folds", folds.model_copy(update={"request": request}))


def split_into_folds(
    records: Mapping[str, ExamplesRecord], persons: Mapping[str, str], settings: Settings
) -> Folds:
    """Deal the persons into folds, so that each fold gets complete patients and all lesion sizes.

    `persons` has the sheet's column of that name, by id.

    Raises:
        UsageError: If an outline cannot be right, no patient has some class, or fewer than two
            persons have a lesion and all channels.
    """

    def rank(patient_id: str) -> tuple[int, float, list[str]]:
        record = records[patient_id]
        return len(record.traits.lacks), -sum(record.class_ml), record.traits.signatures

    doubts = _check_outlines(records, settings)
    ranked = {patient_id: records[patient_id] for patient_id in sorted(records, key=rank)}
    subjects, of_persons = join_persons(ranked, persons)
    of_classes = _check_classes(subjects, records, settings.classes)
    _check_channels(subjects, records, settings.channels)
    return Folds(
        request="",
        subjects=subjects,
        count=fold_count(settings, len(records)),
        warnings=[*map(str, doubts), *of_classes, *of_persons],
        doubted=[id_ for doubt in doubts for id_ in doubt.patients],
        model_labelled=[id_ for id_, record in records.items() if record.is_model_labelled],
    )


def _check_outlines(records: Mapping[str, ExamplesRecord], settings: Settings) -> list[Doubt]:
    """Returns the doubts that do not stop the fit."""
    doubts = find_doubts({id_: one.outline for id_, one in records.items() if one.outline})
    if settings.require_fit().check_outlines and any(doubt.is_certain for doubt in doubts):
        listed = "".join(f"\n  {doubt}." for doubt in doubts)
        raise UsageError(
            f"Not every truth can be right, so nothing is learned:{listed}\nMend these or take "
            "them out, and run the same command again. If they are right, set "
            "fit.check_outlines=false."
        )
    return doubts


def _check_channels(
    subjects: list[list[str]], records: Mapping[str, ExamplesRecord], channels: list[str]
) -> None:
    complete = {id_ for id_, one in records.items() if any(one.class_ml) and not one.traits.lacks}
    count = sum(not complete.isdisjoint(subject) for subject in subjects)
    if count < 2:
        raise UsageError(
            f"A fit needs at least two persons with a lesion and all of {', '.join(channels)}, "
            f"and there {'is one' if count else 'are none'}. Add one, or fit fewer --channels."
        )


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
