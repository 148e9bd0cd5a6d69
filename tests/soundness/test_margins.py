"""Each allowance for rounding in a bound or a constraint ends where it is said to."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.optimality import Optimality
from cvxdesign.core.arrays import Rule
from cvxdesign.experiment.duality import Solution, duality_gap
from cvxdesign.experiment.estimability import are_singular
from cvxdesign.experiment.posing import pose
from cvxdesign.experiment.spectrum import Spectrum
from cvxdesign.experiment.weight_set import WeightSet
from tests.soundness.test_cones import BOUNDARIES, POWER, region, unit
from tests.soundness.test_criteria import on_rows
from tests.soundness.test_duality import BOTH, PAIR, SKEWED, under

EPS = np.finfo(float).eps
FIRST, TWO = np.arange(1), np.arange(2)


def test_existing_runs_count_in_the_bound():
    # With one existing run, the masses are 0.1 + 1/4 and 0.9, and at best 5/8 each.
    claim = Optimality(existing=BOTH[:1], new_runs=4, dual_points=BOTH, dual_values=np.eye(2))
    assert claim.check(PAIR, SKEWED, None).efficiency == pytest.approx(math.sqrt(0.315) / 0.625)


def test_a_bound_that_is_not_positive_gives_no_efficiency():
    assert under([(1, 1, 1, 0)], [-1], multipliers=[1.5]).efficiency == 0
    # A dual point that is blind to every candidate with room under its cap.
    evidence = {"dual_points": BOTH, "dual_values": np.array([[1.0], [0]])}
    claim = Optimality("E", upper=np.array([0.0, 1]), **evidence)
    assert claim.check(cd.Features(np.eye(2)), SKEWED, None).efficiency == 0


def test_the_gap_that_ends_a_search_is_that_of_the_equivalence_theorem():
    problem = pose(PAIR, "D")
    assert duality_gap(problem, Solution(SKEWED)) == pytest.approx(1 - 2 / 10)
    assert duality_gap(problem, Solution(SKEWED.subset([0]))) == 1


@pytest.mark.parametrize("large", [1, 62])
def test_a_wide_matrix_keeps_its_small_eigenvalues_however_many_they_are(large):
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((64, 64))).Q
    roots = np.where(np.arange(64) < large, 1, 1e-6)
    assert Spectrum.of(roots[:, None] * axes).roots == pytest.approx(roots, rel=1e-8, abs=0)


def test_the_rounding_of_a_root_grows_with_the_number_of_functions():
    for roundings, rank in [(7.5, 1), (8.5, 2)]:
        assert len(Spectrum.of(np.eye(2, 40) * [[1], [roundings * 40 * EPS]]).roots) == rank
    assert not len(Spectrum.of(np.zeros((2, 2))).roots)


def test_a_cap_is_passed_by_64_roundings_at_most():
    rule = Rule(BOTH, np.array([0.5, 0.5 * (1 + 65 * EPS)]), TWO)
    assert "candidate 1" in WeightSet(np.array([1, 0.5])).violations(rule, None)[0]


def test_a_constraint_is_missed_by_32_roundings_of_its_terms_at_most():
    allowed = region([(1, 1, 1, 0)], [1 - 65 * EPS], [[1, 1]])
    assert not allowed.contains(FIRST, np.ones(1), None)


def test_a_miss_is_never_negative_and_is_given_in_full_where_it_has_no_terms():
    allowed = region([(1, 1, 1, 0)], [1], [[1, 1]])
    assert allowed.violation(TWO, np.ones(2), None).worst == 1
    assert allowed.violation(TWO, np.full(2, 0.25), None).worst == 0


def test_an_exponential_is_not_taken_for_zero():
    assert not region([(4, 1, 3, 0)], [-300.5, 1, 0], np.zeros((3, 2))).contains(
        FIRST, np.ones(1), None
    )


@pytest.mark.parametrize("x", list(itertools.permutations([1, 1.001, 1e13])), ids=str)
def test_one_far_candidate_of_three_does_not_set_the_typical_size(x):
    rows = np.array(x)[:, None] ** [0, 1]
    rule = Rule(np.array([[x.index(1) * 1.0]]), np.ones(1))
    certificate = Optimality("c", np.array([1, 1.001])).check(cd.Features(rows), rule, None)
    assert certificate.value == math.inf and not certificate.holds


def test_a_function_that_is_zero_on_nearly_all_candidates_must_still_be_estimated():
    rows = np.column_stack([np.ones(2000), np.arange(2000) == 1])
    for row, variance in [(0, 1), (1, math.inf)]:
        certificate = Optimality("c", rows[row]).check(cd.Features(rows), on_rows([1]), None)
        assert certificate.value == pytest.approx(variance)


@pytest.mark.parametrize("scale", [1e-9, -1e-9, 1])
def test_a_far_candidate_hides_nothing_in_a_function_that_is_nearly_always_zero(scale):
    rows = np.c_[np.ones(4000), scale * np.pad([0, 1, 1.001, 1e13], (0, 3996))]
    for point, row, variance in [(1, 1, 1), (1, 2, math.inf), (0, 1, math.inf), (1, 0, math.inf)]:
        rule = Rule(np.array([[point * 1.0]]), np.ones(1))
        certificate = Optimality("c", rows[row]).check(cd.Features(rows), rule, None)
        assert certificate.value == pytest.approx(variance)
    domain = cd.PointSet(np.arange(4000), np.arange(4000) < 2)
    space = cd.Functions(domain, lambda at: rows[at[:, 0].astype(int)])
    assert Optimality("I").check(space, on_rows([1]), None).value == math.inf


def test_candidates_that_span_serve_the_largest_variance():
    assert not are_singular(pose(PAIR, "G"), TWO)


def least_auxiliary(allowed, *shift):
    problem = cp.Problem(cp.Minimize(0), list(allowed.constraints(np.eye(2)[0], *shift).values()))
    lowest = cp.Problem(cp.Minimize(cp.sum(problem.var_dict["auxiliary"])), problem.constraints)
    lowest.solve(cp.CLARABEL)
    return problem.var_dict["auxiliary"].value


@pytest.mark.parametrize("kind", [0, *BOUNDARIES])
def test_solvers_are_given_the_cones_that_certificates_check(kind):
    # Each of two cones is left along a normal, which reaches the boundary at a known step.
    size, points, normals = BOUNDARIES.get(kind, BOUNDARIES[1])
    rows = [0, 0] if size == 1 else [70, 95]
    points, normals = np.array(points)[rows], unit(np.array(normals)[rows])
    steps, links = np.array([0.3, -0.2]), np.eye(2).repeat(size, axis=0) * normals.reshape(-1, 1)
    columns = np.c_[np.ones((2 * size, 2)), -links]
    allowed = region([(kind, 2, size, POWER)], points.ravel() + 1 - links @ steps, columns)
    if kind in (0, 1):
        assert least_auxiliary(allowed, links @ steps) == pytest.approx(0, abs=1e-6)
    assert least_auxiliary(allowed) == pytest.approx(steps, abs=1e-5)


def test_a_prohibitive_cost_is_lowered_for_solvers_alone_and_excludes_nothing_more():
    allowed = region([(1, 2, 1, 0)], [1, 0], [[0.5, 1e15, 0], [0.25, 0, -1]])
    assert least_auxiliary(allowed) == pytest.approx(0.25, abs=1e-6)
    assert not allowed.contains(TWO, np.array([1, 1e-13]), np.ones(1))


def test_the_linear_part_has_a_row_for_each_constraint():
    linear = region([(0, 1, 1, 0), (1, 1, 1, 0)], [0.25, 0.8], np.eye(2)).linear_part()
    weights = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(weights)), list(linear.constraints(weights).values()))
    assert problem.solve(cp.CLARABEL) == pytest.approx(1.05)


def test_auxiliary_variables_without_bounds_are_paid_for_up_to_16_and_named():
    left = 16 * EPS
    pinned = region([(0, 2, 1, 0)], [0, 0], [[0, 0, 1, -1], [0, 0, 1, -1]])
    assert pinned.multiplier_terms(np.array([1, left - 1])).max() <= -32 * left
    assert "2 auxiliary variables" in pinned.assumptions()[0]


@pytest.mark.parametrize("size", [1e-9, 1, 2.0**30])
def test_a_large_auxiliary_variable_is_paid_for_at_its_own_size(size):
    # u = 1000 w₀, twice, which any weights meet.
    tied = region([(0, 2, 1, 0)], [0, 0], [[-1000, 0, 1], [-1000, 0, 1]])
    for second in (0.5, 1 - 129 * EPS, 1 - 32 * EPS, 1 + 32 * EPS):
        assert tied.multiplier_terms(size * np.array([-1, second])).max() <= 0
    assert not tied.assumptions()
