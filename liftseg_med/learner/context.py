"""Features of a first guess: its shape, and each voxel's likeness to what it found.

As in `coarse`, names never change.
"""

import numpy as np

from liftseg_med import morphology
from liftseg_med.learner.coarse import Named
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.trees.ensemble import Columns
from liftseg_med.volume import bounding_box, uncrop

LOCAL_MM = 8  # the reach of a local mean
LIKELY = 0.3


def context_features(
    guess: np.ndarray, coarse: Columns, grid: CoarseGrid, levels: np.ndarray
) -> Columns:
    """The features of each block in the mask.

    Args:
        guess: Each class's probability, shaped (K, blocks in the mask).
        coarse: The coarse features.
        grid: Their grid.
        levels: From `levels_of`.
    """
    classes = [grid.volume(column) for column in guess]
    foreground = np.sum(classes, axis=0)
    features = dict(_foreground_features(foreground, grid))
    if len(classes) > 1:
        for number, volume in enumerate(classes):
            for name, column in _class_features(volume, foreground, grid):
                features[f"class {number}: {name}"] = column

    inside_weight = foreground**2
    outside_weight = (1 - foreground) ** 4 * grid.mask
    inside_total = grid.column(grid.blur(inside_weight, LOCAL_MM)) + 1e-3
    outside_total = grid.column(grid.blur(outside_weight, LOCAL_MM)) + 1e-3
    for number in range(len(levels)):
        volume = grid.volume(coarse[f"channel {number}: value"].astype(np.float32))
        inside = grid.column(grid.blur(volume * inside_weight, LOCAL_MM)) / inside_total
        outside = grid.column(grid.blur(volume * outside_weight, LOCAL_MM)) / outside_total
        features[f"channel {number}: local inside"] = inside
        features[f"channel {number}: local outside"] = outside
        for name, column in _rim_features(volume, foreground, levels[number], grid):
            features[f"channel {number}: {name}"] = column
    return features


def levels_of(guess: np.ndarray, coarse: Columns, channels: int) -> np.ndarray:
    """Each channel's low, middle and high value in the foreground, shaped (C, 3)."""
    weights = guess.sum(axis=0) ** 2
    likely = np.flatnonzero(weights >= LIKELY * weights.max())
    values = np.array([coarse[f"channel {n}: value"][likely] for n in range(channels)], np.float32)
    return np.percentile(values, [20, 50, 97], axis=1).T.astype(np.float32)


def likeness_features(columns: Columns, levels: np.ndarray) -> Columns:
    """Compare voxels with the foreground's levels, from their fine and their context features."""
    features: dict[str, np.ndarray] = {}
    for number, (low, middle, high) in enumerate(levels):
        prefix = f"channel {number}: "
        value, mean = columns[prefix + "voxel"], columns[prefix + "near mean"]
        inside, outside = columns[prefix + "local inside"], columns[prefix + "local outside"]
        contrast = inside - outside
        features |= {
            prefix + "above the foreground": mean - middle,
            prefix + "share of the foreground": mean * middle / (middle**2 + 0.25),
            prefix + "voxel in the foreground's range": (value - low) / (high - low + 0.5),
            prefix + "blur in the foreground's range": (columns[prefix + "blur 2"] - low)
            / (high - low + 0.5),
            prefix + "above local inside": mean - inside,
            prefix + "from outside to inside": (mean - outside) * contrast / (contrast**2 + 0.25),
        }
    return features


def _foreground_features(foreground: np.ndarray, grid: CoarseGrid) -> Named:
    yield "foreground", grid.column(foreground)
    for mm in (2, 5, 12):
        yield f"foreground: blur {mm}", grid.column(grid.blur(foreground, mm))
    for name, column in _enclosure_features(foreground, foreground, grid):
        yield f"foreground: {name}", column


def _class_features(volume: np.ndarray, foreground: np.ndarray, grid: CoarseGrid) -> Named:
    yield "probability", grid.column(volume)
    for mm in (2, 5, 12):
        total = grid.column(grid.blur(foreground, mm)) + 1e-2
        yield f"share {mm}", grid.column(grid.blur(volume, mm)) / total
    yield from _enclosure_features(volume, foreground, grid)


def _rim_features(
    volume: np.ndarray, foreground: np.ndarray, levels: np.ndarray, grid: CoarseGrid
) -> Named:
    """How the brightest of the foreground lies around each block, whichever class that is."""
    low, _, high = levels
    relative = (volume - low) / (high - low + 0.5)
    wall = relative.clip(0, 1.5) * (foreground / LIKELY).clip(max=1)
    for name, column in _enclosure_features(wall, foreground, grid):
        yield f"bright {name}", column
        yield f"below bright {name}", column - grid.column(relative)


def _enclosure_features(wall: np.ndarray, foreground: np.ndarray, grid: CoarseGrid) -> Named:
    """Along rays from each block, the most of `wall` that each meets: the mean and the least."""
    likely = foreground > LIKELY
    if not likely.any():
        likely = foreground == foreground.max()
    box = bounding_box(likely, margin=np.divide(6, grid.spacing))
    met = np.array(list(morphology.shadows(wall[box])))
    yield "enclosure", grid.column(uncrop(met.mean(axis=0), box, wall.shape))
    yield "least enclosure", grid.column(uncrop(met.min(axis=0), box, wall.shape))
