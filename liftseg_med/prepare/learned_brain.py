"""Finding the brain on a structural scan of any contrast, by trees that were fitted to real heads.

A first set of trees guesses from intensities and the position in the head. A second also sees the
shape of that guess. tools/fit_brain_trees.py fits both, and says on whose heads.
"""

import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from liftseg_med import morphology
from liftseg_med.learner.coarse import Named
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.learner.trees import Columns, Trees
from liftseg_med.learner.trees_archive import trees_in
from liftseg_med.morphology import Spacing
from liftseg_med.volume import slice_axis

TREES = Path(__file__).parent / "fitted/brain_trees.zip"
BLOCK_MM = 2.5
AIR_LEVEL = 0.12  # of the 98th percentile
CRANIUM_MM = 90  # down from the top, a head is widest within this, and holds no neck
LIKELY = 0.4  # under a half: to cut off lesion is far worse than to keep some skull


@dataclass(frozen=True)
class Head:
    """One channel on a coarse grid whose mask is the head, and the features of its blocks."""

    grid: CoarseGrid
    columns: Columns


def find_brain_by_trees(
    channels: Iterable[np.ndarray], spacing: Spacing, trees: Mapping[str, Trees] | None = None
) -> np.ndarray:
    """The brain mask, from the mean of what each channel shows.

    Args:
        channels: Aligned 3D scans of a whole head; NaN where they hold no signal.
        spacing: The voxel's size in mm.
        trees: The "first" and the "second". By default those that ship.
    """
    trees = trees or _shipped_trees()
    guesses, coverages = [], []
    for channel in channels:
        head = head_of(channel, spacing)
        second = trees["second"].probabilities(with_context(head, trees["first"]))
        covered = morphology.downsample(np.isfinite(channel), head.grid.factors) > 0.5
        guesses.append(head.grid.volume(second[0]) * covered)
        coverages.append(covered)
    grid, shape = head.grid, channel.shape
    guess = np.sum(guesses, axis=0) / np.sum(coverages, axis=0, dtype=np.float32).clip(min=1)

    core = morphology.largest_component(morphology.erode(guess > LIKELY, grid.spacing, 4))
    guess *= morphology.dilate(core, grid.spacing, 12)
    inside = morphology.fill_holes(guess > LIKELY, slice_axis(spacing, shape))
    guess[inside & (guess <= LIKELY)] = 1
    return morphology.upsample(grid.blur(guess, 1.5), grid.factors, shape) > LIKELY


def head_of(channel: np.ndarray, spacing: Spacing) -> Head:
    factors = morphology.block_factors(spacing, channel.shape, BLOCK_MM)
    block = tuple(np.multiply(spacing, factors).tolist())
    volume = morphology.downsample(np.nan_to_num(channel), factors).clip(min=0)
    tissue = morphology.largest_component(volume > AIR_LEVEL * np.percentile(volume, 98))
    tissue |= volume > 2 * AIR_LEVEL * np.percentile(volume, 98)
    closed = morphology.close(tissue, block, 10)
    mask = morphology.largest_component(morphology.fill_holes(closed, axis=0))
    mask.flat[0] |= not mask.any()  # a blank scan
    grid = CoarseGrid(factors, block, mask)

    # Where the field of view cuts the head at the front, back or sides, that counts as its surface.
    depth = morphology.depth(np.pad(mask, [(0, 0), (1, 1), (1, 1)]), block)[:, 1:-1, 1:-1]
    level = np.median(volume[depth >= depth.max() / 3]) or 1
    columns = {"depth": grid.column(depth), **dict(_position_features(grid))}
    columns.update(_intensity_features((volume / np.float32(level)).clip(max=6), grid))
    return Head(grid, columns)


def with_context(head: Head, first: Trees) -> Columns:
    """The head's features, and those of the first trees' guess."""
    grid = head.grid
    guess = grid.volume(first.probabilities(head.columns)[0])
    context = {f"guess, blur {mm}": grid.column(grid.blur(guess, mm)) for mm in (2, 4, 8, 16)}
    met = np.array(list(morphology.shadows(grid.blur(guess, 2))))
    context["guess, enclosure"] = grid.column(met.mean(axis=0))

    sure = guess**2
    value = grid.volume(head.columns["value"])
    local = grid.blur(value * sure, 12) / (grid.blur(sure, 12) + 1e-3)
    context["over the brain nearby"] = grid.column(value / (local + 0.05))
    return {**head.columns, **context, "guess": grid.column(guess)}


def _position_features(grid: CoarseGrid) -> Named:
    blocks = np.array(np.unravel_index(grid.indices, grid.mask.shape), np.float32)
    up, forward, right = blocks * np.array(grid.spacing, np.float32)[:, None]
    below_top = up.max() - up
    cranium = below_top < CRANIUM_MM
    yield "below the top", below_top
    yield "forward", forward - forward[cranium].mean()
    yield "sideways", np.abs(right - right[cranium].mean())


def _intensity_features(volume: np.ndarray, grid: CoarseGrid) -> Named:
    """`volume` is about 1 in the brain."""
    blurred = {mm: grid.blur(volume, mm) for mm in (2, 4, 8)}
    yield "value", grid.column(volume)
    for mm, image in blurred.items():
        yield f"blur {mm}", grid.column(image)
        variance = grid.blur(volume**2, mm) - image**2
        yield f"roughness {mm}", np.sqrt(grid.column(variance).clip(min=0))
    for reach in (2.5, 5):
        size = [1 + 2 * round(reach / h) for h in grid.spacing]
        lowest = ndimage.minimum_filter(volume, size)
        yield f"lowest {reach}", grid.column(lowest)
        yield f"highest {reach}", grid.column(ndimage.maximum_filter(volume, size))
        yield f"opened {reach}", grid.column(ndimage.maximum_filter(lowest, size))
    # The brain has something above it that the neck and the face lack: more brain, and no air.
    for mm in (8, 20):
        rows = (np.arange(len(volume)) + round(mm / grid.spacing[0])).clip(max=len(volume) - 1)
        yield f"{mm} above", grid.column(blurred[4][rows])
    # From every side, the way into the brain leads through bone.
    darkness = (1 - volume).clip(min=0) * morphology.erode(grid.mask, grid.spacing, 4)
    met = np.array(list(morphology.shadows(darkness)))
    yield "darkness on the way", grid.column(met.mean(axis=0))
    yield "least darkness on the way", grid.column(met.min(axis=0))


@cache
def _shipped_trees() -> dict[str, Trees]:
    with zipfile.ZipFile(TREES) as archive:
        return trees_in(archive)
