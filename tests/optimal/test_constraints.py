"""Caps, convex constraints and existing runs."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxdesign as cd
from tests.oracles import criteria

GRID = criteria.grid(5, 2)
MODEL = criteria.monomials(2, 2)
ROWS = MODEL(GRID)
SPACE = cd.Functions(cd.Box([(-1, 1)] * 2), MODEL)
COST = 3 + GRID @ [1, 2]
OUTER = np.einsum("ij,ik->jki", GRID, GRID).reshape(4, -1)
CONSTRAINTS = {
    "budget": lambda w: [1e6 * COST @ w <= 2e6],
    "equations": lambda w: [COST @ w == 2.5, w[1] == w[0], w[7] >= 0.05, w[24] <= 0.02],
    "norm": lambda w: [cp.sum_squares(w) <= 0.06],
    "absolute": lambda w: [cp.norm1(w - 0.04) <= 0.5],
    "entropy": lambda w: [cp.sum(cp.entr(w)) >= 3],
    "matrix": lambda w: [cp.reshape(OUTER @ w, (2, 2), order="C") << 0.4 * np.eye(2)],
    "power": lambda w: [cp.PowCone3D(w[1], w[6], cp.Constant(0.1), 0.3)],
}


def all_weights(design, count=25):
    return np.bincount(design.indices, design.weights, count)


def combination(letter):
    return [1, 0.5, 0, 1, 0, 0.2] if letter == "c" else None


@pytest.mark.parametrize(
    ("letter", "name"),
    [*(("D", name) for name in CONSTRAINTS), *((letter, "equations") for letter in "AIcEG")],
)
def test_the_design_is_feasible_and_as_good_as_the_constrained_optimum(letter, name):
    c, constraints = combination(letter), CONSTRAINTS[name]
    design = cd.optimal_design(cd.Features(ROWS), criterion=letter, c=c, constraints=constraints)
    best = criteria.best_value(letter, ROWS, c, constraints)
    assert design.certificate.value == pytest.approx(best, rel=2e-5)
    w = cp.Variable(len(GRID), value=all_weights(design))
    for constraint in constraints(w):
        assert np.max(constraint.violation()) <= 1e-7


@pytest.mark.parametrize("letter", "DAcEG")
def test_pricing_finds_the_optimum_among_many_candidates(letter):
    fine = criteria.grid(21, 2)
    cost = 3 + fine @ [1, 2]
    design = cd.optimal_design(
        SPACE,
        candidates=fine,
        criterion=letter,
        c=combination(letter),
        upper=0.05,
        constraints=lambda w: [cost @ w <= 2],
    )
    assert design.weights.max() <= 0.05
    assert cost[design.indices] @ design.weights <= 2 + 1e-12
    assert len(design) <= 20 + 16
    assert design.certificate.tol == (1e-9 if letter in "DA" else 1e-6)


@pytest.mark.parametrize(
    "exclude",
    [
        lambda w, out: w[out] == 0,
        lambda w, out: out @ w <= 0,
        lambda w, out: cp.sum(w[~out]) == 1,
        lambda w, out: cp.sum(w[~out]) >= 1,
        lambda w, out: (2 + out) @ w == 2,
    ],
)
def test_excluding_candidates_is_the_same_as_leaving_them_out(exclude):
    fine = criteria.grid(21, 2)
    out = fine @ [2, 1] > 0
    design = cd.optimal_design(
        SPACE, candidates=fine, criterion="A", constraints=lambda w: [exclude(w, out)]
    )
    without = cd.optimal_design(SPACE, candidates=fine[~out], criterion="A")
    assert design.certificate.value == pytest.approx(without.certificate.value, rel=1e-8)


def test_constraints_may_tie_the_best_candidates_to_poor_ones():
    rows = np.vander(np.linspace(-1, 1, 301), 4)

    def constraints(w):
        return [w[:150] >= 2 * w[151:]]

    design = cd.optimal_design(cd.Features(rows), constraints=constraints)
    best = criteria.best_value("D", rows, None, constraints)
    assert design.certificate.value == pytest.approx(best, rel=2e-5)


@pytest.mark.parametrize("twist", [0, 1j])
def test_the_largest_variance_under_constraints_is_polished(twist):
    rows = ROWS * np.exp(twist * GRID[:, :1] * np.arange(6))
    design = cd.optimal_design(
        cd.Features(rows), criterion="G", constraints=CONSTRAINTS["budget"], existing=[3, 7]
    )
    assert design.certificate.efficiency >= 1 - 1e-9


def test_caps_on_a_line_fill_up_from_both_ends():
    line = cd.Features(criteria.monomials(1, 1)(criteria.grid(401, 1)))
    for solver in ("auto", "newton"):
        design = cd.optimal_design(line, upper=0.1, solver=solver)
        assert design.indices.tolist() == [*range(5), *range(396, 401)]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_a_norm_do_not_matter(unit):
    scaled, plain = (
        cd.optimal_design(cd.Features(ROWS), constraints=lambda w, u=u: [cp.norm(u * w) <= u / 4])
        for u in (unit, 1)
    )
    assert_allclose(all_weights(scaled), all_weights(plain), atol=1e-6)


def test_thinning_keeps_the_constraints():
    corners = criteria.grid(2, 5)
    cost = np.random.default_rng(0).random(32)
    design = cd.optimal_design(
        cd.Features(np.column_stack([np.ones(32), corners])),
        upper=0.08,
        constraints=lambda w: [cost @ w <= cost.mean()],
    )
    assert design.certificate.value == pytest.approx(0, abs=1e-9)
    assert len(design) < 26
    assert design.weights.max() <= 0.08
    assert cost @ all_weights(design, 32) <= cost.mean() + 1e-12


@pytest.mark.parametrize("letter", "DAIcEG")
def test_the_criterion_is_of_old_and_new_runs_together(letter):
    made, c = [24, 24, 24, 12, 3], combination(letter)
    design = cd.optimal_design(cd.Features(ROWS), criterion=letter, c=c, existing=made)
    best = criteria.best_value(letter, ROWS, c, existing=ROWS[made])
    assert design.certificate.value == pytest.approx(best, rel=2e-5)


def test_existing_runs_are_points_or_rows_of_the_candidates():
    by_point, by_row = (
        cd.optimal_design(SPACE, candidates=GRID, existing=made)
        for made in (GRID[[0, 0, 7]], [0, 0, 7])
    )
    assert_allclose(all_weights(by_point), all_weights(by_row))
    assert 0 not in by_row.indices


def test_existing_runs_may_supply_what_the_candidates_lack():
    star = [[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]
    assert cd.optimal_design(SPACE, candidates=star, existing=criteria.grid(2, 2)).certificate.holds


def test_new_runs_on_an_interval_go_where_the_old_ones_are_not():
    design = cd.optimal_design(cd.Polynomials(cd.Box([(0, 1)]), 1), existing=[0, 0, 0])
    assert design.points.tolist() == [[1]]


@pytest.mark.parametrize(
    "arguments",
    [
        {"upper": 0.03},
        {"constraints": lambda w: [COST @ w <= 2, COST @ w >= 2.1]},
        {"constraints": lambda w: [cp.sum_squares(w) <= 0.03]},
        {"constraints": lambda w: [w[0] <= -1]},
        {"constraints": lambda w: [COST @ w <= 0]},
        {"upper": np.arange(25) < 3},
    ],
)
@pytest.mark.parametrize("letter", "DE")
def test_constraints_that_leave_no_useful_design_are_infeasible(arguments, letter):
    with pytest.raises(cd.Infeasible):
        cd.optimal_design(cd.Features(ROWS), criterion=letter, **arguments)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda w: [cp.sum_squares(w) >= 0.1], "convex"),
        (lambda w: [w <= cp.Variable(25, boolean=True)], "convex"),
        (lambda w: [w[0] < 0.1], "Strict"),
        (lambda w: [COST[:3] @ w <= 1], "25 candidates"),
        (lambda w: [True], "entry 0"),
        (lambda w: None, "list of cvxpy constraints"),
        (lambda w: [np.nan * COST @ w <= 1], "NaN"),
        ([], "function of the weights"),
    ],
)
def test_bad_constraints_are_refused(constraints, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.optimal_design(cd.Features(ROWS), constraints=constraints)
