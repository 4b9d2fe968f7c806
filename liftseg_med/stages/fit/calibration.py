"""Calibrating a model's expected Dice on its cross-validation."""

from collections.abc import Mapping, Sequence

import numpy as np

from liftseg_med.learner.confidence import fit_line
from liftseg_med.settings.model_description import Calibration
from liftseg_med.trees.folds import fit_without_each

Pair = tuple[float, float]  # a patient's confidence and Dice


def calibrate(
    pairs: Mapping[str, Pair], subjects: Sequence[Sequence[str]]
) -> tuple[Calibration | None, dict[str, float]]:
    """The calibration on all patients, and each one's expected Dice by that of the other subjects.

    There is none if the trees found no lesion in any patient.
    """
    others = fit_without_each(_fitted, list(pairs.items()), subjects)
    expected = {
        id_: line.dice(pairs[id_][0]) for id_, line in others.items() if line and id_ in pairs
    }
    return _fitted(list(pairs.values())), expected


def _fitted(pairs: Sequence[Pair]) -> Calibration | None:
    if not pairs:
        return None
    slope, offset = fit_line(*np.transpose(pairs))
    return Calibration(slope=round(slope, 4), offset=round(offset, 4))
