"""How well two scans lie on each other, judged by their content."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from liftseg_med.volume import Volume

POINTS = 20_000
BINS = 24
PROBE_MM = 2.0  # near enough to stay on the peak of mutual information
FAR_MM = 10.0  # about a gyrus: matching anatomy has ceased to overlap
SLIGHT_INFORMATION = 0.05  # in nats; unrelated heads can be made to share about this much


class Judgement(NamedTuple):
    offset_mm: float  # the estimated distance to the best alignment; infinite off the peak
    score: float  # the share of mutual information that a move of FAR_MM destroys, 0 to 1


class Agreement:
    """Mutual information at fixed random points of the reference's tissue."""

    def __init__(self, fixed: Volume, moving: Volume) -> None:
        rng = np.random.default_rng(0)
        tissue = np.flatnonzero(fixed.data > tissue_level(fixed.data))
        picked = np.unravel_index(rng.choice(tissue, POINTS), fixed.grid.shape)
        # Off the voxel centers: interpolation would else favor whatever the headers say.
        indices = np.array(picked) + rng.uniform(-0.5, 0.5, (3, POINTS))
        self.points = fixed.grid.affine @ np.vstack([indices, np.ones(POINTS)])
        self.center = self.points[:3].mean(axis=1)
        self.radius = float(np.linalg.norm(self.points[:3].T - self.center, axis=1).mean())
        self._moving = moving
        self._fixed_bins = _bins(_sample(fixed, self.points)).astype(int)

    def information(self, transform: np.ndarray) -> float:
        """Over the points that both scans cover, less what chance alone would give."""
        values = _sample(self._moving, transform @ self.points)
        seen = values > 0
        if seen.sum() < POINTS / 20:
            return 0.0
        cells = self._fixed_bins[seen] * BINS + _bins(values[seen]).astype(int)
        joint = np.bincount(cells, minlength=BINS**2).reshape(BINS, BINS) / seen.sum()
        apart = np.outer(joint.sum(axis=1), joint.sum(axis=0))
        filled = joint > 0
        by_chance = (BINS - 1) ** 2 / (2 * seen.sum())
        return max(0.0, (joint[filled] * np.log(joint[filled] / apart[filled])).sum() - by_chance)

    def judge(self, transform: np.ndarray) -> Judgement:
        """Probe both ways along the six rigid motions, and fit a parabola to each."""
        here = self.information(transform)

        def probe(mm: float, motions: int) -> np.ndarray:
            return np.array(
                [self.information(transform @ self._move(mm * e)) for e in np.eye(6)[:motions]]
            )

        ahead, behind = probe(PROBE_MM, 6), probe(-PROBE_MM, 6)
        bend = 2 * here - ahead - behind
        offset = np.inf
        if (bend > 0).all():
            offset = float(np.linalg.norm(PROBE_MM * (ahead - behind) / (2 * bend)))
        far = np.mean([probe(FAR_MM, 3), probe(-FAR_MM, 3)])
        return Judgement(offset, max(0.0, float((here - far) / (here + SLIGHT_INFORMATION))))

    def displacement(self, transform: np.ndarray) -> float:
        """How far a transform moves the tissue, in the mean, in mm."""
        return float(np.linalg.norm(transform @ self.points - self.points, axis=0).mean())

    def _move(self, mm: np.ndarray) -> np.ndarray:
        """Three shifts, then three turns about the center, each by its effect in mm."""
        move = np.eye(4)
        move[:3, :3] = Rotation.from_rotvec(mm[3:] / self.radius).as_matrix()
        move[:3, 3] = mm[:3] + self.center - move[:3, :3] @ self.center
        return move


def tissue_level(data: np.ndarray) -> float:
    """Air and bone lie below a tenth of the bright tissue's intensity."""
    return 0.1 * float(np.percentile(data[data > 0][::7], 90))


def _sample(volume: Volume, points: np.ndarray) -> np.ndarray:
    indices = (np.linalg.inv(volume.grid.affine) @ points)[:3]
    inside = ((indices >= -0.5) & (np.array(volume.grid.shape) - 0.5 >= indices.T).T).all(axis=0)
    return ndimage.map_coordinates(volume.data, indices, order=1, mode="nearest") * inside


def _bins(values: np.ndarray) -> np.ndarray:
    low, high = np.percentile(values[::8], [1, 99])
    return np.clip((values - low) * (BINS / max(high - low, 1e-30)), 0, BINS - 1)
