"""From probabilities to feature maps, without the weak candidates.

A candidate is a connected part in which a region is somewhat likely. The trees see one voxel at a
time, and so leave specks. What tells these from lesions is their volume, weighted by confidence.
"""

from collections.abc import Mapping

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.volume import bounding_box

# The second is about where the solver draws an outline. The first takes in a candidate's fringe.
LEVELS = (0.25, 0.45)
CONFIDENCE_POWER = 4  # a voxel counts by this power of its probability
LEAST_WEIGHTS = (0.002, 0.01, 0.04, 0.12, 0.4, 1.0)  # that cross-validation chooses from
MAIN_PART = 0.2  # of a candidate's weight
CONTRAST = 3

Region = tuple[int, ...]  # labels, from 1


def feature_maps(
    probabilities: np.ndarray, spacing: Spacing, least: Mapping[Region, float]
) -> np.ndarray:
    """Drop the weak candidates, and give the solver a map in [0, 1] for each class.

    Args:
        probabilities: Of each class, shaped (K, D, H, W).
        spacing: The voxel's size in mm.
        least: For some regions, the weight that a candidate needs. A weak one of the whole
            foreground becomes background. One of a smaller region goes to the other classes.
    """
    maps = np.zeros_like(probabilities)
    is_candidate = probabilities.sum(axis=0) > LEVELS[0]
    if is_candidate.any():
        box = bounding_box(is_candidate)
        maps[:, *box] = _filtered(probabilities[:, *box], spacing, least)
    # The solver adapts to each map's contrast, and would make a lesion of one that is all faint.
    maps[maps.max(axis=(1, 2, 3)) < LEVELS[-1]] = 0
    return maps


def _filtered(
    probabilities: np.ndarray, spacing: Spacing, least: Mapping[Region, float]
) -> np.ndarray:
    foreground = probabilities.sum(axis=0).clip(max=1)
    shares = probabilities + np.float32(1e-6)
    for region, weights in candidate_weights(probabilities, list(least), spacing).items():
        if len(region) == len(probabilities):
            foreground *= weights >= least[region]
            continue
        is_weak = (weights > 0) & (weights < least[region])
        for label in region:
            shares[label - 1][is_weak] *= 1e-3
    # The likeliest class gets the whole of the foreground's probability. Otherwise the maps would
    # dip wherever two classes meet, and the solver would leave a gap there.
    return foreground * (shares / shares.max(axis=0)) ** CONTRAST


def candidate_weights(
    probabilities: np.ndarray, regions: list[Region], spacing: Spacing
) -> dict[Region, np.ndarray]:
    """For each region, a volume that holds each candidate's weight, and 0 between them.

    The weight is the candidate's volume in ml, with each voxel counted by its confidence. A main
    part of a larger candidate stands or falls with that, and so has an infinite weight.
    """
    of_foreground = _weights(probabilities.sum(axis=0), spacing)
    by_region = {}
    for region in regions:
        if len(region) == len(probabilities):
            by_region[region] = of_foreground
            continue
        weights = _weights(probabilities[np.subtract(region, 1)].sum(axis=0), spacing)
        weights[weights > MAIN_PART * of_foreground] = np.inf
        by_region[region] = weights
    return by_region


def _weights(probability: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Each voxel has the weight of its connected part, at the highest level that it reaches."""
    weights = np.zeros(probability.shape, np.float32)
    voxel_ml = np.prod(spacing) / 1000
    for level in LEVELS:
        is_above = probability > level
        part = morphology.connected_components(is_above).labels[is_above]
        weighted_voxels = np.bincount(part, probability[is_above] ** CONFIDENCE_POWER)
        weights[is_above] = weighted_voxels[part] * voxel_ml
    return weights
