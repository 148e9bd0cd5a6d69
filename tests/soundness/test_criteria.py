"""Each criterion and its polar against their definitions, for regular and singular designs."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import scipy.stats

import cvxdesign as cd
from cvxdesign.certificates.optimality import MatrixMeanOptimality, Optimality
from cvxdesign.core.arrays import Rule
from cvxdesign.experiment.criteria import mean_variance
from cvxdesign.experiment.criteria.interest import as_interest
from cvxdesign.experiment.estimability import are_singular
from cvxdesign.experiment.posing import pose
from cvxdesign.experiment.spectrum import Spectrum, spanning_rows
from tests.oracles import criteria

RNG = np.random.default_rng(0)
ROWS = RNG.standard_normal((7, 4, 2)) @ [1, 1j] * [3, 1, 0.2, 1]
WEIGHTS = RNG.dirichlet(np.full(7, 5))
COMBINATIONS = RNG.standard_normal((4, 3, 2)) @ [1, 1j] * [5, 0.1, 1]
POWERS = {"D": 0, "A": -1, "E": -math.inf, -3: -3, -0.2: -0.2, 0: 0, 0.5: 0.5, 1: 1}


def on_rows(weights):
    return Rule(np.arange(len(weights))[:, None] * 1.0, np.array(weights, float))


def judged(rows, weights, criterion, of=None, **evidence):
    space = cd.Features(np.asarray(rows))
    claim = MatrixMeanOptimality.of_interest(as_interest(criterion, of, space))
    return replace(claim, **evidence).check(space, on_rows(weights), None)


def mean(values, power):
    if power == 0:
        return np.prod(values) ** (1 / len(values))
    return min(values) if power == -math.inf else np.mean(values**power) ** (1 / power)


def in_users_units(criterion, values):
    if criterion == "D":
        return np.log(values).sum()
    return np.sum(1 / values) if criterion == "A" else mean(values, POWERS[criterion])


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("criterion", POWERS, ids=repr)
def test_a_matrix_mean_has_its_value_and_the_bound_of_the_equivalence_theorem(criterion, count):
    k, power = COMBINATIONS[:, :count], POWERS[criterion]
    solved = np.linalg.solve(criteria.information(ROWS, WEIGHTS), k)
    variances, axes = np.linalg.eigh(k.conj().T @ solved)
    shares = variances == variances.max() if criterion == "E" else variances**-power
    sensitivities = np.abs(ROWS.conj() @ solved @ axes) ** 2 @ (shares / variances) / shares.sum()
    certificate = judged(ROWS, WEIGHTS, criterion, k)
    assert certificate.value == pytest.approx(in_users_units(criterion, 1 / variances), rel=1e-9)
    assert certificate.efficiency == pytest.approx(1 / sensitivities.max(), rel=1e-9)
    assert not certificate.holds and certificate.integration_error is None
    assert f"p = {power:g}, of the information about {count} of the 4" in certificate.notes[0]


@pytest.mark.parametrize("criterion", POWERS, ids=repr)
def test_any_dual_point_of_a_matrix_mean_gives_the_bound_of_holders_inequality(criterion):
    power, weights = POWERS[criterion], np.array([0.2, 0.3, 0.5])
    conjugate = {1: -math.inf, -math.inf: 1}.get(power) or power / (power - 1)
    for diagonal in ([1, 2, 3], [1e-9, 5e-9, 2e-9], [4, 1]):
        full = np.pad(diagonal, (0, 3 - len(diagonal))) * 1.0
        factor = np.diag(full**0.5)[:, : len(diagonal)]
        polar = 3 * mean(full, conjugate) if full.all() or conjugate > 0 else 0
        evidence = {"dual_points": on_rows(weights).points, "dual_values": factor}
        efficiency = judged(np.eye(3), weights, criterion, [0, 1, 2], **evidence).efficiency
        assert efficiency == pytest.approx(mean(weights, power) * polar / full.max(), abs=1e-12)


@pytest.mark.parametrize("criterion", POWERS, ids=repr)
def test_a_singular_design_has_the_information_that_it_estimates_and_no_more(criterion):
    # Each point estimates its own row, with the reciprocal of its weight as variance.
    weights, power = np.array([0.2, 0.3, 0.5]), POWERS[criterion]
    inside = judged(ROWS, weights, criterion, ROWS[:2].T * [2, 1])
    assert inside.value == pytest.approx(in_users_units(criterion, weights[:2] / [4, 1]))
    outside = judged(ROWS, weights, criterion, ROWS[[0, 5]].T)
    if power > 0:
        assert outside.value == pytest.approx(mean(np.array([0.2, 0]), power))
    else:
        assert outside.efficiency == 0 and "singular" in outside.findings[-1]
        assert outside.value == {"D": -math.inf, "A": math.inf}.get(criterion, 0)


@pytest.mark.parametrize("criterion", ["D", -0.1, 0.5])
@pytest.mark.parametrize("gap", [1e-9, 1e-12, 1e-13])
def test_the_difference_of_two_nearly_equal_combinations_must_be_estimable(criterion, gap):
    of = np.column_stack([ROWS[0], ROWS[0] + gap * ROWS[5]])
    assert judged(ROWS, [0.5, 0.5], criterion, of).efficiency < 1e-9


@pytest.mark.parametrize("criterion", ["D", -0.1, 0.5, "A"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_rounding_in_nearly_equal_combinations_is_reported_where_it_counts(criterion, scale):
    of = scale * np.array([[1, 1], [0, 2e-10]])
    error = judged(np.eye(2), [0.5, 0.5], criterion, of).integration_error
    # The smaller singular value is 1e-10 of the larger, and has this share in the criterion.
    share = 1 / (1 + 1e20 ** -POWERS.get(criterion, criterion)) if criterion != "D" else 1
    expected = share * 1e10 * np.finfo(float).eps
    assert error is None if criterion == "A" else error == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("power", [-0.05, 0.05])
def test_a_power_near_zero_keeps_its_digits_whatever_the_parameters_units(power):
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((8, 6)) * rng.permutation(np.geomspace(1e-12, 1e12, 6))
    with mpmath.workdps(90):
        exact = mpmath.matrix(rows.tolist())
        values, axes = mpmath.eigsy(exact.T * exact / 8)
        total = sum(value**power for value in values)
        images = (exact * axes).tolist()
        largest = max(
            sum(x**2 * v**power / v for x, v in zip(row, values, strict=True)) for row in images
        )
    certificate = judged(rows, np.full(8, 1 / 8), power)
    assert certificate.value == pytest.approx(float(total / 6) ** (1 / power), rel=1e-11)
    assert certificate.efficiency <= float(total / largest) + 1e-11
    assert certificate.integration_error is None


def test_combinations_count_in_any_units_and_as_often_as_they_are_given():
    solved = np.linalg.inv(criteria.information(ROWS, WEIGHTS))
    repeated = COMBINATIONS[:, :2] @ np.array([[1, 0, 2j, 0], [0, 1, 1, 0]])
    variance = np.trace(repeated.conj().T @ solved @ repeated).real
    assert judged(ROWS, WEIGHTS, "A", repeated).value == pytest.approx(variance)
    with pytest.raises(cd.InvalidInput, match="have rank 2"):
        judged(ROWS, WEIGHTS, "D", repeated)
    for of in ([[1, 1], [0, -1e-20], [0, 0]], [[1, 1e-20], [1, 0], [0, 0]]):
        for scale in (1e-30, -1, 1e30):
            space = cd.Features(np.eye(3))
            kept = as_interest("A", scale * np.array(of), space).combinations
            assert np.array_equal(kept, scale * np.array(of))
    for of, rows in [([-1, 0], [3, 0]), (2, [2])]:
        variance = solved.diagonal().real[rows].sum()
        assert judged(ROWS, WEIGHTS, "A", of).value == pytest.approx(variance)
    with pytest.raises(cd.InvalidInput, match="at most 1"):
        judged(ROWS, WEIGHTS, 1.01)


@pytest.mark.parametrize("letter", "DG")
def test_the_bound_at_a_designs_own_gradient_is_kiefer_and_wolfowitzs(letter):
    largest = criteria.variances(ROWS, criteria.information(ROWS, WEIGHTS)).max()
    certificate = Optimality(letter).check(cd.Features(ROWS), on_rows(WEIGHTS), None)
    assert certificate.efficiency == pytest.approx(4 / largest)


@pytest.mark.parametrize("smallest", [0.5, 1e-4, 1e-9, 0])
@pytest.mark.parametrize("shape", [(9, 5), (70, 64), (60, 64)])
def test_the_spectrum_keeps_small_eigenvalues_and_takes_no_rounding_for_one(shape, smallest):
    rng, rank = np.random.default_rng(0), min(shape)
    left, right = (np.linalg.qr(rng.standard_normal((n, rank, 2)) @ [1, 1j])[0] for n in shape)
    for scale in (1e-20, 1, 1e20):
        roots = scale * np.append(np.linspace(1, 0.6, rank - 1), smallest)
        spectrum = Spectrum.of(left * roots @ right.conj().T)
        assert spectrum.roots == pytest.approx(roots[roots > 0], rel=0, abs=1e-14 * scale)
        overlaps = np.abs(np.sum(spectrum.vectors.conj() * right[:, roots > 0], axis=0))
        assert overlaps == pytest.approx(1)
        assert spectrum.spans(scale * right[:, :2])
        assert spectrum.spans(scale * (right[:, :1] + 1e-10 * right[:, -1:])) == (smallest > 0)


def test_a_root_within_the_rounding_of_its_sums_is_zero():
    for last, rank in [(100, 39), (1000, 40)]:
        roots = np.append(np.ones(39), last * np.finfo(float).eps)
        assert len(Spectrum.of(np.diag(roots)).roots) == rank


def test_the_spanning_rows_span():
    rows = np.array([[1.0, 0, 0], [2, 0, 0], [3, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 1]])
    assert sorted(spanning_rows(rows)) == [2, 3, 5]
    assert sorted(spanning_rows(rows.reshape(3, 2, 3))) == [1, 2]


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_c_is_estimable_only_if_it_is_in_the_range_to_rounding(scale):
    space, rule = cd.Features(ROWS * [1e-9, 1, 1e9, 1]), on_rows([0.25, 0.75])
    rows = space.values(on_rows(WEIGHTS).points)
    for miss, variance in [(0, 4 + 4 / 0.75), (1e-9, math.inf), (1, math.inf)]:
        claim = Optimality("c", scale * (rows[0] + 2j * rows[1] + miss * rows[2]))
        assert claim.check(space, rule, None).value / scale**2 == pytest.approx(variance)
        problem = claim.problem_for(space, rule)[0]
        assert bool(problem.objective(rule)) == (miss == 0)


@pytest.mark.parametrize("unit", [1e-12, -1, 1e12j])
@pytest.mark.parametrize("criterion", ["c", "I", "L"])
def test_a_far_candidate_does_not_make_close_points_alike(criterion, unit):
    # The last function is zero on most candidates, and the third on all but the far one.
    x = np.array([1, 1.001, 2, 1e13, 0, 0, 0, 0, 0, 0, 0])
    rows = np.column_stack([x**0, unit * x, np.arange(11) == 5])
    domain = cd.PointSet(np.arange(11), np.arange(11) == 1)
    space = cd.Functions(domain, lambda at: rows[at[:, 0].astype(int)])
    claim = Optimality(criterion, rows[1] if criterion == "c" else None)
    if criterion == "L":
        claim = MatrixMeanOptimality(criterion, combinations=rows[[1]].T)
    for point, variance in [(0, math.inf), (1, 1), (4, math.inf)]:
        rule = Rule(np.array([[point * 1.0]]), np.ones(1))
        assert claim.check(space, rule, None).value == pytest.approx(variance)


def test_every_point_of_the_measure_must_be_estimable(monkeypatch):
    domain = cd.PointSet(np.arange(7), [1, 3, 0, 0, 0, 0, 0])
    space = cd.Functions(domain, lambda at: ROWS[at[:, 0].astype(int)])
    for in_blocks in (False, True):
        if in_blocks:
            monkeypatch.setattr(
                mean_variance,
                "blocks",
                lambda count, _: [slice(row, row + 1) for row in range(count)],
            )
        for weights, variance in [([0.5, 0.5], 2), ([0.5, 0, 0.5], math.inf)]:
            certificate = Optimality("I").check(space, on_rows(weights), None)
            assert certificate.value == pytest.approx(variance)


def test_a_design_on_a_row_of_zeros_estimates_nothing():
    space = cd.Features(np.array([[0.0, 0], [1, 0], [0, 1]]))
    assert Optimality("c", np.ones(2)).check(space, on_rows([1]), None).efficiency == 0


@pytest.mark.parametrize("light", [1, 1e-10, 1e-20])
def test_the_mean_variance_counts_a_point_however_light(light):
    masses, weights = np.array([1, 2, 1, light]), np.array([0.2, 0.3, 0.5, 0.1 * light])
    space = cd.Functions(cd.PointSet(np.arange(4), masses), lambda at: ROWS[at[:, 0].astype(int)])
    problem = pose(space, "I")
    variance = np.sum(masses / masses.sum() / weights)
    found = problem.criterion.value(problem.objective(on_rows(weights)))
    assert found == pytest.approx(variance, rel=1e-4 if light < 1e-10 else 1e-9)


@pytest.mark.parametrize("phase", [1, 1j])
def test_the_mean_variance_on_an_interval_is_the_integral(phase):
    # Through 0 and 1, the variance of a line is (1 − x)²/w₀ + x²/w₁.
    space = cd.Functions(cd.Box([(0, 1)]), lambda x: np.hstack([x**0, phase * x + 1]))
    claim = Optimality("I", candidates=np.array([[0.0], [1]]))
    certificate = claim.check(space, on_rows([0.25, 0.75]), None)
    assert certificate.value == pytest.approx(16 / 9)
    assert certificate.efficiency == pytest.approx(1 / 3) and not certificate.notes


def test_candidates_are_called_singular_only_if_no_weights_on_them_can_serve():
    rows = np.array([[1.0, 0], [1, 1], [2, 2], [0, 0], [1, 1e18], [1e-20, 0]])
    space = cd.Features(rows)
    problem = pose(space, "D")
    for chosen in ([0, 1], [1, 5], [0, 3, 4]):
        assert not are_singular(problem, np.array(chosen))
    for chosen in ([1, 2], [3], [0, 3, 5]):
        assert are_singular(problem, np.array(chosen))
    assert not are_singular(pose(space, "D", existing=np.zeros((1, 1))), np.array([1]))
    for size in (1e-20, 1e20):
        rows = np.array([[size, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 0], [0, 0, 0]])
        problem = pose(cd.Features(rows), "c", c=[1, 1, 0])
        assert not are_singular(problem, np.array([0, 1, 4]))
        assert are_singular(problem, np.array([0, 2]))


def test_a_far_point_does_not_stand_for_another_that_is_as_far():
    far = [[1, -1e13, 0], [0, 0, 1], [2, -1e13, 0], [1e13, 0, 0]]
    rows = np.array(far + [[1, 1, 0]] * 5)
    for row, variance in [(0, 2), (2, math.inf)]:
        certificate = Optimality("c", rows[row]).check(cd.Features(rows), on_rows([0.5, 0.5]), None)
        assert certificate.value == pytest.approx(variance)


@pytest.mark.parametrize("power", [0.5, 1])
def test_a_tiny_weight_does_not_blur_the_large_eigenvalues(power):
    # The information about the design's own rows is the diagonal of its weights.
    for tiny in (1e-8, 1e-16, 1e-26):
        weights = np.array([0.25, tiny, 0.5 - tiny, 0.25])
        truth = mean(weights[:3], power)
        assert judged(ROWS, weights, power, ROWS[:3].T).value == pytest.approx(truth, rel=1e-10)
        assert judged(ROWS, weights[:3], power, ROWS[:3].T).value <= truth / 0.75 * (1 + 1e-10)


@pytest.mark.parametrize("power", [-400, -math.inf])
def test_a_steep_power_is_close_to_the_least_eigenvalue(power):
    certificate = judged(np.eye(2), [0.001, 0.999], power)
    assert certificate.value == pytest.approx(0.001 * 2 ** (-1 / power))
    assert certificate.efficiency == pytest.approx(0.001)


def test_verify_asks_about_the_combinations_that_it_was_given():
    found = cd.verify(cd.Features(np.eye(3)), [0, 1], claim="optimal", criterion="A", of=[0, 1])
    assert found.holds and found.claim == "L-optimal" and found.value == pytest.approx(4)
    assert cd.verify(cd.Features(np.eye(2)), [0, 1], claim="optimal").claim == "D-optimal"


def test_the_mean_variance_of_complex_rows_adds_up_over_blocks():
    rows = np.random.default_rng(0).standard_normal((2**17 + 9, 2, 2)) @ [1, 1j]
    rows = rows @ np.array([[1, 1j], [0.5, 2]])
    weights = np.array([0.2, 0.3, 0.5])
    variance = criteria.value("I", criteria.information(rows[:3], weights), rows)
    found = Optimality("I").check(cd.Features(rows), on_rows(weights), None)
    assert found.value == pytest.approx(variance)


def test_the_mean_variance_of_several_responses_is_their_sum():
    def twice(x):
        return np.einsum("r,nj->nrj", [1, 2], x ** np.arange(2))

    claim = Optimality("I", candidates=np.array([[0.0], [1]]))
    certificate = claim.check(cd.Functions(cd.Box([(0, 1)]), twice), on_rows([0.25, 0.75]), None)
    assert certificate.value == pytest.approx(16 / 9) and not certificate.integration_error > 1e-9


def test_a_function_whose_integrals_are_unknown_leaves_no_efficiency(monkeypatch):
    box = cd.Box([(0, 1)])
    space = cd.Functions(box, lambda x: x ** np.arange(2))
    monkeypatch.setattr(cd.Functions, "orthonormal", lambda _: cd.Polynomials(box, 0).orthonormal())
    claim = Optimality("I", candidates=np.array([[0.0], [1]]))
    assert claim.check(space, on_rows([0.5, 0.5]), None).efficiency == 0


def test_a_mean_variance_that_is_infinite_is_refused():
    space = cd.Polynomials(cd.Distribution(scipy.stats.t(3)), 2)
    with pytest.raises(cd.InvalidInput, match="mean variance needs moments"):
        pose(space, "I", points=np.array([[-1.0], [0], [1]]))


@pytest.mark.parametrize(
    ("error", "share", "note"), [(0.0, 1, "the region"), (0.1, 0.8, "the region"), (None, 1, "32,")]
)
def test_a_mean_over_factors_says_what_it_is_and_how_far_it_may_be_off(
    monkeypatch, error, share, note
):
    exact = mean_variance.region_rows
    monkeypatch.setattr(mean_variance, "region_rows", lambda space: (exact(space).rows, error))
    space = cd.Formula(cd.Factors({"a": (0, 1)}), "a")
    claim = Optimality("I", candidates=np.array([[0.0], [1]]))
    certificate = claim.check(space, on_rows([0.25, 0.75]), None)
    assert certificate.value == pytest.approx(16 / 9)
    assert certificate.efficiency == pytest.approx(share / 3)
    assert f"averaged over {note}" in certificate.notes[-1]


def test_a_mean_over_a_table_says_so():
    certificate = Optimality("I").check(cd.Formula({"a": [0, 1]}, "a"), on_rows([0.5, 0.5]), None)
    assert "over the rows of the table" in certificate.notes[-1]


def test_a_criterion_gives_a_singular_design_no_value_unless_it_says_how():
    criterion, singular = pose(cd.Features(np.eye(2)), "D").criterion, Spectrum.of(np.ones((1, 2)))
    assert criterion.objective_in_range(singular) == criterion.objective_out_of_range(singular) == 0


@pytest.mark.parametrize("small", [1, 30, 1e3])
def test_many_huge_candidates_do_not_make_two_small_ones_the_same(small):
    x = np.array([small, 1.001 * small, 1e13, 2e13, 3e13])
    space = cd.Features(np.column_stack([np.ones(5), x]))
    goal = {"claim": "optimal", "criterion": "c", "c": [1, x[1]]}
    assert "singular" in cd.verify(space, [0], [1.0], **goal).findings[0]
