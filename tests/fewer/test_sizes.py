"""``size=`` reaches known sizes, judged by closed-form integrals and exact phases."""

from fractions import Fraction

import numpy as np
import pytest
import shapely
from scipy import stats

import cvxdesign as cd
from tests.domains.catalogue import CONTINUOUS, DOMAINS, FRAME, FRAME_MEAN
from tests.oracles import integrals
from tests.oracles.torus import CROSS, EXPERIMENT_3, I3, L1_BALL, mz_error

SQUARE = cd.Box([(-1, 1)] * 2)
SQUARE_MEAN = integrals.box_mean([(-1, 1)] * 2)


def assert_exact(rule, mean, degree):
    assert integrals.monomial_error(mean, degree, rule.points, rule.weights) < 1e-13
    assert rule.weights.min() > 0


def status(design):
    return next(stage.status for stage in design.trace if stage.name == "fewer points")


@pytest.mark.parametrize("name", CONTINUOUS)
def test_every_domain_gets_well_below_caratheodory(name):
    domain, _, _, mean = DOMAINS[name]
    space = cd.Polynomials(domain, 4)
    size = space.dimension // 2 + 1
    rule = cd.quadrature(space, size=size, solver="nnls")
    assert len(rule) <= size
    assert_exact(rule, mean, 4)


@pytest.mark.parametrize(
    ("domain", "mean", "degree", "published"),
    [
        (SQUARE, SQUARE_MEAN, 8, 16),
        (SQUARE, SQUARE_MEAN, 10, 22),
        (SQUARE, SQUARE_MEAN, 11, 24),
        (cd.Simplex(2), integrals.simplex_mean, 9, 19),
        (cd.Simplex(3), integrals.simplex_mean, 5, 14),
        (cd.Sphere(2), integrals.sphere_mean, 9, 32),
    ],
)
def test_published_sizes_are_reached(domain, mean, degree, published):
    rule = cd.quadrature(cd.Polynomials(domain, degree), size=published, solver="nnls")
    assert len(rule) <= published
    assert_exact(rule, mean, degree)


@pytest.mark.parametrize("degree", [1, 6, 19, 39])
def test_gauss_legendre_comes_out_of_the_search(degree):
    # A mesh of two cells has no Gauss rule of its own to start from.
    interval = cd.Mesh([-1, 0.3, 1], [(0, 1), (1, 2)])
    rule = cd.quadrature(cd.Polynomials(interval, degree), size="fewest", solver="nnls")
    nodes, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    order = np.argsort(rule.points[:, 0])
    np.testing.assert_allclose(rule.points[order, 0], nodes, atol=1e-13)
    np.testing.assert_allclose(rule.weights[order], weights / 2, atol=1e-13)


@pytest.mark.parametrize(
    ("domain", "degree", "bound"),
    [(SQUARE, 5, 7), (SQUARE, 7, 12), (cd.Sphere(2), 5, 12), (cd.Ball(4), 3, 8)],
)
def test_fewest_stops_at_moellers_bound(domain, degree, bound):
    rule = cd.quadrature(cd.Polynomials(domain, degree), size="fewest", solver="nnls")
    assert (len(rule), status(rule)) == (bound, "lower bound met")


def test_points_are_strictly_inside_a_polygon_with_a_hole():
    rule = cd.quadrature(cd.Polynomials(FRAME, 8), size=17, solver="nnls")
    assert shapely.contains_xy(shapely.Polygon(FRAME.vertices, FRAME.holes), *rule.points.T).all()
    assert_exact(rule, FRAME_MEAN, 8)


def test_a_thin_triangle_needs_no_more_points_than_a_fat_one():
    thin = cd.Simplex([(0, 0), (1, 0), (0, 1e-9)])
    rule = cd.quadrature(cd.Polynomials(thin, 5), size=7, solver="nnls")
    stretched = rule.points * [1, 1e9]
    assert integrals.monomial_error(integrals.simplex_mean, 5, stretched, rule.weights) < 1e-13


def test_a_thin_slanted_triangle_is_rounded_along_its_length():
    a, b, c, d = 0.8253356, 0.5646425, 0.4126653, 0.2823270
    rule = cd.quadrature(cd.Polynomials(cd.Simplex([(0, 0), (a, b), (c, d)]), 5), size=8)
    a, b, c, d = map(Fraction, (a, b, c, d))
    exact = [(Fraction(x), Fraction(y)) for x, y in rule.points]
    unit = np.array([(x * d - y * c, y * a - x * b) for x, y in exact]) / (a * d - b * c)
    error = integrals.monomial_error(integrals.simplex_mean, 5, unit.astype(float), rule.weights)
    assert error < 1e-13


def test_far_from_the_origin_rounding_ends_the_search_unless_tol_allows_it():
    space = cd.Polynomials(cd.Box([(1e6, 1e6 + 1)] * 2), 3)
    rule = cd.quadrature(space, size=4, solver="nnls", tol=1e-13, strict=False)
    assert status(rule) == "limited by rounding"
    assert len(cd.quadrature(space, size=4, solver="nnls", tol=1e-8)) == 4
    assert len(cd.quadrature(space, size=4, solver="nnls")) == 4


@pytest.mark.parametrize(
    ("frequencies", "size"),
    [
        (L1_BALL, 41),
        (CROSS, 45),
        (I3, 34),
        (EXPERIMENT_3, 50),
        # Slow and fast at once, so that some points are too coarse to move.
        ([0, 64, 5 * 64, 64_000_000, 64 * 2_718_281], 19),
    ],
)
def test_frequency_sets_need_fewer_points_than_differences(frequencies, size):
    design = cd.discretize(cd.Trigonometric(frequencies), size=size, solver="nnls")
    assert len(design) <= size
    assert mz_error(frequencies, design.points, design.weights) < 1e-13


def test_functions_without_a_gradient_get_a_generalised_gauss_rule():
    powers = np.array([0, 1.5, 2.5, 4, 5.5, 7])
    rule = cd.quadrature(cd.Functions(cd.Box([(0, 1)]), lambda x: x**powers), size=3)
    np.testing.assert_allclose(rule.weights @ rule.points**powers, 1 / (powers + 1), atol=1e-11)


def test_a_size_out_of_reach_fails_with_the_smallest_design():
    with pytest.raises(cd.NotCertified, match="7 points, more than size=6") as caught:
        cd.quadrature(cd.Polynomials(SQUARE, 5), size=6, solver="nnls")
    assert_exact(caught.value.design, SQUARE_MEAN, 5)


def test_a_seed_repeats_with_or_without_a_time_limit_that_it_does_not_reach():
    space = cd.Polynomials(cd.Simplex(2), 6)
    first, second, other = (
        cd.quadrature(space, size="fewest", solver="nnls", **options)
        for options in ({}, {"time_limit": 1e4}, {"seed": 1})
    )
    assert status(first) == "budget spent"
    assert np.array_equal(first.points, second.points)
    assert not np.array_equal(first.points, other.points)


def test_a_time_limit_keeps_the_best_certified_rule(monkeypatch):
    # A clock that ticks at each reading, so that the test does not depend on the machine.
    ticks = iter(range(10**9))
    monkeypatch.setattr("time.perf_counter", lambda: float(next(ticks)))
    rule = cd.quadrature(cd.Polynomials(SQUARE, 12), size="fewest", solver="nnls", time_limit=400)
    assert status(rule) == "time limit"
    assert next(ticks) < 440
    assert len(rule) < 49
    assert_exact(rule, SQUARE_MEAN, 12)


def test_a_large_search_on_the_torus_starts_from_a_lattice():
    frequencies = cd.hyperbolic_cross(3, 8)
    design = cd.discretize(cd.Trigonometric(frequencies), size=400)
    assert "nnls" not in {stage.solver for stage in design.trace}
    assert mz_error(frequencies, design.points, design.weights) < 1e-13


def test_subgroups_of_the_polytopes_find_a_small_rule_for_the_normal_distribution():
    covariance = np.eye(5) + 0.5
    space = cd.Polynomials(cd.Distribution(stats.multivariate_normal(np.zeros(5), covariance)), 7)
    rule = cd.quadrature(space, size=88)  # cyclic groups alone end at 92
    assert len(rule) <= 88 and rule.weights.min() > 0
    for direction in np.random.default_rng(0).standard_normal((20, 5)):
        z = rule.points @ direction / np.sqrt(direction @ covariance @ direction)
        assert np.allclose(
            rule.weights @ np.vander(z, 8, True), [1, 0, 1, 0, 3, 0, 15, 0], 0, 1e-11
        )


@pytest.mark.parametrize("seed", [0, 3])
def test_a_second_round_escapes_the_size_that_most_descents_reach(seed):
    def mean(powers):
        return np.prod([stats.norm.moment(k) for k in powers])

    plane = cd.Distribution(stats.multivariate_normal(np.zeros(2)))
    rule = cd.quadrature(cd.Polynomials(plane, 9), size="fewest", seed=seed)
    assert len(rule) <= 18  # and 19 is the trap
    assert integrals.monomial_error(mean, 9, rule.points, rule.weights) < 1e-10
    assert rule.weights.min() > 0
