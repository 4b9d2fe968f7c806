"""Fitting a cascade to examples."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from liftseg_med import morphology
from liftseg_med.learner.cascade import Cascade, Classifier, guess_first
from liftseg_med.learner.examples import NEAR_MM, Example, draw
from liftseg_med.trees.boosting import Boosting, fit_trees
from liftseg_med.trees.ensemble import Columns

COARSE_FOREGROUND = Boosting(rounds=60, rate=0.15, leaves=15)
COARSE_CLASSES = Boosting(rounds=25, rate=0.2, leaves=10)
FINE_FOREGROUND = Boosting(rounds=80, rate=0.12)
FINE_CLASSES = Boosting(rounds=60, rate=0.12, leaves=10, least_share_in_leaf=0.01)

# The voxels that the fine step learns from. The coarse step takes half as many blocks.
SAMPLES_A_GROUP = 8000
FEWEST_SAMPLES = 80_000
MOST_SAMPLES = 600_000

# The power of a block's true weight that it keeps, which favors the rare foreground a little.
WEIGHT_POWER = 0.75
# Dice counts every image alike, so a voxel matters less the larger its image's foreground is.
SIZE_POWER = 0.5
SMALL_ML = 10


@dataclass(frozen=True)
class Lesson:
    """An example to learn from.

    Attributes:
        load: Reads it when it is needed, so that no more than one is in memory.
        weight: How much it counts, beside the others.
    """

    load: Callable[[], Example]
    weight: float = 1


@dataclass(frozen=True)
class Samples:
    """N blocks or voxels.

    Attributes:
        columns: Their features.
        foreground: How much of each is foreground, in [0, 1].
        classes: Each one's class, from 0. It counts only in the foreground.
        weights: Of each.
    """

    columns: Columns
    foreground: np.ndarray
    classes: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Fitted:
    """A cascade, and the two coarse classifiers that were each fitted on half of its examples."""

    cascade: Cascade
    halves: list[Classifier]


def fit_cascade(groups: Sequence[Sequence[Lesson]], classes: int) -> Fitted:
    """Fit both steps.

    The fine step must learn how far to trust a first guess on an image that is new. So its
    examples get theirs from a classifier that was fitted on the other half of the groups.

    Args:
        groups: The examples. Those that were made from the same image form a group.
        classes: How many there are, without the background.
    """
    samples = min(max(SAMPLES_A_GROUP * len(groups), FEWEST_SAMPLES), MOST_SAMPLES)
    per_weight = samples / sum(lesson.weight for group in groups for lesson in group)
    if len(groups) == 1:
        groups = [groups[0][0::2], groups[0][1::2] or groups[0]]
    halves = [[lesson for group in groups[start::2] for lesson in group] for start in (0, 1)]
    rng = np.random.default_rng(0)

    def fit_coarse(parts: list[Samples]) -> Classifier:
        return _fit_classifier(parts, classes, COARSE_FOREGROUND, COARSE_CLASSES)

    blocks = [[_coarse_samples(lesson, per_weight / 2, rng) for lesson in half] for half in halves]
    coarse = fit_coarse(blocks[0] + blocks[1])
    # A half that has seen no foreground would suspect nothing, and leave nothing to learn from.
    of_halves = [
        fit_coarse(half) if any(part.foreground.any() for part in half) else coarse
        for half in blocks
    ]
    voxels = [
        _fine_samples(lesson, unaware, per_weight, rng)
        for half, unaware in zip(halves, reversed(of_halves), strict=True)
        for lesson in half
    ]
    fine = _fit_classifier(voxels, classes, FINE_FOREGROUND, FINE_CLASSES)
    return Fitted(Cascade(coarse, fine), of_halves)


def first_guess_dice(
    classifier: Classifier, example: Example, regions: Sequence[tuple[int, ...]]
) -> float:
    """A quick measure of a coarse classifier: its mean Dice over some unions of labels."""
    guess = classifier.probabilities(example.coarse) * np.isfinite(example.shares)
    scores = []
    for region in regions:
        rows = np.subtract(region, 1)
        found, truth = (shares[rows].sum(axis=0) > 0.5 for shares in (guess, example.shares))
        total = np.count_nonzero(found) + np.count_nonzero(truth)
        scores.append(2 * np.count_nonzero(found & truth) / total if total else 1.0)
    return float(np.mean(scores))


def _coarse_samples(lesson: Lesson, per_weight: float, rng: np.random.Generator) -> Samples:
    example, count = lesson.load(), math.ceil(per_weight * lesson.weight)
    grid = example.grid
    shares = example.shares.astype(np.float32)
    foreground = shares.sum(axis=0).clip(max=1)
    inside = foreground > 0
    near = grid.column(morphology.dilate(grid.volume(inside), grid.spacing, NEAR_MM))
    outside = foreground == 0  # an unknown block is neither
    strata = [(inside, count // 3), (near & outside, count // 5), (~near & outside, count // 2)]
    rows, weights = draw(strata, rng)
    columns = {name: column[rows] for name, column in example.coarse.items()}
    weights = weights**WEIGHT_POWER
    weights *= lesson.weight / weights.sum()
    return Samples(columns, foreground[rows], shares[:, rows].argmax(axis=0), weights)


def _fine_samples(
    lesson: Lesson, coarse: Classifier, per_weight: float, rng: np.random.Generator
) -> Samples:
    example, count = lesson.load(), per_weight * lesson.weight
    first = guess_first(coarse, example.coarse, example.grid, example.channels)
    blocks = example.voxels // np.array(example.grid.factors)[:, None]
    suspected = np.flatnonzero(first.suspects()[*blocks])
    # Drawn by the root of their weight, which leaves the root as their new weight.
    roots = np.sqrt(example.weights[suspected])
    chances = (roots * count / max(roots.sum(), 1)).clip(max=1)
    is_drawn = rng.random(len(suspected)) < chances
    rows = suspected[is_drawn]
    weights = example.weights[rows] / chances[is_drawn]

    voxel_ml = np.prod(example.grid.spacing) / np.prod(example.grid.factors) / 1000
    foreground_ml = example.weights[example.labels > 0].sum() * voxel_ml
    weights *= lesson.weight * voxel_ml / (foreground_ml + SMALL_ML) ** SIZE_POWER

    fine = {name: column[rows].astype(np.float32) for name, column in example.fine.items()}
    columns = first.with_fine(fine, example.voxels[:, rows])
    labels = example.labels[rows].astype(int)
    halved = {name: column.astype(np.float16) for name, column in columns.items()}
    return Samples(halved, (labels > 0).astype(np.float32), labels - 1, weights)


def _fit_classifier(
    parts: Sequence[Samples], classes: int, of_foreground: Boosting, of_classes: Boosting
) -> Classifier:
    samples = _joined(parts)
    foreground = fit_trees(samples.columns, samples.foreground, samples.weights, 1, of_foreground)
    if classes == 1:
        return Classifier(foreground, None)
    inside = samples.foreground >= 0.5
    columns = {name: column[inside] for name, column in samples.columns.items()}
    trees = fit_trees(
        columns, samples.classes[inside], samples.weights[inside], classes, of_classes
    )
    return Classifier(foreground, trees)


def _joined(parts: Sequence[Samples]) -> Samples:
    def join(arrays: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(list(arrays))

    return Samples(
        columns={name: join(part.columns[name] for part in parts) for name in parts[0].columns},
        foreground=join(part.foreground for part in parts),
        classes=join(part.classes for part in parts),
        weights=join(part.weights for part in parts),
    )
