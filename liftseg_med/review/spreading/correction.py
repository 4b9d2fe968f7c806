"""From scribbles to corrected labels.

Each scribble is held against the automatic labels, and never against what another has changed. So
their order does not matter, and a page, a sheet and a rerun all give the same labels.
"""

from collections.abc import MutableMapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.review.spreading import limits, self_training, shapes
from liftseg_med.review.spreading.evidence import Evidence
from liftseg_med.review.spreading.features import features_of
from liftseg_med.review.spreading.mistakes import (
    Change,
    Mistake,
    Scribble,
    mistake_of,
    split_scribbles,
)
from liftseg_med.solver.energy import FREE
from liftseg_med.solver.segmentation import solve
from liftseg_med.trees.archive import read_archive
from liftseg_med.trees.ensemble import Trees
from liftseg_med.volume import BACKGROUND_SCRIBBLE, bounding_box

TREES = Path(__file__).with_name("fitted") / "scribble_trees.zip"

# These multiply the odds. On patients that they have not seen, the trees add too little.
CALIBRATION = {Change.ADD: 1.6, Change.REMOVE: 1.0, Change.RELABEL: 0.8}
LEAST_LIKELY = 0.3  # a voxel that is less likely wrong keeps its label
LAM_MM = 0.2
MM_PER_SD = 20  # in choosing a class, a scribble this far away counts as one SD of intensity
SPARE_MEMOS = 20  # of scribbles that were undone or changed, and may come back


@dataclass(frozen=True)
class Spread:
    """What one scribble may change.

    Attributes:
        voxels: Their indices, shaped (3, N).
        probability: That each is wrong.
        distance: Of each from the scribble, in mm.
        whole_lesions: The voxels of each lesion that it removes whole, shaped as `voxels`.
    """

    voxels: np.ndarray
    probability: np.ndarray
    distance: np.ndarray
    whole_lesions: list[np.ndarray]


Memo = MutableMapping[tuple[Change, int, bytes], Spread]


@cache
def shipped_trees() -> Trees:
    return read_archive(TREES)["wrong"]


def correct(
    labels: np.ndarray,
    scribbles: np.ndarray,
    evidence: Evidence,
    trees: Trees | None = None,
    memo: Memo | None = None,
) -> np.ndarray:
    """Correct labels by scribbles, each of which spreads to similar voxels nearby.

    Args:
        labels: The automatic ones, shaped like the evidence's brain.
        scribbles: Shaped alike: 0 untouched, k class k, and 255 the background.
        evidence: Of the head.
        trees: For the probability that a voxel shares a scribble's error. By default, the shipped.
        memo: For one who corrects the same labels again and again: work to keep between calls.

    Returns:
        New labels, in which every scribbled voxel has its scribble's.
    """
    memo = {} if memo is None else memo
    wrong = np.zeros(labels.shape, np.float32)
    wanted = np.zeros_like(labels)
    lines = shapes.without_filled_regions(scribbles, labels, evidence.spacing)
    each_scribble = list(split_scribbles(lines, labels, evidence.spacing))
    for scribble in each_scribble:
        key = scribble.change, scribble.label, scribble.voxels.tobytes()
        spread = memo.pop(key, None) or _spread(
            scribble, labels, evidence, trees or shipped_trees()
        )
        memo[key] = spread
        voxels, probability = _unopposed(spread, scribble, scribbles, evidence.spacing)
        leads = probability > wrong[*voxels]
        wrong[*voxels[:, leads]] = probability[leads]
        wanted[*voxels[:, leads]] = scribble.label
        for lesion in spread.whole_lesions:
            if np.isin(scribbles[*lesion], (0, BACKGROUND_SCRIBBLE)).all():
                wrong[*lesion], wanted[*lesion] = 1, 0
    for key in list(memo)[: -len(each_scribble) - SPARE_MEMOS]:
        del memo[key]

    added = np.array(np.nonzero((wrong > 0) & (labels == 0)))
    if added.size:
        wanted[*added] = _classes_of_added(added, scribbles, evidence)
    return _solved(labels, wanted, wrong, scribbles, evidence)


def compile_kernels() -> None:
    """Correct a tiny image, so that a user's first scribble need not wait for the compiler."""
    labels = np.zeros((3, 3, 3), np.uint8)
    scribbles = np.pad(np.ones((1, 1, 1), np.uint8), 1)
    maps = np.zeros((1, *labels.shape), np.float32)
    correct(labels, scribbles, Evidence.of([scribbles], maps, labels == 0, (1.0, 1.0, 1.0)))


def _spread(scribble: Scribble, labels: np.ndarray, evidence: Evidence, trees: Trees) -> Spread:
    mistake = mistake_of(scribble, labels, evidence)
    wrong, distance = _probability_and_distance(scribble, mistake, evidence, trees)
    if scribble.change != Change.RELABEL:
        factors = self_training.odds_factors(wrong, mistake, evidence, scribble.box)
        wrong = limits.scale_odds(wrong, factors)
    reach = shapes.reach_mm(scribble.voxels, evidence.spacing)
    wrong[distance > reach] = 0

    box = bounding_box(wrong > LEAST_LIKELY, margin=1)
    wrong, distance, seeds = wrong[box], distance[box], mistake.seeds[box]
    suspected = np.array(np.nonzero(morphology.components_touching(wrong > LEAST_LIKELY, seeds)))
    ranked = suspected[:, np.lexsort((distance[*suspected], -wrong[*suspected]))]
    number, whole_lesions = _within_limits(
        scribble, wrong[*ranked], reach, labels, evidence.spacing
    )
    allowed = seeds.copy()
    allowed[*ranked[:, :number]] = True
    allowed = morphology.components_touching(allowed, seeds)

    if scribble.change == Change.ADD:  # a lesion's core need not look like its rim
        sure = morphology.components_touching(allowed & (wrong > 0.5), seeds)
        holes = _holes(sure) & mistake.source[box]
        wrong[holes] = 1
        allowed |= holes
    origin = [[outer.start + inner.start] for outer, inner in zip(scribble.box, box, strict=True)]
    voxels = np.array(np.nonzero(allowed)) + origin
    return Spread(voxels, wrong[allowed], distance[allowed], whole_lesions)


def _probability_and_distance(
    scribble: Scribble, mistake: Mistake, evidence: Evidence, trees: Trees
) -> tuple[np.ndarray, np.ndarray]:
    """In the scribble's box: that each voxel shares its error, and how far from it each is."""
    candidates, features = features_of(mistake, evidence.z[:, *scribble.box], evidence.spacing)
    (probability,) = trees.probabilities(features)
    wrong = np.zeros(candidates.shape, np.float32)
    wrong[candidates] = limits.scale_odds(probability, CALIBRATION[scribble.change])
    wrong[mistake.seeds] = 1
    distance = np.full(candidates.shape, np.inf, np.float32)
    distance[candidates] = features["distance"]
    return wrong, distance


def _within_limits(
    scribble: Scribble,
    descending: np.ndarray,
    reach_mm: float,
    labels: np.ndarray,
    spacing: Spacing,
) -> tuple[int, list[np.ndarray]]:
    """How many voxels of these probabilities may change, and the lesions that go whole."""
    if scribble.change == Change.RELABEL:
        return len(descending), []
    mask_size = int(np.count_nonzero(labels))
    within_risk = limits.number_within_risk(descending, mask_size)
    if scribble.change == Change.ADD:
        return min(within_risk, limits.number_addable(mask_size, spacing)), []
    lesions, _ = morphology.connected_components(labels > 0)
    numbers = limits.lesions_removed_whole(scribble.voxels, reach_mm, lesions, spacing)
    whole_lesions = [np.array(np.nonzero(lesions == number)) for number in numbers]
    return min(within_risk, limits.number_removable(scribble.voxels, lesions)), whole_lesions


def _holes(mask: np.ndarray) -> np.ndarray:
    """As by `ndimage.binary_fill_holes`, which takes many times as long."""
    gaps, _ = morphology.connected_components(np.pad(~mask, 1, constant_values=True))
    return ~mask & (gaps[1:-1, 1:-1, 1:-1] != gaps[0, 0, 0])


def _unopposed(
    spread: Spread, scribble: Scribble, scribbles: np.ndarray, spacing: Spacing
) -> tuple[np.ndarray, np.ndarray]:
    """Its voxels and their probability, without those nearer to a scribble that says otherwise."""
    drawn = scribbles[scribble.box]
    if scribble.change == Change.ADD:
        opposing = drawn == BACKGROUND_SCRIBBLE
    else:
        opposing = (drawn > 0) & (drawn != BACKGROUND_SCRIBBLE) & (drawn != scribble.label)
    if not opposing.any():
        return spread.voxels, spread.probability
    points = (np.argwhere(opposing) + [span.start for span in scribble.box]) * spacing
    distance, _ = KDTree(points).query(spread.voxels.T * spacing)
    is_ours = spread.distance <= distance
    return spread.voxels[:, is_ours], spread.probability[is_ours]


def _classes_of_added(added: np.ndarray, scribbles: np.ndarray, evidence: Evidence) -> np.ndarray:
    """For (3, N) voxels: the class of the scribbled voxel nearest in intensity and place."""

    def intensities(voxels: np.ndarray) -> np.ndarray:
        return np.hstack([evidence.z[:, *voxels].T, voxels.T * evidence.spacing / MM_PER_SD])

    drawn = np.array(np.nonzero((scribbles > 0) & (scribbles != BACKGROUND_SCRIBBLE)))
    classes = scribbles[*drawn]
    if len(np.unique(classes)) == 1:
        return classes[:1]
    return classes[KDTree(intensities(drawn)).query(intensities(added))[1]]


def _solved(
    labels: np.ndarray,
    wanted: np.ndarray,
    wrong: np.ndarray,
    scribbles: np.ndarray,
    evidence: Evidence,
) -> np.ndarray:
    """Minimize the energy in each connected part that may change.

    The feature maps lie between the old label and the wanted one. The scribbles are fixed, and so
    are the labels all around.
    """
    classes = np.arange(1, len(evidence.maps) + 1)[:, None, None, None]
    painted = np.where(scribbles > 0, scribbles * (scribbles != BACKGROUND_SCRIBBLE), labels)
    corrected = painted.copy()
    parts, _ = morphology.connected_components(wrong > 0)
    for number, tight in enumerate(ndimage.find_objects(parts), start=1):
        box = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in tight)
        is_own = parts[box] == number
        weight = wrong[box] * is_own
        maps = weight * (wanted[box] == classes) + (1 - weight) * (labels[box] == classes)
        fixed = np.where(is_own & (scribbles[box] == 0), np.int16(FREE), painted[box])
        result = solve(maps, LAM_MM, spacing=evidence.spacing, mode="volume", fixed=fixed)
        corrected[box][is_own] = result.labels[is_own]
    return corrected
