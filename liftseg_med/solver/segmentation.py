"""`solve`: from feature maps to labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from liftseg_med.solver import algorithm1
from liftseg_med.solver.energy import FREE, Problem

# The most iterations between two updates of the constants and looks at the stopping rule.
LONGEST_ROUND = 20


@dataclass(frozen=True)
class Result:
    """What `solve` found.

    Attributes:
        u: The soft membership of each class, shaped like the features, float32.
        labels: uint8, shaped like one feature map. Class k is k, from 1; 0 is none.
        energy: The energy of u, as an integral: the sum over voxels times their size.
        converged: Whether the stopping rule was met.
        iterations: How many were run.
        a: Each map's mean inside its class, shaped (K,), or (K, D) with constants per slice.
        b: Each map's mean outside its class, shaped like a.
        history: ``iteration``, ``energy`` and ``tv`` at the start and after each round.
    """

    u: np.ndarray
    labels: np.ndarray
    energy: float
    converged: bool
    iterations: int
    a: np.ndarray
    b: np.ndarray
    history: dict[str, list[float]]


def solve(
    features: ArrayLike,
    lam: float = 0.2,
    *,
    max_iter: int = 1000,
    tol: float = 1e-3,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    mode: Literal["slices", "volume"] = "slices",
    constants: Literal["volume", "slice"] = "volume",
    background: bool = True,
    algorithm: Literal["alternating", "algorithm1"] = "alternating",
    threads: int = 1,
    fixed: ArrayLike | None = None,
) -> Result:
    """Split an image into K classes that do not overlap, by the model of Gruber et al.

    Class k is the bright phase of feature map k, and is empty where that map is flat.

    Args:
        features: K maps in [0, 1], shaped (K, H, W) or (K, D, H, W). They are never rescaled.
        lam: The weight of total variation, in the units of ``spacing``. Raising it smooths
            outlines and drops small parts: a disc of contrast c needs a radius over 2 lam / c².
        max_iter: The most iterations to run. Reaching it gives ``converged=False``.
        tol: Stop once the primal-dual gap is at most this share of the energy. 0 runs all
            ``max_iter`` iterations.
        spacing: The voxel's size along each image axis; 1 by default.
        mask: Where to segment, shaped like one map. The rest gets label 0 and enters no mean.
        mode: "slices" regularizes within each (H, W) slice, "volume" across slices too.
        constants: "volume" shares a and b over the slices. With "slice" each has its own,
            which splits every slice in two, lesion or not.
        background: False leaves u_0 out of the assignment, for images that the classes fill.
        algorithm: "alternating" is compiled. "algorithm1" is the paper's, in NumPy, far slower.
        threads: Threads of the alternating algorithm. They do not change the result.
        fixed: Whole numbers, shaped like one map: the label that a voxel must have, or −1 where
            it is free. Fixed voxels pull on their neighbors through the total variation.

    Raises:
        ValueError: For NaN, values outside [0, 1], a wrong shape or an unusable argument.

    >>> square = np.zeros((1, 8, 8))
    >>> square[0, 2:6, 2:6] = 1
    >>> int(solve(square, lam=0.1).labels.sum())
    16
    """
    phi = _checked_features(features)
    shape = phi.shape[1:]
    inside = _checked_mask(mask, shape)
    pinned = _checked_fixed(fixed, inside, len(phi))
    sizes = _checked_spacing(spacing, shape)
    _check_numbers(lam=lam, tol=tol, max_iter=max_iter, threads=threads)
    _check_choice("mode", mode, "slices", "volume")
    _check_choice("constants", constants, "volume", "slice")
    _check_choice("algorithm", algorithm, "alternating", "algorithm1")

    # In units of the finest spacing, one pair of step sizes suits every resolution.
    regularized = sizes if mode == "volume" else sizes[-2:]
    unit = min(regularized)
    as_slices = (-1, *shape[-2:])  # a 2D image becomes a volume of one slice
    masked = np.multiply(phi, inside, dtype=np.float32, order="C")
    problem = Problem(
        features=masked.reshape(len(phi), *as_slices),
        mask=inside.reshape(as_slices),
        lam=lam / unit,
        spacing=tuple(h / unit for h in regularized),
        shared=constants == "volume",
        fixed=None if pinned is None else pinned.reshape(as_slices),
    )
    if algorithm == "alternating":
        from liftseg_med.solver import alternating  # numba is slow to import

        reports = alternating.minimize(problem, _rounds(max_iter), threads, certify=tol > 0)
    else:
        reports = algorithm1.minimize(problem, _rounds(max_iter))

    voxel_size = float(np.prod(sizes))
    history: dict[str, list[float]] = {"iteration": [], "energy": [], "tv": []}
    iterations = 0
    rounds = _rounds(max_iter)
    for progress in reports:
        history["iteration"].append(iterations)
        history["energy"].append(float(progress.energy) * voxel_size)
        history["tv"].append(float(progress.tv) * voxel_size / unit)
        # An exact fit has no energy to take a share of; a voxel's worth stands in for it.
        converged = bool(tol > 0 and progress.gap <= tol * max(progress.energy, 1))
        if converged:
            break
        iterations += next(rounds, 0)

    # A copy, since a view would keep all the solver's memory alive.
    u = np.array(progress.u, np.float32, order="C").reshape(phi.shape)
    a, b = progress.constants
    del progress, reports  # frees that memory for the labels
    if problem.shared:
        a, b = a[:, 0], b[:, 0]
    labels = assign(u, background) * inside
    if pinned is not None:
        labels[pinned == 0] = 0  # also where the background does not compete
    return Result(
        u=u,
        labels=labels,
        energy=history["energy"][-1],
        converged=converged,
        iterations=iterations,
        a=a,
        b=b,
        history=history,
    )


def assign(u: np.ndarray, background: bool) -> np.ndarray:
    """Label each voxel by the largest of u_0 = 1 − Σ u_k, u_1, …, u_K. Ties go to the lowest.

    Args:
        u: The memberships, with the K classes along the first axis.
        background: Whether u_0 competes.

    Returns:
        uint8 labels, shaped like one class of u.
    """
    best = 1 - u.sum(axis=0) if background else np.full(u.shape[1:], -1, u.dtype)
    labels = np.zeros(u.shape[1:], np.uint8)
    for k, membership in enumerate(u, start=1):
        # k only grows, so the maximum overwrites the label wherever this class leads.
        np.maximum(labels, (membership > best) * np.uint8(k), out=labels)
        np.maximum(best, membership, out=best)
    return labels


def _rounds(max_iter: int) -> Iterator[int]:
    """Yield each round's number of iterations: few at first, while the constants move most."""
    done = 0
    while done < max_iter:
        size = min(max(done // 2, 1), LONGEST_ROUND, max_iter - done)
        done += size
        yield size


def _checked_features(features: ArrayLike) -> np.ndarray:
    phi = np.asarray(features)
    if phi.dtype.kind not in "biuf":
        raise ValueError(f"features must be real numbers, not {phi.dtype}")
    if phi.ndim not in (3, 4) or phi.size == 0 or len(phi) > 255:
        raise ValueError(
            f"features must have shape (K, H, W) or (K, D, H, W) with K from 1 to 255, "
            f"not {phi.shape}; pass a single map as image[None]"
        )
    low, high = phi.min(), phi.max()
    if np.isnan(low):
        raise ValueError(f"features contain NaN in {np.isnan(phi).sum()} voxels; set them to 0")
    if low < 0 or high > 1:
        raise ValueError(f"features must lie in [0, 1], but span {low} to {high}; window them")
    return phi


def _checked_mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    inside = np.ones(shape, bool) if mask is None else np.array(mask, bool, order="C")
    if inside.shape != shape:
        raise ValueError(f"mask must have one map's shape, {shape}, not {inside.shape}")
    return inside


def _checked_fixed(fixed: ArrayLike | None, inside: np.ndarray, classes: int) -> np.ndarray | None:
    if fixed is None:
        return None
    labels = np.asarray(fixed)
    if labels.shape != inside.shape or labels.dtype.kind not in "iu":
        raise ValueError(f"fixed must be whole numbers in one map's shape, {inside.shape}")
    if labels.min() < FREE or labels.max() > classes:
        raise ValueError(f"fixed must hold labels from 0 to {classes}, or {FREE} for a free voxel")
    if labels[~inside].max(initial=0) > 0:
        raise ValueError("fixed gives a class to a voxel outside the mask; widen the mask")
    return labels


def _checked_spacing(spacing: Sequence[float] | None, shape: tuple[int, ...]) -> tuple[float, ...]:
    sizes = np.ones(len(shape)) if spacing is None else np.asarray(spacing, float)
    if sizes.shape != (len(shape),) or not np.all((sizes > 0) & np.isfinite(sizes)):
        raise ValueError(f"spacing must be {len(shape)} positive sizes, not {spacing}")
    return tuple(sizes.tolist())


def _check_numbers(lam: float, tol: float, max_iter: int, threads: int) -> None:
    for name, value in (("lam", lam), ("tol", tol)):
        if not 0 <= value < np.inf:
            raise ValueError(f"{name} must be finite and at least 0, not {value}")
    for name, value in (("max_iter", max_iter), ("threads", threads)):
        if not isinstance(value, Integral) or value < 1:
            raise ValueError(f"{name} must be a whole number from 1, not {value}")


def _check_choice(name: str, value: str, *choices: str) -> None:
    if value not in choices:
        allowed = " or ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be {allowed}, not {value!r}")
