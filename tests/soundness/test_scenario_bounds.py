"""Certificates over scenarios give what their dual points prove. The oracle is plain algebra."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.optimality import MatrixMeanOptimality, Optimality
from cvxdesign.certificates.robust import Robustness
from cvxdesign.core.arrays import Rule
from cvxdesign.experiment.scenarios import search
from cvxdesign.experiment.scenarios.duality import Tangent
from cvxdesign.experiment.scenarios.efficiencies import OwnOptimum, log_efficiencies
from cvxdesign.experiment.scenarios.ensemble import Ensemble
from cvxdesign.experiment.scenarios.prior_sample import missed_by_rule

X = np.array([-2, -0.5, 0, 1, 3])
TERMS, PLACES = np.column_stack([X**0, X]), np.arange(5.0)[:, None]
BETAS, PRIOR = np.array([[0, 1], [1, -0.5], [-1, 0.2]]), np.array([5.0, 2, 3])
TABLE = cd.GLM(cd.Features(TERMS), "poisson", BETAS, prior=PRIOR)
EACH = np.einsum("ki,ia,ib->kiab", np.exp(BETAS @ TERMS.T), TERMS, TERMS)
DESIGN, WITNESS = np.array([[3, 1, 1, 2, 3], [2, 1, 0, 3, 4]]) / 10
OWN = np.array([[0, 0, 1, 4, 5], [5, 1, 0, 4, 0], [4, 1, 0, 1, 4]]) / 10
SHARES = np.array([0.4, 3.0, 0.9])


def claim_of(robust, question=None, own=OWN, witness=WITNESS, places=PLACES, **fields):
    claim = Robustness(
        question or Optimality(),
        robust,
        places,
        witness,
        np.ones(1) if robust == "mean" else SHARES,
        np.tile(places, (len(own), 1)),
        np.ravel(own),
        np.arange(len(own)).repeat(len(places)),
    )
    return replace(claim, **fields)


def judged(claim, weights=DESIGN, tol=None):
    return claim.check(TABLE, Rule(PLACES, np.array(weights)), tol)


def tangents(criterion, weights, made=()):
    """Φ in each scenario, and its slopes: trace(Aᵢ N) + trace(M₀ N) for each candidate."""
    # There are two new runs.
    each = EACH + EACH[:, list(made)].sum(axis=1, keepdims=True) / 2
    matrices = np.einsum("ki,kiab->kab", np.broadcast_to(weights, (3, 5)), each)
    inverses = np.linalg.inv(matrices)
    if criterion == "D":
        values, duals = np.sqrt(np.linalg.det(matrices)), inverses / 2
    else:
        forms = {"c": np.outer([1, 2], [1, 2]), "I": EACH.mean(axis=1)}.get(criterion, np.eye(2))
        values = 1 / np.einsum("kaa->k", inverses @ forms)
        duals = values[:, None, None] * inverses @ forms @ inverses
    return values, values[:, None] * np.einsum("kiab,kab->ki", each, duals)


def most(slopes, cap):
    """The largest mean under weights of at most this cap, which is 1/2 or more."""
    second, first = np.moveaxis(np.sort(slopes)[..., -2:], -1, 0)
    return cap * first + (1 - cap) * second


def question_of(criterion, made=(), cap=1):
    question = Optimality(criterion, np.array([1.0, 2]) if criterion == "c" else None)
    if criterion == "Φp":
        question = MatrixMeanOptimality(criterion, power=-1.0)
    if made:
        question = replace(question, existing=PLACES[made], new_runs=2)
    return replace(question, upper=np.full(5, cap)) if cap < 1 else question


QUESTIONS = [("D", [], 1), ("D", [0, 3, 3], 0.6), ("A", [1], 1), ("I", [], 0.6), ("c", [], 1)]


@pytest.mark.parametrize(("criterion", "made", "cap"), [*QUESTIONS, ("Φp", [], 1)])
def test_the_mean_is_held_against_its_tangent_at_the_witness(criterion, made, cap):
    power, prior = {"D": 0, "Φp": 1}.get(criterion, -1), PRIOR / PRIOR.sum()

    def mean(values):
        return (prior @ values**power) ** (1 / power) if power else np.exp(prior @ np.log(values))

    values, slopes = tangents(criterion, WITNESS, made)
    best = most(prior * (values / mean(values)) ** (power - 1) @ slopes, cap)
    own = tangents(criterion, DESIGN, made)[0]
    found = judged(claim_of("mean", question_of(criterion, made, cap)))
    assert found.efficiency == pytest.approx(mean(own) / best, rel=1e-10)
    reached = mean(own) / (1 + len(made) / 2)
    value = {0: 2 * np.log(reached), -1: 1 / reached, 1: 2 * reached}[power]
    assert found.value == pytest.approx(value)
    assert (found.holds, found.scope, found.integration_error) == (False, "domain", None)
    efficiencies = own / most(tangents(criterion, OWN, made)[1], cap)
    assert "over 3 scenarios" in found.notes[0] and f"{efficiencies.min():.3f}" in found.notes[1]
    assert found.notes[1].endswith("[{:g}, {:g}]".format(*BETAS[efficiencies.argmin()]))
    assert ("existing runs" in " ".join(found.notes)) == bool(made)


@pytest.mark.parametrize("shares", [SHARES, [2, -1, 1e-3], [0, 0, 1e-20]], ids=str)
@pytest.mark.parametrize(("criterion", "made", "cap"), QUESTIONS)
def test_the_worst_is_held_against_bounds_and_rivals_against_designs(criterion, made, cap, shares):
    own, own_slopes = tangents(criterion, OWN, made)
    efficiencies = tangents(criterion, DESIGN, made)[0] / most(own_slopes, cap)
    prior = np.maximum(shares, 0) / np.maximum(shares, 0).sum()
    best = min(most(prior / own @ tangents(criterion, WITNESS, made)[1], cap), 1)
    question = question_of(criterion, made, cap)
    found = judged(claim_of("worst", question, multipliers=np.array(shares)))
    assert found.value == pytest.approx(efficiencies.min(), rel=1e-10)
    assert found.efficiency == pytest.approx(efficiencies.min() / best, rel=1e-10)
    assert (found.holds, found.scope) == (False, "domain") and "in the worst" in found.claim
    assert found.notes[0].endswith("[{:g}, {:g}]".format(*BETAS[efficiencies.argmin()]))


@cache
def solved(robust):
    limits = {"upper": 0.6, "constraints": lambda w: [np.abs(X) @ w <= 1.5]}
    design = cd.optimal_design(TABLE, robust=robust, **limits)
    return design._claim, np.bincount(design.indices, design.weights, 5)


@pytest.mark.parametrize("robust", ["mean", "worst"])
def test_only_an_allowed_design_within_the_tolerance_holds(robust):
    claim, best = solved(robust)
    found = judged(claim, best)
    assert found.holds and found.tol == 1e-6 and 1 - 1e-6 < found.efficiency <= 1
    assert "meets the constraints" in found.notes[-2] and "violation" in found.notes[-1]
    near = 0.99 * best + 0.01 * np.eye(5)[2]
    loss = 1 - judged(claim, near).efficiency
    assert judged(claim, near, 1.01 * loss).holds and not judged(claim, near, 0.99 * loss).holds
    assert not judged(claim, near).holds
    assert judged(claim, best * (1 - 1e-5), 0.1).holds
    for weights, tol in [
        (best * (1 - 1e-7), None),
        (best * 0.999, 0.1),
        ([0.5, 0, 0, 0, 0.5], 0.9),
    ]:
        assert not judged(claim, weights, tol).holds
    assert judged(claim, near * 2).efficiency == pytest.approx(1 - loss)


@pytest.mark.parametrize("robust", ["mean", "worst"])
def test_whole_runs_hold_if_they_are_whole_and_regular(robust):
    claim = claim_of(robust, runs=10)
    found = judged(claim)
    assert found.holds and found.tol is None and "optimal" not in found.claim
    assert found.efficiency == judged(claim_of(robust)).efficiency
    for weights in ([0.25, 0.15, 0.1, 0.2, 0.3], DESIGN * (1 + 1e-12), [0.3, 0, 0, 0, 0.3]):
        assert not judged(claim, weights, 0.1).holds
    for point in PLACES:
        singular = claim.check(TABLE, Rule(np.tile(point, (3, 1)), np.array([1, 2, 7]) / 10), None)
        assert not singular.holds and singular.efficiency == 0
        assert singular.value == (0 if robust == "worst" else -np.inf)
    assert not judged(
        replace(claim, question=Optimality(upper=np.array([0.29, 1, 1, 1, 1]))), tol=0.9
    ).holds
    with pytest.raises(cd.InvalidInput, match="robust"):
        judged(replace(claim, robust="median"))


@pytest.mark.parametrize(
    "change",
    [
        {"witness_points": PLACES[:0], "witness_weights": np.zeros(0)},
        {"witness_weights": np.array([1, 1, -0.1, 1, 1])},
        {"witness_weights": np.array([1, 1, np.inf, 1, 1])},
        {"witness_weights": np.eye(5)[1]},
        {"multipliers": np.ones(2)},
        {"multipliers": np.zeros(1)},
        {"multipliers": np.full(1, -1.0)},
        {"multipliers": np.full(1, np.inf)},
    ],
    ids=str,
)
def test_useless_evidence_proves_nothing(change):
    found = judged(claim_of("mean", runs=10, **change))
    assert not found.holds and found.efficiency == 0
    # In the worst scenario, no efficiency is above 1.
    if len(change.get("multipliers", ())) == 1:
        change = {"multipliers": change["multipliers"].repeat(3)}
    found = judged(claim_of("worst", **change))
    assert found.efficiency == pytest.approx(found.value)


def test_an_own_optimum_must_be_a_design_that_is_allowed():
    honest = judged(claim_of("worst"))
    for own in (OWN * 7, np.where(OWN > 0, OWN, -0.5)):
        assert judged(claim_of("worst", own=own)).efficiency == pytest.approx(honest.efficiency)
    capped = claim_of("worst", Optimality(upper=np.full(5, 0.45)), runs=10)
    assert not judged(capped).holds and judged(capped).efficiency == 0
    free = judged(replace(capped, own_are_free=True))
    assert free.holds and free.value == pytest.approx(honest.value)
    assert "without the constraints" in " ".join(free.notes)
    assert "without the constraints" not in " ".join(honest.notes)


# Information x² exp(θx) about one parameter: the best design for θ is the point −2/θ.
def decay(parameters, domain=None):
    return cd.GLM(cd.Functions(domain or cd.Box([(0, 6)]), lambda x: x), "poisson", parameters)


def efficiency(thetas, rule):
    products = np.outer(thetas, rule.points)
    return (products / 2) ** 2 * np.exp(2 + products) @ rule.weights


def at(*points):
    return Rule(np.array(points, dtype=float)[:, None], np.full(len(points), 1 / len(points)))


def decay_claim(robust, own, witness, **fields):
    own, multipliers = at(*own).points, np.ones(1 if robust == "mean" else len(own))
    evidence = witness.points, witness.weights, multipliers, own, np.ones(len(own))
    return replace(Robustness(Optimality(), robust, *evidence, np.arange(len(own))), **fields)


@pytest.mark.parametrize(
    ("domain", "candidates"),
    [(cd.PointSet([1.0, 2]), None), (cd.Box([(0, 2)]), None), (cd.Box([(0, 6)]), at(1, 2).points)],
    ids=["table", "interval", "candidates"],
)
@pytest.mark.parametrize("existing", [None, at(4).points], ids=["new", "existing"])
def test_an_own_optimum_is_on_no_point_that_rivals_cannot_use(domain, candidates, existing):
    space, question = decay([[-0.5], [-0.4]], domain), Optimality(candidates=candidates)
    claim = decay_claim("worst", [4, 4], at(2), question=replace(question, existing=existing))
    assert claim.check(space, at(1), None).efficiency == 0


def test_on_an_interval_every_peak_is_climbed():
    thetas, design, grid = np.array([-3, -1.1, -0.4]), at(0.8, 4), np.linspace(0, 6, 60001)
    space, own = decay(thetas[:, None]), np.array([0.3, 1, 3.5])
    found = decay_claim("worst", own, design).check(space, design, None)
    assert found.value == pytest.approx(efficiency(thetas, design).min(), rel=1e-9)
    found = decay_claim("mean", own, design).check(space, design, None)
    each = grid**2 * np.exp(np.outer(thetas, grid))
    sums = design.points.T**2 * np.exp(np.outer(thetas, design.points)) @ design.weights
    assert found.efficiency == pytest.approx(3 / (1 / sums @ each).max(), rel=1e-7)
    assert found.scope == "search"


def test_a_scenario_that_a_rough_search_flatters_is_still_found_to_be_the_worst(monkeypatch):
    # The first scenario is worse by 4e-4, and its start is 9e-4 below the peak.
    monkeypatch.setattr(Tangent, "starts", lambda _, near: near)
    design, claim = at(2 * np.log(2) - 4e-4), decay_claim("worst", [2.06, 1], at(1))
    found = claim.check(decay([[-1.0], [-2.0]]), design, None)
    assert found.value == pytest.approx(efficiency([-1], design)[0], rel=1e-9)


def test_the_bound_in_a_scenario_is_at_most_one_and_nothing_without_evidence():
    claim = decay_claim("worst", [1, 1], at(1), question=Optimality(candidates=at(1).points))
    ensemble, optima = claim.ensemble_for(decay([[-1.0], [-0.5]]), at(2))[0], [at(1), at(0)]
    logs = log_efficiencies(ensemble, at(2), [*map(OwnOptimum, optima)], is_searched=True)
    assert logs.tolist() == [0, -np.inf]


def test_a_step_of_the_climb_changes_no_scenario_by_more_than_its_rows():
    claim, points = decay_claim("mean", [1, 1], at(1)), np.array([[0.01], [0.1], [3]])
    ensemble = claim.ensemble_for(decay([[-0.1], [-40.0]]), at(1))[0]
    steps = ensemble.frames(points)[:, 0]
    rows, moved = (ensemble.features(points + size * steps)[:, :, 0, 0] for size in (0, 1e-4))
    changes = (np.abs(moved - rows) / np.maximum(np.abs(rows), 1)).max(axis=0)
    assert changes[:2] == pytest.approx(1e-4, rel=1e-3) and steps[2, 0] <= 3


def test_the_mean_variance_on_an_interval_is_an_integral():
    claim = decay_claim("mean", [1], at(1), question=Optimality("I", candidates=at(1).points))
    value = claim.check(decay([[-1.0]]), at(1), None).value
    assert value == pytest.approx((2 - 50 * np.exp(-6)) / 6 * np.e)


SPREAD = np.geomspace(0.2, 6, 20)


def listing(thetas, upper=None):
    """These of the scenarios in an interval, and the best candidate in each."""
    claim = decay_claim("worst", [1], at(1), scenarios=np.array(thetas, dtype=float)[:, None])
    claim = replace(claim, question=Optimality(candidates=SPREAD[:, None], upper=upper))
    best = (SPREAD**2 * np.exp(np.outer(thetas, SPREAD))).argmax(axis=1)
    return claim.ensemble_for(decay(cd.Box([(-8, -0.4)])), at(1))[0], [*map(at, SPREAD[best])]


@pytest.mark.parametrize("upper", [None, np.ones(20)], ids=["free", "restricted"])
def test_a_rival_is_the_best_at_hand_and_keeps_to_the_restrictions(upper):
    (fresh, optima), thetas = listing([-6, -2, -0.5], upper), [-6, -2, -0.5]
    rivals, logs = search._best_rivals(fresh, at(1), optima[:2])
    assert np.allclose(logs, [fresh.logs(rival)[row] for row, rival in enumerate(rivals)])
    assert rivals[0] is optima[0] and rivals[1] is optima[1]
    assert rivals[2].weights.sum() == pytest.approx(1)
    share = efficiency(thetas, rivals[2])[2] / efficiency(thetas, optima[2])[2]
    assert rivals[2] is optima[1] if upper is not None else 0.97 < share <= 1


@pytest.mark.parametrize("thetas", [[-8], [-8, -7, -6, -3, -2, -1.2, -0.7, -0.4]], ids=len)
def test_descents_start_in_the_worst_listed_dip_and_wherever_a_cover_is_worse(thetas):
    design, (ensemble, optima) = at(SPREAD[1], SPREAD[17]), listing(thetas)
    found = search.worse_scenarios(ensemble, design, optima)
    true = efficiency(np.linspace(-8, -0.4, 2001), design).min()
    assert true < np.exp(found.logs.min()) < 1.05 * true
    assert found.starts[0] == thetas[efficiency(thetas, design).argmin()]
    assert (
        len(thetas) > 1
        or (efficiency(found.starts[1:], design) < 1.1 * true).tolist() == [True] * 2
    )


def test_every_dip_near_the_worst_is_a_start_whatever_the_units(monkeypatch):
    grid = np.mgrid[:5, :7].reshape(2, -1).T
    bottoms, depths = np.array([[1, 1], [3, 2], [1, 5], [3, 5]]), np.array([0.03, 0, 0.06, 0.15])
    logs = (0.1 * np.linalg.norm(grid[:, None] - bottoms, axis=2) + depths).min(axis=1) - 1
    scenarios = np.column_stack([grid * [1e3, 1e-3] + 5, np.zeros(35)])
    for count, expected in [(8, 3), (2, 2)]:
        monkeypatch.setattr(search, "_KNOWN_STARTS", count)
        found = grid[search._dips(scenarios, logs)].tolist()
        assert sorted(found) == sorted(bottoms[:expected].tolist())


@pytest.mark.parametrize("upper", [None, np.ones(60)], ids=["free", "restricted"])
def test_the_worst_scenario_is_sought_between_those_that_are_listed(upper):
    points, thetas = np.geomspace(0.2, 6, 60)[:, None], np.linspace(-8, -0.4, 2001)
    design, listed = at(*points[[5, 54], 0]), np.array([[-8], [-1.0], [-0.4]])
    question = Optimality(candidates=points, upper=upper)
    claim = decay_claim(
        "worst", points[[4, 40, 56], 0], design, question=question, scenarios=listed
    )
    found = claim.check(decay(cd.Box([(-8, -0.4)])), design, None)
    true = efficiency(thetas, design).min()
    assert true - 1e-6 < found.value < true * 1.25 and found.scope == "search"
    assert found.value < efficiency(listed, design).min() and "a search of" in found.notes[0]
    claim = replace(claim, scenarios=listed[::2], owners=np.array([0, 0, 1]))
    claim = replace(claim, own_weights=np.array([1.0, 0, 1]), multipliers=np.ones(2))
    if upper is None:
        assert claim.check(decay(cd.Box([(-8, -0.4)])), design, None).value < true * 1.05


@pytest.mark.parametrize("degree", [1, 3, 5, 19])
def test_a_prior_is_integrated_twice_and_the_difference_is_deducted(degree):
    points, design = at(0.5, 1, 2, 3).points, at(0.5, 2)
    space, fields = decay(cd.Box([(-4, -1)])), {"scenarios": np.array([[-2.0]]), "degree": degree}
    claim = decay_claim("mean", [1], at(1, 3), question=Optimality(candidates=points), **fields)
    values, losses = [], []
    for count in (degree // 2 + 1, degree // 2 + 2 + degree // 6):
        nodes, masses = np.polynomial.legendre.leggauss(count)
        each, masses = points**2 * np.exp(points * (1.5 * nodes - 2.5)), masses / 2
        own, witness = each[[0, 2]].mean(axis=0), each[[1, 3]].mean(axis=0)
        values.append(masses @ np.log(own))
        losses.append(masses @ np.log(witness / own) + np.log((each / witness @ masses).max()))
    found, error = claim.check(space, design, None), max(np.ptp(values), np.ptp(losses))
    assert found.value == pytest.approx(values[1]) and f"{count} nodes" in found.notes[0]
    assert (found.integration_error or 0) == pytest.approx(error, abs=1e-12)
    assert found.efficiency == pytest.approx(np.exp(-max(losses)) * (1 - 2 * error))
    assert found.tol == pytest.approx(np.clip(4 * error, 1e-6, 1e-3))
    assert found.scope == "candidates"


def test_a_fine_rule_on_an_interval_is_searched_with_all_its_nodes():
    nodes, masses = np.polynomial.legendre.leggauss(15)
    thetas, grid = 1.5 * nodes - 2.5, np.linspace(0.5, 1.5, 5001)[:, None]
    claim = decay_claim("mean", [1], at(1), scenarios=np.array([[-2.0]]), degree=21)
    most = (grid**2 * np.exp((grid - 1) * thetas) @ masses / 2).max()
    found = claim.check(decay(cd.Box([(-4, -1)])), at(1), None)
    assert found.efficiency == pytest.approx(1 / most, rel=1e-7)


def stepped(height, share):
    """Information x², times a height on the last share of a prior that two rules do not reach."""
    space = decay(cd.Box([(0, 1)]), cd.PointSet([1.0, 2]))

    def values(points, scenarios):
        sizes = np.where(scenarios > 1 - share, height, 1) * np.exp(scenarios)
        return np.sqrt(sizes * points.T**2)[..., None, None]

    space.scenario_values = values
    return space


@pytest.mark.parametrize("share", [0.01, 0.05])
@pytest.mark.parametrize("height", [0.5, 3])
def test_a_step_that_both_rules_miss_counts_as_their_error(height, share):
    claim = decay_claim("mean", [2], at(2), scenarios=np.array([[0.5]]), degree=3)
    assert claim.check(stepped(1, share), at(2), None).holds
    found = claim.check(stepped(height, share), at(2), None)
    missed = abs(found.value - (np.log(4) + 0.5 + share * np.log(height)))
    assert not found.holds and missed <= found.integration_error <= 3 * missed


@pytest.mark.parametrize("degree", [3, 9])
def test_a_sample_agrees_with_a_smooth_prior_and_measures_a_step_in_any_basis(degree):
    def space_with(height):
        def values(points, thetas):
            sizes = np.where(
                (points.T == 0) & (np.abs(thetas[:, :1] - 1e6 - 0.55) < 0.01), height, 1.0
            )
            rows = (sizes * np.exp(np.sin(thetas[:, 1:]) / 20))[..., None]
            return (rows * TERMS[points[:, 0].astype(int)])[:, :, None]

        space = cd.GLM(cd.Features(0 * TERMS + 1e-9), "poisson", cd.Box([(1e6, 1e6 + 1), (0, 1)]))
        space.scenario_values = values
        return space

    def log_root(height):
        weights = np.array([0.3 * height**2, 0.7, 0.5, 0.5, 0])
        return np.linalg.slogdet(TERMS.T * weights @ TERMS)[1] / 2

    design, question = Rule(PLACES[:2], np.array([0.3, 0.7])), question_of("D", [2, 3])
    for height in (1, 0.2):
        space, step = space_with(height), log_root(1) - log_root(height)
        base = question.problem_for(space.at(np.array([1e6, 0.5])), design)[0]
        missed = missed_by_rule(space, base, degree, design)
        assert 0.03 * step <= missed <= 0.05 * step + 1e-14


@pytest.mark.parametrize("runs", [None, 3])
@pytest.mark.parametrize("last", [0.4, 0.45])
def test_a_design_that_is_singular_on_a_part_of_the_prior_does_not_hold(runs, last):
    def change_point(x, theta):
        return theta[0] + theta[1] * np.maximum(x[:, 0] - theta[2], 0)

    prior = cd.Box([(0, 1), (1, 1.01), (0.305, 0.405)])
    space = cd.Nonlinear(cd.PointSet([0, 0.4, 0.45, 1]), change_point, prior)
    design = at(0, last, 1)
    evidence = design.points, design.weights, np.ones(1), *design[:2], np.zeros(3, dtype=int)
    claim = Robustness(Optimality(), "mean", *evidence, degree=3, runs=runs)
    found = replace(claim, scenarios=np.array([[0, 1, 0.35]])).check(space, design, 0.5)
    assert found.holds == (last > 0.405) == (found.efficiency > 0) == (found.value > -np.inf)


def test_a_design_is_bounded_in_a_worse_scenario_than_its_claim_lists():
    points = np.geomspace(0.2, 6, 60)[:, None]
    design, listed = at(*points[[5, 54], 0]), np.array([[-8], [-1.0], [-0.4]])
    fields = {"question": Optimality(candidates=points, upper=np.ones(60)), "scenarios": listed}
    claim = decay_claim("worst", points[[4, 40, 56], 0], design, **fields)
    space = decay(cd.Box([(-8, -0.4)]))
    weights, bound = (replace(claim, runs=runs).check(space, design, None) for runs in (None, 2))
    theta = float(bound.notes[0].split("[")[-1][:-1])
    best = max(efficiency([theta], at(x))[0] for x in points[:, 0])
    assert bound.value == pytest.approx(efficiency([theta], design)[0] / best, rel=1e-4)
    assert weights.value == bound.value


@pytest.mark.parametrize("robust", ["mean", "worst"])
@pytest.mark.parametrize("error", [1e-5, 0.1, 0.7])
def test_doubt_about_a_criterion_is_reported_and_deducted(robust, error, monkeypatch):
    sure = judged(claim_of(robust))
    monkeypatch.setattr(Ensemble, "integration_error", error)
    found = judged(claim_of(robust))
    assert found.efficiency == pytest.approx(sure.efficiency * max(1 - 2 * error, 0))
    assert (found.integration_error, found.tol) == (error, min(4 * error, 1e-3))


def test_the_doubt_about_criteria_is_that_of_the_most_doubtful_scenario():
    ensemble = claim_of("mean", Optimality("I")).ensemble_for(TABLE, Rule(PLACES, DESIGN))[0]
    criteria = [replace(ensemble.criteria[0], integration_error=each) for each in (0, 0.1, 0)]
    assert replace(ensemble, criteria=criteria).integration_error == 0.1


def with_values(values, is_real=True):
    space = cd.GLM(cd.Features(TERMS), "poisson", BETAS)
    space.scenario_values = lambda points, betas: values(TERMS[points[:, 0].astype(int)], betas)[
        :, :, None
    ]
    space.is_real = is_real
    return space


@pytest.mark.parametrize(
    "change",
    [[[1, 2**36], [0, 1]], [[0, 1], [1, 2**36]], [[1e-120, 0], [0, 1e120]], [[1, 1j], [2 - 1j, 3]]],
    ids=str,
)
def test_the_efficiency_does_not_depend_on_the_basis(change):
    def efficiency_in(basis):
        def values(terms, betas):
            return (1 + (betas @ terms.T > 0))[..., None] * terms @ basis

        space = with_values(values, np.isrealobj(basis))
        return claim_of("mean").check(space, Rule(PLACES, DESIGN), None).efficiency

    assert efficiency_in(np.array(change)) == pytest.approx(efficiency_in(np.eye(2)), rel=1e-10)


@pytest.mark.parametrize(
    ("last", "criterion", "words"),
    [
        ([[1, 2], [0, 0]], "D", "depends on earlier"),
        ([[0, 0], [0, 0]], "D", "any information"),
        ([[1, 0], [0, np.nan]], "D", r"finite .* parameters \[-1, 0.2\]"),
        (np.eye(2), "E", "must be smooth"),
    ],
)
def test_a_scenario_in_which_the_criterion_means_nothing_is_refused(last, criterion, words):
    space = with_values(lambda terms, betas: np.where(betas[:, :1, None] < 0, terms @ last, terms))
    with pytest.raises(cd.InvalidInput, match=words):
        claim_of("mean", Optimality(criterion)).check(space, Rule(PLACES, DESIGN), None)


def test_a_claim_is_refused_for_other_scenarios_than_its_own():
    rows, box = decay([[-1.0], [-2.0]]), decay(cd.Box([(-2, -1)]))
    for space, own, fields in [
        (rows, [1], {}),
        (rows, [1, 2, 3], {}),
        (rows, [1, 2], {"scenarios": rows.parameters}),
        (box, [1, 2], {}),
        (box, [1, 2], {"scenarios": np.array([[-1.0], [-3.0]])}),
        (box, [1, 2], {"scenarios": rows.parameters, "degree": 0}),
        (box, [1, 2], {"scenarios": rows.parameters}),
    ]:
        claim = decay_claim("mean", own, at(1), question=Optimality(candidates=at(1, 2).points))
        with pytest.raises(cd.InvalidInput, match=r"must have the scenarios|positive degree"):
            replace(claim, **fields).check(space, at(1), None)
