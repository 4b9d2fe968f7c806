"""From probabilities to feature maps, without the weak candidates.

A candidate is a connected part in which a region is somewhat likely. The trees see one voxel at a
time, and so leave specks. What tells these from lesions is their volume, weighted by confidence.
A speck beside a large lesion is seldom one, where the same alone may be all that there is.
"""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.volume import bounding_box

# The second is about where the solver draws an outline. The first takes in a candidate's fringe.
LEVELS = (0.25, 0.45)
CONFIDENCE_POWER = 4  # a voxel counts by this power of its probability
MAIN_PART = 0.2  # of a candidate's weight
CONTRAST = 3

Region = tuple[int, ...]  # labels, from 1


class Cut(NamedTuple):
    """What a candidate needs: the `least` weight, and this `share` of its region's strongest."""

    least: float
    share: float = 0

    def needed(self, strongest: float) -> float:
        return max(self.least, self.share * strongest)


# Those that cross-validation chooses from. The first drops least.
CUTS = [Cut(*cut) for cut in product((0.002, 0.01, 0.04, 0.12, 0.4, 1.0), (0, 0.02, 0.05))]


def feature_maps(
    probabilities: np.ndarray, spacing: Spacing, cuts: Mapping[Region, Cut]
) -> np.ndarray:
    """Drop the weak candidates, and give the solver a map in [0, 1] for each class.

    Args:
        probabilities: Of each class, shaped (K, D, H, W).
        spacing: The voxel's size in mm.
        cuts: For some regions. A weak candidate of the whole foreground becomes background. One
            of a smaller region goes to the other classes.
    """
    maps = np.zeros_like(probabilities)
    is_candidate = probabilities.sum(axis=0) > LEVELS[0]
    if is_candidate.any():
        box = bounding_box(is_candidate)
        maps[:, *box] = _filtered(probabilities[:, *box], spacing, cuts)
    # The solver adapts to each map's contrast, and would make a lesion of one that is all faint.
    maps[maps.max(axis=(1, 2, 3)) < LEVELS[-1]] = 0
    return maps


def _filtered(
    probabilities: np.ndarray, spacing: Spacing, cuts: Mapping[Region, Cut]
) -> np.ndarray:
    foreground = probabilities.sum(axis=0).clip(max=1)
    shares = probabilities + np.float32(1e-6)
    whole = tuple(range(1, len(probabilities) + 1))
    of_whole = candidate_weights(probabilities, whole, spacing)
    has_cut_of_whole = any(len(region) == len(whole) for region in cuts)
    for region, cut in cuts.items():
        if len(region) == len(whole):
            foreground *= of_whole >= cut.needed(of_whole.max())
            continue
        weights = candidate_weights(probabilities, region, spacing)
        is_weak = (weights > 0) & (weights < cut.needed(weights.max()))
        if has_cut_of_whole:  # a main part of a larger candidate stands or falls with that
            is_weak &= weights <= MAIN_PART * of_whole
        for label in region:
            shares[label - 1][is_weak] *= 1e-3
    # The likeliest class gets the whole of the foreground's probability. Otherwise the maps would
    # dip wherever two classes meet, and the solver would leave a gap there.
    return foreground * (shares / shares.max(axis=0)) ** CONTRAST


def candidate_weights(probabilities: np.ndarray, region: Region, spacing: Spacing) -> np.ndarray:
    """A volume that holds the weight of each candidate for a region, and 0 between them.

    The weight is the candidate's volume in ml, with each voxel counted by its confidence. A voxel
    has that of its connected part at the highest level that it reaches.
    """
    probability = probabilities[np.subtract(region, 1)].sum(axis=0)
    weights = np.zeros(probability.shape, np.float32)
    voxel_ml = np.prod(spacing) / 1000
    for level in LEVELS:
        is_above = probability > level
        part = morphology.connected_components(is_above).labels[is_above]
        weighted_voxels = np.bincount(part, probability[is_above] ** CONFIDENCE_POWER)
        weights[is_above] = weighted_voxels[part] * voxel_ml
    return weights
