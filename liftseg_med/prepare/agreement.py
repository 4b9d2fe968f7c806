"""How well two scans are aligned, measured by their mutual information.

A transform is a 4 x 4 matrix in RAS mm, from points of the fixed scan to those of the moving one.
"""

from typing import NamedTuple

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from liftseg_med.volume import Volume

CANDIDATES = 55_000  # points in the head's box, of which about 40% meet tissue
FEWEST_SHARED_POINTS = 1000  # with fewer, the scans hardly overlap
BINS = 24
PROBE_MM = 2.0  # near enough to stay on the peak of mutual information
FAR_MM = 10.0  # about a gyrus: matching anatomy has ceased to overlap
SLIGHT_INFORMATION = 0.05  # in nats; unrelated heads can be made to share about this much
TISSUE_SHARE = 0.1  # of the bright tissue's intensity; air and bone lie below it

# Each row is a rigid motion of 1 mm: three translations, then three rotations.
RIGID_MOTIONS = np.eye(6)
TRANSLATIONS = RIGID_MOTIONS[:3]


class Quality(NamedTuple):
    """Of one alignment."""

    offset_mm: float  # the estimated distance to the best alignment; infinite off the peak
    score: float  # the share of mutual information that a move of FAR_MM destroys, 0 to 1


class Agreement:
    """The mutual information of two scans, at random points of the fixed scan's tissue.

    The points are drawn once and with a fixed seed, so that transforms can be compared.

    Args:
        fixed: The reference, with air at 0 and without NaN.
        moving: The other scan, likewise, on any grid.
    """

    def __init__(self, fixed: Volume, moving: Volume) -> None:
        self.points = _tissue_points(fixed)
        self.center = self.points[:3].mean(axis=1)
        self.radius_mm = float(np.linalg.norm(self.points[:3].T - self.center, axis=1).mean())
        self._moving = moving
        self._fixed_bins = _histogram_bins(_sample(fixed, self.points))

    def mutual_information(self, transform: np.ndarray) -> float:
        """In nats, over the points that both scans cover, less what chance alone would give."""
        values = _sample(self._moving, transform @ self.points)
        shared = values > 0
        count = shared.sum()
        if count < FEWEST_SHARED_POINTS:
            return 0.0
        cells = self._fixed_bins[shared] * BINS + _histogram_bins(values[shared])
        joint = np.bincount(cells, minlength=BINS**2).reshape(BINS, BINS) / count
        independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
        filled = joint > 0
        information = (joint[filled] * np.log(joint[filled] / independent[filled])).sum()
        sampling_bias = (BINS - 1) ** 2 / (2 * count)
        return max(0.0, information - sampling_bias)

    def quality(self, transform: np.ndarray) -> Quality:
        """Estimate how far a transform lies from the peak, and how distinct that peak is."""
        here = self.mutual_information(transform)

        # A parabola through three probes along each motion has its vertex at the peak.
        ahead = self._probe(transform, PROBE_MM * RIGID_MOTIONS)
        behind = self._probe(transform, -PROBE_MM * RIGID_MOTIONS)
        curvature = 2 * here - ahead - behind
        offset_mm = np.inf
        if (curvature > 0).all():
            vertices_mm = PROBE_MM * (ahead - behind) / (2 * curvature)
            offset_mm = float(np.linalg.norm(vertices_mm))

        far_ahead = self._probe(transform, FAR_MM * TRANSLATIONS)
        far_behind = self._probe(transform, -FAR_MM * TRANSLATIONS)
        far = np.mean([far_ahead, far_behind])
        lost_share = float((here - far) / (here + SLIGHT_INFORMATION))
        return Quality(offset_mm, score=max(0.0, lost_share))

    def displacement(self, transform: np.ndarray) -> float:
        """The mean distance in mm by which a transform moves the tissue."""
        return float(np.linalg.norm(transform @ self.points - self.points, axis=0).mean())

    def _probe(self, transform: np.ndarray, motions: np.ndarray) -> np.ndarray:
        """The mutual information after each of N further motions, shaped (N, 6)."""
        moved = [transform @ self._matrix(motion) for motion in motions]
        return np.array([self.mutual_information(candidate) for candidate in moved])

    def _matrix(self, motion: np.ndarray) -> np.ndarray:
        """The transform for three translations and three rotations about the tissue's center.

        All six are in mm: a rotation is given by how far it moves a point at the mean radius.
        """
        rotation = Rotation.from_rotvec(motion[3:] / self.radius_mm).as_matrix()
        return from_matvec(rotation, motion[:3] + self.center - rotation @ self.center)


def tissue_threshold(data: np.ndarray) -> float:
    """The intensity that separates tissue from air and bone."""
    return TISSUE_SHARE * float(np.percentile(data[data > 0], 90))


def _tissue_points(volume: Volume) -> np.ndarray:
    """Random points in the tissue, as homogeneous RAS mm shaped (4, N).

    They are drawn in the whole array, so that one voxel more of tissue does not change them all.
    And they lie off the voxel centers, or interpolation would favor whatever the headers say.
    """
    rng = np.random.default_rng(0)
    from_corner = rng.random((3, CANDIDATES)) * np.array(volume.grid.shape)[:, None]
    in_tissue = volume.data[*from_corner.astype(int)] > tissue_threshold(volume.data)
    indices = from_corner[:, in_tissue] - 0.5
    return volume.grid.affine @ np.vstack([indices, np.ones(indices.shape[1])])


def _sample(volume: Volume, points: np.ndarray) -> np.ndarray:
    """Interpolate linearly at (4, N) points in RAS mm. Those outside the volume give 0."""
    indices = (np.linalg.inv(volume.grid.affine) @ points)[:3]
    far_edges = np.array(volume.grid.shape)[:, None] - 0.5
    inside = ((indices >= -0.5) & (indices <= far_edges)).all(axis=0)
    return ndimage.map_coordinates(volume.data, indices, order=1, mode="nearest") * inside


def _histogram_bins(values: np.ndarray) -> np.ndarray:
    """Each value's bin, of BINS between the 1st and 99th percentile. Outliers join the ends."""
    low, high = np.percentile(values, [1, 99])
    bins_per_unit = BINS / max(high - low, 1e-30)
    return np.clip((values - low) * bins_per_unit, 0, BINS - 1).astype(int)
