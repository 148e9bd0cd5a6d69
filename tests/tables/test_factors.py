"""Named factors, their region, and formulas over them."""

import itertools
import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import cvxdesign as cd
from cvxdesign.spaces.region_mean import region_rows

BAKING = {"heat": (180, 220), "dose": [1, 2, 5], "flour": ["wheat", "rye", "spelt"]}
PARTS = {"a": (0.4, 0.6), "b": (0.1, 0.5), "c": (0.1, 0.5), "d": (0.03, 0.08)}
UNIT = dict.fromkeys("abc", (0, 1))


def test_points_and_frames_are_inverse_and_the_kinds_are_shown():
    factors = cd.Factors(BAKING)
    points = factors.sample(20, np.random.default_rng(0))
    frame = factors.to_frame(points)
    assert set(frame["flour"]) == set(BAKING["flour"])
    assert np.array_equal(factors.to_points(frame.astype({"flour": str}).iloc[:, ::-1]), points)
    assert factors.contains([[200, 2, 1], [200, 3, 1], [221, 2, 1], [200, 2, 0.5]]).tolist() == [
        True,
        False,
        False,
        False,
    ]
    assert "heat: range 180 to 220; dose: levels [1, 2, 5]; flour: categories" in repr(
        cd.Factors(BAKING)
    )
    assert "heat: range" in repr(cd.Factors.from_table(frame))


@pytest.mark.parametrize(
    "formula",
    [
        "(heat + dose + flour)**2 + I(heat**2)",
        "0 + flour + flour:np.log(heat) + C(dose, contr.sum)",
        "C(dose):flour + I(heat / dose)",
    ],
)
def test_a_formula_has_the_columns_that_formulaic_gives(formula):
    space = pickle.loads(pickle.dumps(cd.Formula(cd.Factors(BAKING), formula)))
    points = space.domain.sample(60, np.random.default_rng(1))
    expected = formulaic.model_matrix(formula, space.domain.to_frame(points))
    assert np.allclose(space(points), expected.to_numpy(float), rtol=1e-13)
    assert np.array_equal(space(points[:1]), space(points)[:1])


def test_a_term_that_depends_on_other_runs_is_refused_unless_it_keeps_its_constants():
    space = cd.Formula(cd.Factors(BAKING), "center(heat)")
    assert np.diff(
        space([[180, 1, 0]])[0, 1:].tolist() + space([[220, 1, 0]])[0, 1:].tolist()
    ) == pytest.approx(40)
    with pytest.raises(cd.InvalidInput, match="its own run alone"):
        cd.Formula(cd.Factors(BAKING), "I(heat - np.mean(heat))")


def test_a_bounded_mixture_gets_its_known_weights():
    space = cd.Formula(cd.Factors(PARTS, "a + b + c + d == 1"), "0 + (a + b + c + d)**2")
    design = cd.optimal_design(space)
    assert design.certificate.value == pytest.approx(-87.35610, abs=1e-5)
    assert design.certificate.scope == "search"
    assert np.allclose(design.to_frame()[list(PARTS)].sum(axis=1), 1, atol=1e-13)


@pytest.mark.parametrize("parts", [3, 9])
def test_a_mixture_is_sampled_uniformly(parts):
    names = [f"x{at}" for at in range(parts)]
    points = cd.Factors(dict.fromkeys(names, (0, 1)), " + ".join(names) + " = 1").sample(
        3000, np.random.default_rng(0)
    )
    assert np.allclose(points.sum(axis=1), 1, atol=1e-12)
    assert np.allclose((points**2).mean(axis=0), 2 / parts / (parts + 1), rtol=0.15)


def test_projection_is_the_nearest_point():
    factors = cd.Factors(UNIT, ["a + b + c == 1.5", "a - 2*b <= 0.2", "0.3 <= (b + c) / 2"])
    points = np.random.default_rng(0).normal(0.5, 1, (15, 3))
    rows = scipy.optimize.LinearConstraint([[1, -2, 0], [0, -1, -1]], ub=[0.2, -0.6])
    total = scipy.optimize.LinearConstraint([1, 1, 1], 1.5, 1.5)
    for point, nearest in zip(points, factors.project(points), strict=True):
        best = scipy.optimize.minimize(
            lambda x, to: ((x - to) ** 2).sum(),
            np.full(3, 0.5),
            (point,),
            bounds=[(0, 1)] * 3,
            constraints=[rows, total],
            tol=1e-13,
        )
        assert nearest == pytest.approx(best.x, abs=1e-5)


def test_means_over_a_region_are_exact():
    rows = region_rows(cd.Formula(cd.Factors(UNIT, "a + b <= 1"), "a + b:c")).rows
    assert np.allclose(
        rows.T @ rows,
        [[1, 1 / 3, 1 / 6], [1 / 3, 1 / 6, 1 / 24], [1 / 6, 1 / 24, 1 / 18]],
        atol=1e-14,
    )
    # The slices have the lengths 1 and 1/2.
    rows = region_rows(
        cd.Formula(cd.Factors({"a": (0, 1), "k": [0, 1]}, "a + k/2 <= 1"), "a + k")
    ).rows
    assert np.allclose((rows.T @ rows)[0], [1, 5 / 12, 1 / 3], atol=1e-14)


def test_criterion_i_says_which_average_it_takes():
    table = pd.DataFrame(itertools.product([-1, 0, 1], repeat=2), columns=["a", "b"])
    formula = "a + b + I(a**2) + I(b**2)"
    on_rows = cd.optimal_design(cd.Formula(table, formula), criterion="I", runs=8)
    region = cd.Formula(cd.Factors.from_table(table), formula)
    design = cd.optimal_design(region, criterion="I", runs=8, candidates=table.assign(cost=1))
    assert design.certificate.value / 8 == pytest.approx(0.4638889)
    assert "over the region" in " ".join(design.certificate.notes)
    assert "over the rows" in " ".join(on_rows.certificate.notes)


def test_disallowed_combinations_are_left_out_of_a_listed_design():
    factors = cd.Factors(
        {"dose": [1, 2, 5], "oil": ["palm", "soy"]},
        allowed=lambda runs: (runs["oil"] == "soy") | (runs["dose"] < 5),
    )
    design = cd.optimal_design(cd.Formula(factors, "dose * oil"))
    assert sorted(design.to_frame()[["oil", "dose"]].to_numpy().tolist()) == [
        ["palm", 1],
        ["palm", 2],
        ["soy", 1],
        ["soy", 5],
    ]
    assert design.certificate.scope == "domain"


def test_a_nonlinear_model_works_on_a_range_and_categories():
    def decay(x, theta):
        return np.where(x[:, 1] == 0, np.exp(-theta[0] * x[:, 0]), np.exp(-theta[1] * x[:, 0]))

    space = cd.Nonlinear(cd.Factors({"time": (0, 10), "drug": ["old", "new"]}), decay, [0.5, 0.25])
    assert cd.optimal_design(space).points == pytest.approx(np.array([[2, 0], [4, 1]]), abs=1e-5)


def test_constraint_text_is_never_run(tmp_path):
    with pytest.raises(cd.InvalidInput, match="must be linear"):
        cd.Factors(UNIT, f"a <= open({str(tmp_path / 'made')!r}, 'w').write('1')")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"a": (2, 1)},), r"low < high.*Write \(1, 2\)"),
        (({"a": (1, 2, 3)},), "Write levels as a list"),
        (({"a": [1, 1]},), "each listed once"),
        (({"a": "low"},), "list of levels"),
        (({},), "must be a dict"),
        ((UNIT, "a + b >= 3"), "leave none"),
        (({"a": [0, 1], "b": [0, 1]}, "a + b == 0.5"), "leave none"),
        ((UNIT, "a * b <= 1"), "not linear"),
        ((UNIT, "a < 1"), "must compare"),
        ((UNIT, "a + z <= 1"), "unknown factor, 'z'"),
        ((BAKING, "flour <= 1"), "is categorical"),
        (({"a": [0, 1]}, (), lambda runs: runs["a"] > 1), "none was found"),
        ((UNIT, (), lambda runs: runs["a"]), "a boolean for each row"),
    ],
)
def test_factors_that_make_no_sense_are_refused(arguments, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.Factors(*arguments)


@pytest.mark.parametrize(
    ("term", "mean", "square"),
    [
        ("np.maximum(a - 0.94, 0)", 0.06**2 / 2, 0.06**3 / 3),
        ("a > 0.95", 0.05, 0.05),
        ("np.exp(-5000 * a)", 2e-4, 1e-4),
    ],
)
def test_a_term_that_gauss_nodes_miss_counts_in_the_mean_variance(term, mean, square):
    space = cd.Formula(cd.Factors({"a": (0, 1), "b": ["x", "y"]}), f"I(1.0 * ({term}))")
    design = cd.optimal_design(space, criterion="I")
    rows = space(design.points)
    variance = np.linalg.solve((rows.T * design.weights) @ rows, [[1, mean], [mean, square]])
    assert design.certificate.value == pytest.approx(np.trace(variance), rel=1e-9)


def test_a_hinge_on_tied_factors_is_averaged_over_a_sample_and_the_note_says_so():
    region = cd.Factors({"a": (0, 1), "b": (0, 1)}, ["a + b <= 1.5"])
    design = cd.optimal_design(cd.Formula(region, "I(np.maximum(a - 0.98, 0))"), criterion="I")
    assert "fixed points" in str(design.certificate)


def test_splines_in_two_factors_have_the_mean_of_a_fine_grid():
    space = cd.Formula(cd.Factors({"a": (0, 1), "b": (2, 5)}), "bs(a, df=5) + bs(b, df=4) + a:b")
    steps = (np.arange(300) + 0.5) / 300
    values = space(np.array(list(itertools.product(steps, 2 + 3 * steps))))
    rows, error = region_rows(space)
    assert error < 1e-9
    assert np.allclose(rows.T @ rows, values.T @ values / len(values), rtol=0, atol=5e-5)
