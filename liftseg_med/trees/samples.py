"""The samples that trees are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liftseg_med.trees.ensemble import Columns


@dataclass(frozen=True)
class Samples:
    """N voxels or blocks: scikit-learn's X, y and sample_weight. The weights may have any unit."""

    columns: Columns
    targets: np.ndarray  # shaped (N, ...)
    weights: np.ndarray


def take(columns: Columns, rows: np.ndarray) -> Columns:
    """The features of some samples, given by their indices or by a mask."""
    return {name: column[rows] for name, column in columns.items()}


def concatenate(parts: Sequence[Samples]) -> Samples:
    """Join samples that have the same features."""
    names = parts[0].columns
    return Samples(
        columns={name: np.concatenate([part.columns[name] for part in parts]) for name in names},
        targets=np.concatenate([part.targets for part in parts]),
        weights=np.concatenate([part.weights for part in parts]),
    )


def draw_stratified(
    strata: Sequence[tuple[np.ndarray, int]], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw from each mask at most so many. Gives flat indices, and how many each stands for."""
    indices, weights = [], []
    for mask, most in strata:
        members = np.flatnonzero(mask)
        count = min(most, len(members))
        indices.append(np.sort(rng.choice(members, count, replace=False)))
        weights.append(np.full(count, len(members) / max(count, 1), np.float32))
    return np.concatenate(indices), np.concatenate(weights)
