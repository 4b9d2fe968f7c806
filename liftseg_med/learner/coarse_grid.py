"""The coarse grid on which the learner looks first."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy import ndimage, sparse

from liftseg_med import morphology
from liftseg_med.learner.inputs import Image
from liftseg_med.morphology import Spacing
from liftseg_med.trees.ensemble import Columns

COARSE_MM = 2


@dataclass(frozen=True)
class CoarseGrid:
    """Blocks of about COARSE_MM. A coarse feature has a value for each block that meets the mask.

    Attributes:
        factors: The voxels in a block along each axis.
        spacing: The block's size in mm.
        mask: The blocks that meet the image's mask.
    """

    factors: tuple[int, ...]
    spacing: Spacing
    mask: np.ndarray

    @classmethod
    def of(cls, image: Image) -> Self:
        factors = morphology.block_factors(image.spacing, image.mask.shape, COARSE_MM)
        spacing = tuple(np.multiply(image.spacing, factors).tolist())
        return cls(factors, spacing, morphology.downsample(image.mask, factors) > 0)

    @cached_property
    def indices(self) -> np.ndarray:
        """The flat index of each block in the mask."""
        return np.flatnonzero(self.mask)

    def column(self, volume: np.ndarray) -> np.ndarray:
        """A coarse volume's values within the mask."""
        return volume.ravel().take(self.indices)

    def volume(self, column: np.ndarray) -> np.ndarray:
        """The reverse of `column`, with 0 outside the mask."""
        volume = np.zeros(self.mask.size, column.dtype)
        volume[self.indices] = column
        return volume.reshape(self.mask.shape)

    def blur(self, volume: np.ndarray, sigma_mm: float) -> np.ndarray:
        """Blur a coarse volume. As three matrix products, a wide Gaussian costs no more."""
        across, down, along = (
            _gaussian_matrix(length, sigma_mm / size)
            for length, size in zip(volume.shape, self.spacing, strict=True)
        )
        in_slices = down @ (volume @ along.T)
        return np.tensordot(across, in_slices, axes=1)

    def interpolate(self, columns: Columns, voxels: np.ndarray) -> Columns:
        """Interpolate coarse features linearly, at N voxels of the image's mask, shaped (3, N)."""
        weights = self._interpolation_weights(voxels)
        needed, positions = np.unique(weights.indices, return_inverse=True)
        shape = (voxels.shape[1], len(needed))
        compact = sparse.csr_array((weights.data, positions, weights.indptr), shape)
        table = np.array([column.take(needed) for column in columns.values()], np.float32)
        return dict(zip(columns, (compact @ table.T).T, strict=True))

    def _interpolation_weights(self, voxels: np.ndarray) -> sparse.csr_array:
        """Shaped (N, blocks in the mask). Blocks outside the mask get no weight."""
        row_of_block = self.volume(np.arange(1, len(self.indices) + 1, dtype=np.int32)) - 1
        neighbors = []  # along each axis: the block on either side, and its weight
        for index, factor, length in zip(voxels, self.factors, self.mask.shape, strict=True):
            position = ((index + 0.5) / factor - 0.5).clip(0, length - 1)
            below = position.astype(np.intp)
            fraction = (position - below).astype(np.float32)
            above = np.minimum(below + 1, length - 1)
            neighbors.append([(below, 1 - fraction), (above, fraction)])

        rows, weights = [], []
        for (z, z_weight), (y, y_weight), (x, x_weight) in product(*neighbors):
            row = row_of_block[z, y, x]
            rows.append(row.clip(min=0))
            weights.append(z_weight * y_weight * x_weight * (row >= 0))
        normalized = np.array(weights) / np.sum(weights, axis=0)
        starts = len(rows) * np.arange(voxels.shape[1] + 1)
        shape = (voxels.shape[1], len(self.indices))
        return sparse.csr_array((normalized.T.ravel(), np.array(rows).T.ravel(), starts), shape)


@cache
def _gaussian_matrix(length: int, sigma: float) -> np.ndarray:
    identity = np.eye(length, dtype=np.float32)
    return ndimage.gaussian_filter1d(identity, sigma, axis=0, mode="nearest", truncate=3)
