"""Adapting the trees' answer to one patient's contrast, by one round of self-training."""

import numpy as np
from scipy.special import expit

from liftseg_med import morphology
from liftseg_med.review.spreading.evidence import Evidence
from liftseg_med.review.spreading.mistakes import Mistake
from liftseg_med.volume import Box, bounding_box

LEAST_REVISED = 0.1  # the probability below which no revision would change a voxel
BAND_MM = 5  # on each side of the proposed outline
DECAY_MM = 6  # of a voxel's weight, with its distance from the scribble
FARTHEST_MM = 30
SAMPLES = 8000
NEWTON_STEPS = 5
LARGEST_LOGIT = 4
TRUST = 0.3  # in the regression, which has only the trees' own answer to learn from


def odds_factors(wrong: np.ndarray, mistake: Mistake, evidence: Evidence, box: Box) -> np.ndarray:
    """By how much each voxel's intensities raise the odds that it is wrong.

    A logistic regression learns what tells the two sides of the proposed outline apart.

    Args:
        wrong: The probability that each voxel shares the mistake.
        mistake: Shaped alike.
        evidence: Of the whole image.
        box: The part of it that the others cover.
    """
    near = bounding_box(wrong > LEAST_REVISED, margin=3)
    spacing = evidence.spacing
    proposed = mistake.target[near] | (wrong[near] > 0.5)
    to_outline = morphology.depth(proposed, spacing) + morphology.distance_to(proposed, spacing)
    distance = morphology.distance_to(mistake.seeds[near], spacing)
    band = (to_outline < BAND_MM) & (distance < FARTHEST_MM) & evidence.brain[box][near]
    voxels = np.array(np.nonzero(band))
    sample = voxels[:, :: max(voxels.shape[1] // SAMPLES, 1)]

    def predictors(voxels: np.ndarray) -> np.ndarray:
        z = evidence.z[:, *box][:, *near][:, *voxels]
        first, second = np.triu_indices(len(z))
        support = mistake.support[near][*voxels]
        return np.vstack([np.ones(z.shape[1]), z, z[first] * z[second] / 4, support]).T

    weights = np.exp(-distance[*sample] / DECAY_MM)
    coefficients = _logistic_regression(predictors(sample), proposed[*sample], weights)
    revised = np.array(np.nonzero(wrong[near] > LEAST_REVISED))
    logits = (predictors(revised) @ coefficients).clip(-LARGEST_LOGIT, LARGEST_LOGIT)
    factors = np.ones_like(wrong)
    factors[near][*revised] = np.exp(TRUST * logits)
    return factors


def _logistic_regression(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The coefficients for (N, P) predictors, with a ridge that keeps them finite for any N."""
    coefficients = np.zeros(x.shape[1])
    for _ in range(NEWTON_STEPS):
        p = expit(x @ coefficients)
        gradient = x.T @ (weights * (y - p)) - coefficients
        hessian = (x.T * (weights * p * (1 - p))) @ x + np.eye(len(coefficients))
        coefficients += np.linalg.solve(hessian, gradient)
    return coefficients
