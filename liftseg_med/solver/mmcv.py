"""MMCV: the multichannel multiphase level-set model of Vese and Chan.

m level sets split the image into 2^m phases, each with a mean in every channel. The energy is the
squared distance to those means plus λ times the length of every level set's zero line. As in our
solver, lengths are taken within slices and the means are shared over the volume.
"""

from collections.abc import Sequence

import numpy as np

from liftseg_med.solver.operators import Spacing

MAX_ITERATIONS = 200
# The evolution stops once at most this share of the voxels changes phase, so many times in a row.
SETTLED_SHARE = 2e-5
SETTLED_ITERATIONS = 10
TIME_STEP = 50.0
EPSILON = 1e-8  # keeps 1 / |∇φ| finite


def segment(
    maps: np.ndarray,
    lam: float,
    spacing: Spacing,
    mask: np.ndarray,
    background: bool = True,
    weights: Sequence[float] | None = None,
) -> np.ndarray:
    """Split the image into phases, and name each phase after the class that it resembles.

    Args:
        maps: K feature maps, shaped (K, D, H, W).
        lam: The weight of an outline's length, in the units of ``spacing``.
        spacing: The voxel's size. Only its last two entries, along H and W, are used.
        mask: Where to segment, shaped (D, H, W).
        background: Whether a phase that is dark on all maps may have label 0.
        weights: One for each map. If given, the level sets see the maps' weighted sum alone.

    Returns:
        uint8 labels shaped (D, H, W). Class k is k, from 1, and is empty if its map is flat.
    """
    prototypes_by_label = _prototypes(maps, mask, background)
    if len(prototypes_by_label) < 2:
        return np.zeros(mask.shape, np.uint8)
    candidates = list(prototypes_by_label)
    prototypes = np.array(list(prototypes_by_label.values()))

    mixing = np.eye(len(maps)) if weights is None else np.array([weights], float)
    image = np.tensordot(mixing, maps, 1).astype(np.float32)
    phases = _evolve(image, prototypes @ mixing.T, lam, spacing[-2:], mask)

    labels = np.zeros(mask.shape, np.uint8)
    for phase in np.unique(phases[mask]):
        region = mask & (phases == phase)
        region_means = maps[:, region].mean(axis=1)
        distances = ((prototypes - region_means) ** 2).sum(axis=1)
        labels[region] = candidates[distances.argmin()]
    return labels


def _prototypes(maps: np.ndarray, mask: np.ndarray, background: bool) -> dict[int, np.ndarray]:
    """The K map values of an ideal voxel, by label: its own map brightest, the others darkest."""
    if not mask.any():
        return {}
    darkest = np.array([feature[mask].min() for feature in maps])
    brightest = np.array([feature[mask].max() for feature in maps])
    prototypes = {0: darkest} if background else {}
    for k in range(len(maps)):
        if brightest[k] > darkest[k]:
            prototype = darkest.copy()
            prototype[k] = brightest[k]
            prototypes[k + 1] = prototype
    return prototypes


def _evolve(
    image: np.ndarray, means: np.ndarray, lam: float, spacing: Spacing, mask: np.ndarray
) -> np.ndarray:
    """Move the level sets and update the phases' means in turn, until the phases settle.

    Args:
        image: C channels, shaped (C, D, H, W).
        means: The first means of P phases, shaped (P, C). P is filled up to a power of two.
        lam: The weight of an outline's length.
        spacing: The voxel's size along H and W.
        mask: Where the image counts, shaped (D, H, W).

    Returns:
        Each voxel's phase, uint8 and shaped (D, H, W). Bit j says that level set j is positive.
    """
    level_set_count = (len(means) - 1).bit_length()
    phases = _misfits(image, means).argmin(axis=0).astype(np.uint8)
    level_sets = [(((phases >> j) & 1) - 0.5).astype(np.float32) for j in range(level_set_count)]
    means = np.resize(means, (2**level_set_count, len(image)))
    values = image[:, mask]

    settled_for = 0
    for _ in range(MAX_ITERATIONS):
        means = _phase_means(values, phases[mask], means)
        misfits = _misfits(image, means)
        previous_phases = phases
        for j in range(level_set_count):
            bit = np.uint8(1 << j)
            if_negative = phases & ~bit
            if_positive = phases | bit
            force = (_misfit_in(if_negative, misfits) - _misfit_in(if_positive, misfits)) * mask
            level_sets[j] = _step(level_sets[j], force, lam, spacing)
            phases = np.where(level_sets[j] > 0, if_positive, if_negative)

        changed_share = np.mean(previous_phases != phases)
        settled_for = settled_for + 1 if changed_share <= SETTLED_SHARE else 0
        if settled_for == SETTLED_ITERATIONS:
            break
    return phases


def _phase_means(values: np.ndarray, phases: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Average (C, N) values by their N phases, to (P, C). An empty phase keeps its mean."""
    phase_count = len(previous)
    sizes = np.bincount(phases, minlength=phase_count)[:, None]
    sums = np.array([np.bincount(phases, channel, phase_count) for channel in values]).T
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), previous)


def _misfits(image: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each voxel's squared distance to each phase's means, shaped (P, D, H, W)."""
    centers = means.astype(np.float32)[..., None, None, None]
    return np.array([((image - center) ** 2).sum(axis=0) for center in centers])


def _misfit_in(phases: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    """Each voxel's misfit in the phase given for it, shaped (D, H, W)."""
    return np.take_along_axis(misfits, phases[None], 0)[0]


def _step(level_set: np.ndarray, force: np.ndarray, lam: float, spacing: Spacing) -> np.ndarray:
    """One semi-implicit step of ∂φ/∂t = δ(φ) (λ div(∇φ / |∇φ|) + force), as Vese and Chan do.

    Here φ is the level set, shaped (D, H, W) like the force. The curvature term is Σ c (φ' − φ)
    over a pixel's four neighbors φ', and the pixel's own φ is taken at the new time.
    """
    h_y, h_x = spacing
    padded = np.pad(level_set, [(0, 0), (1, 1), (1, 1)], mode="edge")
    neighbors = np.zeros_like(level_set)  # Σ c φ'
    weights = np.zeros_like(level_set)  # Σ c
    _add_neighbors(padded, neighbors, weights, lam, h_y, h_x)
    _add_neighbors(padded.mT, neighbors.mT, weights.mT, lam, h_x, h_y)
    rate = TIME_STEP / (np.pi * (1 + level_set**2))  # the time step times a smoothed δ(φ)
    return (level_set + rate * (neighbors + force)) / (1 + rate * weights)


def _add_neighbors(
    padded: np.ndarray,
    neighbors: np.ndarray,
    weights: np.ndarray,
    lam: float,
    h_along: float,
    h_across: float,
) -> None:
    """Add the two neighbors along axis 1 to the sums of `_step`, in place."""
    forward = np.diff(padded[:, :, 1:-1], axis=1) / h_along
    central = (padded[:, :-1, 2:] - padded[:, :-1, :-2]) / (2 * h_across)
    conductance = lam / h_along**2 / np.sqrt(EPSILON + forward**2 + central**2)
    conductance[:, [0, -1]] = 0  # nothing flows across the border
    to_previous = conductance[:, :-1]
    to_next = conductance[:, 1:]
    neighbors += to_previous * padded[:, :-2, 1:-1] + to_next * padded[:, 2:, 1:-1]
    weights += to_previous + to_next
