"""Fitting the trees of a fit: once without each fold, and once on all patients."""

from functools import partial
from pathlib import Path
from statistics import fmean

from liftseg_med.learner.training import Fitted, WeightedExample, first_guess_dice, fit_cascade
from liftseg_med.output.fit_folder import ALL, FitFolder
from liftseg_med.output.manifest import Manifest
from liftseg_med.output.model_file import write_cascade
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.fit_records import ExamplesRecord, TreesRecord
from liftseg_med.settings.regions import nested_lesions
from liftseg_med.stages.fit.example_file import read_example
from liftseg_med.trees.folds import folds_of

# Beside 1 for the patient as they are. With more, accuracy falls on scans like the patients' own.
COPY_WEIGHT = 0.25


def write_trees(outdir: Path, manifest: Manifest, fold: str) -> None:
    """`fold` is the number of the one to leave out, or ALL."""
    fit_folder = FitFolder(outdir)
    folds = fit_folder.read_folds()
    left_out = [] if fold == ALL else folds_of(folds.subjects, folds.count)[int(fold)]
    groups = [
        [example for patient_id in subject for example in _examples(outdir, patient_id)]
        for subject in folds.subjects
        if subject not in left_out
    ]
    fitted = fit_cascade(groups)

    gains = {}
    if len(groups) > 1:
        regions = nested_lesions(manifest.settings)
        held_out = [id_ for id_ in manifest.patients if any(id_ in one for one in left_out)]
        gains = {id_: _gain(fitted, _examples(outdir, id_)[0], regions) for id_ in held_out}
    write_cascade(fit_folder.trees(fold), fitted.cascade)
    fit_folder.write_record(f"trees_{fold}", TreesRecord(gains=gains))


def _examples(outdir: Path, patient_id: str) -> list[WeightedExample]:
    """The patient as they are, and then each copy."""
    folder = PatientFolder.of(outdir, patient_id)
    count = folder.read_record("examples", ExamplesRecord).examples
    return [
        WeightedExample(partial(read_example, folder.examples, n), COPY_WEIGHT if n else 1)
        for n in range(count)
    ]


def _gain(fitted: Fitted, source: WeightedExample, regions: list[tuple[int, ...]]) -> float:
    example = source.load()
    from_half = fmean(first_guess_dice(half, example, regions) for half in fitted.halves)
    return first_guess_dice(fitted.cascade.coarse, example, regions) - from_half
