"""The arrays of the compiled solver, as they lie in memory.

Each class's volume lies flat, so a neighbor is a fixed stride away and a border is a weight of
zero. A flat axis holds the D slices, each padded to whole blocks, between two empty margins. So
every voxel's neighbors can be read without a test for the border.
"""

import math
from typing import NamedTuple

import numpy as np

from liftseg_med.solver.energy import FREE, Problem

BLOCK = np.uint64(256)  # compiled into `kernel`, whose cache does not notice a change here
CACHE_LINE, PAGE = 16, 1024  # in float32 values
# Arrays that lie whole pages apart would compete for the same sets of the cache.
STAGGER = int(BLOCK) + CACHE_LINE
# A tile's slices and blocks, by TV's number of axes. It should fit the second-level cache.
TILES = {2: (1, 8), 3: (8, 4)}


class State(NamedTuple):
    """The problem and the iterates, in float32."""

    features: np.ndarray  # (K, flat)
    mask: np.ndarray  # (flat,)
    pins: np.ndarray  # (1 + K, flat): 1 where a label is fixed, then its u. Or no rows, if none is
    u: np.ndarray  # (K, flat)
    u_bar: np.ndarray  # (K, flat): ū, the extrapolated u
    v: np.ndarray  # (axes, K, flat): TV's dual variable along x, y and, in volume mode, z
    offset: np.ndarray  # (K, D): a voxel's cost of joining a class is offset + slope φ
    slope: np.ndarray  # (K, D)
    weight_xy: np.ndarray  # (2, plane): 1 / spacing, or 0 at the far border
    weight_z: np.ndarray  # (D,): likewise
    step_xy: np.ndarray  # σ weight_xy
    row: np.uint64  # the stride along y
    next_slice: np.uint64  # the stride along z, or 0 if TV stays within slices
    plane: np.uint64  # the length of a padded slice
    last_row: np.uint64  # where in a slice it starts
    margin: np.uint64
    blocks: int  # of a slice
    lag: int  # a row, in blocks, rounded up
    tile_slices: int
    tile_blocks: int
    lam: np.float32
    sigma: np.float32  # the dual step size
    tau: np.float32  # the primal step size


class Scratch(NamedTuple):
    """One thread's working blocks."""

    p: np.ndarray  # (over 2 K, BLOCK): u before its projection, then zeros, then working space
    top_sums: np.ndarray  # (1 + K, BLOCK)
    line: np.ndarray  # (BLOCK,): one value a voxel


def empty_state(problem: Problem, sigma: float, tau: float) -> State:
    """Lay the problem out for these step sizes, with u, v and the cost at 0."""
    classes, depth, height, width = problem.features.shape
    axes = len(problem.spacing)
    plane = _round_up(height * width, int(BLOCK))
    next_slice = plane if axes == 3 else 0
    margin = _round_up(max(width, next_slice), CACHE_LINE)
    flat = _round_up(depth * plane + 2 * margin, PAGE) + STAGGER
    pin_rows = 0 if problem.fixed is None else 1 + classes
    features, u, u_bar, v, mask, pins, weight_xy, step_xy = _aligned_zeros(
        *[(classes, flat)] * 3, (axes, classes, flat), (flat,), (pin_rows, flat), *[(2, plane)] * 2
    )
    state = State(
        features=features,
        mask=mask,
        pins=pins,
        u=u,
        u_bar=u_bar,
        v=v,
        offset=np.zeros((classes, depth), np.float32),
        slope=np.zeros((classes, depth), np.float32),
        weight_xy=weight_xy,
        weight_z=np.zeros(depth, np.float32),
        step_xy=step_xy,
        row=np.uint64(width),
        next_slice=np.uint64(next_slice),
        plane=np.uint64(plane),
        last_row=np.uint64((height - 1) * width),
        margin=np.uint64(margin),
        blocks=plane // int(BLOCK),
        lag=math.ceil(width / BLOCK),
        tile_slices=TILES[axes][0],
        tile_blocks=TILES[axes][1],
        lam=np.float32(problem.lam),
        sigma=np.float32(sigma),
        tau=np.float32(tau),
    )
    weight_x, weight_y = weight_xy[:, : height * width].reshape(2, height, width)
    weight_x[:, :-1] = 1 / problem.spacing[-1]
    weight_y[:-1] = 1 / problem.spacing[-2]
    state.weight_z[:-1] = 1 / problem.spacing[0] if axes == 3 else 0
    np.multiply(state.sigma, weight_xy, out=step_xy)
    as_image(state, features)[:] = problem.features
    as_image(state, mask)[:] = problem.mask
    for label, pin in enumerate(as_image(state, pins)):
        pin[:] = problem.fixed == label if label else problem.fixed != FREE
    return state


def scratch(classes: int) -> Scratch:
    """Allocate one thread's working blocks. The kernel fills the classes up to an even number."""
    block = int(BLOCK)
    return Scratch(*_aligned_zeros((2 * classes + 3, block), (classes + 1, block), (block,)))


def as_image(s: State, flat: np.ndarray) -> np.ndarray:
    """A view of a flat array without its padding, shaped (..., D, H, W)."""
    leading, depth, plane, width = flat.shape[:-1], len(s.weight_z), int(s.plane), int(s.row)
    height = int(s.last_row) // width + 1
    slices = flat[..., s.margin :][..., : depth * plane].reshape(*leading, depth, plane)
    return slices[..., : height * width].reshape(*leading, depth, height, width)


def _round_up(size: int, unit: int) -> int:
    return math.ceil(size / unit) * unit


def _aligned_zeros(*shapes: tuple[int, ...]) -> list[np.ndarray]:
    """Arrays that start on a cache line, from one allocation: a large one gets huge pages."""
    sizes = [math.prod(shape) for shape in shapes]
    memory = np.zeros(sum(sizes) + CACHE_LINE, np.float32)
    start = -memory.ctypes.data // memory.itemsize % CACHE_LINE
    parts = np.split(memory[start:], np.cumsum(sizes))[:-1]
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
