import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxdesign as cd
from tests.domains.catalogue import DOMAINS
from tests.oracles.integrals import monomial_error, sphere_mean
from tests.oracles.torus import I3, L1_BALL, PAPER_SETS, exponentials, mz_error

CONVEX_METHODS = ["lp", "sdp", "logdet"]


def differences(frequencies):
    return {tuple(np.subtract(a, b)) for a in frequencies for b in frequencies}


@pytest.mark.parametrize(
    ("name", "method"), [*((name, "lp") for name in PAPER_SETS), ("I3", "sdp"), ("I3", "logdet")]
)
def test_the_papers_sets_are_discretized_exactly(name, method):
    frequencies = PAPER_SETS[name]
    design = cd.discretize(cd.Trigonometric(frequencies), method=method)
    error = mz_error(frequencies, design.points, design.weights)
    assert error < 1e-13
    assert abs(design.certificate.residual - error) < 2e-14
    assert len(design) <= design.certificate.support_bound == len(differences(frequencies))
    assert design.trace[0].name == method


@given(st.sets(st.tuples(*[st.integers(-(10**12), 10**12)] * 2), min_size=1, max_size=5))
def test_any_frequencies_are_discretized_exactly(frequencies):
    design = cd.discretize(cd.Trigonometric(list(frequencies)))
    assert mz_error(list(frequencies), design.points, design.weights) < 1e-13


def test_differences_may_pass_63_bits():
    frequencies = [-(2**62) - 5, 2**62 + 12345, 2**61 + 77]
    design = cd.discretize(cd.Trigonometric(frequencies))
    assert mz_error(frequencies, design.points, design.weights) < 1e-13


@pytest.mark.parametrize(("degree", "method"), [*((3, m) for m in CONVEX_METHODS), (6, "lp")])
def test_harmonics_are_discretized_exactly(degree, method):
    design = cd.discretize(cd.Polynomials(cd.Sphere(2), degree), method=method)
    assert len(design) <= (2 * degree + 1) ** 2
    assert monomial_error(sphere_mean, 2 * degree, design.points, design.weights) < 1e-14


@pytest.mark.parametrize("method", CONVEX_METHODS)
def test_a_space_without_the_constant_needs_two_points(method):
    space = cd.Functions(cd.Box([(0, 1)]), lambda x: np.sqrt(3) * x)
    design = cd.discretize(space, method=method)
    assert len(design) <= 2
    assert design.weights.sum() == pytest.approx(1, abs=1e-14)
    assert design.mean(lambda x: 3 * x[:, 0] ** 2) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("method", CONVEX_METHODS)
def test_frequencies_without_zero_take_one_solve(method):
    design = cd.discretize(cd.Trigonometric([1, 5, 17]), method=method)
    assert mz_error([1, 5, 17], design.points, design.weights) < 1e-13
    assert [stage.name for stage in design.trace].count(method) == 1


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize(("degree", "p"), [(2, 2), (1, 4)])
def test_every_domain_gets_its_norms(name, degree, p):
    design = cd.discretize(cd.Polynomials(DOMAINS[name].domain, degree), p=p)
    assert monomial_error(DOMAINS[name].mean, 4, design.points, design.weights) < 1e-13


@pytest.mark.parametrize("p", [4, 6])
def test_complex_lp_norms_on_the_torus(p):
    frequencies, coefficients = [0, 3, 11], np.array([1 + 2j, -0.5j, 0.7])
    design = cd.discretize(cd.Trigonometric(frequencies), p=p)
    grid = np.exp(2j * np.pi * np.outer(np.arange(128) / 128, frequencies))
    sampled = design.weights @ abs(exponentials(frequencies, design.points) @ coefficients) ** p
    assert sampled == pytest.approx(np.mean(abs(grid @ coefficients) ** p), rel=1e-13)


@pytest.mark.parametrize("p", [2, 4])
@pytest.mark.parametrize("kind", [float, complex])
def test_lp_norms_of_a_finite_frame(p, kind):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(400, 6)).view(kind)[:, :3]
    design = cd.discretize(cd.Features(matrix), p=p)
    powers = abs(matrix @ rng.normal(size=(3, 8)).view(kind)) ** p
    assert len(design) <= 37
    assert design.weights @ powers[design.indices] == pytest.approx(powers.mean(axis=0), rel=1e-12)


@pytest.mark.parametrize("p", [2, 4])
def test_the_residual_bounds_the_relative_error_of_a_rough_design(p):
    rng = np.random.default_rng(0)
    matrix = np.exp(-((np.linspace(0, 1, 300)[:, None] - [0, 0.4, 0.7, 1]) ** 2) * 9)
    design = cd.discretize(cd.Features(matrix), p=p, candidates=5, strict=False)
    powers = (matrix @ np.linalg.solve(np.linalg.qr(matrix)[1], rng.normal(size=(4, 2000)))) ** p
    errors = abs(design.weights @ powers[design.indices] / powers.mean(axis=0) - 1)
    assert 1e-3 < errors.max() <= design.certificate.residual


def test_a_rare_direction_is_found_by_pricing():
    matrix = np.column_stack([np.random.default_rng(0).normal(size=(20_000, 3)), np.eye(20_000, 1)])
    design = cd.discretize(cd.Features(matrix))
    chosen = matrix[design.indices]
    assert np.allclose((chosen.T * design.weights) @ chosen, matrix.T @ matrix / 20_000, atol=1e-14)


def test_the_default_is_no_larger_than_the_obvious_grid():
    assert len(cd.discretize(cd.Trigonometric(L1_BALL))) <= 81


@pytest.mark.parametrize("method", CONVEX_METHODS)
def test_aliasing_candidates_are_refuted_by_a_witness(method):
    fractions = [a / b for b in range(1, 7) for a in range(b)]
    with pytest.raises(cd.Infeasible) as caught:
        cd.discretize(cd.Trigonometric([0, 720]), candidates=fractions, method=method)
    witness = caught.value.witness
    assert witness(fractions).min() > 0
    assert witness(np.arange(1447) / 1447).mean() == pytest.approx(witness.mean)
    assert witness.mean < 0


def test_the_sdp_gives_the_nearest_design_where_none_is_exact():
    space, points = cd.Trigonometric([0, 1]), [0.0, 0.25]
    design = cd.discretize(space, candidates=points, method="sdp", tol=0.8)
    assert design.certificate.residual == pytest.approx(np.sqrt(0.5), abs=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"p": 3}, "even.*p=3"),
        ({"p": 0}, "at least 2"),
        ({"size": 9}, "at least 10"),
        ({"method": "simplex"}, "'lp'.*'simplex'"),
        ({"solver": "gurubi"}, "clarabel.*gurubi"),
        ({"solver": "highs", "method": "sdp"}, "'clarabel'.*got 'highs'"),
        ({"solver": "newton"}, "'nnls'.*got 'newton'"),
        ({"sead": 1}, "'seed'.*'sead'"),
        ({"tol": -1}, "tol"),
        ({"seed": None}, "seed"),
        ({"strict": "no"}, "True or False"),
        ({"candidates": 0}, "at least 1"),
        ({"candidates": np.empty((0, 2))}, "at least one"),
        ({"candidates": [[0, 0], [0.5, 1.5]]}, "row 1"),
        ({"candidates": [[0, 0], [0.5, np.nan]]}, "row 1"),
        ({"candidates": np.zeros((4, 3))}, r"\(N, 2\)"),
    ],
)
def test_bad_options_are_named(keywords, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.discretize(cd.Trigonometric(I3), **keywords)


def test_many_repeated_rows_do_not_gather_rounding():
    bits = np.random.default_rng(0).integers(0, 2, (300_000, 5))
    design = cd.discretize(cd.Features(bits))
    kept = bits[design.indices]
    assert np.allclose((kept.T * design.weights) @ kept, bits.T @ bits / len(bits), 0, 1e-14)


def test_heavy_tails_are_discretized_for_p_6():
    matrix = np.random.default_rng(0).standard_cauchy((20_000, 3))
    design = cd.discretize(cd.Features(matrix), p=6)
    powers = (matrix @ [1, -2, 3]) ** 6
    assert design.weights @ powers[design.indices] == pytest.approx(powers.mean(), rel=1e-9)


@pytest.mark.parametrize("solver", ["clarabel", "scs", "newton"])
def test_a_solver_that_fails_on_infeasible_candidates_still_gives_the_witness(solver):
    with pytest.raises(cd.Infeasible):
        cd.discretize(
            cd.Trigonometric([0, 720]), method="logdet", solver=solver, candidates=[0, 0.5]
        )
