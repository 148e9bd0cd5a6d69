"""The efficiency of a plan is what weak duality gives, and never more than enumeration allows."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import cvxdesign as cd
from cvxdesign.certificates.run_plan import RunPlan
from cvxdesign.core.arrays import Rule
from cvxdesign.experiment.plans import bound, plan
from cvxdesign.experiment.plans.layout import Layout
from cvxdesign.experiment.plans.places import Places, groups_of
from tests.oracles.plans import all_designs, all_sums, information, merit

# The first factor may be held. Its three settings have two, two and three points.
POINTS = np.array([[-1, -1], [-1, 0.7], [0.2, -0.4], [0.2, 1.5], [1, -2], [1, 0.1], [1, 1]])
MASSES = np.array([3, 1, 1, 2, 1, 1, 1]) / 10
SIZES, RUNS = [2, 3, 2], [0, 1, 4, 6, 6, 2, 3]


def model(points):
    w, x = np.asarray(points, dtype=float).T
    return np.column_stack([w**0, 2 * w + 1, x, w * x])


TABLE = cd.Functions(cd.PointSet(POINTS, MASSES), model)


def judged(space, runs, sizes=None, ratio=None, weights=None, **fields):
    points, order, counts = np.unique(runs, axis=0, return_inverse=True, return_counts=True)
    sizes = None if sizes is None else np.array(sizes)
    nothing = np.zeros(0, dtype=int), False, None, None, points[:0], np.zeros(0)
    claim = replace(RunPlan(len(runs), "D", order.ravel(), sizes, ratio, *nothing), **fields)
    weights = counts / len(runs) if weights is None else np.array(weights)
    return claim.check(space, Rule(points * 1.0, weights), None)


def gradient(matrix, criterion, moments):
    """N with Φ(M′) ≤ trace(M′ N), and equality at this matrix."""
    inverse, value = np.linalg.inv(matrix), merit([matrix], criterion, moments)[0]
    if criterion == "D":
        return value * inverse / len(matrix)
    return value**2 * inverse @ (moments if criterion == "I" else np.eye(len(matrix))) @ inverse


@cache
def possible_blocks(ratio, is_held):
    groups = np.split(model(POINTS), [2, 4] if is_held else [])
    return {size: all_designs(groups, [size], ratio) for size in set(SIZES)}


@pytest.mark.parametrize("is_enumerated", [True, False])
@pytest.mark.parametrize(
    ("criterion", "ratio", "is_held", "made"),
    [
        ("D", None, False, [0, 5, 6]),
        ("A", None, False, []),
        ("I", None, False, []),
        ("D", 0.5, True, []),
        ("A", 3.0, True, [1, 2]),
        ("I", 1.0, False, []),
    ],
)
def test_blocks_get_the_better_bound_of_two_dual_points(
    criterion, ratio, is_held, made, is_enumerated, monkeypatch
):
    if not is_enumerated:
        monkeypatch.setattr(bound, "_MOST_ENUMERATED", 0)
    monkeypatch.setattr(bound, "blocks", lambda count, _: np.array_split(np.arange(count), 3))
    every, blocks = model(POINTS), possible_blocks(ratio, is_held)
    rows = every[:, 1:] if ratio is None else every
    centred = rows - MASSES @ rows if ratio is None else rows
    moments = centred.T * MASSES @ centred
    fixed = information([every[made]], ratio) if made else 0 * moments
    runs = RUNS if is_held else [0, 6, 1, 4, 6, 2, 3]
    own = fixed + information(np.split(every[runs], np.cumsum(SIZES)[:-1]), ratio)
    gamma = 1 if ratio is None else 2 * ratio / (1 + 2 * ratio)
    is_mate = (POINTS[:, :1] == POINTS[:, 0]) | (not is_held)

    def centres(weights):
        shares = np.where((is_mate @ weights > 0)[:, None], is_mate * weights, is_mate)
        return shares @ rows / shares.sum(axis=1, keepdims=True)

    def most(matrix, weights):
        dual = gradient(matrix, criterion, moments)
        if is_enumerated:
            return np.vdot(fixed, dual) + sum((blocks[k] * dual).sum((1, 2)).max() for k in SIZES)
        apart = rows - centres(weights)
        psi = ((1 - gamma) * (rows @ dual) * rows + gamma * (apart @ dual) * apart).sum(axis=1)
        return np.vdot(fixed, dual) + 7 * psi.max()

    reached = merit([own], criterion, moments)[0]
    fields = {"criterion": criterion, "existing": POINTS[made] if made else None}
    fields |= {"held": np.arange(int(is_held)), "relaxed_points": np.vstack([POINTS, [9, 9]])}
    by_own = most(own, np.bincount(RUNS) / 7)
    for weights in (
        np.array([[5, 6, 0, 0, 3, 0, 6], [4, 4, 1, 2, 4, 0, 5], [0] * 7, [9] + [0] * 6]) / 20
    ):
        best = by_own
        if weights[1]:
            apart = rows - centres(weights)
            relaxed = (1 - gamma) * rows.T * weights @ rows + gamma * apart.T * weights @ apart
            best = min(by_own, most(fixed + 7 * relaxed, weights))
        # What is no weight, or lies outside the domain, is no evidence.
        evidence = np.append(np.where(np.arange(7) == 5, -1.0 if made else np.inf, weights), 0.5)
        found = judged(TABLE, POINTS[runs], SIZES, ratio, **fields, relaxed_weights=evidence)
        assert found.holds and found.scope == "domain" and found.integration_error is None
        assert found.efficiency == pytest.approx(reached / best, rel=1e-9)
    assert found.efficiency <= reached / best_merit(criterion, ratio, is_held, fixed, moments)
    total = 7 + len(made)
    value = len(own) * np.log(reached / total) if criterion == "D" else total / reached
    assert found.value == pytest.approx(value)
    words = " ".join([found.claim, *found.notes])
    assert ("are fixed" if ratio is None else f"variance ratio of {ratio:g}") in words
    assert (f"{len(made)} existing runs, which are a block" in words) == bool(made)
    assert ("7 runs in 3 whole plots" if is_held else "7 runs in 3 blocks") in found.claim
    assert "left out" not in words


def best_merit(criterion, ratio, is_held, fixed, moments):
    """Among all plans, or a seeded part of them where there are many."""
    rng, blocks = np.random.default_rng(0), possible_blocks(ratio, is_held)
    matrices = fixed + sum(rng.choice(blocks[size], 400) for size in SIZES)
    return merit(matrices, criterion, moments).max()


def units_efficiency(rows, choices):
    """What the gradient at these runs proves, and the truth, if each unit has these rows."""
    own = rows.T @ rows
    dual, reached = gradient(own, "D", None), merit([own], "D", None)[0]
    proved = reached / sum(((each @ dual) * each).sum(axis=1).max() for each in choices)
    if max(map(len, choices)) > 3:
        return proved, 1.0
    every = all_sums([each[:, :, None] * each[:, None] for each in choices])
    return proved, reached / merit(every, "D", None).max()


def test_units_on_a_list_are_each_bounded_among_their_own_points():
    runs, held = POINTS[[0, 1, 1, 5, 6]], np.array([0])
    choices = [model(POINTS[POINTS[:, 0] == w]) for w in runs[:, 0]]
    proved, true = units_efficiency(model(runs), choices)
    table = cd.Formula(pd.DataFrame(POINTS, columns=["w", "x"]), "w * x")
    box = cd.Functions(cd.Box([(-3, 3)] * 2), model)
    for found, scope in [
        (judged(TABLE, runs, held=held, has_units=True), "domain"),
        (judged(table, np.array([[0.0], [1], [1], [5], [6]]), held=held, has_units=True), "domain"),
        (judged(box, runs, held=held, has_units=True, candidates=POINTS), "candidates"),
    ]:
        assert found.holds and found.scope == scope and "on given units" in found.claim
        assert found.efficiency == pytest.approx(proved) and proved <= true
    # No rival has a run for the first units, so nothing is known.
    found = judged(box, runs, held=held, has_units=True, candidates=POINTS[2:])
    assert found.efficiency == 0


@pytest.mark.parametrize("levels", [[-1, 0.5, 2], (-1, 2)], ids=["levels", "range"])
def test_units_in_a_region_are_each_bounded_where_they_may_run(levels):
    space = cd.Functions(cd.Factors({"w": (-1, 1), "x": levels}, "w + x <= 2.5"), model)
    runs = np.array([[0.1, 0.5], [0.2, -1], [0.3, 0.5], [0.9, -1], [1, 0.5], [1, 0.5]][::-1])
    is_listed = isinstance(levels, list)
    allowed = [
        levels[: 3 if w < 0.5 else 2] if is_listed else [-1, min(2, 2.5 - w)] for w, _ in runs
    ]
    choices = [model([(w, x) for x in xs]) for w, xs in zip(runs[:, 0], allowed, strict=True)]
    found = judged(space, runs, held=np.array([0]), has_units=True)
    assert found.holds and found.scope == ("domain" if is_listed else "search")
    assert found.efficiency == pytest.approx(units_efficiency(model(runs), choices)[0], rel=1e-6)


def test_rows_share_a_group_only_if_all_their_settings_agree():
    first, second = np.random.default_rng(0).integers(3, size=(2, 40, 3)) * 1.0
    rows, labels = np.vstack([first, second]), np.concatenate(groups_of(first, second))
    assert np.array_equal(labels[:, None] == labels, (rows[:, None] == rows).all(axis=2))


@pytest.mark.parametrize("has_units", [True, False])
def test_the_search_starts_close_to_the_peak_of_every_unit(has_units, monkeypatch):
    space = cd.Functions(cd.Factors({"w": (-1, 1), "x": (-1, 1)}, "w + x <= 1.5"), bumps)
    runs = np.array([[-1, 1], [-0.5, 0], [0.7, 0.8], [0.2, 0], [0.9, 0.5], [0.3, 1]])
    fields = {"held": np.arange(int(has_units)), "has_units": has_units}
    climbed = judged(space, runs, **fields).efficiency
    monkeypatch.setattr(bound, "_STARTS", 1)
    monkeypatch.setattr(Places, "peaks", lambda _, psi, starts: (starts, psi(starts)))
    assert climbed <= judged(space, runs, **fields).efficiency < 1.02 * climbed


def test_the_sample_of_a_search_lies_in_the_region():
    space = cd.Functions(cd.Box([(5, 6), (0, 1)]), model)
    sample = Places(space, Layout(np.array([4]))).sample(np.random.default_rng(0))
    assert len(sample) > 100 and space.domain.contains(sample).all()


def test_the_rank_is_decided_on_every_row_of_a_long_table():
    rows = np.column_stack([np.ones(40_000), np.arange(40_000) == 777])
    assert not judged(cd.Features(rows), np.array([[0.0], [1]])).holds


def bumps(points):
    w, x = points.T
    return np.column_stack([w**0, 1 / (1 + 9 * (w - 0.31) ** 2), 1 / (1 + 9 * (x + 0.43) ** 2)])


@pytest.mark.parametrize(("ratio", "held"), [(None, []), (0.5, []), (0.5, [0])])
def test_a_search_finds_the_peak_that_lies_between_all_runs(ratio, held):
    space = cd.Functions(cd.Box([(-1, 1)] * 2), bumps)
    runs = np.array([[-1, 1], [-1 if held else 0.7, 0], [0.7, 1], [0.7 if held else -1, 0]])
    rows, peak = bumps(runs), np.ones(3)
    dual = np.linalg.inv(information(np.split(rows, 2), ratio))
    centre = np.array([1, 1 if held else rows[:, 1].mean(), rows[:, 2].mean()])
    if ratio is None:
        psi = (peak - centre)[1:] @ dual @ (peak - centre)[1:]
    else:
        psi = (peak @ dual @ peak + (peak - centre) @ dual @ (peak - centre)) / 2
    found = judged(space, runs, [2, 2], ratio, held=np.array(held, dtype=int))
    assert found.holds and found.scope == "search"
    assert found.efficiency == pytest.approx(len(dual) / (4 * psi), rel=1e-6)


@pytest.mark.parametrize("domain", [cd.Box([(-1, 1)]), cd.Ball(1)], ids=["box", "ball"])
@pytest.mark.parametrize("ratio", [None, 0.0])
def test_the_mean_variance_is_over_the_region_and_not_the_candidates(domain, ratio):
    space, runs = cd.Functions(domain, lambda x: x ** [0, 1]), np.array([[-1.0], [1]] * 2)
    found = judged(space, runs, [2, 2], ratio, criterion="I", candidates=runs[:2])
    assert found.value == pytest.approx(1 / 3 if ratio is None else 4 / 3)
    assert 1 - 1e-9 < found.efficiency < 1 and found.scope == "candidates"


@pytest.mark.parametrize(
    ("functions", "value"),
    [
        (lambda x: x, 4),
        (lambda x: np.hstack([-1e9 * (1 + x), 1e-9 * (3 - x)]), 1),
        (lambda x: x ** [0, 1] + 1e-30, 1),
    ],
    ids=["no constant", "constant in the span", "intercept"],
)
def test_fixed_blocks_centre_predictions_only_if_the_model_has_a_constant(functions, value):
    space, runs = cd.Functions(cd.Box([(0, 2)]), functions), np.array([[0.0], [2]])
    assert judged(space, runs, [2], criterion="I", candidates=runs).value == pytest.approx(
        value / 3
    )


@pytest.mark.parametrize("ratio", [None, 1.0])
def test_a_column_that_is_left_out_for_its_rounding_is_named(ratio):
    rows = (model(POINTS) @ np.column_stack([np.eye(4), [0, 0.3, 0.7, 0.1]])).astype(np.float32)
    found = judged(cd.Features(rows), np.arange(7.0)[:, None], [3, 4], ratio)
    assert found.holds and "left out" in found.notes[-1]


@pytest.mark.parametrize(("error", "efficiency"), [(0.1, 0.8), (0.7, 0), (None, 1)])
def test_doubt_about_the_mean_variance_is_reported_and_deducted(error, efficiency, monkeypatch):
    monkeypatch.setattr(plan, "region_rows", lambda *_: (np.eye(2), error))
    space, runs = cd.Functions(cd.Box([(-1, 1)]), lambda x: x ** [0, 1]), np.array([[-1.0], [1]])
    found = judged(space, runs, criterion="I", candidates=runs)
    assert found.efficiency == pytest.approx(efficiency) and found.integration_error == error
    assert ("fixed points" in " ".join(found.notes)) == (error is None)
    assert found.claim.startswith("2 whole runs") and "block" not in " ".join(found.notes)


def test_a_design_that_beats_all_the_candidates_has_an_efficiency_of_one():
    space, runs = cd.Functions(cd.Box([(-1, 1)]), lambda x: x ** [0, 1]), np.array([[-1.0], [1]])
    assert 1 - 1e-9 < judged(space, runs, candidates=runs / 2).efficiency <= 1


@pytest.mark.parametrize("ratio", [None, 1.0])
def test_what_is_left_out_or_assumed_is_named(ratio, monkeypatch):
    space = cd.Functions(TABLE.domain, lambda x: model(x) @ np.eye(4)[:, [0, 1, 2, 2, 3]])
    monkeypatch.setattr(cd.Functions, "assumptions", ("an assumption",))
    found = judged(space, POINTS, [3, 4], ratio)
    assert found.efficiency == pytest.approx(judged(TABLE, POINTS, [3, 4], ratio).efficiency)
    assert found.notes[-1].endswith(f"earlier functions: {space.name_of(3)}")
    assert "an assumption" in found.notes
    with pytest.raises(cd.InvalidInput, match="must be estimable"):
        judged(space, POINTS[RUNS], SIZES, ratio, criterion="A")


def test_parameters_that_the_blocks_absorb_have_no_variance():
    space = cd.Functions(TABLE.domain, lambda x: np.column_stack([x[:, 0], 1 - x[:, 0], x[:, 1]]))
    with pytest.raises(cd.InvalidInput, match="must be estimable"):
        judged(space, POINTS[RUNS], SIZES, criterion="A")
    twice = cd.Functions(TABLE.domain, lambda x: model(x)[:, [0, 0, 2]])
    with pytest.raises(cd.InvalidInput, match="must be estimable"):
        judged(twice, POINTS[RUNS], SIZES, 1.0, criterion="A")


def test_a_function_that_only_existing_runs_show_is_kept():
    space = cd.Functions(cd.Box([(-1, 1)]), lambda x: x ** [0, 1, 2])
    runs = np.array([[-1.0], [1]])
    found = judged(space, runs, candidates=runs, existing=np.zeros((1, 1)))
    assert found.value == pytest.approx(np.log(4 / 27))
    assert found.notes[-1] == "the criterion includes 1 existing runs"


def test_a_plan_that_breaks_its_structure_does_not_hold():
    held = np.array([0])
    for first, second in itertools.combinations(range(7), 2):
        runs = np.array(RUNS)
        runs[[first, second]] = runs[[second, first]]
        is_kept = all(np.ptp(POINTS[block, 0]) == 0 for block in np.split(runs, [2, 5]))
        assert judged(TABLE, POINTS[runs], SIZES, 1.0, held=held).holds == is_kept
    assert not judged(TABLE, POINTS[RUNS], SIZES, 1.0, held=np.arange(2)).holds
    shares = np.array([1, 1, 1, 1, 1, 2]) / 7
    assert judged(TABLE, POINTS[RUNS], SIZES, 1.0, shares).holds
    for error in ([1e-13, -1e-13, 0, 0, 0, 0], [1 / 7, 0, 0, 0, 0, -1 / 7]):
        assert not judged(TABLE, POINTS[RUNS], SIZES, 1.0, shares + error).holds
    box = cd.Functions(cd.Box([(-1, 1)] * 2), model)
    assert not judged(box, POINTS[RUNS], SIZES, 1.0, candidates=POINTS[:3]).holds


def test_what_fixed_blocks_leave_of_a_design_by_rounding_estimates_nothing():
    space = cd.Functions(cd.PointSet([0.1, 0.3, 0.7, 1.3]), lambda x: x ** [0, 1])
    for pair in itertools.combinations(space.domain.points, 2):
        found = judged(space, np.repeat(pair, [3, 7], axis=0), [3, 7])
        assert not found.holds and found.efficiency == 0


class OwnBox(cd.Box):
    def contains(self, points):
        """What a subclass holds is unknown, so the bounds of its base cannot be searched."""
        return np.abs(points).max(axis=1) <= 2


class OwnFactors(cd.Factors):
    contains = OwnBox.contains


@pytest.mark.parametrize(
    "change",
    [
        {"criterion": "E"},
        {"order": np.array([0, 1, 4, 5, 5, 2])},
        {"order": np.array([0, 1, 4, 5, -1, 2, 3])},
        {"order": np.array([0, 1, 4, 5, 6, 2, 3])},
        {"block_sizes": np.array([2, 3, 3])},
        {"block_sizes": np.array([4, 0, 3])},
        {"variance_ratio": -0.1},
        {"variance_ratio": np.inf},
        {"has_units": True},
        {"space": cd.Functions(cd.Ball(2), model)},
        {"space": cd.Functions(OwnBox([(-2, 2)] * 2), model)},
        {"space": cd.Functions(OwnFactors({"w": (-2, 2), "x": (-2, 2)}), model)},
        {"space": cd.Features(np.arange(28.0).reshape(7, 2, 2))},
        {"space": cd.Functions(TABLE.domain, lambda x: model(x) + 1j * model(x[:, ::-1]))},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_plan_that_makes_no_sense_is_refused(change):
    fields = {"space": TABLE} | change
    with pytest.raises(cd.InvalidInput, match=r"its plan must|criterion must"):
        judged(runs=POINTS[RUNS], sizes=SIZES, ratio=1.0, **fields)


def test_the_search_of_a_certificate_has_a_seed_that_no_solver_is_likely_to_have(monkeypatch):
    seeds, generator = [], np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda s: seeds.append(s) or generator(s))
    judged(cd.Functions(cd.Box([(-2, 2)] * 2), model), POINTS)
    assert max(seeds) > 2**64
