import numpy as np
import pytest

import cvxdesign as cd
from tests.domains.catalogue import DOMAINS, ELL, ELL_MEAN
from tests.oracles.integrals import box_mean, monomial_error

SQUARE = cd.Box([(-1, 1)] * 2)


@pytest.mark.parametrize(
    ("name", "degree"),
    [
        *((name, 5) for name in DOMAINS),
        ("ball", 14),
        ("tetrahedron", 12),
        ("3-sphere", 8),
        ("frame", 10),
        ("ell", 15),
    ],
)
def test_every_monomial_is_integrated_with_positive_weights_inside(name, degree):
    space = cd.Polynomials(DOMAINS[name].domain, degree)
    rule = cd.quadrature(space)
    assert len(rule) <= space.dimension
    assert rule.weights.min() > 0
    assert space.domain.contains(rule.points).all()
    assert monomial_error(DOMAINS[name].mean, degree, rule.points, rule.weights) < 1e-13
    assert rule.integrate(lambda x: 1) == pytest.approx(DOMAINS[name].volume)


def test_the_default_is_no_larger_than_the_gauss_product():
    assert len(cd.quadrature(cd.Polynomials(SQUARE, 10))) <= 36


@pytest.mark.parametrize("degree", [1, 6, 39])
def test_an_interval_gets_gauss_legendre(degree):
    rule = cd.quadrature(cd.Polynomials(cd.Box([(-1, 1)]), degree))
    nodes, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    assert np.allclose(rule.points[:, 0], nodes, rtol=0, atol=1e-14)
    assert np.allclose(rule.weights, weights / 2, rtol=0, atol=1e-14)


def test_a_complex_space_needs_at_most_2n_plus_1_points():
    rates = np.array([0.7, 2.1, -3.3, 5.2])
    space = cd.Functions(cd.Box([(0, 1)]), lambda x: np.exp(1j * rates * x))
    rule = cd.quadrature(space)
    assert len(rule) <= 9
    assert np.allclose(
        rule.mean(space), (np.exp(1j * rates) - 1) / (1j * rates), atol=1e-13, rtol=0
    )


def test_a_box_far_from_the_origin_gets_an_exact_rule():
    rule = cd.quadrature(cd.Polynomials(cd.Box([(1e8, 1e8 + 1)] * 2), 8))
    assert monomial_error(box_mean([(0, 1)] * 2), 8, rule.points - 1e8, rule.weights) < 1e-14


def test_a_thin_slanted_polygon_gets_an_exact_rule():
    # Shearing by powers of two is exact, and so is undoing it.
    outline = [(x, x + y * 2.0**-20) for x, y in ELL]
    rule = cd.quadrature(cd.Polynomials(cd.Polygon(outline), 8))
    x, y = rule.points.T
    unsheared = np.column_stack([x, (y - x) * 2.0**20])
    assert monomial_error(ELL_MEAN, 8, unsheared, rule.weights) < 1e-13


def test_high_dimensions_need_no_product_rule():
    rule = cd.quadrature(cd.Polynomials(cd.Box([(0, 1)] * 24), 1))
    assert np.allclose(rule.mean(lambda x: x), 0.5, atol=1e-14, rtol=0)
    rule = cd.quadrature(cd.Polynomials(cd.Ball(22), 2))
    assert np.allclose((rule.points.T * rule.weights) @ rule.points, np.eye(22) / 24, atol=1e-14)


def test_given_candidates_are_used_as_they_are():
    grid = np.linspace(-1, 1, 5001, dtype=np.float32)
    rule = cd.quadrature(cd.Polynomials(cd.Box([(-1, 1)]), 30), candidates=grid)
    assert np.array_equal(rule.points[:, 0], grid[rule.indices])
    assert monomial_error(box_mean([(-1, 1)]), 30, rule.points, rule.weights) < 1e-14


def test_too_few_candidates_are_enlarged_unless_that_is_forbidden():
    space = cd.Polynomials(SQUARE, 6)
    assert cd.quadrature(space, candidates=10).indices is None
    with pytest.raises(cd.Infeasible):
        cd.quadrature(space, candidates=10, refine=False)
    assert not cd.quadrature(space, candidates=10, refine=False, strict=False).certificate.holds


def test_fixed_candidates_can_be_searched_for_fewer_points_and_equal_weights():
    space = cd.Polynomials(cd.Sphere(1), 3)
    circle = np.exp(2j * np.pi * np.arange(12) / 12)[:, None].view(float)
    assert len(cd.quadrature(space, candidates=circle, size="fewest")) == 4
    assert np.ptp(cd.quadrature(space, candidates=circle, equal_weights=True).weights) == 0


def test_an_unreachable_size_is_not_certified_but_keeps_the_best():
    space = cd.Polynomials(cd.PointSet(np.random.default_rng(0).random(40)), 5)
    with pytest.raises(cd.NotCertified, match="size=4") as caught:
        cd.quadrature(space, size=4)
    assert len(caught.value.design) == 6
    assert caught.value.design.certificate.residual < 1e-13


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_weights_of_very_different_sizes_do_not_stall_the_simplex_method(solver):
    grid = np.stack(np.meshgrid(*[np.linspace(-8, 8, 41)] * 2), axis=-1).reshape(-1, 2)
    normal = cd.PointSet(grid, np.exp(-(grid**2).sum(axis=1) / 2))
    rule = cd.quadrature(cd.Polynomials(normal, 12), solver=solver)
    assert rule.mean(lambda x: x[:, 0] ** 4 * x[:, 1] ** 2) == pytest.approx(3, rel=1e-10)


def test_many_rows_with_a_constant_column_gain_no_false_moment():
    matrix = np.random.default_rng(0).lognormal(size=(5000, 1)) ** np.arange(5)
    rule = cd.quadrature(cd.Features(matrix))
    assert len(rule) == rule.certificate.support_bound == 5
    assert rule.weights @ matrix[rule.indices] == pytest.approx(matrix.mean(axis=0), rel=1e-12)


def test_functions_are_whitened_in_the_measure_of_a_weighted_set():
    laguerre = cd.PointSet(*np.polynomial.laguerre.laggauss(50))
    space = cd.Functions(laguerre, lambda x: x ** np.arange(5))
    assert cd.quadrature(space).mean(space) == pytest.approx([1, 1, 2, 6, 24], rel=1e-11)


def test_a_known_rule_is_kept_when_time_runs_out_on_the_grid():
    rule = cd.quadrature(cd.Polynomials(SQUARE, 7), time_limit=1e-9)
    assert len(rule) == 16 and rule.certificate.holds
    assert np.isclose(rule.weights @ (rule.points[:, 0] ** 4 * rule.points[:, 1] ** 2), 1 / 15)
