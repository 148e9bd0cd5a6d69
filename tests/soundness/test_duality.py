"""No evidence in a claim of optimality, however crafted, lifts the efficiency above the truth."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates import optimality
from cvxdesign.certificates.optimality import Optimality
from cvxdesign.certificates.whole_runs import WholeRuns
from cvxdesign.core.arrays import Rule
from tests.oracles import criteria

ROOT2 = math.sqrt(2)
# For each cone: its kind, size and exponent as a file has them; and pairs of a point on its
# boundary and an inward normal there.
CONES = {
    "zero": ((0, 1, 0), [([0], [1]), ([0], [-1])]),
    "nonnegative": ((1, 1, 0), [([0], [1]), ([2], [0])]),
    "second-order": ((2, 3, 0), [([5, 3, -4], [5, -3, 4]), ([0.1, 0, 0.1], [1, 0, -1])]),
    "semidefinite": (
        (3, 3, 0),
        [([1, 2 * ROOT2, 4], [4, -2 * ROOT2, 1]), ([9, -3 * ROOT2, 1], [1, 3 * ROOT2, 9])],
    ),
    "exponential": (
        (4, 3, 0),
        [
            ([4, 2, 2 * math.e**2], [-1, 1, math.e**-2]),
            ([-0.3, 0.1, 0.1 * math.e**-3], [-1, -4, math.e**3]),
            ([-1, 0, 1], [0, 1, 0]),
            ([-1, 0, 0], [0, 0, 1]),
        ],
    ),
    "power": (
        (5, 3, 0.25),
        [
            ([16, 1, 2], [1 / 32, 1.5, -1]),
            ([0.01, 0.16, -0.08], [2, 0.375, 1]),
            ([0, 1, 0], [1, 0, 0]),
            ([1, 0, 0], [0, 1, 0]),
        ],
    ),
}
# On two orthogonal candidates the best weights are equal, and this dual point is exact.
PAIR, BOTH = cd.Features(np.eye(2)), np.array([[0.0], [1]])
SKEWED, TRUE_EFFICIENCY = Rule(BOTH, np.array([0.1, 0.9])), 0.6


def under(cones, offsets, entries=((0, 0, 0),), rule=SKEWED, **evidence):
    """Judged under b − A w − B u ∈ K. ``entries`` are the rows (row, column, value) of [A B]."""
    claim = Optimality(
        constraint_entries=np.array(entries, float),
        constraint_offsets=np.array(offsets, float),
        constraint_cones=np.array(cones, float),
        dual_points=BOTH,
        dual_values=np.eye(2),
        **{name: np.array(array, float) for name, array in evidence.items()},
    )
    return claim.check(PAIR, rule, 0.5)


@pytest.mark.parametrize("name", CONES)
def test_multipliers_outside_the_dual_cone_prove_nothing(name):
    (kind, size, exponent), pairs = CONES[name]
    rng = np.random.default_rng(0)
    for point, normal in np.array(pairs, float):
        near = [scale * (normal - 0.01 * point) for scale in (0.01, 3)]
        far = [-0.01 * point, *(0.1 * (normal - 3 * axis) for axis in np.eye(size))]
        for multipliers in [*near, *far, *0.03 * rng.standard_normal((2, size))]:
            certificate = under([(kind, 1, size, exponent)], point, multipliers=multipliers)
            assert certificate.efficiency <= TRUE_EFFICIENCY + 1e-12


@pytest.mark.parametrize("name", CONES)
def test_a_point_just_outside_one_of_several_cones_fails(name):
    (kind, size, exponent), pairs = CONES[name]
    cones = [(1, 1, 1, 0), (kind, 2, size, exponent)]
    inside = np.array(pairs[0], float).T @ [1, 0.01 * (kind > 0)]
    assert under(cones, [1, *inside, *inside]).holds
    for point, normal in np.array(pairs, float):
        if normal.any():
            outside = point - 1e-4 * normal / np.linalg.norm(normal) * max(abs(point).max(), 0.1)
            assert not under(cones, [1, *inside, *outside]).holds
            assert not under(cones, [1, *outside, *inside]).holds
    assert not under(cones, [1, *inside, *-np.ones(size)]).holds


@pytest.mark.parametrize("u", [-1e4, -1, 1, 1e4])
def test_multipliers_that_an_auxiliary_variable_can_answer_prove_nothing(u):
    # u ≤ b and u ≥ b, which any weights meet.
    entries = [(0, 2, 1), (1, 2, -1)]
    lopsided = [[0.1 / abs(u), 0], [0, 0.1 / abs(u)], [1, 1 + 1e-6], [1 + 1e-6, 1]]
    huge = [size * (1 + 2e-14 * row) for size in 2.0 ** np.arange(26, 46) for row in np.eye(2)]
    for multipliers in lopsided + huge:
        certificate = under([(1, 2, 1, 0)], [u, -u], entries, multipliers=multipliers)
        assert certificate.efficiency <= TRUE_EFFICIENCY + 1e-9


def test_a_repair_of_the_multipliers_stays_in_the_dual_cone():
    # u ≤ 1 twice. Only y = 0 is valid, and the nearest y with Bᵀy = 0 has a negative entry.
    for multipliers in ([0.01, 0.2], [0.2, 0.01]):
        for offsets in ([1, 3], [3, 1]):
            entries = [(0, 2, 1), (1, 2, 1)]
            certificate = under([(1, 2, 1, 0)], offsets, entries, multipliers=multipliers)
            assert certificate.efficiency <= TRUE_EFFICIENCY + 1e-12


def test_a_repair_that_does_not_converge_gives_no_evidence():
    # A second-order cone that is touched, and not crossed, by the multipliers with Bᵀy = 0.
    for u in (1e3, -1e3):
        entries, offsets = [(0, 2, 1), (1, 2, 1)], [u, u, 0]
        certificate = under([(2, 1, 3, 0)], offsets, entries, multipliers=[0.02, -0.01, 0.01])
        assert certificate.efficiency <= TRUE_EFFICIENCY + 1e-12


def test_large_multipliers_that_cancel_prove_nothing():
    # Each equation is a multiple of Σ w = 1, or of w₀ = w₁. Equal weights meet them exactly.
    rng = np.random.default_rng(0)
    for _ in range(8):
        a = rng.standard_normal(3)
        y = 1e15 * np.cross(a, rng.standard_normal(3))
        entries = [(row, column, a[row]) for row in range(3) for column in range(2)]
        assert under([(0, 3, 1, 0)], a, entries, multipliers=y).efficiency <= TRUE_EFFICIENCY
    # Constants that add up to 0 exactly, and to less than 0 in float64.
    for sign in (1, -1):
        offsets = sign * np.array([2.0**52, 0.25, -(2.0**52), -0.25])
        entries = [(row, column, offsets[row]) for row in range(4) for column in range(2)]
        for y in ([1, 1, 1, 1], [1, -1, 1, -1]):
            certificate = under([(0, 4, 1, 0)], offsets, entries, multipliers=y)
            assert certificate.efficiency <= TRUE_EFFICIENCY


@pytest.mark.parametrize("kind", [0, 1])
def test_a_constraint_that_binds_lowers_the_bound_to_the_best_feasible_design(kind):
    # Under w₀ ≤ 0.2, or w₀ = 0.2, the best design has Φ = 0.4, and its gradient is diag(5, 1.25).
    claim = Optimality(
        constraint_entries=np.array([[0.0, 0, 1]]),
        constraint_offsets=np.array([0.2]),
        constraint_cones=np.array([[kind, 1.0, 1, 0]]),
        dual_points=BOTH,
        dual_values=np.diag([5, 1.25]) ** 0.5,
    )
    for multiplier in (3.75, 0, 3, 5, -3.75):
        efficiency = (
            replace(claim, multipliers=np.array([multiplier])).check(PAIR, SKEWED, None).efficiency
        )
        assert efficiency <= 0.75 and (efficiency > 0.75 - 1e-12) == (multiplier == 3.75)


@pytest.mark.parametrize("multipliers", [[math.nan], [math.inf], [1, 1], [1e300]])
def test_malformed_multipliers_prove_nothing(multipliers):
    certificate = under([(1, 1, 1, 0)], [1], multipliers=multipliers)
    assert 0 <= certificate.efficiency <= TRUE_EFFICIENCY + 1e-12


def test_the_constraints_need_an_auxiliary_point_that_meets_them():
    # w₁ ≤ u ≤ 0.95.
    region = [(1, 2, 1, 0)], [0, 0.95], [(0, 1, 1), (0, 2, -1), (1, 2, 1)]
    assert under(*region, auxiliary=[0.92]).holds
    assert not under(*region).holds
    for auxiliary in ([0.89], [0.96], [math.nan], [math.inf], [0.92, 0.92]):
        assert not under(*region, auxiliary=auxiliary).holds


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_linear_constraint_is_held_to_rounding_in_any_units(size):
    def judged(bound):
        return under([(1, 1, 1, 0)], [size * bound], [(0, 1, size)])

    assert judged(0.9).holds and not judged(0.9 - 1e-10).holds


RNG = np.random.default_rng(0)
ROWS = {"real": RNG.standard_normal((8, 3)) * [3, 1, 0.2]}
ROWS["complex"] = ROWS["real"] + 1j * RNG.standard_normal((8, 3))
EVERY = np.arange(8.0)[:, None]
SETTINGS = {
    "plain": {},
    "caps": {"upper": np.linspace(0.13, 0.3, 8)},
    "existing": {"existing": [0, 0, 1]},
}


@cache
def solved(letter, field, setting):
    c = None if letter != "c" else np.array([1, 2j if field == "complex" else 2, -0.5])
    space = cd.Features(ROWS[field])
    return cd.optimal_design(space, criterion=letter, c=c, strict=False, **SETTINGS[setting]), c


def value(letter, field, setting, weights):
    rows = ROWS[field]
    if setting == "existing":
        weights = (weights + np.bincount([0, 0, 1], minlength=8) / 3) / 2
    c = solved(letter, field, setting)[1]
    return criteria.value(letter, criteria.information(rows, weights), rows, c)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("field", ROWS)
@pytest.mark.parametrize("letter", "DAIcEG")
def test_the_efficiency_is_at_most_the_ratio_to_a_better_design(letter, field, setting):
    design = solved(letter, field, setting)[0]
    best = np.bincount(design.indices, design.weights, 8)
    for share in (0.002, 0.7):
        weights = (1 - share) * best + share / 8
        values = [value(letter, field, setting, each) for each in (weights, best)]
        ratio = criteria.efficiency(letter, *values, 3)
        for mass in (1, 3):
            certificate = design._claim.check(
                design.space, Rule(EVERY, mass * weights), 1 - ratio - 1e-7
            )
            assert not certificate.holds and certificate.efficiency <= ratio + 1e-9
            assert certificate.value == pytest.approx(values[0], rel=1e-9)
        assert share > 0.1 or certificate.efficiency >= ratio - 0.05


@pytest.mark.parametrize("letter", "DAIcEG")
def test_a_crafted_dual_point_proves_nothing(letter):
    design, c = solved(letter, "real", "plain")
    weights, best = np.full(8, 1 / 8), np.bincount(design.indices, design.weights, 8)
    ratio = criteria.efficiency(
        letter, *(value(letter, "real", "plain", w) for w in (weights, best)), 3
    )
    exact = np.linalg.cholesky(np.linalg.inv(criteria.information(ROWS["real"], best)))
    factors = [exact, 1e-3 * exact, 1e3 * exact, exact[:, :1], exact[:, :2], exact * [1, 1, 0]]
    for factor in [*factors, 0 * exact, np.nan * exact]:
        claim = Optimality(
            letter, c, dual_points=EVERY, dual_values=ROWS["real"] @ factor, dual_measure=best
        )
        assert 0 <= claim.check(design.space, Rule(EVERY, weights), None).efficiency <= ratio + 1e-9


@pytest.mark.parametrize(
    "focus",
    [
        [0.5, 0.5, 0],
        [50, 50, 0],
        [0.01, 0.01, 0],
        [9, 9, -17],
        [-1, 2, 0],
        [0, 0, 0],
        [1, 1, 9],
        [math.inf, 1, 0],
    ],
    ids=str,
)
@pytest.mark.parametrize("stranger", [2, 7])
def test_g_counts_only_a_probability_measure_on_the_candidates(focus, stranger):
    # With the existing run, the best new one makes the weights equal, and the largest variance 2.
    lines = cd.Functions(cd.Box([(-1, 3)]), lambda x: x ** np.arange(2))
    ends, anchors = np.array([[-1.0], [1]]), np.array([[-1.0], [1], [stranger]])
    for candidates in (ends, None) if stranger == 7 else (ends,):
        claim = Optimality(
            "G",
            candidates=candidates,
            dual_points=anchors,
            dual_values=anchors ** [0, 1],
            dual_measure=np.array(focus, float),
        )
        with np.errstate(invalid="ignore"):
            certificate = claim.check(lines, Rule(ends, np.array([0.1, 0.9])), None)
        assert certificate.efficiency <= 2 / certificate.value + 1e-12


def test_caps_count_beyond_the_first_thousands_of_candidates():
    sizes = np.random.default_rng(0).permutation(np.linspace(1, 2, 6000))
    space, caps = cd.Features(sizes[:, None]), np.full(6000, 1 / 5000)
    chosen = np.argsort(sizes)[500:5500]
    rule = Rule(chosen[:, None] * 1.0, caps[:5000])
    truth = np.sum(sizes[chosen] ** 2) / np.sum(np.sort(sizes)[1000:] ** 2)
    assert Optimality(upper=caps).check(space, rule, None).efficiency == pytest.approx(
        truth, abs=1e-9
    )
    # Here the largest few thousand suffice.
    truth = np.mean(sizes[chosen] ** 2) / np.mean(np.sort(sizes)[-100:] ** 2)
    efficiency = Optimality(upper=50 * caps).check(space, rule, None).efficiency
    assert efficiency == pytest.approx(truth, abs=1e-9)


def test_a_weight_just_over_its_cap_fails():
    for cap, holds in [(0.9, True), (0.9 - 1e-13, False)]:
        assert Optimality(upper=np.array([1, cap])).check(PAIR, SKEWED, 0.9).holds == holds


def test_wrong_indices_do_not_move_a_weight_to_another_cap():
    claim = Optimality(upper=np.array([1, 0.5]))
    for indices in ([1, 0], [-1, 0], [0, 2]):
        assert not claim.check(PAIR, SKEWED._replace(indices=np.array(indices)), 0.9).holds


@pytest.mark.parametrize("letter", "DAIcEG")
def test_only_positive_weights_inside_the_domain_give_information(letter):
    lines = cd.Polynomials(cd.Box([(-1, 1)]), 1)
    options = {"claim": "optimal", "criterion": letter, "candidates": [-1, 1]}
    claim = Optimality(
        letter, np.array([0, 1.0]) if letter == "c" else None, np.array([[-1.0], [1]])
    )
    for points, weights in [
        ([1, -2], [0.5, 0.5]),
        ([1, -1], [2, -1]),
        ([0.3, 0.3], [0.3, 0.7]),
        ([1], [-1]),
    ]:
        certificate = claim.check(
            lines, Rule(np.array(points, float)[:, None], np.array(weights, float)), 0.9
        )
        assert not certificate.holds and certificate.efficiency == 0
        assert "singular" in certificate.findings[-1]
    if letter != "c":
        assert not cd.verify(lines, [-1, 1], [0.5, 0.501], tol=0.5, **options).holds


def test_a_frame_fails_on_a_short_vector_that_has_too_little_weight_to_matter():
    space = cd.Features(np.array([[1.0, 0], [0, 1], [0.5, 0]]))
    rule = Rule(EVERY[:3], np.array([0.5, 0.5, 1e-13]))
    certificate = Optimality(frame=True).check(space, rule, 0.74)
    assert certificate.efficiency > 0.999 and not certificate.holds
    assert certificate.residual == pytest.approx(0.75)


def test_the_scope_says_what_was_covered():
    lines, ends = cd.Polynomials(cd.Box([(-1, 1)]), 1), [-1, 1]
    assert cd.verify(lines, ends, claim="optimal").scope == "search"
    certificate = cd.verify(PAIR, [0, 1], claim="optimal")
    assert (certificate.scope, certificate.claim) == ("domain", "D-optimal")
    assert cd.verify(lines, ends, claim="optimal", candidates=ends).scope == "candidates"
    assert not cd.verify(lines, [-0.9, 0.9], claim="optimal", tol=0.05).rigorous


@pytest.mark.parametrize("relaxed", [[0.5, 0.5], [5, 5], [0.9, 0.1], [1, 0]], ids=str)
def test_whole_runs_are_bounded_whatever_the_relaxed_design_is(relaxed):
    claim = WholeRuns(10, Optimality(upper=np.array([1, 0.9])), BOTH, np.array(relaxed, float))
    certificate = claim.check(PAIR, SKEWED, None)
    assert certificate.holds and certificate.efficiency <= TRUE_EFFICIENCY + 1e-12
    assert certificate.value == pytest.approx(math.log(0.09))
    for weights in (
        [0.15, 0.85],
        [0.3 + 1e-13, 0.7 - 1e-13],
        [0.2, 0.7],
        [0.2, 0.9],
        [0, 1],
        [1, 0],
        [0, 0],
    ):
        certificate = claim.check(PAIR, Rule(BOTH, np.array(weights, float)), None)
        assert not certificate.holds and (min(weights) > 0 or certificate.efficiency == 0)
    capped = replace(claim, relaxation=Optimality(upper=np.array([1, 0.8])))
    assert not capped.check(PAIR, SKEWED, None).holds


def test_whole_runs_have_the_value_of_all_runs_together():
    relaxation = Optimality(existing=BOTH[[0] * 8], new_runs=10)
    certificate = WholeRuns(10, relaxation, *SKEWED[:2]).check(PAIR, SKEWED, None)
    assert certificate.value == pytest.approx(math.log(0.25))


def test_counts_that_all_fall_short_of_whole_numbers_are_not_whole():
    rule = Rule(BOTH[[0, 1, 1]], np.array([0.37, 0.27, 0.36]))
    assert not WholeRuns(10, Optimality(), *SKEWED[:2]).check(PAIR, rule, None).holds


@pytest.mark.parametrize("letter", "DG")
def test_a_small_dual_point_without_a_polar_proves_nothing(letter):
    claim = Optimality(letter, dual_points=BOTH, dual_values=np.array([[1e-3], [1e-3]]))
    assert claim.check(PAIR, SKEWED, None).efficiency <= TRUE_EFFICIENCY
    singular = claim.check(PAIR, SKEWED.subset([0]), None)
    assert singular.value == (-math.inf if letter == "D" else math.inf)


@pytest.mark.parametrize(("error", "share"), [(0.05, 0.9), (3.0, 0)])
def test_the_doubt_about_a_criterions_integrals_lowers_the_efficiency(monkeypatch, error, share):
    def doubtful(*arguments, pose=optimality.pose, **options):
        problem = pose(*arguments, **options)
        return replace(problem, criterion=replace(problem.criterion, integration_error=error))

    monkeypatch.setattr(optimality, "pose", doubtful)
    claim = Optimality(dual_points=BOTH, dual_values=np.eye(2))
    for each in (claim, WholeRuns(10, claim, *SKEWED[:2])):
        certificate = each.check(PAIR, SKEWED, None)
        assert certificate.efficiency == pytest.approx(share * TRUE_EFFICIENCY)
        assert certificate.integration_error == error


def test_a_claim_keeps_the_question_that_was_asked_and_says_so():
    lines, ends = cd.Polynomials(cd.Box([(-1, 1)]), 1), np.array([[-1.0], [1]])
    design = cd.optimal_design(lines, candidates=ends, constraints=lambda w: [w[0] <= w[1] / 4])
    assert design.certificate.scope == "candidates" and design.certificate.support_bound == 5
    assert "meets the constraints" in design.certificate.notes[0]
    assert not design._claim.check(lines, Rule(ends, np.array([0.5, 0.5])), None).holds
    runs = cd.optimal_design(PAIR, existing=[0, 0], runs=4)
    assert runs.certificate.value == pytest.approx(math.log(0.25))
    assert "2 existing runs and 4 new" in repr(runs.certificate)


def test_a_design_that_beats_its_constraints_is_not_more_than_efficient():
    claim = Optimality(upper=np.array([0.1, 0.9]))
    certificate = claim.check(PAIR, Rule(BOTH, np.array([0.5, 0.5])), None)
    assert not certificate.holds and certificate.efficiency <= 1
    assert certificate.support_bound is None


def test_dependent_functions_are_named_or_refused():
    space, options = cd.Features(np.eye(2)[:, [0, 1, 1]]), {"claim": "optimal"}
    certificate = cd.verify(space, [0, 1], **options)
    assert "2 independent" in repr(certificate) and "column 2" in repr(certificate)
    for letter in "AE":
        with pytest.raises(cd.InvalidInput):
            cd.verify(space, [0, 1], criterion=letter, **options)


def test_the_bound_on_the_support_is_caratheodorys():
    for matrix, c, bound in [
        (np.eye(3), None, 7),
        (np.eye(3), np.array([1.0, 2, 3]), 4),
        (np.eye(3), np.array([1, 2j, 3]), 7),
        (np.diag([1, 1j, 1]), np.array([1.0, 2, 3]), 7),
    ]:
        claim, rule = Optimality("D" if c is None else "c", c), Rule(EVERY[:3], np.ones(3) / 3)
        assert claim.check(cd.Features(matrix), rule, None).support_bound == bound


def test_the_mass_is_held_to_the_smaller_of_the_tolerance_and_a_solvers_accuracy():
    for excess, tol in [(2e-4, 0.5), (2e-12, 1e-12), (2e-9, None)]:
        rule = Rule(BOTH, np.array([0.5, 0.5]) * (1 + excess))
        assert not Optimality().check(PAIR, rule, tol).holds


def test_the_largest_sensitivity_bounds_a_design_under_a_constraint_that_is_slack():
    arrays = np.array([[0.0, 0, 1]]), np.array([1.0]), np.array([[1.0, 1, 1, 0]])
    names = ("constraint_entries", "constraint_offsets", "constraint_cones")
    certificate = Optimality(**dict(zip(names, arrays, strict=True))).check(PAIR, SKEWED, None)
    assert certificate.efficiency == pytest.approx(2 / 10)
    assert certificate.support_bound == 5 and "meets the constraints" in certificate.notes[0]


@pytest.mark.parametrize("letter", "DAE")
def test_a_dual_point_whose_squares_underflow_proves_nothing(letter):
    truth = {"D": TRUE_EFFICIENCY, "A": 0.36, "E": 0.2}[letter]
    for size in np.geomspace(1e-162, 1e-160, 9):
        claim = Optimality(letter, dual_points=BOTH, dual_values=size * np.eye(2))
        assert claim.check(PAIR, SKEWED, None).efficiency <= truth + 1e-12


def test_whole_runs_gain_no_efficiency_from_a_larger_mass():
    claim = WholeRuns(10, Optimality(), BOTH, np.array([0.5, 0.5]))
    for mass in (1, 2):
        certificate = claim.check(PAIR, Rule(BOTH, mass * SKEWED.weights), None)
        assert certificate.efficiency == pytest.approx(TRUE_EFFICIENCY)
        assert certificate.holds == (mass == 1)


def test_a_claim_with_evidence_reaches_the_efficiency_that_the_solver_did():
    for letter in "cEG":
        assert solved(letter, "real", "caps")[0].certificate.holds


def test_a_point_that_is_no_candidate_has_no_cap_to_meet():
    lines, ends = cd.Polynomials(cd.Box([(-1, 1)]), 1), np.array([[-1.0], [1]])
    rule = Rule(np.array([[-1.0], [0.99]]), np.array([0.5, 0.5]))
    certificate = Optimality(candidates=ends, upper=np.array([0.6, 0.6])).check(lines, rule, 0.5)
    assert certificate.findings == ("point 1 is not among the candidates",)


def test_the_worst_violation_is_reported():
    # w₁ ≤ 0.8 is missed by 0.1, and |a − b|·w is 0.26.
    assert "constraint is 3.85e-01" in under([(1, 1, 1, 0)], [0.8], [(0, 1, 1)]).notes[-1]


def test_a_frame_holds_only_as_a_frame():
    certificate = Optimality(frame=True).check(PAIR, Rule(BOTH, np.array([0.5, 0.5])), None)
    assert certificate.holds and certificate.claim == "equal-norm tight frame"


def test_a_negative_weight_lends_the_others_no_mass():
    rule = Rule(BOTH[[0, 1, 1]], np.array([0.15, 1.35, -0.5]))
    certificate = Optimality(dual_points=BOTH, dual_values=np.eye(2)).check(PAIR, rule, 0.9)
    assert not certificate.holds and certificate.efficiency == pytest.approx(TRUE_EFFICIENCY)


def test_a_claim_covers_the_whole_domain_unless_it_names_candidates():
    lines, inner = cd.Polynomials(cd.Box([(-1, 1)]), 1), np.array([[-0.5], [0.5]])
    assert cd.optimal_design(lines).certificate.scope == "search"
    rule = Rule(inner, np.array([0.5, 0.5]))
    assert Optimality("G", candidates=inner).check(lines, rule, None).value == pytest.approx(2)
    assert Optimality("G").check(lines, rule, None).value == pytest.approx(5)
