"""Ds, L, Es and Kiefer's Φp, judged by dense linear algebra and a general-purpose optimiser."""

import numpy as np
import pytest
import scipy.optimize

import cvxdesign as cd
from cvxdesign.experiment.allocation import Allocation
from cvxdesign.experiment.posing import pose

LINE = cd.Box([(-1, 1)])
ROWS = np.random.default_rng(5).standard_normal((9, 4)) * [1, 3, 0.5, 2]
TWO = np.array([[1.0, 0], [1, 1], [0, -2], [0, 0]])


def monomials(degree):
    return cd.Functions(LINE, lambda x: x ** np.arange(degree + 1))


def eigenvalues(rows, weights, of):
    matrix = (rows.T * weights) @ rows.conj()
    covariance = of.conj().T @ np.linalg.pinv(matrix, rcond=1e-12, hermitian=True) @ of
    return 1 / np.linalg.eigvalsh(covariance)


def phi(rows, weights, of, p):
    values = eigenvalues(rows, weights, of)
    if p == 0:
        return np.exp(np.log(values).mean())
    return values.min() if p == -np.inf else np.mean(values**p) ** (1 / p)


def best_phi(rows, of, p):
    def loss(x):
        return -np.log(phi(rows, x**2 / (x @ x), of, p))

    return np.exp(-scipy.optimize.minimize(loss, np.ones(len(rows))).fun)


def test_ds_for_the_top_of_a_cubic_is_the_known_design():
    design = cd.optimal_design(monomials(3), of=[2, 3])
    assert design.points.ravel() == pytest.approx([-1, -(6**-0.5), 6**-0.5, 1], abs=1e-7)
    assert design.weights == pytest.approx([0.2, 0.3, 0.3, 0.2], abs=1e-7)
    assert design.certificate.value == pytest.approx(-np.log(108))
    assert design.certificate.claim == "Ds-optimal"


@pytest.mark.parametrize("p", [-7, -1, -0.3, 0, 0.4])
@pytest.mark.parametrize("of", [np.eye(4), TWO], ids=["all", "two"])
def test_a_power_mean_reaches_what_an_optimiser_finds(p, of):
    design = cd.optimal_design(cd.Features(ROWS), criterion=p, of=of)
    value = phi(ROWS[design.indices], design.weights, of, p)
    assert design.certificate.value == pytest.approx(value, rel=1e-9)
    assert value == pytest.approx(best_phi(ROWS, of, p), rel=1e-5)


@pytest.mark.parametrize("p", [-np.inf, -2, 0, 0.5])
def test_the_bound_on_a_poor_design_is_under_its_efficiency(p):
    space, weights = cd.Features(ROWS), np.arange(1, 10) / 45
    best = cd.optimal_design(space, criterion=p, of=TWO)
    truth = phi(ROWS, weights, TWO, p) / phi(ROWS[best.indices], best.weights, TWO, p)
    found = cd.verify(space, np.arange(9), weights, claim="optimal", criterion=p, of=TWO)
    assert not found.holds
    assert truth - 1e-5 <= found.efficiency <= truth + 1e-9


@pytest.mark.parametrize("program", ["D", "A", "E", -2, 0, 0.5])
def test_the_program_has_the_criterion_as_its_value(program):
    rows = ROWS + 1j * ROWS[::-1] ** 2
    posed = cd.formulate(cd.Features(rows), program=program, of=TWO)
    posed.problem.solve(solver="CLARABEL")
    values = eigenvalues(rows, posed.weights.value, TWO)
    letters = {"D": np.log(values).sum(), "A": np.sum(1 / values), "E": values.min()}
    value = letters.get(program) or phi(rows, posed.weights.value, TWO, program)
    assert posed.problem.value == pytest.approx(value, rel=1e-4)
    best = cd.optimal_design(cd.Features(rows), criterion=program, of=TWO)
    assert best.certificate.value == pytest.approx(value, rel=1e-4)


def test_a_singular_optimum_has_only_the_points_that_it_needs():
    design = cd.optimal_design(monomials(4), of=[1, 3])
    assert design.points.ravel() == pytest.approx([-1, -(3**-0.5), 3**-0.5, 1], abs=1e-3)
    assert design.certificate.value == pytest.approx(-np.log(27), abs=1e-6)


def test_a_design_that_confounds_a_parameter_of_interest_does_not_hold():
    found = cd.verify(monomials(4), [-1, -0.57, 0.58, 1], claim="optimal", of=[1, 3], tol=0.1)
    assert not found.holds
    assert "parameter of interest" in found.findings[0]


def test_the_power_one_puts_all_weight_on_the_longest_row():
    design = cd.optimal_design(cd.Features(ROWS), criterion=1)
    squares = (ROWS**2).sum(axis=1)
    assert design.indices.tolist() == [squares.argmax()]
    assert design.certificate.value == pytest.approx(squares.max() / 4)


def test_names_positions_and_a_matrix_ask_the_same():
    space = cd.Formula({"x": np.linspace(-1, 1, 5)}, "x + I(x**2)")
    askings = [["Intercept", "x"], [0, 1], np.eye(3)[:, :2]]
    values = [cd.optimal_design(space, criterion="A", of=of).certificate.value for of in askings]
    assert values == pytest.approx([4, 4, 4])


def test_repeated_combinations_add_up_in_l():
    space, of = cd.Features(ROWS), np.hstack([TWO, TWO[:, :1]])
    design = cd.optimal_design(space, criterion="A", of=of)
    rows = ROWS[design.indices]
    inverse = np.linalg.pinv((rows.T * design.weights) @ rows)
    assert design.certificate.value == pytest.approx(np.trace(of.T @ inverse @ of))


def test_whole_runs_match_enumeration():
    rows = ROWS[:6]
    counts = np.array([c for c in np.ndindex(*[4] * 6) if sum(c) == 7 and np.count_nonzero(c) > 3])
    best = max(phi(rows, c / 7, TWO, 0) for c in counts)
    design = cd.optimal_design(cd.Features(rows), of=TWO, runs=7, upper=3 / 7)
    assert phi(rows[design.indices], design.weights, TWO, 0) == pytest.approx(best)


def test_caps_constraints_and_existing_runs_combine_with_a_power():
    cost = np.arange(9.0)
    design = cd.optimal_design(
        cd.Features(ROWS),
        criterion=-2,
        of=TWO,
        upper=0.3,
        constraints=lambda w: [cost @ w <= 3],
        existing=[0, 1],
    )
    assert design.weights.max() <= 0.3 + 1e-9
    assert cost[design.indices] @ design.weights <= 3 + 1e-8
    assert design.certificate.efficiency >= 1 - 1e-6


def test_estimable_parameters_of_a_dependent_model_can_be_asked_for():
    rows = np.hstack([ROWS, ROWS[:, :1]])
    with pytest.warns(UserWarning, match="dependent"):
        design = cd.optimal_design(cd.Features(rows), of=[1, 2])
    whole = cd.optimal_design(cd.Features(ROWS), of=[1, 2])
    assert design.certificate.value == pytest.approx(whole.certificate.value, abs=1e-5)
    with pytest.raises(cd.InvalidInput, match=r"combination 1 must .* cannot be estimated"):
        cd.optimal_design(cd.Features(rows), of=[1, 4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"criterion": 1.5}, "at most 1.*1.5"),
        ({"criterion": float("nan")}, "at most 1.*nan"),
        ({"criterion": "I", "of": [0]}, "'D', 'A' and 'E'"),
        ({"of": []}, "empty"),
        ({"of": [4]}, "from 0 to 3; got 4"),
        ({"of": ["slope"]}, "got 'slope'"),
        ({"of": [0.5, 1, 0, 0]}, "whole positions; got 0.5"),
        ({"of": [1, 1]}, "rank 1"),
        ({"of": TWO.T}, r"shape \(4, s\)"),
        ({"of": TWO * np.nan}, "finite"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.optimal_design(cd.Features(ROWS), **arguments)


def test_newton_alone_is_refused_where_it_meets_a_singular_optimum():
    with pytest.raises(cd.InvalidInput, match="solver='newton' cannot solve the L criterion"):
        cd.optimal_design(monomials(3), criterion="A", of=[0, 2], solver="newton")


def test_a_gap_is_not_offered_for_part_of_the_parameters():
    with pytest.raises(cd.InvalidInput, match="Ds"):
        cd.optimal_design(cd.Features(ROWS), of=[0, 1], runs=6, gap=0.0)


@pytest.mark.parametrize("p", [0, -1, -3, 0.5, -np.inf])
@pytest.mark.parametrize("rows", [ROWS, ROWS + 1j * ROWS[::-1, ::-1]], ids=["real", "complex"])
def test_the_gain_of_a_move_is_the_change_in_the_criterion(rows, p):
    problem, counts = pose(cd.Features(rows), p, of=TWO), np.array([2, 1, 0, 1, 1, 0, 1, 0, 1])
    moments, criterion = problem.information.moments.for_counts(7), problem.criterion
    state = Allocation(problem.candidates.features(), moments, 1e-12, counts)
    sources, targets = np.array([0, 1, 6, 8]), np.array([2, 0, 5, 7])
    after = [phi(rows, moved, TWO, p) for moved in counts + np.eye(9)[targets] - np.eye(9)[sources]]
    expected = np.log(np.array(after) / phi(rows, counts, TWO, p))
    assert criterion.exact_gains(state, sources, targets) == pytest.approx(expected, abs=1e-8)


def test_the_power_one_needs_no_weight_for_a_nuisance_that_it_never_meets():
    quartic = cd.Features(np.linspace(-1, 1, 41)[:, None] ** np.arange(5))
    design = cd.optimal_design(quartic, criterion=1, of=[0, 2, 3])
    assert design.indices.tolist() == [20]
    assert design.certificate.value == pytest.approx(1 / 3)


@pytest.mark.parametrize("seed", range(12))
def test_a_singular_design_has_the_value_of_what_it_estimates(seed):
    rng = np.random.default_rng(seed)
    rows, mixing = rng.standard_normal((8, 5)), rng.standard_normal((5, 5))
    if seed % 2:
        mixing = mixing + 1j * rng.standard_normal((5, 5))
    rows[:3, 3:], rows[:3, 2] = 0, rows[:3, 2] * (seed % 3 > 0)
    # The first two parameters are of interest. Of the others, the design meets at most one.
    used, weights = rows[:2], np.array([0.3, 0.7])
    matrix = used.T * weights @ used
    schur = matrix[:2, :2] - matrix[:2, 2:] @ np.linalg.pinv(matrix[2:, 2:]) @ matrix[2:, :2]
    space, of = cd.Features(rows @ mixing), mixing[:2].T
    certificate = cd.verify(space, [0, 1], weights, claim="optimal", criterion=1, of=of)
    assert certificate.value == pytest.approx(np.trace(schur) / 2)


def test_huge_candidates_do_not_make_a_part_seem_estimable():
    x = np.array([1, 1.001, 1e13, 2e13, 3e13])
    rows = np.column_stack([np.ones(5), x, [0, 0, 1, -1, 1], [0, 0, 1, 1, -3]])
    of = np.array([[1, x[1], 0, 0], [0, 0, 1, 0]]).T
    certificate = cd.verify(cd.Features(rows), [0], claim="optimal", criterion=1, of=of)
    assert certificate.value < 1e-6
