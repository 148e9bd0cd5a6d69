"""The means, bases, searches and samples on which a certificate over scenarios rests."""

from types import SimpleNamespace

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates import robust
from cvxdesign.certificates.optimality import Optimality
from cvxdesign.core.arrays import Rule
from cvxdesign.core.whitening import PLAIN_CONDITION
from cvxdesign.experiment.criteria import Determinant
from cvxdesign.experiment.scenarios import prior_sample, search
from cvxdesign.experiment.scenarios.ensemble import Ensemble, _plain_whitenings
from cvxdesign.experiment.scenarios.goals import Mean
from cvxdesign.experiment.scenarios.prior import over_prior
from tests.soundness.test_scenario_bounds import (
    BETAS,
    DESIGN,
    EACH,
    PLACES,
    TABLE,
    TERMS,
    at,
    claim_of,
    decay,
    decay_claim,
    efficiency,
    judged,
    listing,
    question_of,
)


def mean_of(units, exponent, prior):
    criteria = [SimpleNamespace(value=lambda phi, u=u: u * phi**exponent) for u in units]
    return Mean.of(SimpleNamespace(criteria=criteria), np.array(prior))


@pytest.mark.parametrize("scale", [1, 1e-161])
@pytest.mark.parametrize("exponent", [-2, 0.5])
def test_a_mean_is_that_of_the_criterion_in_its_own_units(exponent, scale):
    units, prior, phi = np.array([3, 0.2]), np.array([0.3, 0.7]), np.array([[2, 5], [1, 1e-200]])
    goal = mean_of(units, exponent, scale * prior)
    terms = prior * units * phi[0] ** exponent
    assert goal.criterion(goal.value(np.log(phi[0]))) == pytest.approx(terms.sum(), rel=1e-12)
    assert goal.shares(np.log(phi[0]), np.ones(1)) == pytest.approx(terms / terms.sum())
    assert goal.shares(np.log(phi[1]), np.ones(1)).max() == 1
    assert goal.pieces(np.log(phi))[:, 0] == pytest.approx([*map(goal.value, np.log(phi))])


@pytest.mark.parametrize(("units", "exponent"), [([1, 0], -1), ([1, np.inf], 1), ([1, 1], 1.5)])
def test_a_mean_that_loses_a_scenario_or_is_not_concave_is_refused(units, exponent):
    with pytest.raises(cd.InvalidInput, match="concave and of moderate size"):
        mean_of(units, exponent, [0.5, 0.5])


def test_a_design_that_beats_all_allowed_ones_has_an_efficiency_of_one():
    claim = claim_of("mean", Optimality(upper=np.full(5, 0.2)), witness=np.full(5, 0.2))
    found = judged(claim, [0.4, 0.1, 0.1, 0.1, 0.3])
    assert not found.holds and found.efficiency == 1


def test_each_dual_point_is_divided_by_its_own_polar(monkeypatch):
    honest, polar = judged(claim_of("mean")).efficiency, Determinant.polar
    monkeypatch.setattr(Determinant, "polar", lambda *arguments: polar(*arguments) / 2)
    assert judged(claim_of("mean")).efficiency == pytest.approx(honest / 2)
    factors = iter([1, np.inf, 1])
    monkeypatch.setattr(Determinant, "polar", lambda *given: polar(*given) * next(factors, 1))
    assert judged(claim_of("mean")).efficiency == 0


def test_the_higher_of_two_peaks_sets_the_bound():
    thetas, grid = np.array([-8, -0.4]), np.linspace(0, 6, 60001)
    design = Rule(np.array([[0.25], [5]]), np.array([0.3, 0.7]))
    found = decay_claim("mean", [0.25, 5], design).check(decay(thetas[:, None]), design, None)
    sums = design.points.T**2 * np.exp(np.outer(thetas, design.points)) @ design.weights
    most = (1 / sums @ (grid**2 * np.exp(np.outer(thetas, grid)))).max()
    assert found.efficiency == pytest.approx(2 / most, rel=1e-6)


@pytest.mark.parametrize("thetas", [[-1.0, -3], [-3.0, -1]], ids=str)
def test_the_worst_scenario_is_found_wherever_it_is_listed(thetas):
    claim = decay_claim("worst", [1, 1], at(1))
    found = claim.check(decay(np.array(thetas)[:, None]), at(2.2), None)
    assert found.value == pytest.approx(efficiency([-3], at(2.2))[0], rel=1e-9)


def test_whole_runs_are_bounded_on_all_the_interval_if_any_descent_ends_lower(monkeypatch):
    ends = np.array([[-1.0], [-2.9]])
    found = search.Descents(ends, ends, np.log([1, 0.9]), [at(2), at(1.9)])
    monkeypatch.setattr(robust, "worse_scenarios", lambda *_: found)
    claim = decay_claim("worst", [2], at(2), scenarios=ends[:1], runs=1)
    value = claim.check(decay(cd.Box([(-3, -1)])), at(2), None).value
    assert value == pytest.approx(efficiency([-2.9], at(2))[0], rel=1e-9)


def test_every_listed_scenario_must_lie_in_the_set():
    claim = decay_claim("worst", [2, 1], at(2), scenarios=np.array([[-1.0], [-3]]))
    with pytest.raises(cd.InvalidInput, match="must have the scenarios"):
        claim.check(decay(cd.Box([(-2, -1)])), at(2), None)


def test_only_a_fine_rule_is_searched_by_the_guidance_of_a_coarser_one():
    space = decay(cd.Box([(-4, -1)]))
    base = Optimality().problem_for(space.at(np.array([-2.0])), at(1))[0]
    assert over_prior(space, base, 19)[1].guide is None
    assert len(over_prior(space, base, 21)[1].guide[0]) >= 4


def test_a_step_of_the_climb_is_shortened_only_along_an_axis_that_changes_the_rows_fast():
    plane = cd.Functions(cd.Box([(0, 1)] * 2), lambda x: np.cos([40, 0.01, 0] * x[:, [0, 1, 1]]))
    space, design = cd.GLM(plane, "normal", np.eye(3)[:2]), Rule(np.eye(2), np.full(2, 0.5))
    ensemble = Ensemble.of(
        space, Optimality().problem_for(space.at(np.ones(3)), design)[0], np.eye(3)
    )
    points = np.array([[0.2, 0.01]])
    steps, rows = ensemble.frames(points)[0].T, ensemble.features(points)[0, 0]
    moved = ensemble.features(points + 1e-5 * steps[0])[0, 0]
    assert np.linalg.norm(moved - rows) == pytest.approx(
        1e-5 * max(np.linalg.norm(rows), 3**0.5), rel=1e-2
    )
    assert np.array_equal(steps[1], space.domain.tangents(points)[0, :, 1])


def test_the_climb_has_a_step_for_each_tangent_and_none_for_a_finite_factor():
    domain = cd.Product(cd.Box([(0, 1)]), cd.PointSet([1.0, 2]))
    space = cd.GLM(cd.Functions(domain, lambda x: x), "poisson", -np.eye(2))
    rule = Rule(np.array([[0.2, 1], [0.7, 2]]), np.full(2, 0.5))
    ensemble = decay_claim("mean", [1, 1], rule).ensemble_for(space, rule)[0]
    assert ensemble.frames(rule.points).shape == domain.tangents(rule.points).shape


def test_dips_are_those_of_the_ratio_to_each_scenarios_own_design(monkeypatch):
    thetas, seen, dips = [-8, -2, -0.5], [], search._dips
    monkeypatch.setattr(search, "_dips", lambda at, logs: seen.append(logs) or dips(at, logs))
    ensemble, optima = listing(thetas)
    search.worse_scenarios(ensemble, at(1), optima)
    own = [efficiency([theta], one)[0] for theta, one in zip(thetas, optima, strict=True)]
    assert np.exp(seen[0]) == pytest.approx(efficiency(thetas, at(1)) / own)


def test_a_gram_matrix_gives_a_basis_only_where_it_is_accurate():
    changes = [np.diag([1e5, 1e-3]), np.diag([1e-160, 1]), np.diag([1e160, 1])]
    changes.append([[1, 1], [0, 0.1 / PLAIN_CONDITION]])
    rows = TERMS @ np.array(changes)
    plain, *others = _plain_whitenings(rows)
    assert np.allclose(plain.apply(rows[0]).T @ plain.apply(rows[0]), 5 * np.eye(2))
    assert others == [None] * 3


def test_a_dip_is_lower_than_its_neighbour_on_either_side():
    scenarios, logs = np.array([[0, 1, 2, 3, 4, 4.1]]).T, np.array([9, 5, 8, 0, 3, 9]) / 100
    assert sorted(search._dips(scenarios, logs)) == [1, 3]


def test_descents_take_short_steps_from_a_cover_that_no_solver_is_likely_to_have(monkeypatch):
    seeds, steps, generator, climb = [], [], np.random.default_rng, search.climb
    ensemble, optima = listing([-8, -1])

    def watched(domain, loss, frames, starts):
        steps.append(np.abs(frames(starts) / domain.tangents(starts)).max())
        return climb(domain, loss, frames, starts)

    monkeypatch.setattr(search, "climb", watched)
    monkeypatch.setattr(np.random, "default_rng", lambda s: seeds.append(s) or generator(s))
    search.worse_scenarios(ensemble, at(1), optima)
    assert seeds[0] > 2**64 and steps == pytest.approx([0.1] * len(steps))


def test_the_sample_follows_the_determinant_with_the_existing_runs():
    design = Rule(PLACES, DESIGN)
    base = question_of("D", [0, 3]).problem_for(TABLE.at(BETAS[0]), design)[0]
    matrices = np.einsum("i,kiab->kab", DESIGN + np.array([0.5, 0, 0, 0.5, 0]), EACH)
    logs = prior_sample._log_determinants(TABLE, base, design, BETAS)
    assert logs == pytest.approx(np.linalg.slogdet(matrices)[1] / 2)


def sampled(values, degree):
    """What a sample shows, if these are the two functions at two points of the design."""
    space = cd.GLM(cd.Features(TERMS), "poisson", cd.Box([(0, 1)] * 2))
    design = Rule(PLACES[:2], np.full(2, 0.5))
    base = Optimality().problem_for(space.at(np.zeros(2)), design)[0]
    space.scenario_values = lambda points, thetas: values(points.T, thetas[:, :1])[:, :, None]
    return prior_sample.missed_by_rule(space, base, degree, design)


def test_a_sample_shows_a_low_step_on_a_steep_quartic(monkeypatch):
    monkeypatch.setattr(prior_sample, "missed_at_edge", lambda *_: 0.0)

    def values(x, theta):
        logs = 9 * theta**4 + 1e-3 * (np.abs(theta - 0.6) < 0.02)
        return np.exp(logs / 2)[..., None] * np.stack([x**0, x], axis=2)

    assert 4e-5 < sampled(values, 9) < 8e-5


def test_a_sample_shows_a_band_on_which_only_rounding_keeps_the_design_regular(monkeypatch):
    monkeypatch.setattr(prior_sample, "missed_at_edge", lambda *_: 0.0)

    def values(x, theta):
        slopes = np.where((np.abs(theta - 0.6) < 0.02) & (x == 1), 1e-15, x)
        return np.stack([slopes**0, 1 + slopes], axis=2)

    assert sampled(values, 9) == np.inf


def test_the_monomials_of_a_sample_do_not_depend_on_its_units():
    unit = np.random.default_rng(0).random((40, 2))
    expected = prior_sample._monomials(np.column_stack([unit, np.zeros(40)]), 2)
    moved = np.column_stack([unit * [1e-3, 1e3] + 50, np.full(40, 7.0)])
    assert np.allclose(prior_sample._monomials(moved, 2), expected)
