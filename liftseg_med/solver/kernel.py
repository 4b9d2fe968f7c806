"""The compiled primal-dual step at fixed constants, in float32.

Work proceeds in blocks of BLOCK voxels: their dual and primal steps share the cache, and every
inner loop has a known length and no branch, so that it vectorizes whole. Positions are unsigned,
which spares numba its test for negative indices.

Throughout, s is the `State`, k a class and z a slice. j counts voxels from the start of a slice,
x from the start of a block, and i from the start of a flat array. A function named for a block
works on the one that starts at voxel j of slice z.

Stored reviews depend on the last bit of u. Under fastmath, even fusing two loops or inlining one
differently can change it, so compare u with the last release's after any edit.
"""

from typing import Any

import numba
import numpy as np

from liftseg_med.compiling import compiler
from liftseg_med.solver.layout import BLOCK, Scratch, State

# Typed constants: plain literals would widen the arithmetic to float64, or sign the positions.
ZERO, ONE, TINY = np.float32(0), np.float32(1), np.float32(1e-30)
NEXT = np.uint64(1)  # the stride along x
WIDTH = int(BLOCK)  # of a row of the scratch, signed
RECIPROCALS = ONE / np.arange(1, 256, dtype=np.float32)  # fastmath would divide by m instead
FEW_CLASSES = 3  # up to this many, the projection has a closed form

# Reference counts (_nrt) would cost more than a block's work. Without them nothing can allocate.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}
inlined = numba.njit(inline="always", **_OPTIONS)
compiled = compiler(**_OPTIONS)


@inlined
def position(s: State, z: int, j: np.uint64) -> np.uint64:
    """The index of voxel j of slice z in a flat array."""
    return s.margin + np.uint64(z) * s.plane + j


@inlined
def gradient_xy(
    s: State, u: np.ndarray, weight: np.ndarray, k: int, i: np.uint64, j: np.uint64
) -> tuple[np.float32, np.float32]:
    """The weighted differences of u within the slice, at position i, which is its voxel j."""
    here = u[k, i]
    return (u[k, i + NEXT] - here) * weight[0, j], (u[k, i + s.row] - here) * weight[1, j]


@inlined
def dual_block(s: State, k: int, z: int, j: np.uint64) -> None:
    """v ← the projection of v + σ ∇ū on the ball of radius λ."""
    v, u_bar, lam, sigma = s.v, s.u_bar, s.lam, s.sigma
    start, least_square, weight_z = position(s, z, j), lam * lam + TINY, s.weight_z[z]
    if j + BLOCK <= s.last_row:
        j %= s.row  # the weights repeat, and the first rows' stay in the cache
    if len(v) == 2:
        for x in range(BLOCK):
            i = start + x
            gx, gy = gradient_xy(s, u_bar, s.step_xy, k, i, j + x)
            vx, vy = v[0, k, i] + gx, v[1, k, i] + gy
            scale = lam / np.sqrt(max(vx * vx + vy * vy, least_square))
            v[0, k, i], v[1, k, i] = vx * scale, vy * scale
    else:
        for x in range(BLOCK):
            i = start + x
            gx, gy = gradient_xy(s, u_bar, s.step_xy, k, i, j + x)
            gz = (u_bar[k, i + s.next_slice] - u_bar[k, i]) * weight_z
            vx, vy, vz = v[0, k, i] + gx, v[1, k, i] + gy, v[2, k, i] + sigma * gz
            scale = lam / np.sqrt(max(vx * vx + vy * vy + vz * vz, least_square))
            v[0, k, i], v[1, k, i], v[2, k, i] = vx * scale, vy * scale, vz * scale


@inlined
def descent_block(
    s: State, k: int, z: int, j: np.uint64, u_weight: np.float32, tau: np.float32, out: np.ndarray
) -> None:
    """Write u_weight u − τ (cost − div v) to ``out[k]``, and 0 outside the mask.

    Like ∇u, v is zero at far borders, so the divergence needs no weights of zero.
    """
    v, start = s.v, position(s, z, j)
    offset, slope = s.offset[k, z], s.slope[k, z]
    per_x, per_y, per_z = s.weight_xy[0, 0], s.weight_xy[1, 0], s.weight_z[0]
    for x in range(BLOCK):
        i = start + x
        along_x = (v[0, k, i] - v[0, k, i - NEXT]) * per_x
        along_y = (v[1, k, i] - v[1, k, i - s.row]) * per_y
        descent = offset + slope * s.features[k, i] - along_x - along_y
        out[k, x] = (u_weight * s.u[k, i] - tau * descent) * s.mask[i]
    if len(v) == 3:
        for x in range(BLOCK):
            i = start + x
            out[k, x] += tau * (v[2, k, i] - v[2, k, i - s.next_slice]) * per_z * s.mask[i]


@compiled
def simplex_shift(work: Scratch, classes: int) -> None:
    """Write the least shift ≥ 0 with Σ_k max(p_k − shift, 0) ≤ 1 to ``work.line``.

    That is the largest (S_m − 1) / m, where S_m is the largest sum of at most m of the p_k. Taking
    in one class at a time, S_m ← max(S_m, S_(m−1) + p_k) finds it without any sorting.
    """
    if classes <= 4:
        shift_by_voxel(work, 4)
    elif classes <= 6:
        shift_by_voxel(work, 6)
    elif classes <= 8:
        shift_by_voxel(work, 8)
    else:
        shift_by_block(work, classes)


@inlined
def shift_by_voxel(work: Scratch, classes: int) -> None:
    """For a constant number of classes, whose loops unroll so that the sums stay in registers.

    That needs the compiler to see that the sums and the p_k do not overlap, so both are rows of
    one array, at constant distances. Row ``classes + m`` holds S_m − 1.
    """
    cells = work.p.flat
    for x in range(WIDTH):
        empty, shift = classes * WIDTH + x, ZERO
        cells[empty] = -ONE
        for k in range(classes):
            cells[empty + (k + 1) * WIDTH] = -ONE
            for m in range(k + 1, 0, -1):
                i = empty + m * WIDTH
                cells[i] = max(cells[i], cells[i - WIDTH] + cells[k * WIDTH + x])
        for m in range(classes):
            shift = max(shift, cells[empty + (m + 1) * WIDTH] * RECIPROCALS[m])
        work.line[x] = shift


@inlined
def shift_by_block(work: Scratch, classes: int) -> None:
    """For any number of classes. Row ``classes - m`` holds S_m − 1: only rising rows vectorize."""
    p, top_sums, shift = work
    cells = top_sums.flat
    for i in range(top_sums.size):
        cells[i] = -ONE
    for k in range(classes):
        for row in range(classes - k - 1, classes):
            for x in range(WIDTH):
                i = row * WIDTH + x
                cells[i] = max(cells[i], cells[i + WIDTH] + p[k, x])
    for x in range(BLOCK):
        shift[x] = ZERO
    for row in range(classes):
        share = RECIPROCALS[classes - row - 1]
        for x in range(BLOCK):
            shift[x] = max(shift[x], top_sums[row, x] * share)


@inlined
def simplex_shift_of_few(p: np.ndarray, shift: np.ndarray) -> None:
    """`simplex_shift` for three classes, in closed form. Fewer are filled up with zeros."""
    for x in range(BLOCK):
        a, b, c = p[0, x], p[1, x], p[2, x]
        excess = a + b + c - ONE
        of_two = (excess - min(a, b, c)) * np.float32(1 / 2)
        shift[x] = max(ZERO, max(a, b, c) - ONE, of_two, excess * np.float32(1 / 3))


@inlined
def primal_block(s: State, z: int, j: np.uint64, work: Scratch) -> None:
    """u ← the admissible point nearest to u − τ (cost − div v); ū ← 2 u − (u before)."""
    u, u_bar, start = s.u, s.u_bar, position(s, z, j)
    p, shift = work.p, work.line
    for k in range(len(u)):
        descent_block(s, k, z, j, ONE, s.tau, p)
    if len(u) <= FEW_CLASSES:
        simplex_shift_of_few(p, shift)
    else:
        simplex_shift(work, len(u))
    for k in range(len(u)):
        for x in range(BLOCK):
            nearest = max(p[k, x] - shift[x], ZERO)
            u_bar[k, start + x] = nearest + nearest - u[k, start + x]
            u[k, start + x] = nearest
    for k in range(len(s.pins) - 1):
        for x in range(BLOCK):
            i = start + x
            is_free = ONE - s.pins[0, i]
            u_bar[k, i] = is_free * u_bar[k, i] + s.pins[k + 1, i]
            u[k, i] = is_free * u[k, i] + s.pins[k + 1, i]


@compiled
def iterate(s: State, work: Scratch, slabs: np.ndarray, n: int, start: int, stop: int) -> None:
    """Run n iterations in place, tile by tile, so that a tile has them all while in the cache.

    A primal step looks back at v and a dual step ahead at ū, so one pass serves both. They look
    no further than a row, and in volume mode a slice, so each iteration finds its tile that far
    behind the one before. Tiles are named by where the first iteration finds them, and so must
    reach past the last block and slice for the later ones to get there.

    Args:
        s: The state, whose u, ū and v are updated.
        work: The calling thread's scratch.
        slabs: The first slice of each row of tiles, ascending.
        n: The number of iterations.
        start: The block at which the rows of tiles begin.
        stop: The block before which they end.
    """
    depth, blocks, lag_z = len(s.weight_z), s.blocks, len(s.v) - 2
    for top in slabs:
        for left in range(start, stop, s.tile_blocks):
            bottom, right = top + s.tile_slices, min(left + s.tile_blocks, stop)
            for t in range(n):
                for z in range(max(top - t * lag_z, 0), min(bottom - t * lag_z, depth)):
                    for block in range(max(left - t * s.lag, 0), min(right - t * s.lag, blocks)):
                        j = np.uint64(block) * BLOCK
                        if s.sigma:
                            for k in range(len(s.u)):
                                dual_block(s, k, z, j)
                        primal_block(s, z, j, work)


@compiled
def primal_sums(s: State, work: Scratch, slices: np.ndarray, out: np.ndarray) -> None:
    """Write Σ u, Σ u φ and TV(u) of each class and slice to ``out``, shaped (3, K, D)."""
    u = s.u
    for z in slices:
        for k in range(len(s.u)):
            out[0, k, z] = out[1, k, z] = out[2, k, z] = 0
            for j in range(np.uint64(0), s.plane, BLOCK):
                start, sum_u, sum_u_phi, tv = position(s, z, j), ZERO, ZERO, ZERO
                for x in range(BLOCK):
                    i = start + x
                    gx, gy = gradient_xy(s, u, s.weight_xy, k, i, j + x)
                    gz = (u[k, i + s.next_slice] - u[k, i]) * s.weight_z[z]
                    sum_u += u[k, i]
                    sum_u_phi += u[k, i] * s.features[k, i]
                    tv += np.sqrt(gx * gx + gy * gy + gz * gz)
                out[0, k, z] += sum_u
                out[1, k, z] += sum_u_phi
                out[2, k, z] += tv


@compiled
def dual_sums(s: State, work: Scratch, slices: np.ndarray, out: np.ndarray) -> None:
    """Write each slice's dual energy, Σ_x min(0, min_k (cost − div v)), to ``out[z]``."""
    p, gain = work.p, work.line
    for z in slices:
        out[z] = 0
        for j in range(np.uint64(0), s.plane, BLOCK):
            total = ZERO
            for x in range(BLOCK):
                gain[x] = ZERO
            for k in range(len(s.u)):
                descent_block(s, k, z, j, ZERO, ONE, p)  # p = div v − cost
                for x in range(BLOCK):
                    gain[x] = max(gain[x], p[k, x])
            if len(s.pins):  # a fixed voxel takes its own class, whatever that gains
                start = position(s, z, j)
                for x in range(BLOCK):
                    gain[x] *= ONE - s.pins[0, start + x]
                for k in range(len(s.u)):
                    for x in range(BLOCK):
                        gain[x] += s.pins[k + 1, start + x] * p[k, x]
            for x in range(BLOCK):
                total -= gain[x]
            out[z] += total
