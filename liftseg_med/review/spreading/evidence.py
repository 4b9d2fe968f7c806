"""What is known of a head, besides its labels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing

NOISE_MM = 0.8  # the blur that takes out noise and leaves a rim
Z_RANGE = (-8, 12)
SAMPLE_PLACES = 100_000
IQR_TO_SD = 1 / 1.349
LEAST_SPREAD = 0.05  # of a channel's range, for an image without noise


@dataclass(frozen=True)
class Evidence:
    """All arrays cover the same part of a grid.

    Attributes:
        z: The channels as robust z-scores of the brain, shaped (C, D, H, W).
        maps: The lifting's feature map of each class, shaped (K, D, H, W).
        brain: The brain mask.
        spacing: The voxel's size in mm.
    """

    z: np.ndarray
    maps: np.ndarray
    brain: np.ndarray
    spacing: Spacing

    @classmethod
    def of(
        cls, channels: Iterable[np.ndarray], maps: np.ndarray, brain: np.ndarray, spacing: Spacing
    ) -> Self:
        """From channels in any unit, which may hold NaN."""
        z = np.array([_z_scores(channel, brain, spacing) for channel in channels])
        return cls(z, maps, brain, spacing)


def _z_scores(channel: np.ndarray, brain: np.ndarray, spacing: Spacing) -> np.ndarray:
    is_known = np.isfinite(channel)
    sample = channel.ravel()[morphology.even_sample(brain & is_known, SAMPLE_PLACES)]
    if not len(sample):
        return np.zeros(channel.shape, np.float32)
    darkest, lower, median, upper, brightest = np.percentile(sample, [0.1, 25, 50, 75, 99.9])
    spread = max(IQR_TO_SD * (upper - lower), LEAST_SPREAD * (brightest - darkest)) or 1
    z = np.where(is_known, (channel - median) / spread, 0).clip(*Z_RANGE)
    return morphology.smooth(z.astype(np.float32), spacing, NOISE_MM)
