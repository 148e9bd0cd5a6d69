"""What every space promises."""

import pickle

import numpy as np
import pytest

import cvxdesign as cd
from tests.domains.catalogue import DOMAINS

SQUARE = cd.Box([(-1, 1)] * 2)
WAVES = np.array([[1.0, 0.3, -2.0], [0.5, 2.0, 1.0]])


def waves(x):
    return np.exp(1j * x @ WAVES)


def badly_scaled(x):
    return np.column_stack([1e-100 * np.cos(x[:, 0]), 1e100 * x[:, 1], np.exp(x[:, 0])])


ROWS = np.random.default_rng(1).normal(size=(90, 6))
SPACES = {
    **{name: cd.Polynomials(entry.domain, 2) for name, entry in DOMAINS.items()},
    "trigonometric": cd.Trigonometric([(0, 1), (2, -3), (1, 1)]),
    "complex functions": cd.Functions(SQUARE, waves),
    "real functions": cd.Functions(cd.Simplex(2), badly_scaled),
    "real features": cd.Features(ROWS.astype(np.float32)),
    "complex features": cd.Features(ROWS[:, :3] + 1j * ROWS[:, 3:]),
}
every = pytest.mark.parametrize("name", SPACES)


def fine_gram(space, evaluate):
    points, weights = space.domain.rule(61 if space.domain.dim < 3 else 9)
    values = evaluate(points)
    return (values.T * weights) @ values.conj()


@every
def test_the_orthonormal_basis_is_orthonormal(name):
    basis = SPACES[name].orthonormal()
    assert basis.dimension == SPACES[name].dimension
    assert np.abs(fine_gram(basis, basis) - np.eye(basis.dimension)).max() < 1e-13


@every
def test_the_product_moments_span_every_product(name):
    basis = SPACES[name].orthonormal()
    moments = basis.product_moments()
    points = basis.domain.sample(4 * moments.count, np.random.default_rng(0))
    values, span = basis(points), moments.values(points)
    products = (values[:, :, None] * values[:, None].conj()).reshape(len(points), -1)
    coefficients = np.linalg.lstsq(span, products)[0]
    assert np.abs(span @ coefficients - products).max() < 1e-10
    assert basis.product_count() == moments.count
    assert np.allclose(moments.target @ coefficients, np.eye(basis.dimension).ravel(), atol=1e-8)


@pytest.mark.parametrize("name", [n for n, s in SPACES.items() if not s.domain.is_finite])
def test_gradients_match_differences(name):
    basis = SPACES[name].orthonormal()
    domain = basis.domain
    points = domain.sample(5, np.random.default_rng(0))
    step = 1e-6 * domain.tangents(points).sum(axis=2)
    for functions in (basis, basis.moments(), basis.product_moments(), basis.power(2)):
        values, gradients = functions.jet(points)
        ahead, behind = (functions.values(domain.project(points + s)) for s in (step, -step))
        weight = getattr(functions, "importance", getattr(functions, "emphasis", 1))
        error = np.einsum("ijk,ik->ij", gradients, step) - (ahead - behind) / 2
        assert np.abs(error * weight).max() < 1e-11
        assert np.abs((values - functions.values(points)) * weight).max() < 1e-12


@every
def test_a_design_survives_pickling(name):
    design = cd.discretize(SPACES[name], solver="nnls")
    copy = pickle.loads(pickle.dumps(design))
    assert np.array_equal(copy.space(copy.points), design.space(design.points))
    assert not copy.weights.flags.writeable
