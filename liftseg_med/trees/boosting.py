"""Fitting `Trees` with LightGBM."""

from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np

from liftseg_med.trees.ensemble import Trees
from liftseg_med.trees.samples import Samples

# One thread and a fixed seed, so that the same samples give the same trees on any number of cores.
REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "seed": 0}


@dataclass(frozen=True)
class Boosting:
    """How hard to fit. Larger trees or smaller leaves overfit to single images."""

    rounds: int
    rate: float
    leaves: int = 12
    least_share_in_leaf: float = 0.005
    feature_share: float = 0.3  # that each tree may use


def fit_trees(samples: Samples, boosting: Boosting, outputs: int = 1) -> Trees:
    """Fit one output to targets in [0, 1], or an output for each class to classes from 0."""
    names = list(samples.columns)
    if not len(samples.targets):
        return _without_splits(names[0], outputs)
    return trees_of(fit_booster(samples, boosting, outputs), names)


def fit_booster(samples: Samples, boosting: Boosting, outputs: int) -> lightgbm.Booster:
    """As `fit_trees`, in LightGBM's own form."""
    parameters = REPEATABLE | {
        "objective": "cross_entropy" if outputs == 1 else "multiclass",
        "num_class": outputs,
        "learning_rate": boosting.rate,
        "num_leaves": boosting.leaves,
        "min_data_in_leaf": max(20, round(boosting.least_share_in_leaf * len(samples.targets))),
        "feature_fraction": boosting.feature_share,
        "lambda_l2": 10,
        "max_delta_step": 4,  # without it, a rare class makes the first steps overshoot
        "max_bin": 63,
        "bin_construct_sample_cnt": 20_000,
        "use_missing": False,
        "feature_pre_filter": False,
        "verbosity": -1,
    }
    table = np.array(list(samples.columns.values()), np.float32).T
    weights = samples.weights / samples.weights.mean()
    dataset = lightgbm.Dataset(table, samples.targets, weight=weights, params=parameters)
    return lightgbm.train(parameters, dataset, boosting.rounds)


def _without_splits(name: str, outputs: int) -> Trees:
    """For want of samples: one output is all but 0 everywhere, and more are all alike."""
    none = np.zeros((outputs, 1, 0), np.int32)
    value = np.full((outputs, 1, 1), -20, np.float32)
    return Trees([name], none, none, none.astype(np.float32), value)


def trees_of(booster: lightgbm.Booster, names: list[str]) -> Trees:
    """Convert a booster whose features have these names. Unused features are dropped."""
    dump = booster.dump_model()
    outputs = dump["num_tree_per_iteration"]
    rounds = len(dump["tree_info"]) // outputs
    splits = max(tree["num_leaves"] for tree in dump["tree_info"]) - 1

    shape = (outputs, rounds, splits)
    parent, feature = np.full(shape, -1, np.int32), np.zeros(shape, np.int32)
    threshold = np.zeros(shape, np.float32)
    value = np.zeros((outputs, rounds, splits + 1), np.float32)
    for index, tree in enumerate(dump["tree_info"]):
        round_, output = divmod(index, outputs)
        waiting: list[tuple[dict[str, Any], int]] = [(tree["tree_structure"], 0)]
        split = 0
        while waiting:
            node, leaf = waiting.pop()
            if "leaf_value" in node:
                value[output, round_, leaf] = node["leaf_value"]
                continue
            parent[output, round_, split] = leaf
            feature[output, round_, split] = node["split_feature"]
            threshold[output, round_, split] = node["threshold"]
            split += 1
            waiting += [(node["left_child"], leaf), (node["right_child"], split)]

    used = np.union1d(feature, [0])
    renumbered = np.searchsorted(used, feature).astype(np.int32)
    return Trees([names[index] for index in used], parent, renumbered, threshold, value)
