"""Whether the arrays of some trees come from one fit, where no digest says so."""

import numpy as np

from liftseg_med.trees.ensemble import Trees

Ranges = dict[int, tuple[float, float]]  # by feature, the values that reach a leaf


def check_consistent(trees: Trees) -> None:
    """Raise ValueError for what fitting never gives."""
    is_split = trees.parent >= 0
    if len(np.union1d(trees.feature, [0])) != len(trees.names):
        raise ValueError("its list of features is not that of its trees")
    padding = trees.feature[~is_split], trees.threshold[~is_split], trees.value[..., 1:][~is_split]
    if any(array.any() for array in padding) or not trees.value[..., 1:][is_split].all():
        raise ValueError("the arrays of its trees do not belong together")
    for tree in np.ndindex(trees.parent.shape[:2]):
        splits = (array[tree][is_split[tree]].tolist() for array in _splits_of(trees))
        if not _reaches_every_leaf(*splits):
            raise ValueError("the arrays of its trees do not belong together")


def _splits_of(trees: Trees) -> tuple[np.ndarray, ...]:
    return trees.parent, trees.feature, trees.threshold


def _reaches_every_leaf(parents: list[int], features: list[int], thresholds: list[float]) -> bool:
    """A split parts the samples of its leaf, so it lies between the earlier ones of its feature."""
    leaves: list[Ranges] = [{}]
    for parent, feature, threshold in zip(parents, features, thresholds, strict=True):
        if parent >= len(leaves):
            return False
        low, high = leaves[parent].get(feature, (-np.inf, np.inf))
        if not low <= threshold <= high:
            return False
        leaves.append(leaves[parent] | {feature: (threshold, high)})
        leaves[parent][feature] = (low, threshold)
    return True
