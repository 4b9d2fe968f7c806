"""MMCV: the multichannel multiphase level-set model of Vese and Chan.

m level sets split the image into 2^m phases, each with a mean in every channel. The energy is the
squared distance to those means plus λ times the length of every level set's zero line. As in our
solver, lengths are taken within slices and the means are shared over the volume.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from liftseg_med.solver.operators import Spacing

ITERATIONS = 200
SETTLED_FOR, SETTLED_SHARE = 10, 2e-5  # iterations in which at most this share changes its phase
TIME_STEP = 50.0
FLAT = 1e-8  # keeps 1 / |∇φ| finite


def segment(
    maps: np.ndarray,
    lam: float,
    spacing: Spacing,
    mask: np.ndarray,
    background: bool = True,
    weights: Sequence[float] | None = None,
) -> np.ndarray:
    """Labels from maps shaped (K, D, H, W). With weights, the model sees their sum alone."""
    # Where class k is, map k is at its brightest and the others are dark.
    lows, highs = np.array(
        [(m[mask].min(), m[mask].max()) if mask.any() else (0, 0) for m in maps]
    ).T
    labels = [0] * background + [k + 1 for k in range(len(maps)) if highs[k] > lows[k]]
    if len(labels) < 2:
        return np.zeros(mask.shape, np.uint8)
    ideals = np.array([np.where(np.arange(len(maps)) + 1 == k, highs, lows) for k in labels])

    mixing = np.eye(len(maps)) if weights is None else np.array([weights], float)
    image = np.tensordot(mixing, maps, 1).astype(np.float32)
    phases = _evolve(image, ideals @ mixing.T, lam, spacing[-2:], mask)

    # A phase is the class whose ideal lies nearest to the phase's means over the feature maps.
    found = np.zeros(mask.shape, np.uint8)
    for phase in np.unique(phases[mask]):
        where = mask & (phases == phase)
        found[where] = labels[((ideals - maps[:, where].mean(axis=1)) ** 2).sum(axis=1).argmin()]
    return found


def _evolve(
    image: np.ndarray, means: np.ndarray, lam: float, spacing: Spacing, mask: np.ndarray
) -> np.ndarray:
    """Each voxel's phase, whose bit j says that level set j is positive."""
    count = (len(means) - 1).bit_length()
    phases = _misfits(image, means).argmin(axis=0).astype(np.uint8)
    levels = [((phases >> j & 1) - 0.5).astype(np.float32) for j in range(count)]
    means = np.resize(means, (2**count, len(image)))
    values, quiet = image[:, mask], 0
    for _ in range(ITERATIONS):
        members = phases[mask]
        sizes = np.bincount(members, minlength=len(means))[:, None]
        sums = np.array([np.bincount(members, channel, len(means)) for channel in values]).T
        means = np.where(sizes > 0, sums / np.maximum(sizes, 1), means)
        misfits, before = _misfits(image, means), phases
        for j, level in enumerate(levels):
            without, within = phases & ~np.uint8(1 << j), phases | np.uint8(1 << j)
            lose, gain = (np.take_along_axis(misfits, p[None], 0)[0] for p in (without, within))
            levels[j] = _step(level, (lose - gain) * mask, lam, spacing)
            phases = np.where(levels[j] > 0, within, without)
        quiet = quiet + 1 if np.mean(before != phases) <= SETTLED_SHARE else 0
        if quiet == SETTLED_FOR:
            break
    return phases


def _misfits(image: np.ndarray, means: np.ndarray) -> np.ndarray:
    centers = means.astype(np.float32)[..., None, None, None]
    return np.array([((image - center) ** 2).sum(axis=0) for center in centers])


def _step(level: np.ndarray, force: np.ndarray, lam: float, spacing: Spacing) -> np.ndarray:
    """One semi-implicit step of ∂φ/∂t = δ(φ) (λ div(∇φ / |∇φ|) + force), as Vese and Chan do."""
    padded = np.pad(level, [(0, 0), (1, 1), (1, 1)], mode="edge")
    pull, weight = np.zeros_like(level), np.zeros_like(level)
    for turn, (along, across) in enumerate(pairwise([*spacing, spacing[0]])):
        grid, to_pull, to_weight = (a.swapaxes(1, 2) if turn else a for a in (padded, pull, weight))
        forward = np.diff(grid[:, :, 1:-1], axis=1) / along
        central = (grid[:, :-1, 2:] - grid[:, :-1, :-2]) / (2 * across)
        conductance = lam / along**2 / np.sqrt(FLAT + forward**2 + central**2)
        conductance[:, [0, -1]] = 0  # nothing flows across the border
        before, after = conductance[:, :-1], conductance[:, 1:]
        to_pull += before * grid[:, :-2, 1:-1] + after * grid[:, 2:, 1:-1]
        to_weight += before + after
    rate = TIME_STEP / (np.pi * (1 + level**2))
    return (level + rate * (pull + force)) / (1 + rate * weight)
