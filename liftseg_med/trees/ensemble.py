"""Boosted trees as plain arrays, and their evaluation.

LightGBM fits the trees, but does not evaluate them. This form is evaluated many times faster, and
a stranger's file in it can be checked whole, without giving it to a parser in C++.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from liftseg_med.compiling import compiler

TABLE = 10_000  # voxels, whose features are copied into one array
BLOCK = 256  # voxels, whose features stay in the cache while all trees see them

# One value a voxel, by the feature's name.
Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Trees:
    """T trees of S splits each, which add to the scores of one or more outputs.

    A voxel starts in leaf 0. Split s moves it from the leaf `parent[s]` to the new leaf s + 1 if
    its feature is above the threshold. A tree with fewer splits is padded with a parent of −1.

    Attributes:
        names: The features that `feature` indexes.
        parent: int32, shaped (outputs, T, S).
        feature: int32, shaped alike.
        threshold: float32, shaped alike.
        value: float32, shaped (outputs, T, S + 1): what each leaf adds to the score.
    """

    names: list[str]
    parent: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    value: np.ndarray

    def __post_init__(self) -> None:
        """The compiled loop checks no index, so all that it relies on is checked here."""
        if self.parent.ndim != 3:
            raise ValueError("the trees are not shaped (outputs, trees, splits)")
        outputs, count, splits = self.parent.shape
        expected = [
            (self.parent, np.int32, splits),
            (self.feature, np.int32, splits),
            (self.threshold, np.float32, splits),
            (self.value, np.float32, splits + 1),
        ]
        for array, dtype, length in expected:
            if array.dtype != dtype or array.shape != (outputs, count, length):
                raise ValueError("the arrays of the trees do not fit together")
        if not self.names or ((self.feature < 0) | (self.feature >= len(self.names))).any():
            raise ValueError("a tree asks for a feature that is not listed")
        if not (np.abs(self.value) < 1e6).all() or np.isnan(self.threshold).any():
            raise ValueError("a tree holds something that is no usable number")

    @property
    def outputs(self) -> int:
        return len(self.parent)

    def probabilities(self, columns: Columns) -> np.ndarray:
        """For N voxels, shaped (outputs, N): the logistic of one score, or the softmax of more."""
        scores = np.zeros((self.outputs, len(columns[self.names[0]])), np.float32)
        for start in range(0, scores.shape[1], TABLE):
            rows = slice(start, start + TABLE)
            table = np.array([columns[name][rows] for name in self.names], np.float32)
            for output, score in enumerate(scores):
                splits = self.parent[output], self.feature[output], self.threshold[output]
                _add_scores(table, *splits, self.value[output], score[rows])
        if self.outputs == 1:
            return 1 / (1 + np.exp(-scores.clip(-30, 30)))
        odds = np.exp(scores - scores.max(axis=0))
        return odds / odds.sum(axis=0)


@compiler()
def _add_scores(
    table: np.ndarray,
    parent: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    value: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Every voxel meets every split. That is more work than a descent, but needs no branch."""
    leaf = np.empty(BLOCK, np.int32)
    for start in range(0, len(scores), BLOCK):
        block_scores = scores[start : start + BLOCK]
        size = len(block_scores)
        for tree in range(len(parent)):
            leaf[:] = 0
            for split in range(parent.shape[1]):
                values = table[feature[tree, split], start : start + size]
                old_leaf, new_leaf = parent[tree, split], np.int32(split + 1)
                limit = threshold[tree, split]
                for i in range(size):
                    moves = (leaf[i] == old_leaf) & (values[i] > limit)
                    leaf[i] = max(leaf[i], np.int32(moves * new_leaf))
            leaf_values = value[tree]
            for i in range(size):
                block_scores[i] += leaf_values[np.uint32(leaf[i])]
