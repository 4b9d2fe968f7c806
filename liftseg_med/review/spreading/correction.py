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
from liftseg_med.review.spreading.evidence import Evidence
from liftseg_med.review.spreading.features import features_of
from liftseg_med.review.spreading.mistakes import Change, Scribble, mistake_of, split_scribbles
from liftseg_med.review.spreading.whole_lesions import false_lesions
from liftseg_med.solver.energy import FREE
from liftseg_med.solver.segmentation import solve
from liftseg_med.trees.archive import read_archive
from liftseg_med.trees.ensemble import Trees
from liftseg_med.volume import BACKGROUND_SCRIBBLE, bounding_box

TREES = Path(__file__).with_name("fitted") / "scribble_trees.zip"

# These divide the odds. On patients that they have not seen, the trees add too little, and where
# they overshoot they mostly take true lesion away.
CAUTION = {Change.ADD: 0.75, Change.REMOVE: 1.75, Change.RELABEL: 1.25}
LEAST_LIKELY = 0.3  # a voxel that is less likely wrong keeps its label
LAM_MM = 0.2
MM_PER_SD = 20  # in choosing a class, a scribble this far away counts as one SD less alike
SPARE_MEMOS = 20  # of scribbles that were undone or changed, and may come back


@dataclass(frozen=True)
class Spread:
    """The voxels that one scribble may change, each with how likely it is wrong."""

    voxels: np.ndarray  # their indices, shaped (3, N)
    likelihood: np.ndarray
    distance: np.ndarray  # from the scribble, in mm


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
    """Correct labels by scribbles, each of which spreads through the tissue that is like it.

    Args:
        labels: The automatic ones, shaped like the evidence's brain.
        scribbles: Shaped alike: 0 untouched, k class k, and 255 the background.
        evidence: Of the head.
        trees: That say how likely a voxel shares a scribble's error. By default those that ship.
        memo: For one who corrects the same labels again and again: work to keep between calls.

    Returns:
        New labels, in which every scribbled voxel has its scribble's.
    """
    memo = {} if memo is None else memo
    wrong = np.zeros(labels.shape, np.float32)
    wanted = np.zeros_like(labels)
    each_scribble = list(split_scribbles(scribbles, labels, evidence.spacing))
    for scribble in each_scribble:
        key = scribble.change, scribble.label, scribble.voxels.tobytes()
        spread = memo.pop(key, None) or _spread(
            scribble, labels, evidence, trees or shipped_trees()
        )
        memo[key] = spread
        voxels, likelihood = _unopposed(spread, scribble, scribbles, evidence.spacing)
        leads = likelihood > wrong[*voxels]
        wrong[*voxels[:, leads]] = likelihood[leads]
        wanted[*voxels[:, leads]] = scribble.label
    for key in list(memo)[: -len(each_scribble) - SPARE_MEMOS]:
        del memo[key]

    _remove_false_lesions(wrong, wanted, labels, scribbles, evidence.spacing)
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
    asked, features = features_of(mistake, evidence.z[:, *scribble.box], evidence.spacing)
    wrong = np.zeros(asked.shape, np.float32)
    (likelihood,) = trees.probabilities(features)
    wrong[asked] = likelihood / (likelihood + CAUTION[scribble.change] * (1 - likelihood))
    wrong[mistake.seeds] = 1

    box = bounding_box(wrong > LEAST_LIKELY, margin=1)
    wrong, seeds = wrong[box], mistake.seeds[box]
    if scribble.change == Change.ADD:  # a lesion's core need not look like its rim
        sure = morphology.components_touching(wrong > 0.5, seeds)
        wrong[ndimage.binary_fill_holes(sure) & ~sure & mistake.source[box]] = 1
    suspected = morphology.components_touching(wrong > LEAST_LIKELY, seeds)
    origin = [[outer.start + inner.start] for outer, inner in zip(scribble.box, box, strict=True)]
    distance = morphology.distance_to(seeds, evidence.spacing)[suspected]
    return Spread(np.array(np.nonzero(suspected)) + origin, wrong[suspected], distance)


def _unopposed(
    spread: Spread, scribble: Scribble, scribbles: np.ndarray, spacing: Spacing
) -> tuple[np.ndarray, np.ndarray]:
    """Its voxels and their likelihood, without those nearer to a scribble that says otherwise."""
    drawn = scribbles[scribble.box]
    if scribble.change == Change.ADD:
        opposing = drawn == BACKGROUND_SCRIBBLE
    else:
        opposing = (drawn > 0) & (drawn != BACKGROUND_SCRIBBLE) & (drawn != scribble.label)
    if not opposing.any():
        return spread.voxels, spread.likelihood
    points = (np.argwhere(opposing) + [span.start for span in scribble.box]) * spacing
    distance, _ = KDTree(points).query(spread.voxels.T * spacing)
    is_ours = spread.distance <= distance
    return spread.voxels[:, is_ours], spread.likelihood[is_ours]


def _remove_false_lesions(
    wrong: np.ndarray,
    wanted: np.ndarray,
    labels: np.ndarray,
    scribbles: np.ndarray,
    spacing: Spacing,
) -> None:
    """In place, in `wrong` and `wanted`."""
    is_background = scribbles == BACKGROUND_SCRIBBLE
    if not labels[is_background].any():
        return
    box = bounding_box(labels > 0, margin=1)
    removed = (wrong[box] > 0.5) & (wanted[box] == 0)
    kept = (scribbles[box] > 0) & ~is_background[box]
    false = false_lesions(labels[box] > 0, is_background[box], removed, kept, spacing)
    wrong[box][false] = 1
    wanted[box][false] = 0


def _classes_of_added(added: np.ndarray, scribbles: np.ndarray, evidence: Evidence) -> np.ndarray:
    """For (3, N) voxels: the class of the scribbled voxel that is most alike and nearest."""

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
    corrected = labels.copy()
    parts, _ = morphology.connected_components(wrong > 0)
    for number, tight in enumerate(ndimage.find_objects(parts), start=1):
        box = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in tight)
        is_own, drawn = parts[box] == number, scribbles[box]
        weight = wrong[box] * is_own
        maps = weight * (wanted[box] == classes) + (1 - weight) * (labels[box] == classes)
        fixed = np.where(is_own, np.int16(FREE), labels[box])
        fixed = np.where(drawn > 0, drawn * (drawn != BACKGROUND_SCRIBBLE), fixed)
        result = solve(maps, LAM_MM, spacing=evidence.spacing, mode="volume", fixed=fixed)
        corrected[box][is_own] = result.labels[is_own]
    return corrected
