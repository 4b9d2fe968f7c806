"""What fitting needs of one labelled image. It is far smaller than all its voxels' features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from liftseg_med import morphology
from liftseg_med.learner.coarse import coarse_features
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.learner.fine import fine_features
from liftseg_med.learner.inputs import Image
from liftseg_med.trees.ensemble import Columns
from liftseg_med.trees.samples import draw_stratified

NEAR_MM = 6  # the background this near to the foreground is the hardest to tell from it
FOREGROUND_VOXELS = 15_000
NEAR_VOXELS = 15_000
FAR_VOXELS = 60_000  # the fine step sees only the few of them that the first guess suspects


@dataclass(frozen=True)
class Example:
    """The coarse features of a whole image, and the fine features of N of its voxels.

    Attributes:
        channels: How many the image has.
        grid: The coarse grid.
        coarse: The features of each block in its mask, as float16.
        shares: Each class's share of these blocks, shaped (K, blocks). NaN if it is not known.
        voxels: The indices of the sampled voxels, shaped (3, N).
        fine: Their fine features, as float16.
        labels: Their labels, from 0 to K.
        weights: How many voxels each stands for.
    """

    channels: int
    grid: CoarseGrid
    coarse: Columns
    shares: np.ndarray
    voxels: np.ndarray
    fine: Columns
    labels: np.ndarray
    weights: np.ndarray

    def of_channels(self, kept: Sequence[int]) -> Self:
        """As if the image had only the channels with these rising indices, and no priors."""
        coarse, fine = _of_channels(self.coarse, kept), _of_channels(self.fine, kept)
        return replace(self, channels=len(kept), coarse=coarse, fine=fine)


def _of_channels(columns: Columns, kept: Sequence[int]) -> Columns:
    """A feature's name gives its channels before the colon, as in "channels 0 and 2: sum"."""
    renamed = {}
    for name, column in columns.items():
        source, colon, rest = name.partition(":")
        if not source.startswith("hint") and set(map(int, re.findall(r"\d+", source))) <= set(kept):
            source = re.sub(r"\d+", lambda number: str(kept.index(int(number[0]))), source)
            renamed[source + colon + rest] = column
    return renamed


def example_of(
    image: Image,
    labels: np.ndarray,
    classes: int,
    rng: np.random.Generator,
    is_ignored: np.ndarray | None = None,
) -> Example:
    """`labels` are shaped like the mask, and run from 0 to the number of classes.

    Nothing is learned from the voxels that are ignored, whose label must be 0.
    """
    grid = CoarseGrid.of(image)
    shares = [morphology.downsample(labels == k + 1, grid.factors) for k in range(classes)]
    near = morphology.dilate(np.sum(shares, axis=0) > 0, grid.spacing, NEAR_MM)
    near = morphology.repeat(near, grid.factors, labels.shape)

    background = image.mask & (labels == 0)
    if is_ignored is not None:
        background &= ~is_ignored
        # If only every third slice is labelled, no block is known throughout.
        known = morphology.downsample(~is_ignored, grid.factors)
        shares = [share / np.where(known > 0, known, np.nan) for share in shares]
    strata = [(background & ~near, FAR_VOXELS), (background & near, NEAR_VOXELS)]
    strata += [
        (image.mask & (labels == k + 1), FOREGROUND_VOXELS // classes) for k in range(classes)
    ]
    indices, weights = draw_stratified(strata, rng)
    voxels = np.array(np.unravel_index(indices, labels.shape))
    return Example(
        channels=len(image.channels),
        grid=grid,
        coarse=as_float16(coarse_features(image, grid)),
        shares=np.array([grid.column(share) for share in shares], np.float16),
        voxels=voxels.astype(np.int16),
        fine=as_float16(fine_features(image, voxels)),
        labels=labels.ravel()[indices],
        weights=weights,
    )


def as_float16(columns: Columns) -> Columns:
    """To halve the memory that they take."""
    return {name: column.astype(np.float16) for name, column in columns.items()}
