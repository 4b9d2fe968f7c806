"""What tells whether a voxel shares a scribble's error: their distance and their similarity.

The shipped trees take these features by name, and their names call a scribble a stroke. None may
change unless the trees are fitted anew.
"""

from dataclasses import dataclass

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.review.spreading.geodesic import geodesic_distance
from liftseg_med.review.spreading.mistakes import REACH_MM, Change, Mistake
from liftseg_med.trees.ensemble import Columns

COARSE_MM = 2
NEAR_MM = 10  # within this, every voxel is a candidate
AROUND_MM = 25  # the tissue that a scribble is compared with
DEEPEST_MM = 30
SAMPLES = 32  # voxels that stand for a scribble's intensities, or for those around it
# Beyond both of these, a voxel is too far, by geodesic distance, to be a candidate.
LONGEST_GEODESIC, HIGHEST_BARRIER = 60, 12


@dataclass(frozen=True)
class _Intensities:
    """Intensities, each shaped (C, samples), and how a voxel's compare with them."""

    scribble: np.ndarray
    source: np.ndarray  # around the scribble
    target: np.ndarray

    @property
    def contrast(self) -> np.ndarray:
        """From the usual voxel of the source to the scribble."""
        return self.scribble.mean(axis=1) - np.median(self.source, axis=1)

    def toward_scribble(self, z: np.ndarray) -> np.ndarray:
        """For (C, N) intensities: 0 at the source's, 1 at the scribble's, and more beyond."""
        direction = self.contrast / (self.contrast @ self.contrast + 0.1)
        return direction @ z - direction @ np.median(self.source, axis=1)

    def toward_target(self, z: np.ndarray) -> np.ndarray:
        """By Fisher's discriminant: 0 at the source's intensities, and 1 at the target's."""
        source, target = np.median(self.source, axis=1), np.median(self.target, axis=1)
        scatter = np.cov(self.source) + np.cov(self.target) + 0.5 * np.eye(len(z))
        direction = np.linalg.solve(scatter, target - source).astype(np.float32)
        direction /= direction @ (target - source) + 0.05
        return direction @ z - direction @ source


def features_of(
    mistake: Mistake, channels: np.ndarray, spacing: Spacing
) -> tuple[np.ndarray, Columns]:
    """The mask of the voxels that may share the mistake, and their features in the array's order.

    `channels` are the z-scores within the mistake's box.
    """
    shape = mistake.seeds.shape
    distance = morphology.distance_to(mistake.seeds, spacing)
    depth = _depth(mistake.target, spacing)
    around = distance < AROUND_MM
    intensities = _Intensities(
        scribble=_sample(channels, mistake.seeds),
        source=_sample(channels, mistake.source & around),
        target=_sample(channels, mistake.target & around, otherwise=mistake.seeds),
    )
    factors = morphology.block_factors(spacing, shape, COARSE_MM)
    wide = {
        name: morphology.upsample(feature, factors, shape)
        for name, feature in _wide_features(
            mistake, channels, spacing, intensities, depth, factors
        ).items()
    }
    is_in_reach = (wide["like path"] < LONGEST_GEODESIC) | (wide["barrier"] < HIGHEST_BARRIER)
    candidates = mistake.source & (distance <= REACH_MM) & (is_in_reach | (distance < NEAR_MM))

    z, own_distance, own_depth = channels[:, candidates], distance[candidates], depth[candidates]
    from_scribble = _distance_to_nearest(z, intensities.scribble)
    from_source = _distance_to_nearest(z, intensities.source)
    toward_target, of_scribble = (
        intensities.toward_target(z),
        intensities.toward_target(intensities.scribble),
    )
    seed_depth = float(depth[mistake.seeds].mean())
    features = {name: feature[candidates] for name, feature in wide.items()} | {
        "distance": own_distance,
        "distance over the stroke's depth": own_distance / (seed_depth + 1),
        "depth": own_depth,
        "depth over the stroke's": own_depth / (seed_depth + 1),
        "unlike the stroke": from_scribble,
        "unlike the source less the stroke": from_source - from_scribble,
        "unlike the source less the target": from_source
        - _distance_to_nearest(z, intensities.target),
        "toward the stroke": intensities.toward_scribble(z),
        "toward the target": toward_target,
        "toward the target less the stroke": toward_target - np.median(of_scribble),
        "toward the target less the stroke's least": toward_target - np.percentile(of_scribble, 10),
        "unusual": np.linalg.norm(z, axis=0) / np.sqrt(len(z)),
        "unusual as the stroke": _unit(intensities.scribble.mean(axis=1)) @ z / np.sqrt(len(z)),
        "support": mistake.support[candidates],
        "support less the stroke's": mistake.support[candidates]
        - mistake.support[mistake.seeds].mean(),
    }
    # Further features of the scribble as a whole let the trees learn single scribbles by heart.
    changes = {"adds": Change.ADD, "removes": Change.REMOVE}
    return candidates, features | {
        name: np.full(z.shape[1], mistake.change == change, np.float32)
        for name, change in changes.items()
    }


def _wide_features(
    mistake: Mistake,
    channels: np.ndarray,
    fine_spacing: Spacing,
    intensities: _Intensities,
    depth: np.ndarray,
    factors: tuple[int, ...],
) -> dict[str, np.ndarray]:
    """Those that look beyond a voxel, on a coarse grid."""
    spacing = tuple(np.multiply(fine_spacing, factors))
    coarse = np.array([morphology.downsample(channel, factors) for channel in channels])
    shape, z = coarse.shape[1:], coarse.reshape(len(coarse), -1)
    from_scribble = _distance_to_nearest(z, intensities.scribble).reshape(shape)
    toward = intensities.toward_scribble(z).reshape(shape)
    elsewhere = 1 - morphology.downsample(mistake.source, factors)
    is_seed = morphology.downsample(mistake.seeds, factors) > 0
    start = np.where(is_seed, 0, np.inf)

    def path(cost: np.ndarray, first: np.ndarray = start) -> np.ndarray:
        return geodesic_distance(first, cost, spacing).clip(max=200)

    return {
        "like path": path(1 + 4 * from_scribble**2 + 3 * elsewhere),
        "barrier": path(0.05 + 6 * (0.5 - toward).clip(0, 1) + elsewhere),
        # A scribble runs along the middle of an error, which so reaches about as far on each side.
        "beyond the stroke's depth": path(
            1 + elsewhere, start - morphology.downsample(depth, factors)
        ),
        "unlike the stroke, blurred": morphology.smooth(from_scribble.clip(max=3), spacing, 3),
        "toward the stroke, blurred": morphology.smooth(toward.clip(-1, 2), spacing, 3),
        "target, blurred": morphology.smooth(
            morphology.downsample(mistake.target, factors), spacing, 4
        ),
        "support, blurred": morphology.smooth(
            morphology.downsample(mistake.support, factors), spacing, 3
        ),
    }


def _depth(target: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Each voxel's distance to the target, up to a limit."""
    if not target.any():
        return np.full(target.shape, DEEPEST_MM, np.float32)
    return morphology.distance_to(target, spacing).clip(max=DEEPEST_MM)


def _sample(z: np.ndarray, mask: np.ndarray, otherwise: np.ndarray | None = None) -> np.ndarray:
    """The intensities of voxels spread evenly over a mask, or if that is empty over another."""
    voxels = np.flatnonzero(mask if otherwise is None or mask.any() else otherwise)
    chosen = voxels[np.linspace(0, len(voxels) - 1, SAMPLES).round().astype(int)]
    return z[:, *np.unravel_index(chosen, mask.shape)]


def _distance_to_nearest(z: np.ndarray, intensities: np.ndarray) -> np.ndarray:
    """For (C, N) intensities: the root mean square difference from the nearest of some."""
    excess = np.full(z.shape[1], np.inf, np.float32)  # of the squared distance, over |z|²
    for sample in intensities.T:
        np.minimum(excess, sample @ sample - (2 * sample) @ z, out=excess)
    return np.sqrt((excess + np.einsum("cn,cn->n", z, z)).clip(min=0) / len(z))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) + np.float32(0.1))
