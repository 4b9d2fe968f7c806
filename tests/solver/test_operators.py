import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from liftseg_med.solver import algorithm1
from liftseg_med.solver.energy import Problem
from liftseg_med.solver.operators import divergence, gradient, gradient_bound, project_admissible

seeds = st.integers(0, 2**32 - 1)
spacings = st.lists(st.floats(0.3, 6), min_size=2, max_size=3).map(tuple)


@given(seeds, spacings, st.tuples(*[st.integers(1, 5)] * 4))
def test_divergence_is_the_negative_adjoint_of_the_gradient(seed, spacing, shape):
    rng = np.random.default_rng(seed)
    u, v = rng.normal(size=shape), rng.normal(size=(len(spacing), *shape))
    assert np.vdot(gradient(u, spacing), v) == pytest.approx(-np.vdot(u, divergence(v, spacing)))


@pytest.mark.parametrize("spacing", [(1, 1), (0.5, 2), (5, 1, 0.8)])
def test_the_step_bound_is_nearly_reached_by_a_checkerboard(spacing):
    board = (-1.0) ** np.indices((1, 30, 30, 30)).sum(axis=0)
    ratio = (gradient(board, spacing) ** 2).sum() / (board**2).sum() / gradient_bound(spacing)
    assert 0.95 < ratio <= 1


@given(seeds, st.integers(1, 6))
def test_the_projection_agrees_with_a_general_optimizer(seed, classes):
    point = np.random.default_rng(seed).normal(0.3, 0.7, classes)
    found = minimize(
        lambda u: ((u - point) ** 2).sum(),
        np.zeros(classes),
        bounds=[(0, None)] * classes,
        constraints={"type": "ineq", "fun": lambda u: 1 - u.sum()},
        tol=1e-12,
    )
    np.testing.assert_allclose(project_admissible(point[:, None])[:, 0], found.x, atol=1e-5)


@pytest.mark.parametrize("shared", [True, False])
def test_the_derivative_agrees_with_finite_differences(shared):
    phi, u, w, direction = np.random.default_rng(0).uniform(0.1, 0.9, (4, 2, 3, 5, 6))
    problem = Problem(phi, np.ones(phi.shape[1:], bool), 0.2, (1, 1), shared)
    step = 1e-6
    change = algorithm1.m(problem, u + step * direction) - algorithm1.m(
        problem, u - step * direction
    )
    adjoint = algorithm1.m_adjoint_derivative(problem, u, w)
    assert np.vdot(adjoint, direction) == pytest.approx(np.vdot(w, change) / (2 * step), rel=1e-7)
