"""Certificates over scenarios give what their dual points prove. The oracle is plain algebra."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.optimality import MatrixMeanOptimality, Optimality
from cvxdesign.certificates.robust import Robustness
from cvxdesign.core.arrays import Rule
from cvxdesign.experiment.scenarios.ensemble import Ensemble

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
    for weights in np.eye(5):
        singular = judged(claim, weights)
        assert not singular.holds and singular.efficiency == 0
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
    for own in (OWN * 7, np.where(OWN > 0, OWN, -1)):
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


@pytest.mark.parametrize("degree", [1, 3, 5, 21])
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


def test_whole_runs_are_bounded_in_a_worse_scenario_than_their_claim_lists():
    points = np.geomspace(0.2, 6, 60)[:, None]
    design, listed = at(*points[[5, 54], 0]), np.array([[-8], [-1.0], [-0.4]])
    fields = {"question": Optimality(candidates=points, upper=np.ones(60)), "scenarios": listed}
    claim = decay_claim("worst", points[[4, 40, 56], 0], design, **fields)
    space = decay(cd.Box([(-8, -0.4)]))
    ratio, bound = (replace(claim, runs=runs).check(space, design, None) for runs in (None, 2))
    theta = float(bound.notes[0].split("[")[-1][:-1])
    best = max(efficiency([theta], at(x))[0] for x in points[:, 0])
    assert bound.value == pytest.approx(efficiency([theta], design)[0] / best, rel=1e-4)
    assert bound.value < 0.95 * ratio.value


@pytest.mark.parametrize("robust", ["mean", "worst"])
@pytest.mark.parametrize("error", [1e-5, 0.1, 0.7])
def test_doubt_about_a_criterion_is_reported_and_deducted(robust, error, monkeypatch):
    sure = judged(claim_of(robust))
    monkeypatch.setattr(Ensemble, "integration_error", error)
    found = judged(claim_of(robust))
    assert found.efficiency == pytest.approx(sure.efficiency * max(1 - 2 * error, 0))
    assert (found.integration_error, found.tol) == (error, min(4 * error, 1e-3))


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
