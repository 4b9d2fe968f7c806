"""The brain's tissue on every channel, coarse and free of shading, for checking the channels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from liftseg_med import morphology
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.morphology import Spacing
from liftseg_med.volume import bounding_box

BLOCK_MM = 2
RIM_MM = 3  # of the mask, which may hold some skull or background
SHADING_MM = 20
LEAST_ML = 300  # with less, chance decides how a channel looks


@dataclass(frozen=True)
class Tissue:
    """Arrays of blocks.

    Attributes:
        grid: Its mask is the brain without its rim.
        depth: Below the brain's surface, in mm.
        channels: Each over the brain's intensity nearby, and NaN outside the grid's mask. One that
            covers too little of the brain is left out.
    """

    grid: CoarseGrid
    depth: np.ndarray
    channels: dict[str, np.ndarray]

    @classmethod
    def of(cls, channels: dict[str, np.ndarray], brain: np.ndarray, spacing: Spacing) -> Self:
        """From aligned channels whose zero is 0, and a brain mask that is not empty."""
        box = bounding_box(brain)
        factors = morphology.block_factors(spacing, brain[box].shape, BLOCK_MM)
        block = tuple(np.multiply(spacing, factors).tolist())
        inside = morphology.downsample(brain[box], factors) == 1
        depth = morphology.depth(np.pad(inside, 1), block)[1:-1, 1:-1, 1:-1]
        grid = CoarseGrid(factors, block, depth > RIM_MM)

        flattened = {}
        for name, channel in channels.items():
            blocks = morphology.downsample(channel[box], factors)
            covered = grid.mask & np.isfinite(blocks)
            is_enough = np.count_nonzero(covered) * np.prod(block) >= 1000 * LEAST_ML
            if is_enough and (level := np.median(blocks[covered])) > 0:
                flattened[name] = _without_shading(blocks / level, covered, grid)
        return cls(grid, depth, flattened)

    def logs(self, name: str) -> np.ndarray:
        """A channel's logarithm, which is 0 for usual tissue and where it is not covered."""
        return np.log(np.nan_to_num(self.channels[name], nan=1).clip(0.2, 5))

    def blur(self, name: str, volume: np.ndarray, mm: float) -> np.ndarray:
        """Within what this channel covers."""
        covered = np.isfinite(self.channels[name]).astype(np.float32)
        return self.grid.blur(volume * covered, mm) / (self.grid.blur(covered, mm) + 1e-4)

    def detail(self, name: str, mm: float) -> np.ndarray:
        """What a blur of this width takes from its logarithm."""
        logs = self.logs(name)
        return logs - self.blur(name, logs, mm)


def _without_shading(relative: np.ndarray, covered: np.ndarray, grid: CoarseGrid) -> np.ndarray:
    # Clipped, so that fluid and lesions count for little.
    logs = np.log(np.where(covered, relative, 1).clip(0.6, 1.6))
    weights = grid.blur(covered.astype(np.float32), SHADING_MM) + 1e-6
    shading = np.exp(grid.blur(logs, SHADING_MM) / weights)
    return np.where(covered, relative / shading, np.float32("nan"))
