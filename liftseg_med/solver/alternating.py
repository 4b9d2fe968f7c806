"""The default algorithm: update a and b, then take compiled primal-dual steps at those constants.

The misfit M(u) is never negative, so Algorithm 1's dual variable w rises to 1 and what remains is
this linear iteration. `kernel` holds the steps; this module shares them among threads.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from liftseg_med.solver import kernel, layout
from liftseg_med.solver.energy import Problem, Progress, best_constants, data_term, varying_features
from liftseg_med.solver.operators import gradient_bound

# u spans 1 and v spans λ, so the steps are balanced when τ λ is about constant.
TAU_TIMES_LAM = 0.25
LARGEST_TAU = 4.0

Task = Callable[..., None]


def minimize(
    problem: Problem, rounds: Iterable[int], threads: int = 1, certify: bool = True
) -> Iterator[Progress]:
    """Minimize the energy, for as long as the caller asks for more.

    Args:
        problem: What is minimized.
        rounds: How many iterations to run between one update of the constants and the next.
        threads: How many threads share the work. They do not change the result.
        certify: Whether to compute the primal-dual gap. Without, it is reported as infinite.

    Yields:
        The progress at the start and after each round. Its u is updated in place by the next.
    """
    threads = min(threads, len(problem.mask))
    with ThreadPoolExecutor(threads) as pool:
        solver = _Solver(problem, pool, threads, certify)
        solver.u[:] = varying_features(problem)
        # One step of length 0 projects u on the admissible set, and another makes ū equal to it.
        standing_still = solver.state._replace(sigma=kernel.ZERO, tau=kernel.ZERO)
        yield solver.update_constants(solver.iterate(standing_still, 2))
        for iterations in rounds:
            yield solver.update_constants(solver.iterate(solver.state, iterations))


class _Solver:
    """The arrays and threads of one solve. Slices are named by arrays of their indices."""

    def __init__(
        self, problem: Problem, pool: ThreadPoolExecutor, threads: int, certify: bool
    ) -> None:
        classes, depth = problem.features.shape[:2]
        self.problem = problem
        self.pool = pool
        self.threads = threads
        self.certify = certify
        tau = TAU_TIMES_LAM / max(problem.lam, TAU_TIMES_LAM / LARGEST_TAU)
        sigma = 1 / (tau * gradient_bound(problem.spacing))
        self.state = layout.empty_state(problem, sigma, tau)
        self.u = layout.as_image(self.state, self.state.u)
        self.scratch = [layout.scratch(classes) for _ in range(threads)]
        self.every_slice = np.arange(depth)
        # Kept by slice, so that those which did not change need not be summed again.
        self.primal_sums = np.zeros((3, classes, depth))
        self.dual_energies = np.full(depth, -np.inf)
        self.gaps = np.full(depth, np.inf)

    def iterate(self, state: layout.State, iterations: int) -> np.ndarray:
        """Run a round, and return the slices that took part."""
        blocks = state.blocks + (iterations - 1) * state.lag
        if not state.next_slice:
            unsolved = np.flatnonzero(self.gaps)  # an empty slice, for one, has no gap
            self._share_slices(kernel.iterate, state, unsolved, iterations, 0, blocks)
            return unsolved

        # A tile waits for those above it and to its left. So each thread takes a band of blocks
        # through all slices, one slab behind the thread to its left.
        slabs = np.arange(0, len(self.every_slice) + iterations - 1, state.tile_slices)
        edges = [blocks * thread // self.threads for thread in range(self.threads + 1)]
        for turn in range(len(slabs) + self.threads - 1):
            shares = [
                (slabs[turn - thread :][:1], iterations, edges[thread], edges[thread + 1])
                for thread in range(min(turn + 1, self.threads))
            ]
            self._in_parallel(kernel.iterate, state, shares)
        return self.every_slice

    def update_constants(self, changed: np.ndarray) -> Progress:
        """Give the kernel the best a and b for u, which has changed in these slices alone."""
        problem, state = self.problem, self.state
        self._share_slices(kernel.primal_sums, state, changed, self.primal_sums)
        sum_u, sum_u_phi, tv = self.primal_sums
        constants = best_constants(problem, sum_u, sum_u_phi)
        cost = constants.cost()
        state.offset[:] = cost.offset
        state.slope[:] = cost.slope

        if self.certify:
            self._share_slices(kernel.dual_sums, state, self.every_slice, self.dual_energies)
        primal_energies = problem.lam * tv + state.offset * sum_u + state.slope * sum_u_phi
        self.gaps = primal_energies.sum(axis=0) - self.dual_energies
        energy = problem.lam * tv.sum() + data_term(problem, constants, sum_u, sum_u_phi)
        return Progress(self.u, constants, energy, tv.sum(), self.gaps.sum())

    def _share_slices(
        self, task: Task, state: layout.State, slices: np.ndarray, *args: object
    ) -> None:
        """Share the slices among the threads, for a task that writes its own slices only."""
        parts = np.array_split(slices, self.threads) if self.threads > 1 else [slices]
        self._in_parallel(task, state, [(part, *args) for part in parts])

    def _in_parallel(self, task: Task, state: layout.State, shares: Sequence[tuple]) -> None:
        """Call ``task(state, scratch, *share)`` for each share, on a thread of its own."""
        pending = [
            self.pool.submit(task, state, self.scratch[thread], *shares[thread])
            for thread in range(1, len(shares))
        ]
        task(state, self.scratch[0], *shares[0])
        for future in pending:
            future.result()
