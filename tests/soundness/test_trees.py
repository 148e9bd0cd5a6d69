"""A tree bounds every design of whole runs, whatever it records. The oracle lists the designs."""

import itertools
from dataclasses import replace
from fractions import Fraction
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates import branching
from cvxdesign.certificates.branching import BestRuns, cover, problem_of
from cvxdesign.certificates.optimality import Optimality
from cvxdesign.core.arrays import Rule
from cvxdesign.experiment.counts.boxes import Boxes
from cvxdesign.experiment.counts.problem import PARTS, CountProblem
from cvxdesign.experiment.counts.tree import Tree
from cvxdesign.experiment.criteria import Determinant
from tests.branching.cases import plain

_RNG = np.random.default_rng(0)
ROWS = _RNG.standard_normal((5, 2)) * [1, 3]
COMPLEX = ROWS + 1j * _RNG.standard_normal((5, 2))
LINE = plain(np.vander(np.linspace(-1, 1, 5), 2), 3)
BUDGET = {"costs": np.array([[3.0, 0, 1, 2, 4]]), "budgets": np.array([8.0])}
CASES = {
    "D": plain(ROWS, 4),
    "A, existing": plain(ROWS, 4, "A")._replace(made=np.array([1, 1, 3])),
    "I, responses, caps": plain(_RNG.standard_normal((5, 2, 3)), 4, "I")._replace(
        caps=np.array([2, 0, 1, 3, 2])
    ),
    "D, budget": plain(ROWS, 4)._replace(**BUDGET),
    "A, complex": plain(COMPLEX, 4, "A"),
    "D, complex, existing": plain(COMPLEX, 3)._replace(made=np.array([2])),
}
DESIGNS = plain(ROWS, 4).designs()


def rule_of(counts):
    rows = np.flatnonzero(counts)
    return Rule(rows[:, None] * 1.0, counts[rows] / counts.sum())


def tree_of(count, splits=(), cuts=(), duals=(), limits=0):
    def table(rows, width):
        return np.array(rows, dtype=np.int64).reshape(-1, width)

    multipliers = np.zeros((1 + 2 * len(splits), limits))
    tables = table(splits, 5), table(cuts, 4), table(duals, 3)
    return Tree(np.arange(count), *tables, multipliers, table((), count))


def constrained(count, constraints):
    """A question with the arrays of these constraints."""
    space = cd.Features(np.ones((count, 1)))
    return cd.optimal_design(space, constraints=constraints, strict=False)._claim


@cache
def budgeted():
    return constrained(5, lambda w: [BUDGET["costs"] @ w <= 2])


def posed(case, tree=None, question=None):
    """The space, and a claim about it whose relaxed weights are poor."""
    count = len(case.rows)
    question = replace(
        question or (budgeted() if len(case.costs) else Optimality()),
        criterion=case.criterion,
        existing=case.made[:, None] * 1.0 if len(case.made) else None,
        new_runs=case.runs if len(case.made) else None,
        upper=case.caps / case.runs if (case.caps < case.runs).any() else None,
        multipliers=None,
    )
    space = cd.Features(case.rows[:, 0] if case.rows.shape[1] == 1 else case.rows)
    evidence = vars(tree or tree_of(count))
    return space, BestRuns(case.runs, question, *rule_of(np.ones(count))[:2], gap=0.0, **evidence)


def counted(case, question=None):
    space, claim = posed(case, question=question)
    return CountProblem.of(problem_of(claim, space), case.runs)


def tangent(case, at, multipliers, designs):
    """The Lagrangian's tangent at the counts ``at``, at each design, in the units of ``merits``."""
    each = np.einsum("iaj,iak->ijk", case.rows.conj(), case.rows)
    fixed = each[case.made].sum(axis=0)
    inverse = np.linalg.inv(np.tensordot(at, each, 1) + fixed)
    if case.criterion == "D":
        value, gradient = abs(np.linalg.det(inverse)) ** (-1 / len(inverse)), inverse / len(inverse)
    else:
        form = each.mean(axis=0) if case.criterion == "I" else np.eye(len(inverse))
        value = 1 / np.trace(inverse @ form).real
        gradient = value * inverse @ form @ inverse
    slopes = np.einsum("ijk,kj->i", each, gradient).real
    for multiplier, costs, budget in zip(multipliers, case.costs, case.budgets, strict=True):
        excess = costs - budget / case.runs
        slopes -= max(multiplier, 0) * excess / np.abs(excess).max()
    return value * (np.trace(fixed @ gradient).real + designs @ slopes)


def largest_tangent(case, tree, at):
    """The most that the tree's dual points allow any design, which is routed to its leaf."""
    designs = case.designs()
    designs = designs[(designs <= case.caps).all(axis=1)]
    lines = [tangent(case, *dual, designs) for dual in zip(at, tree.multipliers, strict=True)]
    splits = {row[0]: row[1:] for row in tree.splits.tolist()}

    def largest(node, is_inside):
        own = lines[node][is_inside].max(initial=0)
        if node not in splits:
            return own
        is_left = is_inside.copy()
        for _, candidate, lower, upper in tree.cuts[tree.cuts[:, 0] == node]:
            is_left &= (lower <= designs[:, candidate]) & (designs[:, candidate] <= upper)
        candidate, count, fewer, more = splits[node]
        is_fewer = designs[:, candidate] < count
        halves = largest(fewer, is_left & is_fewer), largest(more, is_left & ~is_fewer)
        return min(own, max(lines[node][is_inside & ~is_left].max(initial=0), *halves))

    return largest(0, np.ones(len(designs), dtype=bool))


def random_tree(case, rng, *, has_cuts):
    """Dual points get better further down, so that any part of the tree can decide the bound."""
    splits = [(0, rng.integers(5), rng.integers(1, 3), 2, 1)]
    if rng.random() < 0.5:
        splits.insert(0, (rng.integers(1, 3), rng.integers(5), rng.integers(4), 3, 4))
    cuts = [
        (node, rng.integers(5), rng.integers(3) // 2, rng.integers(case.runs + 1))
        for node in sorted(row[0] for row in splits)
        for _ in range(rng.integers(1, 3) if has_cuts else 0)
    ]
    nodes = 1 + 2 * len(splits)
    parts = np.array([rng.dirichlet(np.full(5, 1 + 2 * node)) for node in range(nodes)])
    parts = (parts * case.runs * PARTS).astype(int)
    duals = [(*place, each) for place, each in np.ndenumerate(parts)]
    tree = tree_of(5, splits, cuts, duals)
    return replace(tree, multipliers=rng.normal(0, 0.3, (nodes, len(case.costs)))), parts / PARTS


@pytest.mark.parametrize("name", CASES)
def test_a_tree_gives_the_largest_of_its_tangents_and_cuts_never_give_less(name, monkeypatch):
    case, rng = CASES[name], np.random.default_rng(1)
    space, claim = posed(case)
    problem, some = problem_of(claim, space), case.designs()[case.merits(case.designs()).argmax()]
    counts = CountProblem.of(problem, case.runs)
    unit = counts.unit * case.merits(some[None])[0] / problem.objective(rule_of(some))
    for trial in range(16):
        if trial == 8:
            monkeypatch.setattr(CountProblem, "batch", 1)
        tree, at = random_tree(case, rng, has_cuts=trial % 4 > 0)
        found, expected = cover(counts, tree), largest_tangent(case, tree, at)
        assert found.bound * unit >= expected * (1 - 1e-7) >= case.best() * (1 - 1e-6)
        assert len(tree.cuts) or found.bound * unit == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["D", "D, budget", "I, responses, caps"])
def test_designs_that_use_a_candidate_outside_the_tree_are_bounded_by_the_root(name, monkeypatch):
    case, rng = CASES[name], np.random.default_rng(2)
    problem, designs = counted(case), DESIGNS[(case.caps >= DESIGNS).all(axis=1)]
    unit = case.best() / problem.tangents(designs[case.merits(designs) > 0] * 1.0).values.max()
    monkeypatch.setattr(branching, "_walked", lambda *_: branching.LeafBound(0.0, 1))
    for kept in map(np.array, itertools.combinations(range(5), 3)):
        at = np.zeros(5)
        at[kept] = rng.integers(1, 9, 3) / 4
        duals = [*((0, place, at[row] * PARTS) for place, row in enumerate(kept)), (1, 0, 1)]
        tree = tree_of(3, [(0, 0, 1, 1, 2)], duals=duals)
        tree = replace(tree, kept=kept, multipliers=rng.random((3, len(case.costs))))
        others = designs[designs[:, kept].sum(axis=1) < 4]
        expected = tangent(case, at, tree.multipliers[0], others).max()
        assert cover(problem, tree).bound * unit == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("rows", [[0], [1], [2], [0, 2], [2, 1]])
def test_a_node_gives_the_best_design_that_its_cuts_remove_and_leaves_the_others(rows):
    # With one parameter Φ is linear, and every dual point is exact.
    sizes, designs = np.array([9.0, 5, 2]) / 16, plain(np.ones((3, 1)), 4).designs()
    problem = counted(plain(np.sqrt(sizes)[:, None], 4))
    for limits in itertools.product([(0, 4), (0, 0), (0, 2), (1, 4), (3, 4)], repeat=len(rows)):
        cuts = [(1, row, *each) for row, each in zip(rows, limits, strict=True)]
        records = branching._Records(problem, tree_of(3, [(0, 0, 1, 1, 2)], cuts, [(1, 0, PARTS)]))
        bounds, cut_off, left = records.bounded(np.array([1]), problem.root)
        is_left = np.all([(a <= designs[:, i]) & (designs[:, i] <= b) for _, i, a, b in cuts], 0)
        assert bounds == pytest.approx(4 * sizes[0])
        assert cut_off == pytest.approx((designs[~is_left] @ sizes).max(initial=0))
        assert np.array_equal(((left.lower <= designs) & (designs <= left.upper)).all(1), is_left)


def test_a_cut_of_a_narrow_box_never_gives_less_than_a_design_that_it_removes():
    sizes, designs = np.array([9.0, 5, 2]) / 16, plain(np.ones((3, 1)), 4).designs()
    problem = counted(plain(np.sqrt(sizes)[:, None], 4))
    boxes = Boxes(np.array([[0, 0, 1]]), np.array([[2, 4, 4]]), 4)
    designs = designs[(designs[:, 0] <= 2) & (designs[:, 2] >= 1)]
    for row, (lower, upper) in itertools.product(range(3), [(0, 0), (0, 1), (1, 4), (3, 4)]):
        tree = tree_of(3, [(0, 0, 1, 1, 2)], [(0, row, lower, upper)], [(0, 0, PARTS)])
        cut_off = branching._Records(problem, tree).bounded(np.array([0]), boxes)[1]
        removed = designs[(designs[:, row] < lower) | (designs[:, row] > upper)]
        assert cut_off[0] >= (removed @ sizes).max(initial=0) - 1e-12


@cache
def ordered():
    return constrained(5, lambda w: [w[4] <= w[0]])


@pytest.mark.parametrize("multiplier", [1e18, 3e20, 1e300, 1.7e308, np.inf, np.nan])
def test_no_multiplier_is_so_large_that_a_cut_loses_its_designs(multiplier):
    # The best design has no run on candidate 0, and is cut off where the multiplier swamps all.
    problem = counted(plain(np.sqrt([[1.0], [9], [2], [2], [2]]), 4), ordered())
    duals = [(node, 0, PARTS) for node in range(3)]
    tree = tree_of(5, [(0, 1, 1, 1, 2)], [(0, 0, 1, 4)], duals, limits=1)
    tree.multipliers[0] = multiplier
    assert cover(problem, tree).bound >= 4 * 9 / 16 * (1 - 1e-12)
    single = counted(plain(np.sqrt([[1.0], [9], [2], [2], [2]]), 1), ordered())
    tree = replace(tree_of(2, [(0, 1, 1, 1, 2)], (), duals, limits=1), kept=np.array([0, 4]))
    tree.multipliers[0] = multiplier
    assert cover(single, tree).bound >= 9 / 16 * (1 - 1e-12)


def test_rounding_never_lowers_a_sensitivity():
    problem = counted(plain(np.random.default_rng(3).standard_normal((40, 2)), 2))
    # At one run on a point, M is singular, and that point's own sensitivity is at least 1/2.
    tangents = problem.tangents(np.eye(40))
    own = np.square(problem.rows[:, 0, 0])
    assert (tangents.sensitivities.diagonal() >= own / (own + 2e-11) / 2).all()
    problem = replace(problem, limits=np.random.default_rng(4).uniform(-1, 1, (2, 40)))
    net = problem.net(tangents, np.full((40, 2), 1e17))[0]
    for found, own, terms in zip(net, tangents.sensitivities[0], problem.limits.T, strict=True):
        assert Fraction(found) >= Fraction(own) - 10**17 * sum(map(Fraction, terms))


def test_a_sensitivity_has_room_for_the_rounding_of_a_long_sum():
    problem = counted(plain(np.eye(8), 1))
    # At one run on the first point, seven entries of the dual point are 1e11 times the eighth.
    tangents = problem.tangents(np.eye(8)[:1])
    trace = tangents.sensitivities.sum()
    assert tangents.sensitivities[0, 0] >= 1 / 8 + 8 * np.finfo(float).eps * trace


@pytest.mark.parametrize("caps", [[1, 2, 1, 3, 0], [4, 0, 0, 0, 0]], ids=["regular", "singular"])
def test_the_basis_is_that_of_the_rows_that_may_have_runs_if_they_span_the_space(caps):
    problem = counted(plain(ROWS * [[1], [1], [1], [1], [30]], 4)._replace(caps=np.array(caps)))
    rows = problem.rows[: 4 if caps[1] else 5, 0]
    assert np.allclose(rows.T @ rows, np.eye(2))


def test_a_symmetry_is_held_to_each_invariant_at_the_same_scale():
    invariants = counted(CASES["A, existing"]).invariants()
    assert [np.linalg.eigvalsh(each)[-1] for each in invariants] == pytest.approx([1, 1, 1])


def members(boxes):
    return ((boxes.lower[:, None] <= DESIGNS) & (boxes.upper[:, None] >= DESIGNS)).all(axis=2)


def random_boxes(rng):
    lower = rng.choice([0, 0, 0, 1, 2], (300, 5))
    return Boxes(lower, lower + rng.choice([-1, 0, 0, 0, 1, 1, 1, 2, 2, 2], (300, 5)), 4)


def test_a_box_knows_its_designs_and_what_each_loses_against_the_best():
    rng = np.random.default_rng(5)
    boxes = random_boxes(rng)
    assert np.array_equal(boxes.is_empty, ~members(boxes).any(axis=1))
    boxes = boxes.take(~boxes.is_empty)
    is_inside, values = members(boxes), rng.standard_normal(boxes.lower.shape)
    inside = np.where(is_inside[:, :, None], DESIGNS, np.nan)
    assert np.array_equal(boxes.tightened()[:2], [np.nanmin(inside, 1), np.nanmax(inside, 1)])
    best, totals = boxes.filling(values), np.where(is_inside, values @ DESIGNS.T, -np.inf)
    assert np.allclose([best.most, boxes.most(values)], totals.max(axis=1))
    steps = DESIGNS - best.counts[:, None]
    losses = np.where(steps > 0, steps * best.rise[:, None], -steps * best.fall[:, None])
    assert (totals[:, :, None] <= best.most[:, None, None] - losses + 1e-12).all()
    for step, loss in ((1, best.rise), (-1, best.fall)):
        nearest = np.where(steps == step, totals[:, :, None], -np.inf).max(axis=1)
        assert np.isclose(best.most[:, None] - loss, nearest)[nearest > -np.inf].mean() > 0.5


@pytest.mark.parametrize("is_hash_blind", [False, True])
def test_a_split_drops_only_designs_with_an_image_in_the_same_box(is_hash_blind, monkeypatch):
    rng, orders = np.random.default_rng(6), np.array([[1, 0, 2, 3, 4], [0, 1, 3, 4, 2]])
    boxes = random_boxes(rng)
    boxes = boxes.take(~boxes.is_empty)
    lower, upper = np.array([[0, 1, 0, 0, 0]] * 3), np.array([[4, k, 4, 4, 4] for k in (1, 3, 4)])
    lower, upper = np.vstack([lower, boxes.lower] * 4), np.vstack([upper, boxes.upper] * 4)
    boxes, many = Boxes(lower, upper, 4), len(lower)
    candidates, counts = rng.integers(5, size=many), rng.integers(4, size=many)
    candidates[:3], counts[:3] = 0, 1
    if is_hash_blind:
        zeros = type("Zeros", (), {"integers": staticmethod(lambda _, size: np.zeros(size))})
        monkeypatch.setattr(np.random, "default_rng", lambda _: zeros)
    fewer, more = np.split(members(boxes.split(candidates, counts, orders)), 2)
    for row, is_inside in enumerate(members(boxes)):
        limits = np.array([lower[row], upper[row]])
        images = [o[candidates[row]] for o in orders if (limits[:, o] == limits).all()]
        is_enough = counts[row] <= DESIGNS
        assert np.array_equal(more[row], is_inside & is_enough[:, candidates[row]])
        is_fewer = ~is_enough[:, [candidates[row], *images]].any(axis=1)
        assert np.array_equal(fewer[row], is_inside & is_fewer)


@pytest.mark.parametrize(
    ("case", "count"),
    [
        (plain(np.array([[1.0, x, y] for x in (-1, 1) for y in (-1, 1)] + [[1, 0, 0]]), 4), 8),
        (LINE, 2),
        (LINE._replace(rows=LINE.rows * 1e-9, criterion="A"), 2),
        (LINE._replace(made=np.array([1])), 1),
        (LINE._replace(made=np.array([1, 3])), 2),
        (plain(np.vstack([np.eye(3), np.zeros((2, 3))]), 4)._replace(made=np.array([0])), 4),
        (plain(np.vstack([np.diag([1.0, 1, 2]), np.zeros((2, 3))]) * 1e9, 4, "A"), 4),
        (LINE._replace(runs=4, caps=np.full(5, 4), **BUDGET), 1),
        (plain(np.vander([-1, -0.5, 0, 0.5, 1 + 1e-10], 2), 3), 1),
        (plain(np.vander(np.linspace(0, 2, 5), 2, increasing=True), 3, "A"), 1),
        (plain(np.vander(np.linspace(-2, 0, 5), 2, increasing=True), 3, "A"), 1),
        (plain(np.array([[1.0], [1], [1e-7], [1e-7 + 1e-15], [3]]), 3), 2),
    ],
)
def test_only_orders_that_keep_every_merit_are_symmetries(case, count):
    orders = np.array([*itertools.permutations(range(5)), [0, 0, 2, 3, 4], [5, 3, 2, 1, 0]])
    accepted, designs = orders[counted(case).are_symmetries(orders)], case.designs()
    assert len(accepted) == count
    for order in accepted:
        assert np.allclose(case.merits(designs[:, order]), case.merits(designs), 1e-12, 0)


@cache
def awkward(name):
    costs = {
        "decimal": np.array([0.1, 0.2, 0.3, 0.4, 0.7]),
        "shifted": 1e6 + np.array([0.1, 0.2, 0.3, 0.4, 0.7]),
        "huge": np.array([1.0, 2, 3, 1e12, 7]),
        "tiny": 1e-12 * np.array([-1.0, 2, 3, 4, 7]),
    }[name]
    limit = costs[[0, 1, 1, 4]].mean()
    is_met = np.abs(DESIGNS @ (costs - limit)) < 1e-3 * (costs[1] - costs[0])
    is_below = is_met | (DESIGNS @ (costs - limit) < 0)
    if name == "decimal":
        return constrained(5, lambda w: [costs @ w == limit, cp.sum(w) <= 2]), is_met
    return constrained(5, lambda w: [costs @ w <= limit]), is_below


@pytest.mark.parametrize("name", ["decimal", "shifted", "huge", "tiny"])
def test_the_limits_pass_the_designs_that_meet_the_constraints_even_exactly(name):
    question, is_allowed = awkward(name)
    limits = counted(CASES["D"], question).limits
    assert np.array_equal((DESIGNS @ limits.T <= 0).all(axis=1), is_allowed)
    assert np.array_equal(np.abs(limits).max(axis=1), np.ones(2 if name == "decimal" else 1))


def test_the_limits_pass_what_the_check_of_a_design_passes_by_rounding():
    # Each constraint is met exactly in decimals, by one run on each of the first three points.
    for costs, limit in [
        ([0.1, 0.2, 0.3], 0.2),
        ([-1e6 - 0.3, -1e6 - 0.1, -1e6 - 0.5], -1e6 - 0.3),
    ]:
        limits = counted(LINE, equation((*costs, limit, limit + 1), limit)).limits
        assert (limits @ [1, 1, 1, 0, 0] < 0).all() and (limits @ [0, 0, 0, 3, 0] < 0).all()
        assert (limits @ [2, 0, 0, 0, 1] > 0).any()
    # Coefficients with twelve right digits.
    limits = counted(LINE, equation((-0.333333333333, -0.333333333333, 2 / 3, 1, -1), 0)).limits
    assert (limits @ [1, 1, 1, 0, 0] <= 0).all()


@pytest.mark.parametrize(("limit", "miss"), [(0, 4.6e-12), (-1e6, 1.2e-8)])
def test_the_limits_pass_a_miss_well_within_the_slack_of_a_design(limit, miss):
    costs = limit + np.array([-1, 1 + miss, 0, 2, -2])
    limits = counted(LINE, equation(tuple(costs), limit)).limits
    assert (limits @ [1, 1, 0, 0, 0] < 0).all() and (limits @ [1, 0, 1, 0, 0] > 0).any()


@cache
def equation(costs, limit):
    return constrained(5, lambda w: [np.array(costs) @ w == limit])


def test_complex_parameters_of_real_rows_count_in_both_parts():
    space, claim = posed(CASES["A, existing"])
    problem = problem_of(claim, space)
    turned = replace(problem.criterion, weighting=problem.criterion.weighting * np.exp([1j, 2j]))
    both = [CountProblem.of(replace(problem, criterion=c), 4) for c in (problem.criterion, turned)]
    assert np.allclose(*(each.tangents(np.ones((1, 5))).values for each in both))


def test_a_cap_allows_the_runs_that_it_was_rounded_from():
    case = plain(np.ones((49, 1)), 49)._replace(caps=np.arange(1, 50))
    space, claim = posed(case)
    upper = np.append(case.caps[:-1] / 49 * (1 - 1e-14), np.inf)
    claim = replace(claim, relaxation=Optimality(upper=upper))
    root = CountProblem.of(problem_of(claim, space), 49).root
    assert np.array_equal(root[:2], [[[0] * 49], [case.caps]])


# Three runs on a line: 0, 0, 4 and its mirror image are the best, with det M = 8.
ENDS = [(1, 0, PARTS), (1, 4, 2 * PARTS), (2, 0, 2 * PARTS), (2, 4, PARTS)]


@cache
def proof():
    return LINE.solve()._claim


def judged(counts, tol=None, **changes):
    claim = replace(proof(), **changes)
    return claim.check(posed(LINE)[0], rule_of(np.array(counts)), tol)


def test_a_design_holds_only_within_the_gap_and_the_tolerance():
    best, second, true = judged([2, 0, 0, 0, 1]), [1, 1, 0, 0, 1], (6.5 / 8) ** 0.5
    assert best.holds and best.claim == "D-optimal among 3 whole runs" and best.tol == 1e-9
    assert 1 - 1e-9 < best.efficiency <= 1
    assert len(best.notes) == 1 and "from a tree" in best.notes[0]
    assert ("symmetries" in best.notes[0]) == bool(len(proof().symmetries))
    assert judged(second).efficiency == pytest.approx(true, abs=1e-9)
    for gap, tol in itertools.product([0, 0.05, 0.0986, 0.0987, np.nan], [None, 0.048, 0.049]):
        certificate = judged(second, tol, gap=gap)
        assert certificate.holds == (1 - true <= gap + (tol or 0))
        assert (f"to a gap of {gap:g}" in certificate.claim) == (gap != 0)
    assert not judged([2, 0, 0, 0, 2], gap=0.9).holds
    assert not judged([3, 0, 0, 0, 0], gap=1.0).holds
    # With a tree that is of no use, what the relaxation proves is left.
    useless = vars(tree_of(5))
    assert 0.5 < judged([2, 0, 0, 0, 1], **useless).efficiency < (8 / 9) ** 0.5 + 1e-12
    assert judged([3, 0, 0, 0, 0]).efficiency == 0
    assert "symmetries" not in judged([2, 0, 0, 0, 1], **useless).notes[0]
    three = vars(tree_of(5, [(0, 0, 1, 1, 2), (2, 4, 1, 3, 4)]))
    assert "3 end nodes" in judged([2, 0, 0, 0, 1], **three).notes[0]


def test_a_design_that_passes_the_bound_by_rounding_has_an_efficiency_of_one(monkeypatch):
    bound = cover(counted(LINE), proof()).bound
    monkeypatch.setattr(branching, "cover", lambda *_: branching.LeafBound(bound * (1 - 1e-8), 1))
    assert judged([2, 0, 0, 0, 1]).efficiency == 1


def test_a_tree_vouches_for_no_point_off_the_candidates_and_keeps_every_caveat(monkeypatch):
    space = cd.Functions(cd.Box([(-2, 2)]), lambda x: x ** [0, 1])
    question = Optimality(candidates=np.linspace(-1, 1, 5)[:, None])
    ends = Rule(np.array([[-1.0], [1]]), np.array([1, 2]) / 3)
    claim = replace(proof(), relaxation=question, relaxed_points=ends.points)
    claim = replace(claim, relaxed_weights=np.full(2, 0.5))
    assert claim.check(space, ends, None).holds
    assert not claim.check(space, ends._replace(points=np.array([[-1.0], [2]])), None).holds
    assert claim.check(space, ends._replace(points=ends.points * 0.99), None).efficiency < 0.95
    monkeypatch.setattr(type(space), "assumptions", ("first", "second"))
    monkeypatch.setattr(Determinant, "integration_error", property(lambda _: 0.01, lambda *_: None))
    certificate = claim.check(space, ends, 1e-3)
    assert certificate.notes[1:] == ("first", "second")
    assert certificate.efficiency == pytest.approx(0.98) and not certificate.holds


@pytest.mark.parametrize(
    "change",
    [
        {"kept": []},
        {"kept": [[0, 1, 2, 3, 4]]},
        {"kept": 0},
        {"kept": [0, 1, 2, 2, 4]},
        {"kept": [-1, 1, 2, 3, 4]},
        {"kept": [0, 1, 2, 3, 5]},
        {"splits": [0, 0, 2, 1, 2]},
        {"splits": [[0, 0, 2, 1, 1]]},
        {"splits": [[0, 0, 2, 0, 2]]},
        {"splits": [[0, 0, 4, 1, 2]]},
        {"splits": [[0, -1, 2, 1, 2]]},
        {"splits": [[3, 0, 2, 1, 2]]},
        {"splits": np.zeros((0, 5), int), "multipliers": np.zeros((0, 0))},
        {"cuts": [[0, 5, 0, 1]]},
        {"cuts": [[0, 0, 4, 1]]},
        {"cuts": [[0, 0, 0, 4]]},
        {"cuts": [[1, 0, 0, 3], [0, 0, 0, 3], [2, 0, 0, 3]]},
        {"duals": [[0, 0, -1]]},
        {"duals": [[1, 0, 1], [0, 0, 1], [2, 0, 1]]},
        {"multipliers": np.zeros((3, 1))},
        {"symmetries": [[4, 3, 2, 1, 0], [1, 0, 2, 3, 4]]},
    ],
    ids=str,
)
def test_a_malformed_tree_proves_nothing(change):
    whole = vars(tree_of(5, [(0, 0, 3, 1, 2)], [(0, 0, 0, 3)], ENDS)) | {"gap": 0.9}
    assert judged([2, 0, 0, 0, 1], **whole).holds
    broken = whole | {name: np.array(table) for name, table in change.items()}
    certificate = judged([2, 0, 0, 0, 1], **broken)
    assert not certificate.holds and "do not cover" in certificate.findings[0]
    assert certificate.efficiency <= (8 / 9) ** 0.5 + 1e-12


def test_a_tree_is_refused_for_a_question_that_its_bounds_do_not_fit():
    interval = cd.Functions(cd.Box([(0, 4)]), lambda x: x ** [0, 1])
    line = posed(LINE)[0]
    for space, question, words in [
        (line, Optimality(criterion="E"), "D, A or I"),
        (line, curved(), "linear in the weights"),
        (interval, Optimality(), "may move"),
    ]:
        with pytest.raises(cd.InvalidInput, match=words):
            CountProblem.of(problem_of(replace(proof(), relaxation=question), space), 3)


@cache
def curved():
    return constrained(5, lambda w: [cp.norm(w) <= 0.9])
