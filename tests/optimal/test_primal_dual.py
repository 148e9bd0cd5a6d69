"""E, c and G by ``solver="newton"``, judged by programs written here in plain cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

import cvxdesign as cd

COUNT = 170


def real_form(rows):
    """Rows ``(N, r, n)`` with the same eigenvalues, and twice the variances in sum if complex."""
    if np.isrealobj(rows):
        return rows
    return np.concatenate(
        [np.dstack([rows.real, -rows.imag]), np.dstack([rows.imag, rows.real])], 1
    )


def best_value(rows, criterion, c, prior, restrict):
    doubling, rows = 1 + np.iscomplexobj(rows), real_form(rows)
    count, _, n = rows.shape
    outers = np.einsum("irp,irq->ipq", rows, rows).reshape(count, -1)
    w = cp.Variable(count, nonneg=True)
    matrix = cp.reshape((w + prior) @ outers, (n, n), order="C") / (1 + prior.sum())
    matrix, constraints = (matrix + matrix.T) / 2, [cp.sum(w) == 1, *restrict(w)]
    if criterion == "E":
        goal = cp.Maximize(cp.lambda_min(matrix))
    elif criterion == "c":
        goal = cp.Minimize(cp.matrix_frac(np.pad(c, (0, n - len(c))), matrix))
    else:
        covariance = cp.Variable((n, n), symmetric=True)
        constraints.append(cp.bmat([[matrix, np.eye(n)], [np.eye(n), covariance]]) >> 0)
        goal = cp.Minimize(cp.max(outers @ cp.vec(covariance, order="C")) / doubling)
    return cp.Problem(goal, constraints).solve(
        "CLARABEL", tol_gap_abs=1e-7, tol_gap_rel=1e-7, tol_feas=1e-7
    )


def value_of(rows, criterion, c, weights):
    matrix = np.einsum("i,irp,irq->pq", weights / weights.sum(), rows.conj(), rows)
    if criterion == "E":
        return np.linalg.eigvalsh(matrix)[0]
    inverse = np.linalg.pinv(matrix, 1e-12, hermitian=True)
    if criterion == "c":
        assert np.allclose(matrix @ inverse @ c, c)
        return (c @ inverse @ c).real
    return np.einsum("irp,pq,irq->i", rows, inverse, rows.conj()).real.max()


def space_of(rows):
    if rows.shape[1] == 1:
        return cd.Features(rows[:, 0])
    points = cd.PointSet(np.column_stack([np.arange(len(rows)), np.zeros(len(rows))]))
    return cd.Functions(points, lambda x: rows[x[:, 0].astype(int)])


def monomials(points, degree):
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    return np.column_stack([points[:, 0] ** i * points[:, 1] ** j for i, j in powers])


def square_grid(levels):
    return np.linspace(-1, 1, levels)[np.indices((levels, levels)).reshape(2, -1).T]


def solvers_of(design):
    return {stage.solver for stage in design.trace if stage.name not in ("vertex", "certificate")}


@pytest.mark.parametrize("kind", ["real", "complex", "responses"])
@pytest.mark.parametrize("question", ["caps", "linear", "existing", "all"])
@pytest.mark.parametrize("criterion", ["E", "c", "G"])
# The oracle's status depends on the BLAS kernel. Its value must agree all the same.
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_value_is_that_of_the_plain_program(criterion, question, kind):
    rng = np.random.default_rng([ord(criterion), len(question), len(kind)])
    rows = rng.standard_normal((COUNT, 2 if kind == "responses" else 1, 3)) * [1, 2, 0.5]
    if kind == "complex":
        rows = rows + 1j * rng.standard_normal(rows.shape)
    c, cost, group = rng.standard_normal(3), rng.random(COUNT), np.arange(COUNT) % 3 == 0
    caps, prior, options = np.ones(COUNT), np.zeros(COUNT), {}
    if question in ("caps", "all"):
        caps = options["upper"] = np.where(rng.random(COUNT) < 0.2, 0.0, 0.04)
    if question in ("linear", "all"):
        options["constraints"] = lambda w: [cost @ w <= 0.3, group @ w == 0.5]
    if question in ("existing", "all"):
        options["existing"] = np.array([0, 0, 5, 9])
        prior = np.bincount(options["existing"], minlength=COUNT) / 4
    design = cd.optimal_design(
        space_of(rows),
        criterion=criterion,
        c=c if criterion == "c" else None,
        solver="newton",
        **options,
    )

    def restrict(w):
        return [w <= caps, *options.get("constraints", lambda _: [])(w)]

    weights = np.bincount(design.indices, design.weights, COUNT)
    assert all(each.violation().max() < 1e-11 for each in restrict(cp.Constant(weights)))
    best = best_value(rows, criterion, c, prior, restrict)
    assert value_of(rows, criterion, c, weights + prior) == pytest.approx(best, rel=2e-6)
    assert design.certificate.efficiency > 1 - 1e-7
    assert solvers_of(design) == {"newton"}


def test_a_prediction_at_a_candidate_needs_only_that_point():
    rows = monomials(square_grid(141), 3)
    design = cd.optimal_design(cd.Features(rows), criterion="c", c=rows[7001], solver="newton")
    assert design.indices.tolist() == [7001]
    assert design.certificate.value == pytest.approx(1)


def test_c_is_estimated_by_candidates_that_do_not_span_the_space():
    points = square_grid(21)
    upper = np.where(points[:, 1] == 0, 1.0, 0.0)
    slope = monomials(np.array([[1.0, 0.0]]), 2)[0] - monomials(np.array([[-1.0, 0.0]]), 2)[0]
    space = cd.Features(monomials(points, 2))
    design = cd.optimal_design(space, criterion="c", c=slope, upper=upper, solver="newton")
    assert points[design.indices].tolist() == [[-1, 0], [1, 0]]
    assert design.certificate.value == pytest.approx(4)


def test_a_quadratic_on_the_square_has_a_least_eigenvalue_of_one_fifth():
    space = cd.Functions(cd.Box([(-1, 1)] * 2), lambda x: monomials(x, 2))
    design = cd.optimal_design(space, criterion="E", solver="newton")
    values = monomials(design.points, 2)
    assert np.linalg.eigvalsh((values.T * design.weights) @ values)[0] == pytest.approx(0.2, 1e-7)
    assert solvers_of(design) <= {"newton", "numpy"}


def test_g_with_existing_runs_is_no_worse_than_on_a_fine_grid():
    space = cd.Functions(cd.Box([(-1, 1)]), lambda x: x ** np.arange(4))
    design = cd.optimal_design(space, criterion="G", existing=[-0.9, 0.1, 0.2], solver="newton")
    levels = np.append([-0.9, 0.1, 0.2], np.linspace(-1, 1, 401))
    rows, prior = (levels[:, None] ** np.arange(4))[:, None], (np.arange(404) < 3) / 3
    assert design.certificate.value == pytest.approx(
        best_value(rows, "G", None, prior, lambda w: []), rel=1e-4
    )


def test_many_functions_go_to_the_structured_solver_by_default():
    rows = np.random.default_rng(0).standard_normal((1500, 20))
    design = cd.optimal_design(cd.Features(rows), criterion="E")
    least = value_of(rows[design.indices, None], "E", None, design.weights)
    assert design.certificate.value == pytest.approx(least)
    assert solvers_of(design) == {"newton"}
    assert len(design) <= 211


def test_a_tolerance_past_the_interior_point_method_is_met_by_the_polish():
    space = cd.Features(monomials(square_grid(41), 3))
    design = cd.optimal_design(space, criterion="E", solver="newton", tol=1e-12)
    assert design.certificate.efficiency >= 1 - 1e-12


@pytest.mark.parametrize("criterion", ["D", "E", "G"])
def test_shares_that_add_up_to_one_leave_no_interior_and_are_met(criterion):
    rng = np.random.default_rng(3)
    rows = np.column_stack([np.ones(3000), rng.integers(0, 2, (3000, 5))])
    groups = np.arange(3000) % 4 == np.arange(4)[:, None]
    design = cd.optimal_design(
        cd.Features(rows),
        criterion=criterion,
        constraints=lambda w: [groups @ w <= 0.25],
        upper=0.004,
        solver="newton",
    )
    assert groups[:, design.indices] @ design.weights == pytest.approx(0.25, abs=1e-11)
    assert design.certificate.efficiency > 1 - 1e-7


@pytest.mark.parametrize("criterion", ["A", "E"])
def test_rows_that_only_the_constraints_want_are_found(criterion):
    rows = np.random.default_rng(4).standard_normal((20_000, 4))
    shortest = np.argsort(np.linalg.norm(rows, axis=1))[:3]
    design = cd.optimal_design(
        cd.Features(rows),
        criterion=criterion,
        constraints=lambda w: [w[shortest] >= [0.2, 0.01, 1e-6]],
        solver="newton",
    )
    weights = np.bincount(design.indices, design.weights, len(rows))
    assert weights[shortest] == pytest.approx([0.2, 0.01, 1e-6], rel=1e-3)
    assert solvers_of(design) == {"newton"}


@pytest.mark.parametrize("criterion", ["E", "G"])
def test_an_expired_clock_gives_a_design_with_an_honest_bound(criterion):
    space = cd.Features(np.random.default_rng(5).standard_normal((2000, 6)))
    options = {"criterion": criterion, "upper": 0.1, "solver": "newton"}
    best = cd.optimal_design(space, **options).certificate.value
    early = cd.optimal_design(space, **options, time_limit=1e-9, strict=False).certificate
    assert not early.holds
    assert 0 < early.efficiency <= min(early.value / best, best / early.value)
