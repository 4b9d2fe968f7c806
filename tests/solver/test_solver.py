import numpy as np
import pytest
from helpers import dice
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from liftseg_med import solve
from liftseg_med.solver import layout
from liftseg_med.solver.alternating import TAU_TIMES_LAM
from liftseg_med.solver.energy import Problem, measure
from liftseg_med.solver.operators import (
    divergence,
    gradient,
    gradient_bound,
    project_admissible,
    project_ball,
)

seeds = st.integers(0, 2**32 - 1)


def blobs(seed, classes=3, shape=(24, 30), noise=0.15):
    """Noisy maps of a random partition, and the partition."""
    rng = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(rng.normal(size=(classes + 1, *shape)), (0, *[3] * len(shape)))
    truth = fields.argmax(axis=0)
    clean = np.array([0.2 + 0.6 * (truth == k) for k in range(1, classes + 1)])
    return (clean + rng.uniform(-noise, noise, clean.shape)).clip(0, 1), truth


def energy_by_the_book(u, phi, lam, spacing):
    total = 0.0
    for one, feature in zip(u.astype(float), phi, strict=True):
        a, b = np.average(feature, weights=one), np.average(feature, weights=1 - one)
        steps = [np.diff(one, axis=i, append=one.take([-1], i)) / h for i, h in enumerate(spacing)]
        total += lam * np.sqrt(np.sum(np.square(steps), axis=0)).sum()
        total += ((a - feature) ** 2 * one + (b - feature) ** 2 * (1 - one)).sum()
    return total * np.prod(spacing)


@pytest.mark.parametrize(
    ("classes", "shape", "options"),
    [
        (1, (24, 30), {}),
        (3, (24, 30), {}),
        (5, (30, 30), {"spacing": (0.7, 1.3)}),
        (2, (4, 20, 18), {"constants": "slice"}),
        (2, (8, 16, 18), {"mode": "volume", "spacing": (3, 1, 0.8)}),
        (2, (4, 20, 18), {"mask": np.indices((4, 20, 18)).sum(axis=0) > 9}),
    ],
)
def test_both_algorithms_reach_the_same_energy(classes, shape, options):
    phi, _ = blobs(1, classes, shape)
    fast = solve(phi, 0.2, tol=0, max_iter=1500, **options)
    plain = solve(phi, 0.2, tol=0, max_iter=1500, algorithm="algorithm1", **options)
    assert fast.energy == pytest.approx(plain.energy, rel=3e-3)
    assert np.mean(fast.labels == plain.labels) > 0.99


@pytest.mark.parametrize("spacing", [(1, 1), (0.5, 2), (4, 1, 0.8)])
def test_the_energy_is_the_papers(spacing):
    phi, _ = blobs(2, 2, (12, 20, 16)[-len(spacing) :])
    result = solve(phi, 0.3, spacing=spacing, mode="volume")
    assert result.energy == pytest.approx(energy_by_the_book(result.u, phi, 0.3, spacing), rel=1e-4)


@given(seeds, st.integers(1, 8), st.floats(0, 2), st.tuples(*[st.integers(1, 20)] * 3))
def test_u_is_feasible(seed, classes, lam, shape):
    u = solve(np.random.default_rng(seed).random((classes, *shape)), lam, max_iter=20).u
    assert u.shape == (classes, *shape)
    assert u.min() >= 0
    assert u.sum(axis=0).max() <= 1 + 1e-5


@given(seeds, st.permutations(range(3)))
def test_permuting_channels_permutes_u(seed, order):
    phi, _ = blobs(seed)
    one, other = (solve(maps, max_iter=30, tol=0).u for maps in (phi, phi[order]))
    np.testing.assert_allclose(one[order], other, atol=1e-3)


@given(seeds)
def test_transposing_the_image_transposes_u(seed):
    phi, _ = blobs(seed)
    one = solve(phi, max_iter=30, tol=0, spacing=(1, 2)).u
    other = solve(phi.swapaxes(1, 2), max_iter=30, tol=0, spacing=(2, 1)).u
    np.testing.assert_allclose(one.swapaxes(1, 2), other, atol=1e-3)


@pytest.mark.parametrize("spacing", [(1, 1), (0.5, 0.5), (0.5, 1)])
def test_a_disc_survives_if_its_radius_passes_two_lambda_at_any_resolution(spacing):
    y, x = np.ix_(*(np.arange(0, 80, h) for h in spacing))
    large, small = np.hypot(y - 40, x - 28) < 22, np.hypot(y - 40, x - 66) < 3
    kept = solve((large | small)[None], 1.0, spacing=spacing).labels > 0
    dropped = solve((large | small)[None], 2.2, spacing=spacing).labels > 0
    assert kept[small].mean() > 0.7
    assert not dropped[small].any()
    assert dice(dropped, large) > 0.98


def test_shared_constants_leave_a_slice_without_lesion_empty():
    phi = np.zeros((1, 2, 20, 20))
    phi[0, 0, 5:15, 5:15], phi[0, 1, :10] = 1, 0.3
    assert not solve(phi, 0.01).labels[1].any()
    assert solve(phi, 0.01, constants="slice").labels[1, :10].all()


def test_volume_mode_drops_what_lies_in_one_slice_only():
    phi = np.zeros((1, 20, 30, 30))
    phi[0, :10, 2:28, 2:28] = phi[0, 15, 5:25, 5:25] = 1
    assert solve(phi, 0.8).labels[15].any()
    assert not solve(phi, 0.8, mode="volume").labels[15].any()
    assert solve(phi, 0.8, mode="volume", spacing=(5, 1, 1)).labels[15].any()


@pytest.mark.parametrize("algorithm", ["alternating", "algorithm1"])
def test_a_class_is_the_bright_phase_and_a_flat_map_has_none(algorithm):
    phi = np.full((2, 20, 20), 0.45)
    phi[0, 8:12, 8:12] = 0
    labels = solve(phi, 0.01, algorithm=algorithm).labels
    assert np.array_equal(labels, phi[0] > 0)


def test_without_background_every_voxel_of_the_mask_has_a_class():
    phi, truth = blobs(3)
    mask = np.indices(truth.shape)[0] > 4
    assert np.array_equal(solve(phi, background=False, mask=mask).labels > 0, mask)


@pytest.mark.parametrize("mode", ["slices", "volume"])
def test_threads_change_nothing(mode):
    phi, _ = blobs(4, 3, (7, 30, 40))
    assert np.array_equal(solve(phi, mode=mode).u, solve(phi, mode=mode, threads=3).u)


def test_the_stopping_rule_stops_near_the_minimum_and_the_cap_is_told():
    phi, _ = blobs(5, noise=0.5)
    stopped, capped, long = solve(phi), solve(phi, max_iter=2), solve(phi, tol=0, max_iter=3000)
    assert stopped.converged
    assert stopped.energy == pytest.approx(long.energy, rel=2e-3)
    assert (capped.converged, capped.iterations, long.iterations) == (False, 2, 3000)


@pytest.mark.parametrize(
    ("features", "options", "word"),
    [
        (np.full((1, 4, 4), np.nan), {}, "NaN"),
        (np.full((1, 4, 4), 1.5), {}, r"\[0, 1\]"),
        (np.zeros((4, 4)), {}, "shape"),
        (np.zeros((1, 4, 4)), {"lam": -1}, "lam"),
        (np.zeros((1, 4, 4)), {"spacing": (1,)}, "spacing"),
        (np.zeros((1, 4, 4)), {"mask": np.ones(3)}, "mask"),
        (np.zeros((1, 4, 4)), {"mode": "3d"}, "mode"),
    ],
)
def test_bad_input_is_named(features, options, word):
    with pytest.raises(ValueError, match=word):
        solve(features, **options)


def test_stability_the_minimizer_follows_the_features():
    clean, _ = blobs(6, shape=(48, 48), noise=0.1)
    clean = 0.25 + 0.5 * clean
    noise = np.random.default_rng(0).uniform(-1, 1, clean.shape)
    exact, *noisy = (
        solve(clean + size * noise, 0.05, tol=1e-6, max_iter=5000).u
        for size in (0, 0.25, 0.06, 0.015, 0.001)
    )
    distances = [np.abs(u - exact).mean() for u in noisy]
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < distances[0] / 30


def test_convergence_piecewise_constant_features_give_back_their_partition():
    _, truth = blobs(7, shape=(48, 48))
    partition = np.array([truth == k for k in (1, 2, 3)])
    noise = np.random.default_rng(0).uniform(-1, 1, partition.shape)
    errors = []
    for size in (0.35, 0.15, 0.05, 0.01):  # λ shrinks like the noise, so noise² / λ goes to 0
        u = solve(0.35 + 0.3 * partition + size * noise, size / 3, tol=1e-6, max_iter=5000).u
        errors.append(np.abs(u - partition).mean())
    assert errors == sorted(errors, reverse=True)
    assert errors[0] > 0.01
    assert errors[-1] < 1e-5


def test_the_papers_three_textures(data):
    example = np.load(data / "brodatz/features.npz")
    result = solve(example["features"], lam=0.2, max_iter=200, tol=0, background=False)
    assert np.mean([dice(result.labels == k, example["truth"] == k) for k in (1, 2, 3)]) >= 0.956
    assert result.energy <= 467


def steps_by_the_book(phi, lam, spacing, rounds):
    """The alternating algorithm's u, by whole-array steps in NumPy."""
    problem = Problem(phi, np.ones(phi.shape[1:], bool), lam, spacing, shared=True)
    tau = TAU_TIMES_LAM / lam
    sigma = 1 / (tau * gradient_bound(spacing))
    u = u_bar = project_admissible(phi)
    v = np.zeros((len(spacing), *u.shape))
    for iterations in rounds:
        offset, slope = measure(problem, u, v).constants.cost()
        cost = offset[..., None, None] + slope[..., None, None] * phi
        for _ in range(iterations):
            v = project_ball(v + sigma * gradient(u_bar, spacing), lam)
            before, u = u, project_admissible(u - tau * (cost - divergence(v, spacing)))
            u_bar = 2 * u - before
    return u


@pytest.mark.parametrize(
    ("classes", "shape", "spacing"),
    [
        *((classes, (2, 19, 21), (1, 1.5)) for classes in range(1, 11)),
        (2, (1, 70, 45), (1, 1)),  # several tiles
        (2, (2, 7, 530), (1, 1)),  # rows longer than two blocks
        (2, (11, 40, 33), (2, 1, 1.2)),  # several tiles along both axes
        (4, (10, 5, 270), (1, 1, 1)),
        (2, (9, 1, 6), (1, 1, 1)),
        (2, (9, 6, 1), (1, 1, 1)),
    ],
)
def test_the_kernel_takes_the_same_steps_as_numpy(classes, shape, spacing):
    phi = np.random.default_rng(classes).random((classes, *shape))
    mode = "volume" if len(spacing) == 3 else "slices"
    result = solve(phi, 0.1, spacing=(1, *spacing)[-3:], mode=mode, max_iter=19, tol=0)
    expected = steps_by_the_book(phi, 0.1, spacing, np.diff(result.history["iteration"]))
    np.testing.assert_allclose(result.u, expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(20, 50, 60), (9, 6, 300), (9, 4, 4)])
def test_tiles_and_bands_of_threads_change_no_bit_of_a_volume(shape, monkeypatch):
    phi, truth = blobs(8, 2, shape, noise=0.4)
    fixed = np.where(np.random.default_rng(0).random(shape) < 0.02, truth, -1)
    options = {"mode": "volume", "fixed": fixed, "max_iter": 70, "tol": 0}
    tiled = [solve(phi, threads=threads, **options) for threads in (1, 2, 5)]
    monkeypatch.setitem(layout.TILES, 3, (1000, 1000))
    whole = solve(phi, **options)
    for result in tiled:
        assert np.array_equal(result.u, whole.u)
        assert result.history == whole.history
    assert np.array_equal(whole.labels[fixed >= 0], fixed[fixed >= 0])
