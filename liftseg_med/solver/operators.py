"""The gradient, its adjoint, and the projections of the primal-dual iteration.

Images are shaped (K, D, H, W). ``spacing`` belongs to the last axes: two entries differentiate
within slices, three across them too.
"""

import numpy as np

Spacing = tuple[float, ...]


def gradient(u: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Forward differences, zero at the far border. The components form a new first axis."""
    axes = enumerate(spacing, start=-len(spacing))
    return np.stack([np.diff(u, axis=i, append=u.take([-1], axis=i)) / h for i, h in axes])


def divergence(v: np.ndarray, spacing: Spacing) -> np.ndarray:
    """The negative adjoint of `gradient`."""
    total = np.zeros_like(v[0])
    for axis, (component, h) in enumerate(zip(v, spacing, strict=True), start=-len(spacing)):
        flux = np.moveaxis(component, axis, 0)[:-1] / h
        along = np.moveaxis(total, axis, 0)
        along[:-1] += flux
        along[1:] -= flux
    return total


def gradient_bound(spacing: Spacing) -> float:
    """An upper bound of the gradient's squared norm. Step sizes need σ τ bound ≤ 1."""
    return 4 * sum(h**-2 for h in spacing)


def project_ball(v: np.ndarray, radius: float) -> np.ndarray:
    """Shorten each vector (first axis) that is longer than ``radius``."""
    if radius == 0:
        return np.zeros_like(v)
    return v / np.maximum(1, np.sqrt((v**2).sum(axis=0)) / radius)


def project_admissible(u: np.ndarray) -> np.ndarray:
    """The nearest point with u ≥ 0 and Σ_k u_k ≤ 1 (classes along the first axis)."""
    nearest = np.maximum(u, 0)
    crowded = nearest.sum(axis=0) > 1
    values = u[:, crowded]
    counts = np.arange(1, len(u) + 1, dtype=u.dtype)[:, None]
    largest_first = np.sort(values, axis=0)[::-1]
    shift = ((largest_first.cumsum(axis=0) - 1) / counts).max(axis=0)
    nearest[:, crowded] = np.maximum(values - shift, 0)
    return nearest
