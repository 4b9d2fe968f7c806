"""The model: E(u) = λ Σ TV(u_k) + Σ_k Σ_x (a_k − φ_k)² u_k + (b_k − φ_k)² (1 − u_k).

φ_k is feature map k, u_k the membership of class k, and the constants a_k and b_k are the means of
φ_k inside and outside the class. Images are shaped (K, D, H, W): classes, slices, rows, columns.
The constants and the data term need only sums over each slice, which are shaped (K, D).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from liftseg_med.solver.operators import Spacing, divergence, gradient

# Means closer than this do not tell a class from its surroundings.
NO_CONTRAST = 1e-5
# A map is flat if its variance is under this share of its mean square, as rounding alone gives.
FLAT_VARIANCE = 2e-6
# A phase of fewer voxels than this is empty, and has no mean of its own.
EMPTY_PHASE_VOXELS = 1e-3
FREE = -1  # in place of a fixed label


class FeatureSums(NamedTuple):
    """Sums over the mask in each slice, shaped (K, D). They do not depend on u."""

    voxels: np.ndarray
    phi: np.ndarray
    phi_squared: np.ndarray


@dataclass(frozen=True)
class Problem:
    """What is to be minimized.

    Attributes:
        features: φ, shaped (K, D, H, W), and zero outside the mask.
        mask: Shaped (D, H, W). Outside it u is 0 and there is no data term.
        lam: λ, in the units of ``spacing``.
        spacing: The voxel's size along the axes that TV covers: (H, W), or (D, H, W).
        shared: Whether the volume has one a_k and b_k, rather than a pair for each slice.
        fixed: Shaped like the mask: the label that a voxel must have, or FREE. None if all are.
    """

    features: np.ndarray
    mask: np.ndarray
    lam: float
    spacing: Spacing
    shared: bool
    fixed: np.ndarray | None = None

    def pin(self, u: np.ndarray) -> np.ndarray:
        """u with the memberships of the fixed labels."""
        if self.fixed is None:
            return u
        classes = np.arange(1, len(u) + 1)[:, None, None, None]
        return np.where(self.fixed == FREE, u, self.fixed == classes)

    def pool(self, sums: np.ndarray) -> np.ndarray:
        """Add (K, D) sums up over the slices that share their constants. The shape stays."""
        if not self.shared:
            return sums
        return sums.sum(axis=1, keepdims=True).repeat(sums.shape[1], axis=1)

    @cached_property
    def feature_sums(self) -> FeatureSums:
        """Σ 1, Σ φ and Σ φ² over each slice."""
        # Rows are short enough to be summed in float32, which is far quicker.
        phi = self.features.sum(axis=3).sum(axis=2, dtype=np.float64)
        phi_squared = np.vecdot(self.features, self.features).sum(axis=2, dtype=np.float64)
        voxels = np.count_nonzero(self.mask, axis=(1, 2))
        return FeatureSums(np.broadcast_to(voxels, phi.shape), phi, phi_squared)


class LinearCost(NamedTuple):
    """A voxel's cost of joining a class, as offset + slope φ. Both are shaped (K, D)."""

    offset: np.ndarray
    slope: np.ndarray


class Constants(NamedTuple):
    """The means inside (a) and outside (b) each class, shaped (K, D)."""

    a: np.ndarray
    b: np.ndarray

    @property
    def absent(self) -> np.ndarray:
        """True where a class is no brighter than its surroundings, and so must stay empty."""
        return self.a - self.b < NO_CONTRAST

    def cost(self) -> LinearCost:
        """Expand (a − φ)² − (b − φ)². An absent class costs 1 everywhere, which empties it."""
        offset = np.where(self.absent, 1, self.a**2 - self.b**2)
        slope = np.where(self.absent, 0, 2 * (self.b - self.a))
        return LinearCost(offset, slope)


class Progress(NamedTuple):
    """An algorithm's state between two rounds of iterations.

    Attributes:
        u: The memberships, shaped (K, D, H, W).
        constants: The best a and b for this u.
        energy: E(u), as a plain sum over voxels.
        tv: Σ_k TV(u_k), without λ.
        gap: The primal-dual gap: at these constants, at most this much energy is left to gain.
    """

    u: np.ndarray
    constants: Constants
    energy: float
    tv: float
    gap: float


def slice_sums(image: np.ndarray) -> np.ndarray:
    """Sum an image shaped (K, D, H, W) to (K, D), in float64."""
    return image.sum(axis=(2, 3), dtype=np.float64)


def varying_features(problem: Problem) -> np.ndarray:
    """Give the features with flat maps set to 0. Both algorithms project these for their first u.

    A flat map marks no class, but would take a share of every voxel from the maps that do.
    """
    sums = problem.feature_sums
    voxels = np.maximum(problem.pool(sums.voxels), 1)
    sum_of_squares = problem.pool(sums.phi_squared)
    mean = problem.pool(sums.phi) / voxels
    variance = sum_of_squares / voxels - mean**2
    varies = variance > FLAT_VARIANCE * sum_of_squares / voxels
    if varies.all():
        return problem.features
    return problem.features * varies[..., None, None]


def best_constants(problem: Problem, sum_u: np.ndarray, sum_u_phi: np.ndarray) -> Constants:
    """Find the a and b that minimize the energy for a given u.

    Args:
        problem: What is minimized.
        sum_u: Σ u over each slice, shaped (K, D).
        sum_u_phi: Σ u φ over each slice, shaped (K, D).

    Returns:
        The means of φ weighted by u and by 1 − u. An empty phase gets the map's overall mean.
    """
    voxels = problem.pool(problem.feature_sums.voxels)
    sum_phi = problem.pool(problem.feature_sums.phi)
    voxels_inside = problem.pool(sum_u)
    sum_phi_inside = problem.pool(sum_u_phi)
    overall_mean = sum_phi / np.maximum(voxels, 1)

    def mean(total: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.divide(total, size, out=overall_mean.copy(), where=size > EMPTY_PHASE_VOXELS)

    return Constants(
        a=mean(sum_phi_inside, voxels_inside),
        b=mean(sum_phi - sum_phi_inside, voxels - voxels_inside),
    )


def data_term(
    problem: Problem, constants: Constants, sum_u: np.ndarray, sum_u_phi: np.ndarray
) -> float:
    """Compute the energy without TV, from the same (K, D) sums as `best_constants`."""
    a, b = constants
    sums = problem.feature_sums
    all_outside = b**2 * sums.voxels - 2 * b * sums.phi + sums.phi_squared  # Σ (b − φ)²
    per_slice = all_outside + (a**2 - b**2) * sum_u - 2 * (a - b) * sum_u_phi
    return max(0.0, float(per_slice.sum()))  # rounding can take an exact fit below 0


def measure(problem: Problem, u: np.ndarray, v: np.ndarray) -> Progress:
    """Evaluate an iterate in NumPy.

    Args:
        problem: What is minimized.
        u: The memberships, shaped (K, D, H, W).
        v: The dual variable of TV, shaped like the gradient of u and nowhere longer than λ.

    Returns:
        The best constants for u, its energy, and the primal-dual gap that v certifies.
    """
    sum_u = slice_sums(u)
    sum_u_phi = slice_sums(u * problem.features)
    constants = best_constants(problem, sum_u, sum_u_phi)
    tv = float(np.sqrt((gradient(u, problem.spacing) ** 2).sum(axis=0)).sum())
    energy = problem.lam * tv + data_term(problem, constants, sum_u, sum_u_phi)

    offset, slope = constants.cost()
    cost = offset[..., None, None] + slope[..., None, None] * problem.features
    primal = problem.lam * tv + (cost * u).sum()
    # With v fixed, each voxel takes its cheapest class, or the background at no cost.
    prices = cost - divergence(v, problem.spacing)
    paid = prices.min(axis=0).clip(max=0)
    if problem.fixed is not None:
        paid = np.where(problem.fixed == FREE, paid, (prices * problem.pin(u)).sum(axis=0))
    dual = paid[problem.mask].sum()
    return Progress(u, constants, energy, tv, gap=float(primal - dual))
