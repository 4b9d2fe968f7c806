"""The model: E(u) = λ Σ TV(u_k) + Σ_k Σ_x (a_k − φ_k)² u_k + (b_k − φ_k)² (1 − u_k)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from liftseg_med.solver.operators import Spacing, divergence, gradient

# Means closer than this do not tell a class from its surroundings.
NO_CONTRAST = 1e-5


@dataclass(frozen=True)
class Problem:
    """What is to be minimized. Sums over slices are shaped (K, D)."""

    features: np.ndarray  # (K, D, H, W), zero outside the mask
    mask: np.ndarray  # (D, H, W); outside it u is 0 and there is no data term
    lam: float
    spacing: Spacing
    shared: bool  # one a_k and b_k for the volume, rather than a pair for each slice

    def pool(self, sums: np.ndarray) -> np.ndarray:
        """Add slices' sums up over the slices that share their constants."""
        return np.broadcast_to(sums.sum(axis=1, keepdims=True), sums.shape) if self.shared else sums

    @cached_property
    def totals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Σ 1, Σ φ and Σ φ² over each slice."""
        # Rows are short enough to be summed in float32, which is far quicker.
        first = self.features.sum(axis=3).sum(axis=2, dtype=np.float64)
        second = np.vecdot(self.features, self.features).sum(axis=2, dtype=np.float64)
        count = np.broadcast_to(np.count_nonzero(self.mask, axis=(1, 2)), first.shape)
        return count, first, second


class Constants(NamedTuple):
    """The means inside (a) and outside (b) each class, shaped (K, D)."""

    a: np.ndarray
    b: np.ndarray

    @property
    def absent(self) -> np.ndarray:
        """A class is the bright phase of its map; where there is none, there is no class."""
        return self.a - self.b < NO_CONTRAST

    def cost(self) -> tuple[np.ndarray, np.ndarray]:
        """Offset and slope in φ of u's price, (a − φ)² − (b − φ)². An absent class pays 1."""
        a, b = self
        return np.where(self.absent, 1, a**2 - b**2), np.where(self.absent, 0, 2 * (b - a))


class Progress(NamedTuple):
    """An algorithm's state between two rounds of iterations."""

    u: np.ndarray
    constants: Constants
    energy: float
    tv: float
    gap: float  # at most this much energy is left to gain, at these constants


def slice_sums(image: np.ndarray) -> np.ndarray:
    return image.sum(axis=(2, 3), dtype=np.float64)


def varying_features(problem: Problem) -> np.ndarray:
    """Projected, these are the first u. Flat maps are left out: they would crowd the others."""
    count, first, second = (problem.pool(total) for total in problem.totals)
    count = np.maximum(count, 1)
    varies = second / count - (first / count) ** 2 > 2e-6 * second / count
    return problem.features if varies.all() else problem.features * varies[..., None, None]


def best_constants(problem: Problem, mass: np.ndarray, moment: np.ndarray) -> Constants:
    """The means of φ weighted by u and by 1 − u, from the slices' Σ u and Σ u φ."""
    count, total, mass, moment = (problem.pool(x) for x in (*problem.totals[:2], mass, moment))
    overall = total / np.maximum(count, 1)

    def mean(weighted: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.divide(weighted, weight, out=overall.copy(), where=weight > 1e-3)

    return Constants(mean(moment, mass), mean(total - moment, count - mass))


def data_term(
    problem: Problem, constants: Constants, mass: np.ndarray, moment: np.ndarray
) -> float:
    """The energy without TV, expanded so that it needs only the slices' sums."""
    a, b = constants
    count, first, second = problem.totals
    all_outside = b**2 * count - 2 * b * first + second
    return max(0.0, float((all_outside + (a**2 - b**2) * mass - 2 * (a - b) * moment).sum()))


def measure(problem: Problem, u: np.ndarray, v: np.ndarray) -> Progress:
    """The energy of u, and the primal-dual gap that the dual variable v certifies."""
    mass, moment = slice_sums(u), slice_sums(u * problem.features)
    constants = best_constants(problem, mass, moment)
    offset, slope = constants.cost()
    cost = offset[..., None, None] + slope[..., None, None] * problem.features
    tv = float(np.sqrt((gradient(u, problem.spacing) ** 2).sum(axis=0)).sum())
    primal = problem.lam * tv + (cost * u).sum()
    dual = (cost - divergence(v, problem.spacing)).min(axis=0).clip(max=0)[problem.mask].sum()
    energy = problem.lam * tv + data_term(problem, constants, mass, moment)
    return Progress(u, constants, energy, tv, float(primal - dual))
