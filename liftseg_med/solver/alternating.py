"""The default algorithm: update a and b, then take compiled primal-dual steps at those constants.

The misfit M(u) is never negative, so Algorithm 1's dual variable w rises to 1 and what remains is
this linear iteration.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from liftseg_med.solver import kernel
from liftseg_med.solver.energy import Problem, Progress, best_constants, data_term, varying_features
from liftseg_med.solver.operators import gradient_bound

# u spans 1 and v spans λ, so the steps are balanced when τ λ is about constant.
TAU_TIMES_LAM = 0.25
LARGEST_TAU = 4.0


def minimize(
    problem: Problem, rounds: Iterable[int], threads: int = 1, certify: bool = True
) -> Iterator[Progress]:
    """Report at the start and after each round. The reported u is updated in place.

    Without `certify` the gap is not computed, and is reported as infinite.
    """
    state, u = _start(problem)
    classes, depth = state.offset.shape
    every_slice = np.arange(depth)
    threads = min(threads, depth)
    scratch = [kernel.scratch(state) for _ in range(threads)]
    sums, dual = np.zeros((3, classes, depth)), np.full(depth, -np.inf)

    with ThreadPoolExecutor(threads) as pool:

        def spread(function: Callable[..., None], slices: np.ndarray, *args: Any) -> None:
            """Each thread writes its own slices only, so the result is the same for any count."""
            shares = np.array_split(slices, threads) if threads > 1 else [slices]
            first, *others = ((state, *pair, *args) for pair in zip(shares, scratch, strict=True))
            pending = [pool.submit(function, *share) for share in others]
            function(*first)
            for share in pending:
                share.result()

        def measure(changed: np.ndarray) -> tuple[Progress, np.ndarray]:
            spread(kernel.primal_sums, changed, sums)
            mass, moment, tv = sums
            constants = best_constants(problem, mass, moment)
            state.offset[:], state.slope[:] = constants.cost()
            if certify:
                spread(kernel.dual_sums, every_slice, dual)
            primal = problem.lam * tv + state.offset * mass + state.slope * moment
            gaps = primal.sum(axis=0) - dual
            energy = problem.lam * tv.sum() + data_term(problem, constants, mass, moment)
            return Progress(u, constants, energy, tv.sum(), gaps.sum()), gaps

        spread(_begin, every_slice, varying_features(problem), u)
        seams = np.array([share[-1] for share in np.array_split(every_slice, threads)])
        progress, gaps = measure(every_slice)
        yield progress
        for iterations in rounds:
            if len(problem.spacing) == 3:
                slices = every_slice
                for _ in range(iterations):
                    kernel.iterate(state, seams, scratch[0], 1, True, False)
                    spread(_iterate_up_to_seam, slices)
            else:
                slices = np.flatnonzero(gaps)  # a slice without a gap, as an empty one, is solved
                spread(kernel.iterate, slices, iterations, True, True)
            progress, gaps = measure(slices)
            yield progress


def _begin(
    state: kernel.State, slices: np.ndarray, work: kernel.Scratch, first: np.ndarray, u: np.ndarray
) -> None:
    """One primal step of length 0 projects the first u, and another makes ū equal to it."""
    own = slice(slices[0], slices[-1] + 1)
    u[:, own] = first[:, own]
    kernel.iterate(state._replace(tau=np.float32(0)), slices, work, 2, False, True)


def _iterate_up_to_seam(state: kernel.State, slices: np.ndarray, work: kernel.Scratch) -> None:
    """The last slice's dual step reads the next thread's ū, so it was taken beforehand."""
    kernel.iterate(state, slices[:-1], work, 1, True, True)
    kernel.iterate(state, slices[-1:], work, 1, False, True)


def _start(problem: Problem) -> tuple[kernel.State, np.ndarray]:
    """The kernel's flat arrays, and a view of its u shaped like the features."""
    classes, depth, height, width = problem.features.shape
    block, area = int(kernel.BLOCK), height * width
    plane = -(-area // block) * block

    def flat(image: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        padded = kernel.aligned_zeros((*image.shape[:-3], depth + 2, plane), dtype)
        padded[..., 1:-1, :area] = image.reshape(*image.shape[:-2], area)
        return padded.reshape(*image.shape[:-3], -1)

    per_z, per_y, per_x = [0.0, *(1 / h for h in problem.spacing)][-3:]
    y, x = np.divmod(np.arange(plane), width)
    tau = TAU_TIMES_LAM / max(problem.lam, TAU_TIMES_LAM / LARGEST_TAU)
    u = kernel.aligned_zeros((classes, (depth + 2) * plane))
    state = kernel.State(
        features=flat(problem.features),
        mask=flat(problem.mask),
        u=u,
        u_bar=kernel.aligned_zeros(u.shape),
        v=kernel.aligned_zeros((len(problem.spacing), *u.shape)),
        offset=np.zeros((classes, depth), np.float32),
        slope=np.zeros((classes, depth), np.float32),
        weight_xy=np.array(
            [per_x * ((x < width - 1) & (y < height)), per_y * (y < height - 1)], np.float32
        ),
        weight_z=(per_z * (np.arange(depth) < depth - 1)).astype(np.float32),
        row=np.uint64(width),
        plane=np.uint64(plane),
        lam=np.float32(problem.lam),
        sigma=np.float32(1 / (tau * gradient_bound(problem.spacing))),
        tau=np.float32(tau),
    )
    return state, u.reshape(classes, -1, plane)[:, 1:-1, :area].reshape(problem.features.shape)
