"""What the trees of the brain mask see of one channel: first of the head, then of a guess.

Arrays lie on cubic cells, with axes toward the top, the front and the right. Intensities are
relative to the brain's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from liftseg_med import morphology
from liftseg_med.learner.coarse import Named
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.prepare.brain.lattice import CELL_MM
from liftseg_med.prepare.brain.shape import moved, place_shape, sample_shape
from liftseg_med.trees.ensemble import Columns

FIRST_FACTORS = (2, 2, 2)  # the first guess is made on blocks of cells
CELLS = (CELL_MM,) * 3
BLOCKS = tuple(CELL_MM * factor for factor in FIRST_FACTORS)
AIR_LEVEL = 0.12  # of the 98th percentile
BRIGHTEST = 6
CRANIUM_MM = 90  # down from the top, a head is widest within this, and holds no neck
SHADING_MM = 25  # wider than most lesions, which must not pass for shading
PROFILE_MM = (-10, -5, -2.5, 2.5, 5, 7.5, 10, 15)  # outward from a cell


@dataclass(frozen=True)
class Cells:
    """Features of the cells in a grid's mask."""

    grid: CoarseGrid
    columns: Columns


@dataclass(frozen=True)
class Band(Cells):
    """The cells near the surface of a guess."""

    guess: np.ndarray
    outward: np.ndarray  # each cell's distance from the surface in mm, negative within
    normal: np.ndarray  # the way out from each of the band's N cells, shaped (3, N)
    placement: np.ndarray  # of the mean shape


def _head_mask(volume: np.ndarray) -> np.ndarray:
    """All within the skin. It is never empty."""
    grid = CoarseGrid(FIRST_FACTORS, BLOCKS, np.ones(volume.shape, bool))
    # Against the brightness nearby, since strong shading darkens one side of a head.
    air = AIR_LEVEL * np.percentile(volume, 98)
    is_bright = (volume > air).astype(np.float32)
    nearby = grid.blur(volume * is_bright, 30) / (grid.blur(is_bright, 30) + 0.01)
    tissue = volume > np.maximum(2 * AIR_LEVEL * nearby, air / 2)
    closed = morphology.close(tissue, BLOCKS, 10)
    mask = morphology.largest_component(morphology.fill_holes(closed, axis=0))
    mask.flat[0] |= not mask.any()
    return mask


def first_features(volume: np.ndarray) -> Cells:
    """Of the head's blocks, before anything is known of the brain."""
    blocks = morphology.downsample(volume, FIRST_FACTORS)
    grid = CoarseGrid(FIRST_FACTORS, BLOCKS, _head_mask(blocks))

    # Where the field of view cuts the head at the front, back or sides, that counts as its surface.
    depth = morphology.depth(np.pad(grid.mask, [(0, 0), (1, 1), (1, 1)]), BLOCKS)[:, 1:-1, 1:-1]
    deep = depth >= min(depth.max(), 60) / 3
    level = _shading(blocks, deep.astype(np.float32), grid, 2 * SHADING_MM)
    relative = (blocks / level).clip(max=BRIGHTEST)

    columns = {"depth": grid.column(depth), **dict(_position_in_head(grid))}
    for mm in (5, 10, 20):
        blurred = grid.blur(relative, mm)
        columns[f"blur {mm}"] = grid.column(blurred)
        variance = grid.column(grid.blur(relative**2, mm) - blurred**2)
        columns[f"roughness {mm}"] = np.sqrt(variance.clip(min=0))
    columns.update(_local_features(relative, grid))
    # The brain has something above it that the neck and the face lack: more brain, and no air.
    for mm in (-20, 10, 20, 40):
        rows = (np.arange(len(blocks)) + round(mm / BLOCKS[0])).clip(0, len(blocks) - 1)
        columns[f"{mm} above"] = grid.column(grid.blur(relative, 5)[rows])
    columns.update(_darkness_on_the_way(relative, depth > 5, grid))
    return Cells(grid, columns)


def band_around(guess: np.ndarray, shape: np.ndarray, band_mm: float) -> Band:
    """The cells within so many mm of a guess's surface, and their features that need no channel.

    Args:
        guess: Each cell's probability of brain.
        shape: The mean shape of a brain.
        band_mm: How far the surface may yet move.
    """
    smooth = CoarseGrid((1, 1, 1), CELLS, guess > 0).blur(guess, 3)
    inside = smooth > 0.5
    outward = morphology.distance_to(inside, CELLS) - morphology.depth(inside, CELLS)
    outward = np.nan_to_num(outward).clip(-40, 40)
    grid = CoarseGrid((1, 1, 1), CELLS, np.abs(outward) <= band_mm)

    rounded = grid.blur(outward, 6)
    slopes = [ndimage.correlate1d(rounded, [-1, 0, 1], axis, mode="nearest") for axis in range(3)]
    normal = np.array([grid.column(slope) for slope in slopes])
    normal /= np.linalg.norm(normal, axis=0) + 1e-6

    placement = place_shape(shape, guess)
    columns = {
        "guess": grid.column(guess),
        "guess, blur 3": grid.column(smooth),
        "guess, blur 8": grid.column(grid.blur(guess, 8)),
        "outward": grid.column(outward),
        "facing up": normal[0],
        "facing forward": normal[1],
        **dict(_position_in_shape(shape, placement, grid)),
    }
    return Band(grid, columns, guess, outward, normal, placement)


def band_features(volume: np.ndarray, band: Band) -> Columns:
    """The band's own features, and those of a channel there."""
    grid = band.grid
    blocks = CoarseGrid(FIRST_FACTORS, BLOCKS, grid.mask)
    weights = morphology.downsample(band.guess**2, FIRST_FACTORS)
    shading = _shading(morphology.downsample(volume, FIRST_FACTORS), weights, blocks, SHADING_MM)
    level = morphology.repeat(shading, FIRST_FACTORS, volume.shape)
    relative = (volume / level).clip(max=BRIGHTEST)

    blurred = grid.column(grid.blur(relative, 4))
    variance = grid.column(grid.blur(relative**2, 4)) - blurred**2
    return {
        **band.columns,
        "blur": blurred,
        "roughness": np.sqrt(variance.clip(min=0)),
        **dict(_local_features(relative, grid)),
        **dict(_profile(relative, band)),
        **dict(_contrast(relative, band)),
    }


def _shading(volume: np.ndarray, weights: np.ndarray, grid: CoarseGrid, mm: float) -> np.ndarray:
    """The brain's intensity near each cell. Fluid and lesions are clipped, to count for little."""
    in_brain = volume[weights >= weights.max() / 2]
    level = np.array(np.median(in_brain) or 1, np.float32)
    weights = weights + np.float32(1e-6)
    for sigma_mm, reach in ((2 * mm, 3), (mm, 1.5)):
        logs = np.log(volume.clip(level / reach, level * reach))
        total = grid.blur(weights, sigma_mm)
        level = np.exp(grid.blur(logs * weights, sigma_mm) / total)
    return level


def _local_features(relative: np.ndarray, grid: CoarseGrid) -> Named:
    lowest = ndimage.minimum_filter(relative, 3)
    yield "value", grid.column(relative)
    yield "lowest", grid.column(lowest)
    yield "highest", grid.column(ndimage.maximum_filter(relative, 3))
    yield "opened", grid.column(ndimage.maximum_filter(lowest, 3))


def _darkness_on_the_way(relative: np.ndarray, under_skin: np.ndarray, grid: CoarseGrid) -> Named:
    """From every side, the way into the brain leads through bone."""
    darkness = (1 - relative).clip(min=0) * under_skin
    met = np.array([grid.column(shadow) for shadow in morphology.shadows(darkness)])
    yield "darkness on the way", met.mean(axis=0)
    yield "least darkness on the way", met.min(axis=0)


def _positions(grid: CoarseGrid) -> np.ndarray:
    """In cells, shaped (3, N)."""
    return np.array(np.nonzero(grid.mask), np.float32)


def _position_in_head(grid: CoarseGrid) -> Named:
    up, forward, right = _positions(grid) * np.float32(grid.spacing[0])
    below_top = up.max() - up
    cranium = below_top < CRANIUM_MM
    yield "below the top", below_top
    yield "forward", forward - forward[cranium].mean()
    yield "sideways", np.abs(right - right[cranium].mean())


def _position_in_shape(shape: np.ndarray, placement: np.ndarray, grid: CoarseGrid) -> Named:
    """This tells an orbit from a tumor of the frontal lobe, which may look much the same."""
    points = moved(placement, CELL_MM * _positions(grid))
    yield "shape", sample_shape(shape, points)
    yield "up", points[0]
    yield "forward", points[1]
    yield "sideways", np.abs(points[2])


def _profile(relative: np.ndarray, band: Band) -> Named:
    """Along the surface's normal come brain, fluid, bone and scalp, on any contrast."""
    positions, samples = _positions(band.grid), {}
    for mm in PROFILE_MM:
        points = positions + band.normal * np.float32(mm / CELL_MM)
        if abs(mm) <= 5:
            samples[mm] = ndimage.map_coordinates(relative, points, order=1, mode="nearest")
        else:  # the nearest cell will do
            cells = tuple(np.rint(points).astype(int))
            samples[mm] = relative.take(np.ravel_multi_index(cells, relative.shape, "clip"))
        yield f"{mm} outward", samples[mm]
    yield "slope", samples[2.5] - samples[-2.5]
    yield "curvature", samples[2.5] + samples[-2.5] - 2 * band.grid.column(relative)
    for side, sign in (("inward", -1), ("outward", 1)):
        met = [sample for mm, sample in samples.items() if 0 < sign * mm <= 10]
        yield f"lowest {side}", np.min(met, axis=0)
        yield f"highest {side}", np.max(met, axis=0)


def _contrast(relative: np.ndarray, band: Band) -> Named:
    """The same for all cells: whether fluid is bright or dark, and whether there is a scalp."""
    outward, count = band.outward, len(band.grid.indices)
    cortex = np.append(relative[(outward < -3) & (outward > -15)], 1)
    around = np.append(relative[(outward > 5) & (outward < 15)], 0)
    dark, middle, bright = np.percentile(cortex, [3, 50, 97])
    yield "fluid is bright", np.full(count, bright + dark - 2 * middle > 0.1, np.float32)
    yield "scalp is dark", np.full(count, np.percentile(around, 90) < 0.5, np.float32)
