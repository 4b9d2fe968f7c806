"""Fitting the three sets of trees to altered heads."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from liftseg_med import morphology
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.prepare.brain.by_trees import (
    BANDS_MM,
    BrainModel,
    box_around,
    cells_of,
    first_guess,
    in_cells,
    refined,
)
from liftseg_med.prepare.brain.features import (
    CELLS,
    Band,
    band_around,
    band_features,
    first_features,
)
from liftseg_med.prepare.brain.lattice import CELL_MM, Lattice
from liftseg_med.prepare.brain.shape import SHAPE_MM, moved, place_shape
from liftseg_med.trees.boosting import Boosting, fit_trees
from liftseg_med.trees.ensemble import Columns, Trees
from liftseg_med.trees.samples import Samples, concatenate, take
from tools.brain_trees.altering import altered
from tools.brain_trees.heads import Head, Subject, Tumor, heads_of

# Of each scan. The FLAIR and T1 of the patients with lesions get few, since their masks are loose.
COPIES = {"t1": 20, "flair": 20, "t1c": 14, "t2": 9, "dwi": 6}
COPIES_IF_LOOSE = COPIES | {"t1": 5, "flair": 4}
SAMPLES = 2000  # cells of each copy
LESION_SAMPLES = 250
LESION_MARGIN_MM = 2.6  # around a lesion, to cut which is far worse than to keep some skull
BOOSTING = Boosting(rounds=120, rate=0.13, leaves=31, least_share_in_leaf=0.001, feature_share=0.4)


@dataclass(frozen=True)
class Example:
    """An altered head on the trees' cells, and what the trees fitted so far guess of it."""

    volume: np.ndarray
    brain: np.ndarray
    lesion: np.ndarray
    band: Band | None = None


def examples_of(subject: Subject, tumors: list[Tumor]) -> list[Example]:
    rng = np.random.default_rng(list(subject.name.encode()))
    copies = COPIES if subject.lesion is None else COPIES_IF_LOOSE
    return [
        _example(altered(head, contrast, max(subject.spacing) < 2, tumors, rng))
        for contrast, head in heads_of(subject).items()
        for _ in range(copies[contrast])
    ]


def fit(examples: list[Example]) -> BrainModel:
    """Each set of trees learns from the guesses of those before it."""
    trees: dict[str, Trees] = {}
    model = BrainModel(trees, _mean_shape([example.brain for example in examples[::5]]))
    with ProcessPoolExecutor() as pool:
        for stage in ("first", *BANDS_MM):
            drawn = pool.map(partial(_advance, stage=stage, model=model), examples)
            examples, parts = zip(*drawn, strict=True)
            trees[stage] = fit_trees(concatenate(parts), BOOSTING)
    return model


def _mean_shape(brains: list[np.ndarray]) -> np.ndarray:
    """From an ellipsoid, by laying it over each brain and averaging those, a few times over."""
    points = np.mgrid[-90:91:SHAPE_MM, -110:111:SHAPE_MM, -90:91:SHAPE_MM].astype(float)
    shape = (np.linalg.norm(points.T / [58, 85, 67], axis=-1).T < 1).astype(float)
    for _ in range(3):
        placed = []
        for brain in brains:
            matrix = place_shape(ndimage.gaussian_filter(shape, 0.5), brain)
            back = np.linalg.inv(np.vstack([matrix, [0, 0, 0, 1]]))[:3]
            cells = moved(back, points.reshape(3, -1)) / CELL_MM
            placed.append(ndimage.map_coordinates(brain, cells, order=1, cval=np.nan))
        seen = np.isfinite(placed).sum(axis=0).clip(min=3)
        shape = (np.nansum(placed, axis=0) / seen).reshape(shape.shape)
        shape = (shape + shape[..., ::-1]) / 2
    return np.rint(255 * ndimage.gaussian_filter(shape, 0.5).clip(0, 1)) / 255


def _example(head: Head) -> Example:
    voxels = Lattice.of_voxels(head.scan.shape, head.spacing)
    cells = cells_of([head.scan], voxels)
    lesion = voxels.resample(head.lesion, cells) > 0.4
    if lesion.any():
        lesion = morphology.dilate(lesion, CELLS, LESION_MARGIN_MM)
    brain = np.maximum(voxels.resample(head.brain, cells), lesion)
    return Example(in_cells(head.scan, voxels, cells), brain, lesion)


def _advance(example: Example, stage: str, model: BrainModel) -> tuple[Example, Samples]:
    """Apply the trees that were fitted last, and draw samples for the next."""
    if stage == "first":
        cells = first_features(example.volume)
        return example, _samples(example, cells.grid, cells.columns)

    volumes, weights = example.volume[None], np.ones((1, *example.volume.shape), np.float32)
    if example.band is None:
        guess = first_guess(volumes, weights, model.trees["first"])
        box = box_around(np.maximum(guess, example.brain))
        example = Example(example.volume[box], example.brain[box], example.lesion[box])
        guess = guess[box]
    else:
        guess = refined(example.band, volumes, weights, model.trees["second"])
    band = band_around(guess, model.shape, BANDS_MM[stage])
    samples = _samples(example, band.grid, band_features(example.volume, band))
    return replace(example, band=band), samples


def _samples(example: Example, grid: CoarseGrid, columns: Columns) -> Samples:
    """Cells at random, and more of the lesion's. They weigh alike, so that a lesion counts more."""
    shares, in_lesion = (
        grid.column(morphology.downsample(mask, grid.factors))
        for mask in (example.brain, example.lesion)
    )
    # `draw_stratified` would draw other cells, and so not give the trees that ship.
    rng = np.random.default_rng(len(shares))
    rows = rng.permutation(len(shares))[:SAMPLES]
    rows = np.append(rows, rng.permutation(np.flatnonzero(in_lesion))[:LESION_SAMPLES])
    return Samples(take(columns, rows), shares[rows].clip(0, 1), np.ones(len(rows)))
