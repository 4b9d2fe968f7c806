"""Features of single voxels, at the image's own resolution. As in `coarse`, names never change."""

import numpy as np

from liftseg_med.learner.inputs import Image
from liftseg_med.morphology import RAYS
from liftseg_med.trees.ensemble import Columns

NEAR_MM = 1
AROUND_MM = 2


def fine_features(image: Image, voxels: np.ndarray) -> Columns:
    """The features of N voxels, whose indices are shaped (3, N)."""
    own = np.ravel_multi_index(tuple(voxels), image.mask.shape)
    near = _neighbors(image, voxels, NEAR_MM)
    around = _neighbors(image, voxels, AROUND_MM)

    features: dict[str, np.ndarray] = {}
    for number, channel in enumerate(image.channels):
        value = channel.ravel().take(own)
        near_values, around_values = channel.ravel().take(near), channel.ravel().take(around)
        near_mean = near_values.mean(axis=0)
        lowest, highest = around_values.min(axis=0), around_values.max(axis=0)
        named = {
            "voxel": value,
            "near mean": (value + 2 * near_mean) / 3,
            "near lowest": near_values.min(axis=0),
            "near highest": near_values.max(axis=0),
            "above around": value - around_values.mean(axis=0),
            "range around": highest - lowest,
            "place in range": ((value - lowest) / (highest - lowest + 0.5)).clip(-2, 3),
        }
        features |= {f"channel {number}: {name}": column for name, column in named.items()}
    for number, prior in enumerate(image.priors):
        features[f"hint {number}: voxel"] = prior.ravel().take(own)
    return features


def _neighbors(image: Image, voxels: np.ndarray, mm: float) -> np.ndarray:
    """Flat indices shaped (directions, N), this far along each axis. Thick slices stay apart."""
    steps = np.round(mm / np.array(image.spacing)).astype(int)
    _, height, width = image.mask.shape
    strides = (height * width, width, 1)
    # For each axis, what a step back, none and a step forward add to the flat index.
    z, y, x = (
        {sign: (index + sign * step).clip(0, length - 1) * stride for sign in (-1, 0, 1)}
        for index, step, length, stride in zip(
            voxels, steps, image.mask.shape, strides, strict=True
        )
    )
    return np.array([z[i] + y[j] + x[k] for i, j, k in RAYS])
