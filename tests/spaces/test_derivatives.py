"""A model's derivative is right at any scale of its parameter, and of its features."""

import numpy as np
import pytest
from scipy.special import expit

import cvxdesign as cd

BAND = cd.Box([(400, 4000)])


def line(x, theta):
    return theta[0] * np.exp(-(((x[:, 0] - theta[1]) / theta[2]) ** 2) / 2)


def real_only(model):
    return lambda x, theta: model(x, [float(each) for each in theta])


@pytest.mark.parametrize("wrap", [lambda model: model, real_only], ids=["analytic", "real"])
@pytest.mark.parametrize("baseline", [0, 1])
@pytest.mark.parametrize("width", [10, 0.1, 1e-2, 1e-4])
@pytest.mark.parametrize("centre", [1700, 2345.678])
def test_a_narrow_line_has_its_derivatives(centre, width, baseline, wrap):
    space = cd.Nonlinear(BAND, wrap(lambda x, t: baseline + line(x, t)), [2, centre, width])
    x = centre + width * np.linspace(-5, 5, 41)
    u = (x - centre) / width
    true = np.exp(-(u**2) / 2)[:, None] * np.column_stack([u**0, 2 * u / width, 2 * u**2 / width])
    assert np.all(np.abs(space(x) - true) <= 1e-7 * np.abs(true).max(axis=0))


def test_a_narrow_line_has_the_design_of_a_wide_one():
    design = cd.optimal_design(cd.Nonlinear(BAND, line, [1, 1700, 0.1]))
    # det ∝ u³ exp(−u²) on the points 0 and ±u.
    expected = 1700 + 0.1 * np.sqrt(1.5) * np.array([-1, 0, 1])
    assert np.sort(design.points[:, 0]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("wrap", [lambda model: model, real_only], ids=["analytic", "real"])
def test_a_step_does_not_pass_over_whole_periods_or_a_weak_line(wrap):
    x = np.linspace(0, 1, 11)
    waves = wrap(lambda x, t: t[0] * x[:, 0] + np.sin(2 * np.pi * t[0]))
    space = cd.Nonlinear(cd.Box([(0, 1)]), waves, [4096])
    assert space(x)[:, 0] == pytest.approx(x + 2 * np.pi, rel=1e-7)
    weak = wrap(lambda x, t: t[0] + line(x, [0.01, t[0], 0.01]))
    slope = cd.Nonlinear(BAND, weak, [1700])([1700.01]).item()
    assert slope == pytest.approx(1 + np.exp(-0.5), rel=1e-6)


def test_a_kink_in_the_parameter_is_refused():
    with pytest.raises(cd.InvalidInput, match="two sides differ"):
        cd.Nonlinear(BAND, lambda x, t: np.maximum(t[0].real, 0) * x[:, 0], [0])


def test_a_line_that_no_cover_sees_keeps_its_parameters():
    space = cd.Nonlinear(BAND, lambda x, t: t[3] + line(x, t), [2, 1700, 1e-3, 1])
    offsets = (cd.optimal_design(space).points[:, 0] - 1700) / 1e-3
    for expected in np.sqrt(1.5) * np.array([-1, 0, 1]):
        assert np.abs(offsets - expected).min() < 1e-2


SCENARIOS = np.random.default_rng(0).uniform([-1, 0.5], [1, 2], (40, 2))
WRITINGS = {
    "coordinate": lambda x, theta: expit(theta[1] * (x[:, 0] - theta[0])),
    "column": lambda x, theta: expit(theta[1] * (x - theta[0])),
    "numbers": real_only(lambda x, theta: expit(theta[1] * (x[:, 0] - theta[0]))),
}


@pytest.mark.parametrize("writing", WRITINGS)
def test_many_scenarios_have_their_derivatives_however_the_model_is_written(writing):
    space, x = cd.Nonlinear(cd.Box([(-3, 3)]), WRITINGS[writing], SCENARIOS), np.linspace(-3, 3, 77)
    a, b = SCENARIOS.T[:, :, None]
    slopes = 1 / (2 * np.cosh(b * (x - a) / 2)) ** 2
    exact = np.stack([-b * slopes, (x - a) * slopes], axis=2)
    for each in (space, space.for_search(SCENARIOS, x[:3, None])):
        assert np.abs(each.scenario_values(x[:, None], SCENARIOS)[:, :, 0] - exact).max() < 1e-10


def test_a_change_point_in_many_scenarios_has_its_slope_beside_the_kink():
    hinge = real_only(lambda x, theta: theta[1] * np.maximum(x[:, 0] - theta[0], 0))
    space = cd.Nonlinear(cd.Box([(-3, 3)]), hinge, SCENARIOS)
    offsets = np.geomspace(1e-5, 0.1, 50)
    x = SCENARIOS[0, 0] + np.append(offsets, -offsets)[:, None]
    for each in (space, space.for_search(SCENARIOS, x[:1])):
        slopes = each.scenario_values(x, SCENARIOS)[0, :, 0, 0]
        assert slopes == pytest.approx(np.repeat([-SCENARIOS[0, 1], 0], 50), abs=1e-6)


def test_a_search_from_a_narrow_line_is_not_served_by_a_table_that_misses_it():
    def model(x, theta):
        bump = 1e-3 * np.exp(-(((x[:, 0] - 0.123456) / 1e-6) ** 2))
        return np.sin(theta[0] + x[:, 0]) + theta[1] * (1 + bump)

    space, x = cd.Nonlinear(cd.Box([(-3, 3)]), real_only(model), SCENARIOS), np.array([[0.123456]])
    found = space.for_search(SCENARIOS, x).scenario_values(x, SCENARIOS)
    assert found[:, 0, 0, 1] == pytest.approx(1.001, rel=1e-9)
