"""Choosing the solver's setting and each region's threshold from the trials."""

from collections.abc import Sequence

import numpy as np

from liftseg_med.records.fit_records import ChoiceRecord, SubsetTrial, TrialRecord, Tried
from liftseg_med.settings.model_description import Threshold

NEGLIGIBLE = 0.001  # in Dice


def choose(trials: list[TrialRecord]) -> ChoiceRecord:
    """The settings with the best mean of Dice and lesion-wise Dice, over patients and regions.

    Each patient counts with their own channels.
    """
    scores = scores_of([trial.subsets[0] for trial in trials])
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
        thresholds=as_thresholds(thresholds, first),
        tried=tried,
        optimism=tried[index].dice - float(np.mean(by_the_others)),
    )


def scores_of(trials: Sequence[SubsetTrial]) -> np.ndarray:
    """Shaped (patients, solvers, regions, thresholds, 2): the Dice, and the lesion-wise Dice."""
    return np.array([np.stack([trial.dice, trial.lesion_dice], axis=-1) for trial in trials])


def best_thresholds(scores: np.ndarray, solver: int) -> np.ndarray:
    """The index of each region's, for the solver's setting of this index."""
    return np.array([_highest_as_good(of_region) for of_region in scores[:, solver].swapaxes(0, 1)])


def as_thresholds(indices: np.ndarray, trial: TrialRecord) -> list[Threshold]:
    return [
        Threshold(labels=labels, least=trial.least_weights[index])
        for labels, index in zip(trial.regions, indices, strict=True)
    ]


def _best(scores: np.ndarray) -> tuple[int, np.ndarray]:
    """The best solver, and its thresholds."""
    means = scores.mean(axis=(0, -1))
    solver = int(means.max(axis=2).sum(axis=1).argmax())
    return solver, best_thresholds(scores, solver)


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
