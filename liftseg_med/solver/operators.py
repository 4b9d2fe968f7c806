"""The gradient, its adjoint, and the projections of the primal-dual iteration.

Images are shaped (K, D, H, W). ``spacing`` belongs to the last axes: two entries differentiate
within slices, three across them too.
"""

import numpy as np

Spacing = tuple[float, ...]


def gradient(u: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Take forward differences, which are zero at the far border.

    Args:
        u: An image shaped (K, D, H, W).
        spacing: The voxel's size along the last two or three axes.

    Returns:
        The derivative along each of those axes, shaped (len(spacing), K, D, H, W).
    """
    components = []
    for axis, h in enumerate(spacing, start=-len(spacing)):
        border = u.take([-1], axis=axis)
        components.append(np.diff(u, axis=axis, append=border) / h)
    return np.stack(components)


def divergence(v: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Apply the negative adjoint of `gradient`.

    Args:
        v: A vector field shaped (len(spacing), K, D, H, W).
        spacing: The voxel's size along the last two or three axes.

    Returns:
        An image shaped (K, D, H, W).
    """
    total = np.zeros_like(v[0])
    axes = range(-len(spacing), 0)
    for axis, component, h in zip(axes, v, spacing, strict=True):
        flux = np.moveaxis(component, axis, 0)[:-1] / h
        total_view = np.moveaxis(total, axis, 0)
        total_view[:-1] += flux
        total_view[1:] -= flux
    return total


def gradient_bound(spacing: Spacing) -> float:
    """An upper bound of the gradient's squared norm. Step sizes need σ τ bound ≤ 1."""
    return 4 * sum(h**-2 for h in spacing)


def project_ball(v: np.ndarray, radius: float) -> np.ndarray:
    """Shorten each vector that is longer than ``radius``. Components lie along the first axis."""
    if radius == 0:
        return np.zeros_like(v)
    length = np.sqrt((v**2).sum(axis=0))
    return v / np.maximum(1, length / radius)


def project_admissible(u: np.ndarray) -> np.ndarray:
    """Find, for each voxel, the nearest memberships with u ≥ 0 and Σ_k u_k ≤ 1.

    Args:
        u: Any real values, with the K classes along the first axis.

    Returns:
        A new array shaped like u.
    """
    nearest = np.maximum(u, 0)

    # Where clipping leaves a sum over 1, project on the simplex: lower all classes by one shift.
    # It is the largest (S_m − 1) / m, where S_m adds up the m largest values.
    over_one = nearest.sum(axis=0) > 1
    values = u[:, over_one]
    m = np.arange(1, len(u) + 1, dtype=u.dtype)[:, None]
    largest_first = np.sort(values, axis=0)[::-1]
    shift = ((largest_first.cumsum(axis=0) - 1) / m).max(axis=0)
    nearest[:, over_one] = np.maximum(values - shift, 0)
    return nearest
