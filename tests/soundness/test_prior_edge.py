"""A step at a face, in a corner or in a tail of a prior counts as an error of its rules."""

import numpy as np
import pytest
from scipy import stats

import cvxdesign as cd
from cvxdesign.certificates.optimality import Optimality
from cvxdesign.certificates.robust import Robustness
from cvxdesign.core.arrays import Rule
from cvxdesign.domains.measure import measure_of
from cvxdesign.experiment.scenarios.prior_edge import _SHARES, _steps, missed_at_edge

LINE, SQUARE = cd.Box([(1, 2)]), cd.Box([(1e3, 2e3), (0, 1e-3)])
NORMAL = cd.Distribution(stats.norm())


def missed(prior, logs_at, degree=15, most_mass=1.0):
    return missed_at_edge(prior, measure_of(prior).rule(degree), logs_at, most_mass)


@pytest.mark.parametrize("slope", [1, 100, 0])
def test_a_threshold_just_inside_the_prior_does_not_pass_for_smooth(slope):
    def model(x, theta):
        return theta[0] * x[:, 0] * np.where(np.real(theta[0]) > 1.9999, slope, 1)

    design = Rule(np.array([[2.0]]), np.ones(1))
    evidence = *design[:2], np.ones(1), *design[:2], np.zeros(1, dtype=int)
    claim = Robustness(Optimality(), "mean", *evidence, degree=15, scenarios=np.array([[1.5]]))
    found = claim.check(cd.Nonlinear(cd.PointSet([1.0, 2]), model, LINE), design, None)
    assert found.holds == (slope == 1)
    if slope:
        true = np.log(4) + 1e-4 * np.log(slope**2)
        assert abs(found.value - true) <= (found.integration_error or 0) + 1e-12
    else:
        assert found.efficiency == 0 and found.value == -np.inf


@pytest.mark.parametrize("depth", np.geomspace(3e-8, 1e-2, 6), ids="{:.0e}".format)
@pytest.mark.parametrize(
    ("prior", "beyond", "mass"),
    [
        (LINE, lambda t, d: t[:, 0] < 1 + d, lambda d: d),
        (SQUARE, lambda t, d: t[:, 1] > 1e-3 * (1 - d), lambda d: d),
        (SQUARE, lambda t, d: (t[:, 0] < 1e3 * (1 + d)) & (t[:, 1] < 1e-3 * d), lambda d: d**2),
        (cd.Ball(2), lambda t, d: np.linalg.norm(t, axis=1) > 1 - d, lambda d: d * (2 - d)),
        (NORMAL, lambda t, d: t[:, 0] > stats.norm.isf(d), lambda d: d),
    ],
    ids=["end", "face", "corner", "rim", "tail"],
)
def test_a_step_counts_with_at_least_the_mass_beyond_it(prior, beyond, mass, depth):
    error = missed(prior, lambda t: -3.0 * beyond(t, depth), degree=5)
    assert 3 * mass(depth) <= error + 1e-9
    assert prior is NORMAL or error < 3 * 200 * max(depth, 1e-7)


def test_no_step_or_kink_falls_between_the_points_of_a_chord():
    for depth in np.geomspace(1.98e-3, 1.98e-2, 60):
        assert missed(LINE, lambda t, d=depth: 1.0 * (t[:, 0] > 2 - d)) >= depth
        # An efficiency gives away twice the error.
        assert 2 * missed(LINE, lambda t, d=depth: 2 * (t[:, 0] - 2 + d).clip(0)) > depth**2


def test_a_kink_shows_even_where_one_coefficient_vanishes():
    kinks = (_SHARES - np.linspace(0.1, 0.9, 801)[:, None]).clip(0)
    assert _steps(kinks).min() > 0.01


def test_the_error_does_not_depend_on_the_units_of_the_prior():
    def error(scales):
        prior = cd.Polygon(np.array([[0, 0], [1, 0], [0.3, 1]]) * scales)
        return missed(prior, lambda t: 1.0 * (t[:, 1] < 1e-3 * scales[1]))

    assert [error([1, 2.0**-20]), error([2.0**-20, 1])] == pytest.approx([error([1, 1])] * 2)


def test_a_design_that_is_singular_on_a_sliver_has_no_mean():
    assert missed(LINE, lambda t: np.where(t[:, 0] < 1 + 2e-8, -np.inf, 0)) == np.inf


def test_no_scenario_outside_the_prior_counts():
    assert missed(cd.Sphere(3), lambda t: 1.0 * (np.linalg.norm(t, axis=1) < 1 - 1e-4)) == 0


def test_a_large_part_of_the_prior_is_left_to_the_sample():
    assert 1e-3 <= missed(LINE, lambda t: 1.0 * (t[:, 0] > 1.99), most_mass=1e-3) < 2.1e-3


def test_smooth_functions_show_nothing_and_a_singular_edge_about_what_the_rule_misses():
    assert missed(LINE, lambda t: np.sin(3 * t[:, 0])) < 1e-12
    assert missed(NORMAL, lambda t: t[:, 0] ** 4) == 0
    nodes, weights, _ = measure_of(LINE).rule(15)
    true = abs(weights @ np.log(nodes[:, 0] - 1) + 1)
    assert 0 < missed(LINE, lambda t: np.log(t[:, 0] - 1)) < true


@pytest.mark.parametrize("prior", [LINE, NORMAL], ids=["edge", "tail"])
def test_where_the_model_is_not_defined_the_rest_is_still_looked_at(prior):
    low, high, mass = (1 + 1e-4, 2 - 1e-3, 1e-3) if prior is LINE else (-4, 4, stats.norm.sf(4))

    def logs_at(thetas):
        if thetas.min() < low:
            raise cd.InvalidInput("outside the model's range")
        return 1.0 * (thetas[:, 0] > high)

    assert mass <= missed(prior, logs_at, degree=5) < np.inf


def test_an_underflow_in_a_tail_is_a_high_step():
    error = missed(NORMAL, lambda t: np.where(t[:, 0] > 4, -np.inf, 0), degree=5)
    assert 700 * stats.norm.sf(4) < error < np.inf
