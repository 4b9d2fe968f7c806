"""The solver beside its peers, on two threads, and as the problem grows."""

import tracemalloc
from functools import partial

import numpy as np
from scipy import ndimage
from skimage.segmentation import chan_vese

from benchmarks.common import fastest, machine, print_table
from liftseg_med import solve

ITERATIONS = 200
fixed = partial(solve, lam=0.2, max_iter=ITERATIONS, tol=0)


def noisy_maps(classes: int, *shape: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((classes + 1, *shape), np.float32)
    partition = ndimage.gaussian_filter(fields, 12, axes=(-2, -1)).argmax(axis=0)
    clean = np.array([0.25 + 0.5 * (partition == k + 1) for k in range(classes)], np.float32)
    return (clean + 0.2 * rng.standard_normal(clean.shape, np.float32)).clip(0, 1)


def against_peers() -> None:
    maps = noisy_maps(3, 240, 240)
    state, other = np.ones((2, 4, *maps.shape), np.float32)  # u, ū and v's two parts
    energies = solve(maps, 0.2, max_iter=5000, tol=0).history
    close = np.less(energies["energy"], 1.001 * energies["energy"][-1])
    enough = energies["iteration"][close.argmax()]
    contenders = {
        "liftseg-med": lambda: fixed(maps),
        "scikit-image `chan_vese`, each channel": lambda: [
            chan_vese(image, tol=0, max_num_iter=ITERATIONS) for image in maps
        ],
        "Algorithm 1 in NumPy": lambda: fixed(maps, algorithm="algorithm1"),
        f"liftseg-med, to within 0.1% of the final energy ({enough} iterations)": lambda: fixed(
            maps, max_iter=enough
        ),
        "200 plain passes that read and write as much memory": lambda: [
            np.add(state, maps, out=other) for _ in range(ITERATIONS)
        ],
    }
    times = fastest(*contenders.values(), rounds=7)
    rows = [
        (name, f"{1000 * t:.1f}", f"{t / times[0]:.2f}")
        for name, t in zip(contenders, times, strict=True)
    ]
    print_table(
        f"200 iterations on 3 x 240 x 240, one core ({machine()})", ["", "ms", "times ours"], rows
    )


def threads() -> None:
    maps, rows = noisy_maps(3, 100, 160, 160), []
    for mode in ("slices", "volume"):
        one, two = (partial(fixed, maps, mode=mode, threads=n) for n in (1, 2))
        same = np.array_equal(one().labels, two().labels)
        times = fastest(one, two, rounds=4)
        rows.append([mode, *(f"{t:.2f}" for t in times), f"{times[0] / times[1]:.2f}", same])
    header = ["mode", "one thread (s)", "two (s)", "speed-up", "same labels"]
    print_table("200 iterations on 3 x 100 x 160 x 160", header, rows)


def growth() -> None:
    rows = []
    for classes, depth in [*((k, 10) for k in range(1, 9)), (3, 30), (3, 100)]:
        maps = noisy_maps(classes, depth, 240, 240)
        (seconds,) = fastest(partial(fixed, maps), rounds=2)
        tracemalloc.start()
        fixed(maps, max_iter=2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        each = f"{1e9 * seconds / maps.size / ITERATIONS:.2f}", f"{peak / maps.size:.0f}"
        rows.append([classes, depth, f"{seconds:.2f}", *each])
    header = ["channels", "slices", "s", "ns a value and iteration", "bytes a value"]
    print_table("200 iterations on slices of 240 x 240", header, rows)


if __name__ == "__main__":
    against_peers()
    threads()
    growth()
