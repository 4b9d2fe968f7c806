"""Calibrating a model's expected Dice on its cross-validation."""

from collections.abc import Mapping, Sequence

import numpy as np

from liftseg_med.learner.confidence import fit_line
from liftseg_med.settings.model_description import Calibration

Pairs = Mapping[str, tuple[float, float]]  # each patient's confidence and Dice, by their id


def calibrate(
    pairs: Pairs, subjects: Sequence[Sequence[str]]
) -> tuple[Calibration | None, dict[str, float]]:
    """The calibration on all patients, and each one's expected Dice by that of the other subjects.

    There is none if the trees found no lesion in any patient.
    """
    expected: dict[str, float] = {}
    for subject in subjects:
        by_others = _fitted({id_: pair for id_, pair in pairs.items() if id_ not in subject})
        if by_others:
            expected |= {id_: by_others.dice(pairs[id_][0]) for id_ in subject if id_ in pairs}
    return _fitted(pairs), expected


def _fitted(pairs: Pairs) -> Calibration | None:
    if not pairs:
        return None
    slope, offset = fit_line(*np.transpose(list(pairs.values())))
    return Calibration(slope=round(slope, 4), offset=round(offset, 4))
