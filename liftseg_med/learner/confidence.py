"""The trees' confidence in a whole image's foreground, and its calibration to an expected Dice."""

import numpy as np

from liftseg_med import morphology

LOW, MIDDLE, HIGH = 0.25, 0.5, 0.75
PRIOR_WEIGHT = 0.2
# A few patients say little of the slope, so ridge regression shrinks it toward 1. The penalty is
# the sum of squares that five patients of usual spread give.
RIDGE = 0.03


def confidence(probabilities: np.ndarray, priors: np.ndarray) -> float | None:
    """From 0 to 1, and roughly a Dice. None if the foreground is empty, which may well be right.

    Models store their calibration of it, so it must not change.

    Args:
        probabilities: Of each class, shaped (K, D, H, W).
        priors: Another method's maps, shaped (M, D, H, W). Disagreement with them shows where
            the trees are confident but wrong. M may be 0.
    """
    foreground = probabilities.sum(axis=0)
    found = foreground > MIDDLE
    if not found.any():
        return None
    between_cuts = morphology.dice(foreground > LOW, foreground > HIGH)
    # The Dice that is expected if each voxel is foreground with its probability.
    if_calibrated = (
        2 * foreground[found].sum(dtype=float) / (foreground.sum(dtype=float) + found.sum())
    )
    own = float(between_cuts + if_calibrated) / 2
    if not len(priors):
        return own
    return (1 - PRIOR_WEIGHT) * own + PRIOR_WEIGHT * morphology.dice(
        found, priors.max(axis=0) > MIDDLE
    )


def fit_line(confidences: np.ndarray, dice: np.ndarray) -> tuple[float, float]:
    """The slope and offset that lead from confidence to Dice, from at least one pair."""
    spread = confidences - confidences.mean()
    slope = max((spread @ dice + RIDGE) / (spread @ spread + RIDGE), 0.25)
    # By the median, so that one patient whose truth is of another lesion does not move it.
    return float(slope), float(np.median(dice - slope * confidences))
