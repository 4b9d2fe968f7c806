"""The compiled primal-dual step at fixed constants, in float32.

Each class's volume lies flat in memory, so a neighbor is a fixed stride away and a border is a
weight of zero. Work proceeds in blocks of BLOCK voxels: their dual and primal steps share the
cache, and every inner loop has a known length and no branch, so that it vectorizes whole.
Positions are unsigned, which spares numba its test for negative indices.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

BLOCK = np.uint64(256)
ZERO, ONE, TINY = np.float32(0), np.float32(1), np.float32(1e-30)
NEXT = np.uint64(1)
FEW = 3  # classes


class State(NamedTuple):
    """Flat arrays hold an empty slice, the D slices padded to whole blocks, and an empty slice."""

    features: np.ndarray  # (K, flat)
    mask: np.ndarray  # (flat,)
    u: np.ndarray  # (K, flat)
    u_bar: np.ndarray  # (K, flat)
    v: np.ndarray  # (axes, K, flat): along x, y and, in volume mode, z
    offset: np.ndarray  # (K, D): the price of u is offset + slope φ
    slope: np.ndarray
    weight_xy: np.ndarray  # (2, padded slice): 1 / spacing, or 0 at the far border
    weight_z: np.ndarray  # (D,): likewise
    row: np.uint64  # strides along y and z
    plane: np.uint64
    lam: np.float32
    sigma: np.float32
    tau: np.float32


class Scratch(NamedTuple):
    """One thread's working blocks."""

    p: np.ndarray  # (K, BLOCK)
    best: np.ndarray  # (K, BLOCK)
    line: np.ndarray  # (BLOCK,)


# Reference counts (_nrt) would cost more than a block's work. Without them nothing can allocate.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}
step = numba.njit(inline="always", **_OPTIONS)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile once an installation, or once a process where no cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector store straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def scratch(s: State) -> Scratch:
    per_class = max(len(s.u), FEW), int(BLOCK)
    return Scratch(aligned_zeros(per_class), aligned_zeros(per_class), aligned_zeros(per_class[1:]))


@step
def position(s: State, z: int, j: np.uint64) -> np.uint64:
    """Where voxel j of slice z lies."""
    return np.uint64(z + 1) * s.plane + j


@step
def gradient_xy(s: State, u: np.ndarray, k: int, i: np.uint64, j: np.uint64) -> tuple[Any, Any]:
    """∇u within the slice, at position i, which is the slice's voxel j."""
    here = u[k, i]
    return (u[k, i + NEXT] - here) * s.weight_xy[0, j], (u[k, i + s.row] - here) * s.weight_xy[1, j]


@step
def dual_block(s: State, k: int, z: int, j: np.uint64) -> None:
    """v ← the projection of v + σ ∇ū on the ball of radius λ."""
    v, u_bar, lam, sigma = s.v, s.u_bar, s.lam, s.sigma
    start, floor, weight_z = position(s, z, j), lam * lam + TINY, s.weight_z[z]
    if len(v) == 2:
        for x in range(BLOCK):
            i = start + x
            gx, gy = gradient_xy(s, u_bar, k, i, j + x)
            vx, vy = v[0, k, i] + sigma * gx, v[1, k, i] + sigma * gy
            shrink = lam / np.sqrt(max(vx * vx + vy * vy, floor))
            v[0, k, i], v[1, k, i] = vx * shrink, vy * shrink
    else:
        for x in range(BLOCK):
            i = start + x
            gx, gy = gradient_xy(s, u_bar, k, i, j + x)
            gz = (u_bar[k, i + s.plane] - u_bar[k, i]) * weight_z
            vx, vy, vz = v[0, k, i] + sigma * gx, v[1, k, i] + sigma * gy, v[2, k, i] + sigma * gz
            shrink = lam / np.sqrt(max(vx * vx + vy * vy + vz * vz, floor))
            v[0, k, i], v[1, k, i], v[2, k, i] = vx * shrink, vy * shrink, vz * shrink


@step
def descent_block(
    s: State, k: int, z: int, j: np.uint64, keep: Any, tau: Any, out: np.ndarray
) -> None:
    """keep u − τ (price − div v), and 0 outside the mask.

    Like ∇u, v is zero at far borders, so these need no care.
    """
    v, start = s.v, position(s, z, j)
    offset, slope = s.offset[k, z], s.slope[k, z]
    per_x, per_y, per_z = s.weight_xy[0, 0], s.weight_xy[1, 0], s.weight_z[0]
    for x in range(BLOCK):
        i = start + x
        along_x = (v[0, k, i] - v[0, k, i - NEXT]) * per_x
        along_y = (v[1, k, i] - v[1, k, i - s.row]) * per_y
        descent = offset + slope * s.features[k, i] - along_x - along_y
        out[k, x] = (keep * s.u[k, i] - tau * descent) * s.mask[i]
    if len(v) == 3:
        for x in range(BLOCK):
            i = start + x
            out[k, x] += tau * (v[2, k, i] - v[2, k, i - s.plane]) * per_z * s.mask[i]


@step
def simplex_shift(p: np.ndarray, best: np.ndarray, shift: np.ndarray) -> None:
    """Find the least shift ≥ 0 with Σ_k max(p_k − shift, 0) ≤ 1.

    That is the largest (S_m − 1) / m, where S_m adds up the m largest p_k. Taking in one class
    at a time, best[m − 1] keeps S_m − 1 without any sorting.
    """
    one_fewer = shift  # borrowed: a loop over two rows of `best` would not vectorize
    for k in range(len(p)):
        for x in range(BLOCK):
            one_fewer[x] = -ONE
        for m in range(k):
            for x in range(BLOCK):
                best[m, x], one_fewer[x] = max(best[m, x], one_fewer[x] + p[k, x]), best[m, x]
        for x in range(BLOCK):
            best[k, x] = one_fewer[x] + p[k, x]
    for x in range(BLOCK):
        shift[x] = ZERO
    for m in range(len(p)):
        share = ONE / np.float32(m + 1)
        for x in range(BLOCK):
            shift[x] = max(shift[x], best[m, x] * share)


@step
def simplex_shift_of_few(p: np.ndarray, shift: np.ndarray) -> None:
    """The same for three classes, in registers. Fewer are filled up with zeros."""
    for x in range(BLOCK):
        a, b, c = p[0, x], p[1, x], p[2, x]
        excess = a + b + c - ONE
        of_two = (excess - min(a, b, c)) * np.float32(1 / 2)
        shift[x] = max(ZERO, max(a, b, c) - ONE, of_two, excess * np.float32(1 / 3))


@step
def primal_block(s: State, z: int, j: np.uint64, work: Scratch) -> None:
    """u ← the admissible point nearest to u − τ (price − div v); ū ← 2 u − (u before)."""
    u, u_bar, start = s.u, s.u_bar, position(s, z, j)
    p, best, shift = work
    for k in range(len(u)):
        descent_block(s, k, z, j, ONE, s.tau, p)
    if len(p) == FEW:
        simplex_shift_of_few(p, shift)
    else:
        simplex_shift(p, best, shift)
    for k in range(len(u)):
        for x in range(BLOCK):
            nearest = max(p[k, x] - shift[x], ZERO)
            u_bar[k, start + x] = nearest + nearest - u[k, start + x]
            u[k, start + x] = nearest


@compiled
def iterate(s: State, slices: np.ndarray, work: Scratch, n: int, dual: bool, primal: bool) -> None:
    """Run the dual step, the primal step or both n times on each slice, in place.

    A primal step looks back at v and a dual step ahead at ū, so one pass serves both. They look
    no further than a row, so each iteration follows the one before at that distance, while its
    blocks are still in the cache.
    """
    blocks, lag = np.int64(s.plane // BLOCK), np.int64((s.row + BLOCK - NEXT) // BLOCK)
    for z in slices:
        for front in range(blocks + (n - 1) * lag):
            for block in range(front, front - n * lag, -lag):
                if 0 <= block < blocks:
                    j = np.uint64(block) * BLOCK
                    if dual:
                        for k in range(len(s.u)):
                            dual_block(s, k, z, j)
                    if primal:
                        primal_block(s, z, j, work)


@compiled
def primal_sums(s: State, slices: np.ndarray, work: Scratch, out: np.ndarray) -> None:
    """Write Σ u, Σ u φ and TV(u) of each class and slice to ``out``, shaped (3, K, D)."""
    u = s.u
    for z in slices:
        for k in range(len(s.u)):
            out[0, k, z] = out[1, k, z] = out[2, k, z] = 0
            for j in range(np.uint64(0), s.plane, BLOCK):
                start, mass, moment, tv = position(s, z, j), ZERO, ZERO, ZERO
                for x in range(BLOCK):
                    i = start + x
                    gx, gy = gradient_xy(s, u, k, i, j + x)
                    gz = (u[k, i + s.plane] - u[k, i]) * s.weight_z[z]
                    mass += u[k, i]
                    moment += u[k, i] * s.features[k, i]
                    tv += np.sqrt(gx * gx + gy * gy + gz * gz)
                out[0, k, z] += mass
                out[1, k, z] += moment
                out[2, k, z] += tv


@compiled
def dual_sums(s: State, slices: np.ndarray, work: Scratch, out: np.ndarray) -> None:
    """Write each slice's dual energy, Σ_x min(0, min_k (price − div v)), to ``out``."""
    p, most = work.p, work.line
    for z in slices:
        out[z] = 0
        for j in range(np.uint64(0), s.plane, BLOCK):
            total = ZERO
            for x in range(BLOCK):
                most[x] = ZERO
            for k in range(len(s.u)):
                descent_block(s, k, z, j, ZERO, ONE, p)
                for x in range(BLOCK):
                    most[x] = max(most[x], p[k, x])
            for x in range(BLOCK):
                total -= most[x]
            out[z] += total
