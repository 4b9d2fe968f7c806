"""Finding the brain on a scan of any contrast, by trees that were fitted to real heads.

A first set of trees guesses from intensities and the position in the head. Two more move the
surface of that guess. tools/brain_trees fits them, and says on whose heads.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.prepare.brain.features import (
    AIR_LEVEL,
    BLOCKS,
    CELLS,
    FIRST_FACTORS,
    Band,
    band_around,
    band_features,
    first_features,
)
from liftseg_med.prepare.brain.lattice import CELL_MM, Lattice
from liftseg_med.prepare.brain.shape import shape_on_cells
from liftseg_med.trees.archive import read_archive
from liftseg_med.trees.ensemble import Trees
from liftseg_med.volume import Box, bounding_box, uncrop

TREES = Path(__file__).parent / "fitted/brain_trees.zip"
SHAPE = Path(__file__).parent / "fitted/brain_shape.npy"
BANDS_MM = {"second": 15, "third": 8}  # how far each later set of trees may move the surface
MARGIN_CELLS = 9  # around the first guess: room to move, and to see the scalp
LIKELY = 0.45  # under a half: to cut off lesion is far worse than to keep some skull
BRIDGE_MM = 5  # what hangs on the brain by less is not a part of it
DENT_MM = 22


class BrainModel(NamedTuple):
    trees: Mapping[str, Trees]  # the "first", and those of BANDS_MM
    shape: np.ndarray


class Brain(NamedTuple):
    mask: np.ndarray
    uncertainty: float  # the cells that are ambiguous or off the mean shape, over those of the mask


def find_brain_by_trees(
    channels: Sequence[np.ndarray], spacing: Spacing, model: BrainModel | None = None
) -> Brain:
    """The brain mask, from the mean of what each channel shows, by default to the shipped trees.

    The channels are aligned, have their zero at 0, and are NaN where they hold no signal.
    """
    model = model or _shipped_model()
    voxels = Lattice.of_voxels(channels[0].shape, spacing)
    cells = cells_of(channels, voxels)
    volumes = np.array([in_cells(channel, voxels, cells) for channel in channels])
    weights = (volumes > 0) + np.float32(1e-3)  # a channel counts where it holds signal

    guess = first_guess(volumes, weights, model.trees["first"])
    if not (guess > 0.5).any():
        return Brain(np.zeros(voxels.shape, bool), uncertainty=1)
    box = box_around(guess)
    guess, cells = guess[box], cells.cropped(box)
    volumes, weights = volumes[:, *box], weights[:, *box]
    for name, band_mm in BANDS_MM.items():
        band = band_around(guess, model.shape, band_mm)
        guess = refined(band, volumes, weights, model.trees[name])

    guess = _main_part(guess, CELLS)
    ambiguous = np.count_nonzero((guess > 0.25) & (guess < 0.75))
    expected = shape_on_cells(model.shape, band.placement, guess.shape) > 0.5
    off_shape = np.count_nonzero(expected != (guess > LIKELY))
    uncertainty = float((ambiguous + off_shape) / (np.count_nonzero(guess > LIKELY) or 1))
    return Brain(_in_voxels(_without_dents(guess, expected), cells, voxels), uncertainty)


def cells_of(channels: Sequence[np.ndarray], voxels: Lattice) -> Lattice:
    """They are anchored in the head, so that padding or cropping the scan does not move them."""
    head = np.zeros(voxels.shape, bool)
    for channel in channels:
        sample = channel[::2, ::4, ::4]
        head |= channel > AIR_LEVEL * np.percentile(np.append(sample[sample > 0], 0), 99)
    if head.any():
        box = bounding_box(head, np.divide(10, voxels.spacing))
        head, voxels = head[box], voxels.cropped(box)
    return voxels.cells(CELL_MM, voxels.centroid(head))


def in_cells(channel: np.ndarray, voxels: Lattice, cells: Lattice) -> np.ndarray:
    box = voxels.box_near(cells)
    return voxels.cropped(box).resample(np.fmax(channel[box], 0), cells)


def first_guess(volumes: np.ndarray, weights: np.ndarray, trees: Trees) -> np.ndarray:
    """The probability of brain in each cell, from channels and their weights stacked alike."""
    heads = [first_features(volume) for volume in volumes]
    guesses = [head.grid.volume(trees.probabilities(head.columns)[0]) for head in heads]
    block_weights = [morphology.downsample(one, FIRST_FACTORS) for one in weights]
    guess = np.average(guesses, 0, block_weights)
    return morphology.upsample(_main_part(guess, BLOCKS), FIRST_FACTORS, volumes.shape[1:])


def box_around(guess: np.ndarray) -> Box:
    return bounding_box(guess > 0.5, MARGIN_CELLS)


def refined(band: Band, volumes: np.ndarray, weights: np.ndarray, trees: Trees) -> np.ndarray:
    """The trees classify the band around the surface. What lies deeper is brain."""
    in_band = [trees.probabilities(band_features(volume, band))[0] for volume in volumes]
    guess = (band.outward < 0).astype(np.float32)
    guess[band.grid.mask] = np.average(in_band, 0, weights[:, band.grid.mask])
    return guess


def _main_part(guess: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Without what lies apart from the largest part, and with that part's holes filled."""
    likely = guess > LIKELY
    core = morphology.largest_component(morphology.erode(likely, spacing, BRIDGE_MM))
    if not core.any():
        return guess
    near_core = morphology.dilate(core, spacing, BRIDGE_MM + 8)
    holes = morphology.fill_holes(likely & near_core, axis=0) & ~likely
    return np.maximum(guess * near_core, holes)


def _without_dents(guess: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """A dent where the mean shape has none is a sulcus, or a lesion that looks like one."""
    closed = morphology.close(guess > LIKELY, CELLS, DENT_MM) & expected
    filled = morphology.fill_holes(closed | (guess > LIKELY), axis=0)
    return np.where(filled & (guess <= LIKELY), np.float32(0.6), guess)


def _in_voxels(guess: np.ndarray, cells: Lattice, voxels: Lattice) -> np.ndarray:
    box = voxels.box_near(cells)
    return uncrop(cells.resample(guess, voxels.cropped(box)) > LIKELY, box, voxels.shape)


@cache
def _shipped_model() -> BrainModel:
    return BrainModel(read_archive(TREES), np.load(SHAPE) / 255)
