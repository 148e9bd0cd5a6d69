"""Optimal weights on finite sets, and the solvers that find them."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cvxdesign as cd
from tests.oracles import criteria

ROWS = np.random.default_rng(0).standard_normal((300, 4))
COMPLEX_ROWS = ROWS + 1j * np.random.default_rng(1).standard_normal(ROWS.shape)
QUADRATIC = cd.Functions(cd.Box([(-1, 1)]), criteria.monomials(1, 2))


def solvers(design):
    return [stage.solver for stage in design.trace]


@pytest.mark.parametrize("letter", "DAIcEG")
def test_each_criterion_agrees_with_plain_cvxpy(letter):
    rows, c = ROWS[:25] * [1, 3, 0.5, 2], [1, -2, 0, 1] if letter == "c" else None
    design = cd.optimal_design(cd.Features(rows), criterion=letter, c=c)
    assert design.certificate.value == pytest.approx(criteria.best_value(letter, rows, c), rel=1e-5)
    assert design.certificate.scope == "domain"
    assert "clarabel" in solvers(design)


@pytest.mark.parametrize("letter", "DAIcEG")
@pytest.mark.parametrize("rows", [ROWS, COMPLEX_ROWS], ids=["real", "complex"])
def test_the_value_is_the_criterion_in_the_users_basis(letter, rows):
    rows, c = rows * [1, 30, 0.5, 2], np.array([1, 2j, 0, 1]) if letter == "c" else None
    design = cd.optimal_design(cd.Features(rows), criterion=letter, c=c)
    matrix = criteria.information(rows[design.indices], design.weights)
    assert design.certificate.value == pytest.approx(criteria.value(letter, matrix, rows, c))
    assert design.certificate.efficiency >= 1 - 1e-9
    assert len(design) <= design.certificate.support_bound


@given(st.integers(0, 99), st.lists(st.integers(-60, 60), min_size=4, max_size=4))
def test_scaling_and_shifting_the_columns_leave_a_d_optimal_design(seed, exponents):
    levels = np.random.default_rng(seed).integers(-999, 999, (40, 3))
    plain, shifted = (np.column_stack([np.ones(40), levels + shift]) for shift in (0, 2.0**40))
    first, second = (
        cd.optimal_design(cd.Features(rows), solver="newton")
        for rows in (plain, shifted * 2.0 ** np.array(exponents))
    )
    assert first.indices.tolist() == second.indices.tolist()
    assert_allclose(first.weights, second.weights, atol=1e-7)
    gain = second.certificate.value - first.certificate.value
    assert gain == pytest.approx(2 * np.log(2) * sum(exponents), abs=1e-7)


def test_the_mean_variance_follows_a_point_sets_weights():
    domain = cd.PointSet([-1, 0, 1], weights=[1, 4, 9])
    design = cd.optimal_design(cd.Functions(domain, criteria.monomials(1, 2)), criterion="I")
    assert_allclose(design.weights, np.array([1, 2, 3]) / 6, atol=1e-9)
    assert design.certificate.value == pytest.approx(36 / 14)


def test_given_points_stay_and_the_bound_covers_only_them():
    design = cd.optimal_design(QUADRATIC, candidates=[-1, -0.5, 0.2, 1])
    assert design.indices.tolist() == [0, 2, 3]
    assert design.certificate.scope == "candidates"


def test_dependent_columns_are_named_and_their_span_is_used():
    rows = np.column_stack([ROWS[:, :2], ROWS[:, 0] - ROWS[:, 1], ROWS[:, 2:]])
    with pytest.warns(cd.DesignWarning, match="column 2 depends"):
        design = cd.optimal_design(cd.Features(rows))
    expected = cd.optimal_design(cd.Features(ROWS))
    assert design.certificate.value == pytest.approx(expected.certificate.value)
    for letter in "AE":
        with pytest.raises(cd.InvalidInput, match="column 2 depends"):
            cd.optimal_design(cd.Features(rows), criterion=letter)
    with pytest.warns(cd.DesignWarning, match="column 2 depends"):
        assert cd.optimal_design(
            cd.Features(rows), criterion="c", c=[1, 0, 1, 0, 0]
        ).certificate.holds
    with pytest.raises(cd.InvalidInput, match="cannot be estimated"):
        cd.optimal_design(cd.Features(rows), criterion="c", c=[1, 0, 0, 0, 0])


def test_c_needs_only_candidates_that_estimate_it():
    design = cd.optimal_design(QUADRATIC, criterion="c", c=[0, 1, 0], candidates=[-0.5, 0.5])
    assert design.certificate.value == pytest.approx(4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"criterion": "Z"}, "criterion must be one of"),
        ({"criterion": "c"}, "go together"),
        ({"c": [1, 0, 0]}, "go together"),
        ({"criterion": "c", "c": [1, 0]}, r"shape \(3,\)"),
        ({"criterion": "c", "c": [0, 0, 0]}, "non-zero"),
        ({"criterion": "c", "c": [0, np.nan, 0]}, "finite"),
        ({"candidates": [-1, 1]}, "must span the space"),
        ({"candidates": [-1, 0, 2]}, "row 2"),
        ({"existing": [3]}, "existing must lie in"),
        ({"replicates": False}, "runs is None"),
        ({"size": 2}, "at least 3"),
        ({"solver": "highs"}, "cannot solve the D criterion"),
        ({"solver": "nnls"}, "cannot solve the D criterion"),
        (
            {"solver": "newton", "criterion": "E", "constraints": lambda w: [w**2 <= 0.2]},
            "cannot solve the E criterion with constraints",
        ),
        ({"upper": 0.5, "refine": True}, "refine=True"),
        ({"upper": [0.5, 0.5]}, "one for each"),
        ({"upper": -1}, "negative"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.optimal_design(QUADRATIC, **arguments)


@pytest.mark.parametrize("solver", ["clarabel", "scs", "newton"])
def test_a_named_solver_is_the_one_that_runs(solver):
    design = cd.optimal_design(cd.Features(ROWS), solver=solver)
    assert design.trace[0].solver == solver
    others = {stage.solver for stage in design.trace if stage.name != "vertex"}
    assert others - {"newton", "numpy"} == {solver} - {"newton"}


@pytest.fixture(params=["raises", "nonsense"])
def broken_clarabel(request, monkeypatch):
    solve = cp.Problem.solve

    def broken(problem, solver, **settings):
        if solver == "CLARABEL" and request.param == "raises":
            raise cp.error.SolverError("it broke")
        solve(problem, solver=solver, **settings)
        for variable in problem.variables():
            if solver == "CLARABEL" and variable.name() == "weights":
                variable.value = np.eye(variable.size)[0]

    monkeypatch.setattr(cp.Problem, "solve", broken)


@pytest.mark.usefixtures("broken_clarabel")
@pytest.mark.parametrize("letter", "DE")
def test_auto_records_a_failed_solver_and_tries_the_next(letter):
    design = cd.optimal_design(cd.Features(ROWS[:50]), criterion=letter)
    assert solvers(design)[:2] == ["clarabel", "scs"]
    assert design.trace[0].status.startswith(("error", "rejected"))


@pytest.mark.usefixtures("broken_clarabel")
def test_nothing_takes_over_from_a_named_solver_that_fails():
    with pytest.raises(cd.NotCertified, match="clarabel reported") as caught:
        cd.optimal_design(cd.Features(ROWS[:50]), solver="clarabel")
    assert not caught.value.design.certificate.holds


@pytest.mark.parametrize(
    "arguments", [{}, {"criterion": "E"}, {"constraints": lambda w: [w[0] >= 0.1]}]
)
def test_a_time_limit_leaves_a_design_with_an_honest_certificate(arguments):
    design = cd.optimal_design(cd.Features(ROWS), time_limit=1e-9, strict=False, **arguments)
    assert not design.certificate.holds
    assert design.weights.sum() == pytest.approx(1)


def test_size_is_met_by_a_vertex_or_reported():
    space = cd.Features(np.column_stack([np.ones(16), criteria.grid(2, 4)]))
    assert len(cd.optimal_design(space, size="fewest")) == 8
    assert len(cd.optimal_design(space, size=10)) <= 10
    with pytest.raises(cd.NotCertified, match="more than size=5"):
        cd.optimal_design(space, size=5)


def test_a_tight_frame_of_complex_vectors_has_equal_norms():
    vectors = np.random.default_rng(2).standard_normal((500, 12)).view(complex)
    design = cd.tight_frame(cd.Features(vectors))
    psi = design.frame(design.points)
    assert_allclose(criteria.information(psi, design.weights), np.eye(6), atol=1e-12)
    assert_allclose(np.sum(abs(psi) ** 2, axis=1), 6, atol=1e-8)
    assert np.sum(abs(design.frame(np.arange(500))) ** 2, axis=1).max() <= 6 + 1e-8
    assert len(design) <= design.certificate.support_bound == 37
    assert "clarabel" in solvers(design)
    values, axes = np.linalg.eigh(criteria.information(vectors[design.indices], design.weights))
    assert_allclose(psi.T, (axes / np.sqrt(values)) @ axes.conj().T @ vectors[design.indices].T)


def test_a_tight_frame_of_functions_is_no_longer_anywhere_else():
    design = cd.tight_frame(cd.Functions(cd.Box([(2, 3)]), criteria.monomials(1, 4)))
    assert_allclose(np.sum(design.frame() ** 2, axis=1), 5, atol=1e-7)
    assert np.sum(design.frame(np.linspace(2, 3, 5001)) ** 2, axis=1).max() <= 5 + 1e-7
