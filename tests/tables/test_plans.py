"""Blocks, split plots, given units, and coordinate exchange."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cvxdesign as cd
from cvxdesign.core.arrays import Rule
from cvxdesign.experiment.plans import bound
from cvxdesign.solvers.exchange.plans import search
from tests.oracles.plans import all_designs, all_sums, information, merit

LEVELS = [-1, 0, 1]
SQUARE = cd.Factors({"a": LEVELS, "b": LEVELS})
GRID = pd.DataFrame(itertools.product(LEVELS, LEVELS), columns=["a", "b"])
QUADRATIC = "a * b + I(a**2) + I(b**2)"


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(search, "_WORK", 1.5e5)
    monkeypatch.setattr(search, "_POLISH_WORK", 2e5)
    monkeypatch.setattr(search, "_CONFIRMATIONS", 1)


def quadratic(frame):
    a, b = frame["a"].to_numpy(float), frame["b"].to_numpy(float)
    return np.column_stack([a**0, a, b, a * b, a**2, b**2])


def blocks_of(design, rows):
    return [rows(block) for _, block in design.run_sheet().groupby("block")]


@pytest.mark.parametrize("source", [SQUARE, GRID], ids=["factors", "table"])
@pytest.mark.parametrize(("ratio", "best"), [(None, 2080), (1, 5206.4)])
def test_three_blocks_of_four_reach_the_known_optimum(source, ratio, best):
    design = cd.optimal_design(
        cd.Formula(source, QUADRATIC), runs=12, blocks=3, variance_ratio=ratio
    )
    matrix = information(blocks_of(design, quadratic), ratio)
    assert np.linalg.det(matrix) == pytest.approx(best)
    assert design.certificate.value == pytest.approx(np.linalg.slogdet(matrix / 12)[1])
    assert design.certificate.scope == "domain"


def test_balanced_incomplete_blocks_are_found_and_shown_to_be_optimal():
    design = cd.optimal_design(cd.Formula({"t": list("abcdefg")}, "t"), runs=21, blocks=7)
    incidence = pd.crosstab(*(design.run_sheet()[name] for name in ("t", "block"))).to_numpy()
    assert np.array_equal(incidence @ incidence.T, 2 * np.eye(7) + 1)
    assert design.certificate.efficiency > 1 - 1e-9


@pytest.mark.parametrize("criterion", "DAI")
@pytest.mark.parametrize(("ratio", "hard"), [(None, None), (0.7, None), (3.0, "w"), (0.2, "w")])
def test_the_bound_is_never_above_the_truth(criterion, ratio, hard, monkeypatch):
    rng = np.random.default_rng([ord(criterion), int(10 * (ratio or 0))])
    table = pd.DataFrame({"w": rng.normal(size=3).repeat(2), "x": rng.normal(size=6)})

    def rows(frame):
        return np.column_stack(
            [np.ones(len(frame)), frame["w"], frame["x"], frame["w"] * frame["x"]]
        )

    every, sizes = rows(table), [2, 2, 3]
    moments = every.T @ every / 6 if ratio else np.cov(every[:, 1:].T, bias=True)
    best = merit(
        all_designs(np.split(every, 3 if hard else 1), sizes, ratio), criterion, moments
    ).max()
    space = cd.Formula(table, "w * x")
    options = {"blocks": sizes, "variance_ratio": ratio, "hard_to_change": hard}
    # The search is a heuristic, and rounding decides its ties: one of three seeds must succeed.
    for seed in range(3):
        design = cd.optimal_design(space, criterion=criterion, seed=seed, **options)
        reached = merit([information(blocks_of(design, rows), ratio)], criterion, moments)[0]
        assert design.certificate.efficiency <= reached / best + 1e-12
        if reached == pytest.approx(best):
            break
    assert reached == pytest.approx(best)
    # Poor designs and poor evidence too, with and without trying each block.
    for trial in range(6):
        monkeypatch.setattr(bound, "_MOST_ENUMERATED", 10**6 if trial % 2 else 0)
        runs = 2 * np.arange(3).repeat(sizes) + np.append([0, 1, 0, 1], rng.integers(2, size=3))
        if not hard:
            runs = runs[[0, 3, 1, 4, 2, 5, 6]]
        claim = replace(design._claim, order=runs)
        if trial > 3:
            claim = replace(claim, relaxed_weights=rng.random(len(claim.relaxed_weights)))
        certificate = claim.check(
            space, Rule(np.arange(6.0)[:, None], np.bincount(runs, minlength=6) / 7), None
        )
        truth = (
            merit([information(np.split(every[runs], [2, 4]), ratio)], criterion, moments)[0] / best
        )
        assert 0 < certificate.efficiency <= truth


def test_a_split_plot_on_ranges_keeps_its_plots_and_its_constraint():
    factors = cd.Factors({"a": (-1, 1), "b": (-1, 1)}, "a + b <= 1")
    design = cd.optimal_design(
        cd.Formula(factors, QUADRATIC), runs=10, blocks=5, hard_to_change=["a"]
    )
    sheet = design.run_sheet()
    assert (sheet.groupby("block")["a"].nunique() == 1).all()
    assert (sheet["a"] + sheet["b"]).max() <= 1 + 1e-12
    matrix = information(blocks_of(design, quadratic), 1.0)
    assert design.certificate.value == pytest.approx(np.linalg.slogdet(matrix / 10)[1])
    assert design.certificate.scope == "search"
    assert design.certificate.efficiency > 0.7


def test_a_plot_whose_hard_factor_varies_does_not_hold():
    space = cd.Formula(SQUARE, "a + b")
    design = cd.optimal_design(space, runs=4, blocks=2, hard_to_change="a")
    mixed = replace(design._claim, order=design._claim.order[[0, 2, 1, 3]])
    certificate = mixed.check(space, Rule(design.points, design.weights), None)
    assert not certificate.holds
    assert "varies in block 1" in certificate.findings[0]


@pytest.mark.parametrize("criterion", "DA")
@pytest.mark.parametrize("kind", ["factors", "table"])
def test_units_get_the_best_of_all_allocations(criterion, kind):
    mass = [61.0, 90.5, 72.0, 55.5, 72.0, 83.0, 99.0]
    source = cd.Factors({"mass": (50, 100), "arm": ["drug", "sugar"]})
    if kind == "table":
        source = pd.DataFrame(
            itertools.product({*mass, 50.0}, ["drug", "sugar"]), columns=["mass", "arm"]
        )
    design = cd.optimal_design(
        cd.Formula(source, "mass + arm"), criterion=criterion, units={"mass": mass}
    )
    sheet = design.run_sheet()
    assert sheet["mass"].tolist() == mass
    rows = np.column_stack([np.ones(7), mass, sheet["arm"] == "sugar"])
    every = all_sums([[np.outer([1, m, arm], [1, m, arm]) for arm in (0, 1)] for m in mass])
    assert merit([rows.T @ rows], criterion, None)[0] == pytest.approx(
        merit(every, criterion, None).max()
    )
    assert design.certificate.efficiency > 0.8
    assert design.certificate.scope == "domain"


def test_ranges_end_between_the_stops_at_the_known_optimum():
    """Box and Draper (1971): the best six runs have the coordinates 0.1315 and 0.3945."""
    design = cd.optimal_design(
        cd.Formula(cd.Factors({"a": (-1, 1), "b": (-1, 1)}), QUADRATIC), runs=6
    )
    inner = np.sort(np.abs(design.points), axis=None)[:5]
    assert inner == pytest.approx([0.1315, 0.1315, 0.3945, 0.3945, 1], abs=5e-4)


def test_many_factors_are_not_listed_and_the_scope_says_so():
    names = [f"x{at}" for at in range(18)]
    space = cd.Formula(cd.Factors({name: ["low", "high"] for name in names}), " + ".join(names[:7]))
    design = cd.optimal_design(space, runs=8)
    signs = np.where(design.run_sheet()[names[:7]] == "high", 1, -1)
    assert np.array_equal(signs.T @ signs, 8 * np.eye(7))
    assert design.certificate.scope == "search"


def test_a_box_of_many_factors_gets_an_orthogonal_design():
    design = cd.optimal_design(cd.Polynomials(cd.Box([(-1, 1)] * 9), 1), runs=12)
    runs = design.points.repeat(design.counts, axis=0)
    assert np.allclose(runs.T @ runs, 12 * np.eye(9))
    assert design.certificate.efficiency > 1 - 1e-6


def test_a_sheet_is_random_within_blocks_and_among_them():
    design = cd.optimal_design(cd.Formula(SQUARE, QUADRATIC), runs=11, blocks=3)
    sheets = [design.run_sheet(seed) for seed in range(12)]
    contents = [
        [
            sorted(map(tuple, block[["a", "b"]].to_numpy().tolist()))
            for _, block in sheet.groupby("block")
        ]
        for sheet in sheets
    ]
    assert all(sheet["block"].is_monotonic_increasing for sheet in sheets)
    assert all(sorted(each) == sorted(contents[0]) for each in contents)
    assert sorted(map(len, contents[0])) == [3, 4, 4]
    assert 1 < len(set(map(str, contents))) < len(set(map(str, sheets)))
    assert sheets[3].equals(design.run_sheet(3))


def test_blocks_that_were_built_by_hand_stay_together():
    table = pd.DataFrame(itertools.product(["Mon", "Tue", "Wed"], LEVELS), columns=["block", "a"])
    design = cd.optimal_design(cd.Formula(table, "block + a"), runs=6)
    days = [design.run_sheet(seed)["block"].tolist() for seed in range(6)]
    assert all(len(list(itertools.groupby(each))) == 3 for each in days)
    assert len(set(map(tuple, days))) > 1


@pytest.mark.parametrize("source", [SQUARE, GRID], ids=["factors", "table"])
@pytest.mark.parametrize("blocks", [None, 1])
def test_existing_runs_need_not_be_candidates(source, blocks, tmp_path):
    made = pd.DataFrame({"a": [0.95, -1, 1, -1.2], "b": [1, 1, -1, 0.1], "y": [3, 1, 4, 1]})
    space, ratio = cd.Formula(source, QUADRATIC), blocks and 2.0
    design = cd.optimal_design(space, runs=3, existing=made, blocks=blocks, variance_ratio=ratio)
    before = information([quadratic(made)], ratio or 0)
    best = np.linalg.det(before + all_designs([quadratic(GRID)], [3], ratio or 0)).max()
    assert np.linalg.det(
        before + information([quadratic(design.run_sheet())], ratio or 0)
    ) == pytest.approx(best)
    assert design.certificate.value == pytest.approx(np.log(best / 7**6))
    design.save(tmp_path / "design.json")
    loaded = cd.load(tmp_path / "design.json", space=space)
    assert loaded.certificate.value == pytest.approx(design.certificate.value)
    assert loaded.run_sheet().equals(design.run_sheet())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"runs": 7, "blocks": 3}, "at least 8.*3 blocks; got 7"),
        ({"runs": 12, "blocks": 2, "hard_to_change": "a"}, "at least 3 whole plots.*got 2"),
        ({"runs": 12, "blocks": [4, 4, 3]}, "add up to 11"),
        ({"runs": 12, "blocks": 13}, "at most runs=12"),
        ({"blocks": 3}, "needs runs="),
        ({"runs": 12, "blocks": 4, "hard_to_change": ["heat"]}, "unknown factor, 'heat'"),
        ({"runs": 12, "hard_to_change": "a"}, "blocks is None"),
        ({"runs": 12, "blocks": 3, "variance_ratio": -1}, "variance_ratio must be"),
        ({"runs": 12, "blocks": 3, "criterion": "G"}, "cannot go with criterion='G'"),
        ({"runs": 9, "blocks": 3, "replicates": False}, "cannot go with replicates=False"),
        ({"units": {"a": [1, 0, 0.5]}}, "row 2 has none"),
        ({"units": {"a": [1, 0, -1]}}, "at least 6.*got 3"),
        ({"units": {"a": [1, 0]}, "runs": 3}, "number of units, 2"),
        ({"units": {"age": [1, 0]}}, "unknown factor, 'age'"),
    ],
)
@pytest.mark.parametrize("source", [SQUARE, GRID], ids=["factors", "table"])
def test_a_structure_that_cannot_work_is_refused_with_its_numbers(source, arguments, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.optimal_design(cd.Formula(source, QUADRATIC), **arguments)
