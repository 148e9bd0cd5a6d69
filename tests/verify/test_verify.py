import numpy as np
import pytest
from scipy.integrate import lebedev_rule

import cvxdesign as cd
from tests.oracles.torus import mz_error
from tests.verify.radon import RADON_POINTS, RADON_WEIGHTS

TRIANGLE = cd.Polynomials(cd.Simplex(2), 5)
INTERVAL = cd.Box([(-1, 1)])


@pytest.mark.parametrize("order", [*range(3, 33, 2), 35, 41, 59])
def test_lebedev_rules_pass_at_their_degree_unless_a_weight_is_negative(order):
    points, weights = lebedev_rule(order)
    own, above = (
        cd.verify(cd.Polynomials(cd.Sphere(2), degree), points.T, weights, claim="quadrature")
        for degree in (order, order + 1)
    )
    assert own.holds == (order not in (13, 25, 27))
    assert own.residual < own.tol
    assert all(f"{np.sum(weights < 0)} negative weights" in finding for finding in own.findings)
    assert not above.holds
    assert f"degree {order + 1}" in above.findings[-1]


@pytest.mark.parametrize(
    ("total", "holds"), [(1, True), (0.5, True), (2, False), (0.5 + 1e-9, False)]
)
def test_weights_sum_to_one_or_to_the_volume_and_to_nothing_else(total, holds):
    certificate = cd.verify(TRIANGLE, RADON_POINTS, total * RADON_WEIGHTS, claim="quadrature")
    assert certificate.holds == holds
    assert holds or "sum to" in certificate.findings[0]


def test_one_mistyped_digit_fails():
    weights = RADON_WEIGHTS + 1e-11 * np.eye(7)[3]
    assert not cd.verify(TRIANGLE, RADON_POINTS, weights, claim="quadrature").holds


@pytest.mark.parametrize("tol", [None, 0.1])
def test_an_exact_rule_with_a_point_outside_fails(tol):
    points, weights = [-1.01, 1 / 3.03], np.array([1 / 3.03, 1.01]) / (1.01 + 1 / 3.03)
    certificate = cd.verify(
        cd.Polynomials(INTERVAL, 2), points, weights, claim="quadrature", tol=tol
    )
    assert certificate.residual < 1e-15
    assert certificate.findings == ("1 point outside the domain (row 0)",)


def test_few_digits_on_a_sphere_pass_a_matching_tolerance_with_a_note():
    points, weights = lebedev_rule(7)
    arguments = cd.Polynomials(cd.Sphere(2), 7), points.T.round(6), weights
    assert not cd.verify(*arguments, claim="quadrature").holds
    certificate = cd.verify(*arguments, claim="quadrature", tol=1e-5)
    assert certificate.holds
    assert "moved onto the domain" in certificate.notes[0]


def test_a_discretization_is_judged_with_equal_weights_by_default():
    space, grid = cd.Trigonometric([0, 1, 3]), np.arange(4) / 4
    assert cd.verify(space, grid, claim="discretization").holds
    assert not cd.verify(space, grid, claim="discretization", p=4).holds
    residual = cd.verify(space, grid[:3], claim="discretization").residual
    assert residual == pytest.approx(mz_error([0, 1, 3], grid[:3, None], np.full(3, 1 / 3)))


def test_optimality_is_judged_on_the_domain_or_on_candidates():
    space = cd.Polynomials(INTERVAL, 2)
    assert cd.verify(space, [-1, 0, 0.5, 1], [1 / 3, 1 / 3, 0, 1 / 3], claim="optimal").holds
    assert cd.verify(space, [-1, 0, 1], [0.25, 0.5, 0.25], claim="optimal", criterion="I").holds
    narrow = [-0.5, 0, 0.5]
    assert cd.verify(space, narrow, claim="optimal", candidates=[*narrow, 0.2]).holds
    certificate = cd.verify(space, narrow, claim="optimal")
    assert not certificate.holds
    assert 0 < certificate.efficiency <= 0.25  # the true efficiency
    assert "singular" in cd.verify(space, [0, 1], claim="optimal").findings[0]


@pytest.mark.parametrize("claim", ["discretization", "quadrature", "optimal"])
@pytest.mark.parametrize("weights", [[0, 0], [-1, -1], [1e308, 1e308], [1e308, -1e308]])
def test_absurd_weights_are_a_failed_certificate(claim, weights):
    assert not cd.verify(cd.Polynomials(INTERVAL, 1), [-1, 1], weights, claim=claim).holds


@pytest.mark.parametrize(
    ("points", "keywords", "message"),
    [
        ([], {}, "at least one"),
        ([0, np.nan], {}, "row 1"),
        ([0, 1], {"weights": [1]}, r"\(2,\)"),
        ([0], {"claim": "exact"}, "'quadrature'"),
        ([0], {"p": 4}, "discretization"),
        ([0], {"criterion": "A"}, "optimal"),
        ([0], {"claim": "optimal", "criterion": "Z"}, "'D'"),
    ],
)
def test_bad_input_is_refused(points, keywords, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.verify(cd.Polynomials(INTERVAL, 1), points, **{"claim": "quadrature", **keywords})


def test_an_optimum_with_a_repeated_least_eigenvalue_is_confirmed():
    # Of a quadratic on the square, with 0.4 at the centre, 0.1 on edges and 0.05 at corners.
    model = cd.Functions(
        cd.Box([(-1, 1)] * 2), lambda x: np.column_stack([x[:, 0] ** 0, x, x**2, x.prod(axis=1)])
    )
    grid = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
    weights = np.array([0.4, 0.1, 0.05])[np.abs(grid).sum(axis=1)]
    assert cd.verify(model, grid, weights, claim="optimal", criterion="E").holds
    uniform = cd.verify(model, grid, claim="optimal", criterion="E")
    least = np.linalg.eigvalsh(model(grid).T @ model(grid) / 9)[0]
    assert least / 0.2 - 1e-5 < uniform.efficiency <= least / 0.2 + 1e-12


def test_a_singular_optimum_is_confirmed():
    # The value at 0.5 is best estimated there, with variance 1.
    line = cd.Functions(cd.Box([(-1, 1)]), lambda x: x ** np.arange(3))
    assert cd.verify(line, [0.5], claim="optimal", criterion="c", c=[1, 0.5, 0.25]).holds


def test_a_count_of_candidates_is_not_taken_for_a_row():
    space = cd.Features(np.random.default_rng(0).standard_normal((30, 2)))
    with pytest.raises(cd.InvalidInput, match="array of points"):
        cd.verify(space, [0, 1], claim="optimal", candidates=10)
