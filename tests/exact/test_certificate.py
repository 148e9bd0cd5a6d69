"""A certificate fails when it should, and says why."""

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.exact import Discretization, Quadrature
from cvxdesign.core.arrays import Rule
from tests.oracles.torus import I3, mz_error

INTERVAL = cd.Box([(-1, 1)])


def judge(claim, space, points, weights):
    return claim.check(space, Rule(np.array(points, float)[:, None], np.array(weights)), None)


def test_a_point_moved_by_one_rounding_unit_fails():
    design = cd.discretize(cd.Trigonometric(I3))
    points = design.points.copy()
    heaviest = design.weights.argmax()
    points[heaviest, 0] = np.nextafter(points[heaviest, 0], 1)
    certificate = Discretization().check(design.space, Rule(points, design.weights), None)
    assert not certificate.holds
    assert certificate.residual == pytest.approx(mz_error(I3, points, design.weights), abs=2e-15)


@pytest.mark.parametrize(("claim", "degree"), [(Quadrature(), 2), (Discretization(), 1)])
def test_an_exact_rule_fails_for_a_negative_weight_or_a_point_outside(claim, degree):
    space = cd.Polynomials(INTERVAL, degree)
    negative = judge(claim, space, [-0.5, 0, 0.5], [2 / 3, -1 / 3, 2 / 3])
    outside = judge(claim, space, [-2, 0, 2], [1 / 24, 11 / 12, 1 / 24])
    assert max(negative.residual, outside.residual) < 1e-14
    assert (negative.holds, negative.findings) == (False, ("1 negative weight (row 1)",))
    assert (outside.holds, outside.findings) == (
        False,
        ("2 points outside the domain (rows 0, 2)",),
    )


def test_the_weights_must_sum_to_one_even_if_the_space_cannot_tell():
    certificate = judge(Quadrature(), cd.Trigonometric([1]), [0, 0.5], [1.0, 1.0])
    assert certificate.residual < 1e-15
    assert certificate.findings == ("the weights sum to 2.0, not 1",)


def test_the_worst_function_is_named():
    certificate = judge(
        Quadrature(), cd.Polynomials(INTERVAL, 4), [-1, 0, 1], np.array([1, 4, 1]) / 6
    )
    assert certificate.residual == pytest.approx(3 * (1 / 3 + 2 / 3 * 3 / 8))
    assert "degree 4" in certificate.findings[0]


def test_points_where_the_functions_overflow_or_are_undefined_only_fail():
    root = cd.Functions(cd.Box([(0, 1)]), np.sqrt)
    for space, point in [(root, -1), (cd.Polynomials(INTERVAL, 9), 1e300)]:
        for claim in (Quadrature(), Discretization()):
            assert judge(claim, space, [point], [1.0]).residual == np.inf


@pytest.mark.parametrize("low", [273.15, -1e4])
@pytest.mark.parametrize(("claim", "degree"), [("quadrature", 9), ("discretization", 4)])
def test_the_default_tolerance_allows_for_the_rounding_of_shifted_points(low, claim, degree):
    nodes, weights = np.polynomial.legendre.leggauss(5)
    points, box = low + (nodes + 1) / 2, cd.Box([(low, low + 1)])
    powers = cd.Functions(box, lambda x: (2 * (x - low) - 1) ** np.arange(degree + 1))
    for space in cd.Polynomials(box, degree), powers:
        assert cd.verify(space, points, weights / 2, claim=claim).holds
        assert not cd.verify(space, points + 1e-8, weights / 2, claim=claim).holds


@pytest.mark.parametrize("domain", [INTERVAL, cd.Box([(2, 3), (0, 1e9)]), cd.Simplex(np.eye(3))])
def test_the_default_tolerance_of_an_ordinary_domain_is_not_raised(domain):
    assert cd.Polynomials(domain, 9).default_tol == 1e-13


@pytest.mark.parametrize(
    ("residual", "shown"),
    [(1.231e-14, "1.24e-14"), (9.991e-3, "1.00e-02"), (1e-13, "1.00e-13"), (np.inf, "inf")],
)
def test_a_report_rounds_its_bounds_outwards(residual, shown):
    report = repr(cd.Certificate(claim="", holds=True, residual=residual, efficiency=0.9876549))
    assert f" {shown}\n" in report
    assert "at least 0.987654\n" in report
