"""A mask's voxels together with their meaning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liftseg_med.masks.legends import Legend
from liftseg_med.settings.regions import Region


@dataclass(frozen=True)
class LabelMap:
    """A label volume, and what its values stand for."""

    values: np.ndarray
    legend: Legend

    def select(self, values: Sequence[int]) -> np.ndarray:
        """The mask of these values. For so few, this is much faster than np.isin."""
        mask = np.zeros(self.values.shape, bool)
        for value in values:
            mask |= self.values == value
        return mask

    def mask_of(self, region: Region, within: np.ndarray | None = None) -> np.ndarray | None:
        """None if the legend does not tell the region apart."""
        values = self.legend.values_of(region.classes)
        if values is None:
            return None
        return self.select(values) if within is None else self.select(values) & within
