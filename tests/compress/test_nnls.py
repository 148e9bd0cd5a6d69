import itertools

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre
from threadpoolctl import threadpool_info, threadpool_limits

from cvxdesign.core.context import running
from cvxdesign.core.options import Options
from cvxdesign.solvers.caratheodory.nnls import nonnegative_weights
from cvxdesign.solvers.caratheodory.recombination import reduce_support


@pytest.fixture(params=["by size", "proximal"])
def either_start(request, monkeypatch):
    """Small problems would never reach the proximal steps."""
    if request.param == "proximal":
        monkeypatch.setattr("cvxdesign.solvers.caratheodory.nnls._SMALL_WORK", 0)


def solve(values, target):
    with running("test", Options()) as run:
        weights = nonnegative_weights(values, target, run)
    assert (weights >= 0).all()
    used = values[weights > 0]
    assert not len(used) or np.linalg.matrix_rank(used) == len(used)
    return weights


def square(points, degree):
    """Orthonormal polynomials on the square, and their means."""
    x, y = (
        legendre.legvander(axis, degree) * np.sqrt(np.arange(degree + 1) + 0.5) for axis in points.T
    )
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    return np.column_stack([2 * x[:, i] * y[:, j] for i, j in powers]), np.eye(len(powers))[0]


def grid(nodes):
    return np.array(list(itertools.product(nodes, repeat=2)))


def scattered(count):
    return np.random.default_rng(count).uniform(-1, 1, (count, 2))


FEASIBLE = {
    "several panels": square(np.cos(np.pi * scattered(1800)), 24),
    "many candidates": square(scattered(20_000), 4),
    "grid": square(grid(np.linspace(-1, 1, 21)), 10),
    "duplicates": square(np.repeat(grid(np.linspace(-1, 1, 15)), 3, axis=0), 8),
    "rank-deficient product rule": square(grid(legendre.leggauss(16)[0]), 20),
    "a rule hidden among others": square(
        np.vstack([grid(legendre.leggauss(8)[0]), scattered(99)]), 14
    ),
}
INFEASIBLE = {
    "too few": square(scattered(50), 12),
    "holes": square(scattered(400), 16),
    "half of the square": square(np.abs(scattered(600)), 10),
    "coarse grid": square(grid(np.linspace(-1, 1, 13)), 14),
    "a line": square(np.repeat(scattered(200)[:, :1], 2, axis=1), 8),
}


@pytest.mark.usefixtures("either_start")
@pytest.mark.parametrize("name", FEASIBLE)
def test_feasible_moments_are_matched_to_rounding_on_a_vertex(name):
    values, target = FEASIBLE[name]
    assert np.linalg.norm(solve(values, target) @ values - target) < 1e-14


@pytest.mark.usefixtures("either_start")
@pytest.mark.parametrize("name", INFEASIBLE)
def test_an_infeasible_residual_is_least_and_separates(name):
    values, target = INFEASIBLE[name]
    residual = target - solve(values, target) @ values
    _, least = scipy.optimize.nnls(values.T, target, maxiter=10**5)
    assert np.linalg.norm(residual) == pytest.approx(least, rel=1e-9)
    assert (values @ residual).max() < 1e-11 < 1e-6 < target @ residual


def test_gauss_nodes_get_their_weights():
    nodes, weights = legendre.leggauss(9)
    found = solve(*square(grid(nodes), 17))
    np.testing.assert_allclose(found, np.outer(weights, weights).ravel() / 4, rtol=1e-12)


@given(st.integers(1, 40), st.integers(1, 12), st.integers(0, 2**16))
def test_degenerate_problems_meet_the_optimality_conditions(count, width, seed):
    rng = np.random.default_rng(seed)
    values, target = rng.integers(-1, 2, (count, width)) * 1.0, rng.integers(-2, 3, width) * 1.0
    weights = solve(values, target)
    gradient = values @ (weights @ values - target)
    assert gradient.min() > -1e-12
    assert np.abs(gradient * weights).max() < 1e-12


@pytest.mark.usefixtures("either_start")
def test_stopping_at_any_moment_gives_usable_weights():
    values, target = FEASIBLE["grid"]
    errors = []
    for allowed in range(40):
        with running("test", Options()) as run:
            asked = itertools.count()
            run.expired = lambda asked=asked, allowed=allowed: next(asked) >= allowed
            weights = nonnegative_weights(values, target, run)
        assert (weights >= 0).all()
        errors.append(np.linalg.norm(weights @ values - target))
    assert (np.diff(errors) < 1e-10).all()
    assert errors[-1] < 1e-14 < 0.1 < errors[0]


def test_an_interrupt_gets_through_and_leaves_the_threads_as_they_were(monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr("scipy.linalg.blas.dsyrk", interrupt)
    monkeypatch.setattr("cvxdesign.core.threads._THREADED_WORK", 0)
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with pytest.raises(KeyboardInterrupt):
            solve(*FEASIBLE["several panels"])
        assert threadpool_info() == before


def test_reducing_a_support_keeps_the_mass_and_the_moments():
    values, _ = FEASIBLE["grid"]
    weights = np.random.default_rng(0).random(len(values))
    indices, kept = reduce_support(values, weights)
    assert len(indices) <= values.shape[1]
    np.testing.assert_allclose(kept @ values[indices], weights @ values, atol=1e-11)


@pytest.mark.parametrize("is_feasible", [True, False])
def test_a_large_problem_meets_the_optimality_conditions(is_feasible):
    values = np.random.default_rng(0).standard_normal((1600, 520))
    values[:, 0] = 1
    target = np.eye(520)[0] + 5 * (not is_feasible) * np.eye(520)[1]
    weights = solve(values, target)
    gains = values @ (target - weights @ values)
    assert max(gains.max(), np.abs(gains[weights > 0]).max()) < 1e-11
    assert np.allclose(weights @ values, target, rtol=0, atol=1e-14) == is_feasible
