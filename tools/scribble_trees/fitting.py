"""Simulated scribbles on real errors, and which voxels each should have changed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from benchmarks.simulated_user import Case, largest_error, middle_line, read_case, scribble_along
from liftseg_med import morphology
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.spreading.features import NEAR_MM, features_of
from liftseg_med.review.spreading.mistakes import Change, mistake_of, split_scribbles
from liftseg_med.trees.boosting import Boosting, fit_trees
from liftseg_med.trees.ensemble import Trees
from liftseg_med.trees.samples import Samples, concatenate, draw_stratified, take

SCRIBBLES_ON_OUTLINE = 10
APART_MM = 10  # one scribble from the next
SAMPLES = 1200  # of each of three kinds, for a scribble
SMALL_ML = 20  # is added to a lesion's volume, so that the voxels of tiny lesions do not lead
SMALL_SHARE = 0.03  # of the lesion: a scribble on an error smaller than this counts less
MISSED_WEIGHT = 3  # of a scribble on a lesion that is missed whole
BOOSTING = Boosting(rounds=150, rate=0.1, leaves=24, least_share_in_leaf=0.004, feature_share=0.25)


def samples_of(folder: PatientFolder) -> Samples:
    """The target is whether a voxel shares its scribble's error."""
    rng = np.random.default_rng(list(folder.path.name.encode()))
    scribbles = _scribbles(read_case(folder), rng)
    return concatenate([_samples(case, line, rng) for case, line in scribbles])


def fit(parts: Sequence[Samples]) -> Trees:
    return fit_trees(concatenate(parts), BOOSTING)


def _scribbles(case: Case, rng: np.random.Generator) -> Iterator[tuple[Case, np.ndarray]]:
    """On the outline's errors, on a class's, and as if the lesion were missed whole."""
    evidence, labels, truth = case
    spacing = evidence.spacing
    allowed = np.ones(labels.shape, bool)
    for number in range(SCRIBBLES_ON_OUTLINE):
        error = largest_error(labels, truth, allowed)
        if error.any():
            line = (
                _any_scribble(error, spacing, rng)
                if number % 4 == 3
                else middle_line(error, spacing)
            )
            allowed &= ~morphology.dilate(line, spacing, APART_MM)
            yield case, line

    misnamed = (labels > 0) & (truth > 0) & (labels != truth)
    if misnamed.any():
        commonest = np.bincount(truth[misnamed]).argmax()
        error = morphology.largest_component(misnamed & (truth == commonest))
        yield case, middle_line(error, spacing)

    lesion = morphology.largest_component(truth > 0)
    unseen = replace(evidence, maps=np.zeros_like(evidence.maps))
    for line in (middle_line(lesion, spacing), _any_scribble(lesion, spacing, rng)):
        yield Case(unseen, np.zeros_like(labels), truth), line


def _any_scribble(error: np.ndarray, spacing: tuple[float, ...], rng: np.random.Generator):
    """As people draw one: straight, of any length and width, and about through the middle."""
    depth = morphology.depth(error, spacing)
    z, *middle = rng.choice(np.argwhere(depth >= 0.8 * depth.max()))
    offsets = (np.moveaxis(np.indices(error.shape[1:]), 0, -1) - middle) * spacing[1:]
    angle = rng.uniform(0, np.pi)
    along, across = (offsets @ [np.cos(a), np.sin(a)] for a in (angle, angle + np.pi / 2))
    half_width = max(rng.uniform(0.5, 2), max(spacing[1:]) * 0.75)
    band = (np.abs(along) <= rng.uniform(3, 20)) & (np.abs(across) <= half_width) & error[z]
    parts, _ = ndimage.label(band, np.ones((3, 3)))
    line = np.zeros_like(error)
    line[z] = parts == parts[*middle]
    return line


def _samples(case: Case, line: np.ndarray, rng: np.random.Generator) -> Samples:
    evidence = case.evidence
    pieces = split_scribbles(scribble_along(line, case.truth), case.labels, evidence.spacing)
    scribble = max(pieces, key=lambda piece: piece.voxels.size)
    mistake, truth = mistake_of(scribble, case.labels, evidence), case.truth[scribble.box]
    candidates, features = features_of(mistake, evidence.z[:, *scribble.box], evidence.spacing)
    if scribble.change == Change.RELABEL:
        is_wrong = truth[candidates] == scribble.label
    else:
        is_wrong = (truth[candidates] > 0) == (scribble.change == Change.ADD)

    is_near = features["distance"] < NEAR_MM
    strata = [is_wrong, ~is_wrong & is_near, ~is_wrong & ~is_near]
    rows, weights = draw_stratified([(stratum, SAMPLES) for stratum in strata], rng)
    voxel_ml = np.prod(evidence.spacing) / 1000
    weights *= voxel_ml / (np.count_nonzero(case.truth) * voxel_ml + SMALL_ML)
    if case.labels.any():
        # About evenly by scribble, or the few huge errors would make the trees overshoot.
        weights /= weights[is_wrong[rows]].sum() + SMALL_SHARE
    else:
        weights *= MISSED_WEIGHT
    return Samples(take(features, rows), is_wrong[rows].astype(np.float32), weights)
