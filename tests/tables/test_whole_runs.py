import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxdesign as cd
from cvxdesign.core.arrays import Rule
from cvxdesign.solvers.exchange import rounds
from tests.oracles.whole_runs import all_counts, best_merit, merit

LEVELS = np.linspace(-1, 1, 21)
PARABOLA = cd.Features(np.vander(LEVELS, 3))


def quadratic(x):
    products = [x[:, i] * x[:, j] for i in range(x.shape[1]) for j in range(i + 1)]
    return np.column_stack([np.ones(len(x)), x, *products])


def determinant(design):
    chosen = design.space(design.points)
    return np.linalg.det(chosen.T * design.counts @ chosen)


def test_nine_runs_for_a_parabola():
    design = cd.optimal_design(PARABOLA, runs=9)
    assert (design.indices.tolist(), design.counts.tolist()) == ([0, 10, 20], [3, 3, 3])
    assert design.certificate.efficiency > 1 - 1e-9
    distinct = cd.optimal_design(PARABOLA, runs=9, replicates=False)
    assert distinct.indices.tolist() == [0, 1, 2, 9, 10, 11, 18, 19, 20]
    assert determinant(distinct) == pytest.approx(63.85176)


@pytest.mark.parametrize(
    ("n", "largest"), list(enumerate([16, 48, 160, 576, 4096, 14336, 73728, 327680, 2985984], 4))
)
def test_the_largest_determinants_of_signs(n, largest):
    """OEIS A003433."""
    rows = [(1, *signs) for signs in itertools.product([-1, 1], repeat=n - 1)]
    assert determinant(cd.optimal_design(cd.Features(rows), runs=n)) == pytest.approx(largest**2)


def test_fourteen_runs_match_the_face_centred_composite_design():
    cube = np.array(list(itertools.product([-1, 0, 1], repeat=3)))
    design = cd.optimal_design(cd.Features(quadratic(cube)), runs=14)
    assert round(determinant(design)) >= 131072000


@pytest.mark.parametrize(("runs", "largest"), [(6, 16), (8, 64)])
def test_categorical_factors_alone(runs, largest):
    table = pd.DataFrame(itertools.product("ab", "cde", "fg"), columns=["A", "B", "C"])
    design = cd.optimal_design(cd.Formula(table, "A + B + C"), runs=runs)
    assert determinant(design) == pytest.approx(largest)


COST = np.array([3, 1, 4, 1, 5, 2, 2, 6])
SETTINGS = {
    "plain": ({}, lambda counts: True),
    "complex": ({}, lambda counts: True),
    "distinct": ({"replicates": False}, lambda counts: counts.max() == 1),
    "capped": ({"upper": [0, 0.3] + [0.45] * 6}, lambda n: (n <= [0, 1] + [2] * 6).all()),
    "existing": ({"existing": [2, 2, 5]}, lambda counts: True),
    "linear": (
        {"constraints": lambda w: [COST @ w <= 2.6, cp.sum(w[:3]) == 0.4]},
        lambda counts: COST @ counts <= 13 and counts[:3].sum() == 2,
    ),
}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("criterion", "DAIcEG")
def test_the_design_is_the_best_of_all_and_the_bound_is_below_the_truth(criterion, setting):
    rng = np.random.default_rng(ord(criterion))
    rows = rng.standard_normal((8, 3)) * [1, 3, 0.5]
    if setting == "complex":
        rows = rows + 1j * rng.standard_normal((8, 3))
    options, allowed = SETTINGS[setting]
    c = rows[1] + 2 * rows[4] if criterion == "c" else None
    design = cd.optimal_design(cd.Features(rows), runs=5, criterion=criterion, c=c, **options)
    counts, question = all_counts(design, 8), {"c": c, "made": options.get("existing")}
    found = merit(rows, counts, criterion, **question)
    assert counts.sum() == 5 and allowed(counts)
    assert found == pytest.approx(best_merit(rows, 5, criterion, allowed, **question), rel=1e-6)
    value = {"D": 3 * np.log(found), "E": found}.get(criterion, 1 / found)
    assert design.certificate.value == pytest.approx(value)

    # The same evidence must not flatter a worse design.
    worse = np.array([0, 1, 1, 1, 0, 1, 1, 0])
    rule = Rule(np.flatnonzero(worse)[:, None] * 1.0, np.full(5, 0.2))
    verdict = design._claim.check(design.space, rule, None)
    truth = merit(rows, worse, criterion, **question) / found
    assert verdict.holds
    assert verdict.efficiency >= truth * design.certificate.efficiency * (1 - 1e-5)
    assert verdict.efficiency <= truth * (1 + 1e-9)


def test_the_certificate_rejects_what_is_not_a_valid_design():
    claim = cd.optimal_design(PARABOLA, runs=4, replicates=False)._claim
    for rows, weights, finding in [
        ([0, 5, 10, 15, 20], [0.2] * 5, "not a whole number"),
        ([0, 10, 20], [0.25, 0.5, 0.25], "over its cap"),
        ([0, 10, 20], [0.25] * 3, "sum to"),
        ([0, 20], [0.5, 0.5], "singular"),
    ]:
        verdict = claim.check(PARABOLA, Rule(np.c_[rows] * 1.0, np.array(weights)), None)
        assert not verdict.holds and finding in " ".join(verdict.findings)


def test_false_evidence_cannot_raise_the_bound():
    claim = cd.optimal_design(PARABOLA, runs=3)._claim
    poor = Rule(np.c_[[5.0, 10, 15]], np.full(3, 1 / 3))
    forged = replace(claim, relaxed_points=poor.points, relaxed_weights=poor.weights)
    assert claim.check(PARABOLA, poor, None).efficiency == pytest.approx(0.25)
    assert forged.check(PARABOLA, poor, None).efficiency <= 0.25


def test_six_runs_move_to_the_design_of_box_and_draper():
    """Box and Draper (1971): a corner is replaced by (−α, −α), (1, 3α) and (3α, 1)."""
    design = cd.optimal_design(cd.Functions(cd.Box([(-1, 1)] * 2), quadratic), runs=6)
    alpha = (4 - 13**0.5) / 3
    expected = [alpha] * 2 + [3 * alpha] * 2 + [1] * 8
    assert np.sort(np.abs(design.points), axis=None) == pytest.approx(expected, abs=1e-5)
    assert design.indices is None and design.certificate.scope == "search"


def test_g_differs_from_d_for_whole_runs_on_an_interval():
    space = cd.Functions(cd.Box([(-1, 1)]), quadratic)
    design = cd.optimal_design(space, runs=4, criterion="G")
    grid = np.vander(np.linspace(-1, 1, 201), 3)
    symmetric = (np.bincount([0, k, 200 - k, 200]) for k in range(1, 101))
    best = min(1 / merit(grid, counts, "G") for counts in symmetric)
    assert best - 0.01 < design.certificate.value <= best < 4


def test_g_with_many_functions_is_bounded_by_their_number():
    rows = np.random.default_rng(0).standard_normal((20, 16))
    design = cd.optimal_design(cd.Features(rows), runs=18, criterion="G", replicates=False)
    found = merit(rows, all_counts(design, 20), "G")
    assert design.certificate.efficiency == pytest.approx(16 * found)


def test_the_bound_for_g_with_many_functions_knows_of_constraints():
    # With a function for each point, the largest variance is 1 / the least weight.
    design = cd.optimal_design(
        cd.Features(np.eye(17)), runs=32, criterion="G", constraints=lambda w: [w[0] + w[1] >= 0.5]
    )
    assert design.certificate.efficiency == pytest.approx((1 / 32) / (0.5 / 15), rel=1e-5)


def test_the_bound_for_g_with_many_functions_knows_of_earlier_runs():
    made = np.zeros((20, 1))
    design = cd.optimal_design(cd.Features(np.eye(17)), runs=16, criterion="G", existing=made)
    assert design.certificate.efficiency == pytest.approx(1, rel=1e-5)


def test_c_may_need_fewer_runs_than_parameters():
    design = cd.optimal_design(PARABOLA, runs=2, criterion="c", c=[0, 1, 0])
    assert design.indices.tolist() == [0, 20]


def test_more_candidates_than_a_search_holds_are_priced(monkeypatch):
    space = cd.Features(np.vander(np.linspace(-1, 1, 1001), 4))
    whole = cd.optimal_design(space, runs=6)
    monkeypatch.setattr(rounds, "HELD", 64)
    priced = cd.optimal_design(space, runs=6)
    assert priced.certificate.value == pytest.approx(whole.certificate.value, abs=1e-2)


def test_a_seed_repeats_and_a_time_limit_keeps_a_valid_design():
    space = cd.Features(np.random.default_rng(1).standard_normal((40, 5)))
    first, second = (cd.optimal_design(space, runs=7, seed=3) for _ in range(2))
    assert all_counts(first, 40).tolist() == all_counts(second, 40).tolist()
    assert cd.optimal_design(space, runs=5, time_limit=1e-9).certificate.holds


def test_a_million_runs_follow_the_weights():
    design = cd.optimal_design(PARABOLA, runs=10**6, criterion="A")
    assert design.counts.tolist() == [250_000, 500_000, 250_000]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"runs": 2}, cd.InvalidInput, "at least 3"),
        ({"runs": 1, "existing": [0, 0]}, cd.InvalidInput, "at least 2.*cover 1"),
        ({"runs": 1, "criterion": "c", "c": [0, 1, 0]}, cd.InvalidInput, "at least"),
        ({"runs": 22, "replicates": False}, cd.InvalidInput, "at most the 21"),
        ({"runs": 10**12}, cd.InvalidInput, "at most"),
        ({"runs": 4, "size": 3}, cd.InvalidInput, "size"),
        ({"runs": 4, "constraints": lambda w: [cp.norm(w) <= 1]}, cd.InvalidInput, "linear"),
        ({"runs": 4, "upper": 0.2}, cd.Infeasible, "rounded down"),
        ({"runs": 4, "constraints": lambda w: [cp.sum(w[:5]) == 0.3]}, cd.Infeasible, "1/4"),
        ({"runs": 3, "constraints": lambda w: [w[0] >= 0.5]}, cd.NotCertified, "singular"),
    ],
)
def test_impossible_requests_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        cd.optimal_design(PARABOLA, **options)
