"""Overlap and distance between two masks."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from liftseg_med.volume import bounding_box

Metrics = dict[str, float | None]


def compare(
    ours: np.ndarray, truth: np.ndarray, spacing: tuple[float, ...], counted: int | None = None
) -> Metrics:
    """`counted` is how many voxels take part, if not all. A ratio of 0 / 0 is None."""
    tp = int(np.count_nonzero(ours & truth))
    fp, fn = int(np.count_nonzero(ours)) - tp, int(np.count_nonzero(truth)) - tp
    tn = (ours.size if counted is None else counted) - tp - fp - fn
    voxel_ml = float(np.prod(spacing)) / 1000
    return {
        "dice": _ratio(2 * tp, 2 * tp + fp + fn) if tp + fp + fn else 1.0,
        "accuracy": _ratio(tp + tn, tp + fp + fn + tn),
        "specificity": _ratio(tn, tn + fp),
        "recall": _ratio(tp, tp + fn),
        "precision": _ratio(tp, tp + fp),
        "hd95_mm": hd95(ours, truth, spacing),
        "volume_ml": (tp + fp) * voxel_ml,
        "truth_volume_ml": (tp + fn) * voxel_ml,
        **{"tp": tp, "fp": fp, "fn": fn, "tn": tn},
    }


def hd95(one: np.ndarray, other: np.ndarray, spacing: tuple[float, ...]) -> float:
    """The 95th percentile of surface distances, both directions pooled, in mm."""
    if not (one.any() and other.any()):
        diagonal = float(np.linalg.norm(np.multiply(one.shape, spacing)))
        return diagonal if one.any() or other.any() else 0.0
    box = bounding_box(one | other)
    inner = ndimage.generate_binary_structure(one.ndim, 1)
    inner = inner[tuple(slice(1, 2) if n == 1 else slice(None) for n in one.shape)]  # a 2D slice
    first, second = (
        np.argwhere(mask[box] & ~ndimage.binary_erosion(mask[box], inner)) * spacing
        for mask in (one, other)
    )
    distances = [KDTree(first).query(second)[0], KDTree(second).query(first)[0]]
    return float(np.percentile(np.concatenate(distances), 95))


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
