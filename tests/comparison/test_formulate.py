import cvxpy as cp
import numpy as np
import pytest

import cvxdesign as cd

pytestmark = pytest.mark.filterwarnings("ignore:.*may be inaccurate")

RNG = np.random.default_rng(3)
REAL = RNG.normal(size=(40, 4)) * [1, 3, 0.5, 2] + 1
COMPLEX = RNG.normal(size=(40, 3)) + 1j * RNG.normal(size=(40, 3))
INTERVAL = cd.Box([(-1, 1)])


def solved(space, program, **options):
    posed = cd.formulate(space, program=program, **options)
    assert posed.problem.status is None
    posed.problem.solve(solver="CLARABEL")
    return posed


def gram(rows, weights):
    return (rows.T * weights) @ rows.conj()


def criterion(letter, rows, weights, c):
    matrix = gram(rows, weights)
    inverse = np.linalg.inv(matrix)
    variances = np.einsum("ij,jk,ik->i", rows.conj(), inverse, rows).real
    return {
        "D": np.linalg.slogdet(matrix)[1],
        "A": np.trace(inverse).real,
        "I": variances.mean(),
        "c": (c.conj() @ inverse @ c).real,
        "E": np.linalg.eigvalsh(matrix)[0],
        "G": variances.max(),
    }[letter]


@pytest.mark.parametrize("letter", "DAIcEG")
@pytest.mark.parametrize("rows", [REAL, COMPLEX], ids=["real", "complex"])
def test_the_value_is_the_criterion_in_the_users_basis_and_the_verbs(rows, letter):
    space, c = cd.Features(rows), np.arange(1.0, rows.shape[1] + 1)
    options = {"c": c} if letter == "c" else {}
    posed = solved(space, letter, **options)
    design = cd.optimal_design(space, criterion=letter, **options)
    assert isinstance(posed.problem.value, float)
    assert posed.problem.value == pytest.approx(design.certificate.value, rel=1e-6)
    direct = criterion(letter, rows, posed.weights.value + 1e-12, c)
    assert posed.problem.value == pytest.approx(direct, rel=1e-5)


@pytest.mark.parametrize("letter", "AE")
@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_extreme_units_go_into_the_scale(letter, unit):
    posed = solved(cd.Features(REAL * unit), letter)
    best = cd.optimal_design(cd.Features(REAL), criterion=letter).certificate.value
    expected = best * unit ** (2 if letter == "E" else -2)
    assert posed.scale * posed.problem.value / expected == pytest.approx(1, rel=1e-6)


def test_default_candidates_hold_the_known_optimum_and_the_dual_is_n():
    monomials = cd.Functions(INTERVAL, lambda x: x ** np.arange(4))
    posed = solved(monomials, "logdet")
    lobatto = np.array([-1, -(5**-0.5), 5**-0.5, 1])[:, None] ** np.arange(4)
    assert posed.problem.value == pytest.approx(np.linalg.slogdet(gram(lobatto, 0.25))[1], abs=1e-6)
    assert posed.constraints["mass"].dual_value == pytest.approx(4, abs=1e-3)
    assert cd.verify(monomials, posed.points, posed.weights.value, claim="optimal", tol=1e-3).holds


@pytest.mark.parametrize("program", ["lp", "sdp", "vertex", "logdet"])
def test_exact_programs_discretize_complex_waves(program):
    frequencies = np.array([1, 2, 7])
    posed = solved(cd.Trigonometric(frequencies), program, claim="discretization")
    waves = np.exp(2j * np.pi * posed.points * frequencies)
    assert gram(waves, posed.weights.value) == pytest.approx(np.eye(3), abs=1e-4)


def test_the_determinant_program_returns_weights_and_not_shares():
    posed = solved(cd.Polynomials(INTERVAL, 2), "logdet", claim="discretization")
    moments = posed.weights.value @ posed.points ** np.arange(5)
    assert moments == pytest.approx([1, 0, 1 / 3, 0, 1 / 5], abs=1e-4)


def test_a_vertex_is_a_sparse_quadrature():
    posed = cd.formulate(cd.Polynomials(INTERVAL, 4), program="vertex", claim="quadrature")
    posed.problem.solve(solver="HIGHS")
    assert np.count_nonzero(posed.weights.value) <= 5
    moments = posed.weights.value @ posed.points ** np.arange(5)
    assert moments == pytest.approx([1, 0, 1 / 3, 0, 1 / 5], abs=1e-9)


def test_on_poor_candidates_the_dual_separates_and_the_sdp_gives_the_residual():
    space, points = cd.Polynomials(INTERVAL, 2), np.linspace(0, 1, 9)
    posed = solved(space, "lp", candidates=points)
    witness = posed.constraints["moments"].dual_value
    assert (posed.values @ witness).min() > -1e-7
    assert (
        posed.integrals @ witness == pytest.approx(-posed.problem.value)
        and posed.problem.value > 0.1
    )
    nearest = solved(space, "sdp", candidates=points)
    verdict = cd.verify(space, points, nearest.weights.value, claim="discretization")
    assert verdict.residual == pytest.approx(nearest.problem.value, rel=1e-6)


def test_an_added_constraint_gives_the_verbs_constrained_design():
    space, cost = cd.Features(REAL), np.linspace(0, 1, len(REAL))
    free = cd.formulate(space, program="logdet")
    posed = free.subject_to(budget=cost @ free.weights <= 0.2)
    posed.problem.solve(solver="CLARABEL")
    design = cd.optimal_design(space, constraints=lambda w: [cost @ w <= 0.2])
    assert posed.problem.value == pytest.approx(design.certificate.value, abs=1e-6)
    assert posed.constraints["budget"].dual_value > 0.1
    assert list(free.constraints) == ["mass"]
    for bad in ({"mass": cp.sum(free.weights) <= 1}, {"other": True}):
        with pytest.raises(cd.InvalidInput):
            free.subject_to(**bad)


def test_variables_have_names():
    posed = cd.formulate(cd.Features(COMPLEX), program="G")
    assert set(posed.variables) == {"weights", "variance", "covariance"}
    assert posed.variables["weights"] is posed.weights
    assert "not solved" in repr(posed)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"program": "qp"}, "program must be"),
        ({"program": "c"}, "go together"),
        ({"program": "lp", "c": [1, 0, 0]}, "go together"),
        ({"program": "sdp", "claim": "quadrature"}, "claim"),
        ({"program": "A", "p": 4}, "p belongs"),
        ({"program": "lp", "candidates": [0, 3]}, "candidates"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(cd.InvalidInput, match=words):
        cd.formulate(cd.Polynomials(INTERVAL, 2), **options)


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_an_optimum_without_weight_is_blamed_on_the_candidates(solver):
    posed = cd.formulate(cd.Polynomials(cd.Box([(-1, 1)] * 2), 3), program="lp", candidates=3)
    with pytest.raises(cd.NotCertified, match="No exact design exists on the 3 candidates"):
        posed.solve(solver)


@pytest.mark.parametrize(("solver", "fault"), [("clarabel", "not one"), ("none", "not installed")])
def test_whole_runs_name_the_kind_of_solver_that_they_need(solver, fault):
    line = cd.Polynomials(cd.Box([(-1, 1)]), 1)
    posed = cd.formulate(line, program="D", runs=3, candidates=[-1, 0, 1])
    with pytest.raises(cd.InvalidInput, match=f"integers.*'{solver}' is {fault}.*gap=0"):
        posed.solve(solver)
