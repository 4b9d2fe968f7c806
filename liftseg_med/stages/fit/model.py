"""The end of a fit: choose the settings that did best in the trials, and write the model."""

from pathlib import Path

import numpy as np

from liftseg_med import __version__
from liftseg_med.output.fit_folder import ALL, FitFolder
from liftseg_med.output.manifest import Manifest
from liftseg_med.output.model_file import read_cascade, write_model
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.fit_records import ChoiceRecord, ExamplesRecord, TrialRecord, Tried
from liftseg_med.settings.model_description import (
    MODEL_FORMAT,
    Description,
    ModelPreset,
    Threshold,
)
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.fit.calibration import calibrate

NEGLIGIBLE = 0.001  # in Dice


def choose_and_write_model(outdir: Path, manifest: Manifest) -> None:
    fit_folder, settings = FitFolder(outdir), manifest.settings
    subjects = fit_folder.read_folds().subjects
    folders = {id_: PatientFolder.of(outdir, id_) for subject in subjects for id_ in subject}
    trials = {id_: folder.read_record("trial", TrialRecord) for id_, folder in folders.items()}
    choice = choose(list(trials.values()))
    pairs = {
        id_: (trial.confidence, _dice_of_whole_lesion(trial, choice))
        for id_, trial in trials.items()
        if trial.confidence is not None
    }
    calibration, expected = calibrate(pairs, subjects)
    description = Description(
        format_version=MODEL_FORMAT,
        liftseg_med=__version__,
        preset=_preset(settings, choice),
        recipe=settings.require_fit().recipe,
        thresholds=choice.thresholds,
        fitted_on=[
            folder.read_record("examples", ExamplesRecord).traits for folder in folders.values()
        ],
        calibration=calibration,
    )
    write_model(fit_folder.model, description, read_cascade(fit_folder.trees(ALL)))
    fit_folder.outdated_model.unlink(missing_ok=True)
    fit_folder.write_record("choice", choice.model_copy(update={"expected_dice": expected}))


def _dice_of_whole_lesion(trial: TrialRecord, choice: ChoiceRecord) -> float:
    """It is the first region."""
    threshold = trial.least_weights.index(choice.thresholds[0].least)
    return trial.dice[trial.solvers.index(choice.solver)][0][threshold]


def choose(trials: list[TrialRecord]) -> ChoiceRecord:
    """The settings with the best mean of Dice and lesion-wise Dice, over patients and regions."""
    scores = np.array([np.stack([trial.dice, trial.lesion_dice], axis=-1) for trial in trials])
    first = trials[0]
    regions = np.arange(len(first.regions))

    tried = []
    for index, solver in enumerate(first.solvers):
        _, best = _best(scores[:, [index]])
        tried.append(Tried(solver, *scores[:, index, regions, best].mean(axis=(0, 1)).tolist()))

    index, thresholds = _best(scores)
    by_the_others = []
    for patient in range(len(trials)):
        their_index, their_thresholds = _best(np.delete(scores, patient, axis=0))
        by_the_others.append(scores[patient, their_index, regions, their_thresholds, 0].mean())
    return ChoiceRecord(
        solver=first.solvers[index],
        thresholds=[
            Threshold(labels=labels, least=first.least_weights[threshold])
            for labels, threshold in zip(first.regions, thresholds, strict=True)
        ],
        tried=tried,
        optimism=tried[index].dice - float(np.mean(by_the_others)),
    )


def _best(scores: np.ndarray) -> tuple[int, np.ndarray]:
    """From (patients, solvers, regions, thresholds, 2): the best solver, and its thresholds."""
    means = scores.mean(axis=(0, -1))
    solver = int(means.max(axis=2).sum(axis=1).argmax())
    by_region = scores[:, solver].swapaxes(0, 1)
    return solver, np.array([_highest_as_good(of_region) for of_region in by_region])


def _highest_as_good(scores: np.ndarray) -> int:
    """From (patients, thresholds, 2): the highest that both scores hardly tell from the best.

    A few patients seldom show the harm of a low one, which is a speck where a class is absent.
    Within a whole standard error, though, any loss would pass that falls on a single patient.
    """
    best = scores.mean(axis=(0, -1)).argmax()
    loss = scores[:, [best]] - scores
    half_error = loss.std(axis=0) / np.sqrt(len(scores)) / 2
    is_as_good = (loss.mean(axis=0) <= half_error + NEGLIGIBLE).all(axis=-1)
    return int(np.flatnonzero(is_as_good)[-1])


def _preset(settings: Settings, choice: ChoiceRecord) -> ModelPreset:
    return ModelPreset(
        channels=settings.channels,
        classes=settings.classes,
        regions=settings.regions,
        mean_of=settings.mean_of,
        # Only a default, since a dataset's layout knows better how its own truth is labelled.
        default_truth_labels=settings.truth_labels or settings.default_truth_labels,
        bias_correction=settings.bias_correction,
        outline_lam=settings.outline_lam,
        solver=settings.solver.model_copy(update=vars(choice.solver)),
        segment_names=settings.segment_names,
        lesion_dilation_mm=settings.lesion_dilation_mm,
        lesion_least_mm3=settings.lesion_least_mm3,
    )
