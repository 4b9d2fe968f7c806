"""Overlap and distance between two masks."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from liftseg_med.evaluation.surfaces import weighted_hd95
from liftseg_med.morphology import Spacing
from liftseg_med.records.rows import Metrics
from liftseg_med.volume import bounding_box


def compare(
    found: np.ndarray, truth: np.ndarray, spacing: tuple[float, ...], counted: int | None = None
) -> Metrics:
    """The metrics of a boolean mask against the true one, but for the lesion-wise ones.

    `counted` is how many voxels take part, if not all do. It bears on the true negatives alone.
    """
    tp = int(np.count_nonzero(found & truth))
    fp = int(np.count_nonzero(found)) - tp
    fn = int(np.count_nonzero(truth)) - tp
    total = found.size if counted is None else counted
    tn = total - tp - fp - fn
    both_empty = tp + fp + fn == 0
    voxel_ml = float(np.prod(spacing)) / 1000
    pooled, weighted = _distances(found, truth, spacing)
    return Metrics(
        dice=1.0 if both_empty else _ratio(2 * tp, 2 * tp + fp + fn),
        accuracy=_ratio(tp + tn, total),
        specificity=_ratio(tn, tn + fp),
        recall=_ratio(tp, tp + fn),
        precision=_ratio(tp, tp + fp),
        hd95_mm=pooled,
        volume_ml=(tp + fp) * voxel_ml,
        truth_volume_ml=(tp + fn) * voxel_ml,
        tp=tp,
        fp=fp,
        fn=fn,
        tn=tn,
        hd95_brats_mm=weighted,
    )


def _distances(one: np.ndarray, other: np.ndarray, spacing: Spacing) -> tuple[float, float]:
    """Both kinds of HD95. Two empty masks give 0, and one gives the image's diagonal."""
    if not one.any() and not other.any():
        return 0.0, 0.0
    if not one.any() or not other.any():
        diagonal = float(np.linalg.norm(np.multiply(one.shape, spacing)))
        return diagonal, diagonal
    box = bounding_box(one | other)
    pooled = _pooled_hd95(one[box], other[box], spacing, _face_neighbors(one.shape))
    return pooled, weighted_hd95(one[box], other[box], spacing)


def _pooled_hd95(
    one: np.ndarray, other: np.ndarray, spacing: Spacing, neighbors: np.ndarray
) -> float:
    """The 95th percentile of the distances between surface voxels, in both directions together."""
    first = _surface_points(one, neighbors) * spacing
    second = _surface_points(other, neighbors) * spacing
    to_first, _ = KDTree(first).query(second)
    to_second, _ = KDTree(second).query(first)
    return float(np.percentile(np.concatenate([to_first, to_second]), 95))


def _face_neighbors(shape: tuple[int, ...]) -> np.ndarray:
    """A voxel's neighbors, without those across a single slice, all of which would be surface."""
    structure = ndimage.generate_binary_structure(len(shape), 1)
    within_image = tuple(slice(1, 2) if length == 1 else slice(None) for length in shape)
    return structure[within_image]


def _surface_points(mask: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """The indices of the mask's voxels that have a neighbor outside it, shaped (N, axes)."""
    return np.argwhere(mask & ~ndimage.binary_erosion(mask, neighbors))


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
