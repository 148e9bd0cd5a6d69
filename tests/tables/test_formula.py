import formulaic
import numpy as np
import pandas as pd
import pytest

import cvxdesign as cd

X = np.array([1.0, 2, 3, 4, 6, 9])
TABLE = pd.DataFrame({"x": X, "oil": list("aabbcc"), "flow rate ": X[::-1]}, index=list("pqrstu"))


def matrix(space):
    return space(space.domain.points)


def test_the_model_matrix_has_treatment_coding_and_interactions():
    b, c = np.array([[0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1]])
    space = cd.Formula(TABLE, "response ~ x * oil + I(`flow rate`^2)")
    expected = np.column_stack([X**0, X, b, c, X[::-1] ** 2, X * b, X * c])
    np.testing.assert_array_equal(matrix(space), expected)
    assert space.names[:3] == ("Intercept", "x", "oil[T.b]")


def test_columns_may_be_named_like_functions_and_keywords():
    table = {"C": [1, 1, 2, 2, 1, 1], "I": X, "lambda": X, "a.b": 10**9 * X.astype(int)}
    space = cd.Formula(table, "C(C) + I(I * lambda) + I(a.b**3)")
    expected = np.column_stack([X**0, [0, 0, 1, 1, 0, 0], X**2, 1e27 * X**3])
    np.testing.assert_allclose(matrix(space), expected, rtol=1e-15)


def test_headers_and_cells_are_never_run(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    table = {code: X, f"`+{code}+`": X**2, "level": [code, "b"] * 3}
    assert cd.Formula(table, ".").dimension == 4
    assert cd.Formula(table, f"I(`{code}`**2)").dimension == 2
    assert not (tmp_path / "ran").exists()


def test_incomplete_rows_are_left_out_and_the_others_keep_their_positions():
    table = pd.DataFrame({"x": [None, -1, np.nan, 0, 1], "note": [1, None, 2, 3, None]})
    with pytest.warns(cd.DesignWarning, match="2 rows of 5.*'x'"):
        space = cd.Formula(table, "x")
    for options in [{}, {"runs": 2}]:
        design = cd.optimal_design(space, **options)
        assert design.indices.tolist() == design.to_frame().index.tolist() == [1, 4]
    assert cd.optimal_design(space, runs=1, existing=[4]).indices.tolist() == [1]


def test_a_footer_does_not_make_a_numeric_column_categorical():
    table = {"x": ["1", "2", "4", "see notes"], "y": [0, 1, 1, None]}
    with pytest.warns(cd.DesignWarning, match="1 row of 4"):
        assert cd.Formula(table, "x + y").names == ("Intercept", "x", "y")


def test_a_stray_word_is_named_unless_the_column_is_declared_categorical():
    table = TABLE.assign(x=["1", "2", "3", "four", "2", "1"])
    with pytest.raises(cd.InvalidInput, match=r"'x'.*row s holds 'four'.*C\(x\)"):
        cd.Formula(table, "x")
    assert cd.Formula(table, "C(x)").dimension == 4
    assert cd.Formula(table, "oil").dimension == 3


def test_levels_that_look_alike_are_one_level():
    assert cd.Formula({"a": ["é x", "e\u0301\u00a0x ", "b"]}, "a").dimension == 2


def test_coded_levels_are_categorical():
    assert cd.Formula({"a": list("-000+0")}, "a").dimension == 3


def test_a_power_outside_a_call_draws_a_warning():
    with pytest.warns(cd.DesignWarning, match=r"I\(x\*\*2\)"):
        assert cd.Formula(TABLE, "x + x^2").dimension == 2


@pytest.mark.parametrize(
    ("table", "formula", "message"),
    [
        (TABLE, "x + Oils", "unknown column, 'Oils'.*`oil`.*'x', 'oil', 'flow rate '"),
        (TABLE, "log(z)", "unknown column, 'z'"),
        (TABLE, "`a b`", "unknown column, 'a b'"),
        (TABLE, ". - oyl", "unknown column, 'oyl'"),
        (TABLE, "flow rate", "backticks"),
        (TABLE, "log(x - 1)", "-inf in row p"),
        (TABLE, "x | oil", "one part"),
        (TABLE, None, "must be text"),
        (TABLE[:0], "x", "at least one row"),
        (TABLE[["x", "x"]], "x", "2 columns are called 'x'"),
        (TABLE.assign(x=None), "x", "all 6 lack"),
        (TABLE.assign(x=pd.Timestamp(0)), "x", "times"),
        ({"x": [1, 2], "y": [1]}, "x", "one length"),
        ("table.csv", "x", "DataFrame"),
    ],
)
def test_bad_input_is_refused_with_its_cause(table, formula, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.Formula(table, formula)


def test_a_factor_with_a_level_for_every_row_is_refused_before_it_is_expanded():
    with pytest.raises(cd.TooLarge):
        cd.Formula({"id": np.arange(30_000)}, "C(id)")


def test_a_frame_has_the_users_rows_and_keeps_their_own_weight_column():
    table = TABLE.assign(weight=X)
    frame = cd.optimal_design(cd.Formula(table, "x"), runs=4).to_frame()
    expected = table.loc[["p", "u"]].assign(design_weight=0.5, count=2)
    pd.testing.assert_frame_equal(frame, expected)


def test_other_spaces_have_frames_too():
    rows = cd.optimal_design(cd.Features(np.vander(X, 2))).to_frame()
    assert rows["row"].tolist() == [0, 5]
    design = cd.quadrature(cd.Polynomials(cd.Box([(0, 1), (0, 1)]), 2))
    expected = np.column_stack([design.points, design.weights])
    np.testing.assert_array_equal(design.to_frame()[["x1", "x2", "weight"]], expected)


def test_a_mixture_with_a_redundant_intercept_is_optimal_and_names_the_dependent_column():
    blends = [(a / 4, b / 4, 1 - a / 4 - b / 4) for a in range(5) for b in range(5 - a)]
    rows = [(*blend, oven) for blend in blends for oven in ("gas", "wood")]
    space = cd.Formula(pd.DataFrame(rows, columns=["a", "b", "c", "oven"]), "(a + b + c)**2 + oven")
    with pytest.warns(cd.DesignWarning, match="'c'"):
        design = cd.optimal_design(space)
    chosen, every = space(design.points), matrix(space)
    inverse = np.linalg.pinv(chosen.T * design.weights @ chosen, 1e-10)
    assert np.einsum("ij,jk,ik->i", every, inverse, every).max() == pytest.approx(7, abs=1e-7)


THIRDS = np.array([(i, j, 3 - i - j) for i in range(4) for j in range(4 - i)] * 2) / 3


def blends(parts):
    return pd.DataFrame(parts, columns=["a", "b", "c"]).assign(heat=[20] * 10 + [80] * 10)


@pytest.mark.parametrize(
    "parts",
    [
        THIRDS.round(2),
        THIRDS.round(9),
        (100 * THIRDS).round(1),
        THIRDS.astype(np.float32),
        THIRDS.astype(np.float32).astype(float).round(15),
        THIRDS.round(3).astype(np.float32),
        (0.7 * THIRDS).astype(np.float32).astype(float).round(12),
        THIRDS + 1e-8 * np.random.default_rng(0).normal(size=THIRDS.shape),
    ],
)
def test_the_rounding_in_a_mixture_is_not_a_factor(parts):
    with pytest.warns(cd.DesignWarning, match="'a', 'b', 'c' have a constant total"):
        space = cd.Formula(blends(parts), "a + b + c + heat")
    with pytest.warns(cd.DesignWarning, match="'c' depends"):
        design = cd.optimal_design(space)
    assert (THIRDS[design.indices].max(axis=1) == 1).all()


def test_parts_are_left_alone_without_an_intercept_or_if_their_total_really_varies():
    noisy = THIRDS + 1e-3 * np.random.default_rng(0).random(THIRDS.shape)
    for parts, formula in [(THIRDS.round(2), "a + b + c - 1"), (noisy, "a + b + c")]:
        assert np.array_equal(cd.Formula(blends(parts), formula)(np.arange(20))[:, -3:], parts)


def test_a_level_that_looks_like_a_slip_of_the_hand_is_named():
    with pytest.warns(cd.DesignWarning, match="'Rye' in row 2.*means 'rye'"):
        cd.Formula({"flour": ["rye", "rye", "Rye", "oat"]}, "flour")


def test_a_mask_is_not_taken_for_row_numbers():
    with pytest.raises(cd.InvalidInput, match="mask"):
        cd.optimal_design(cd.Formula({"a": [1, 2, 3]}, "a"), existing=[True, False, True])


def test_each_of_two_mixtures_is_rescaled_to_its_own_total():
    parts = np.random.default_rng(0).dirichlet([1, 1, 1], (40, 2)) * [[1], [100]]
    table = pd.DataFrame(parts.reshape(40, 6).astype(np.float32), columns=list("abcdef"))
    with pytest.warns(cd.DesignWarning, match="constant total"):
        assert np.linalg.matrix_rank(matrix(cd.Formula(table, "."))) == 5


def test_full_width_letters_make_no_new_level_or_name():
    space = cd.Formula({"ｏｉｌ": ["rye", "ｒｙｅ", "rye", "Ｂ", "m²", "m2"]}, "oil - 1")
    assert [name[4:-1] for name in space.names] == ["m2", "m²", "rye", "Ｂ"]


def test_a_dot_passes_over_row_names():
    table = {"Unnamed: 0": range(6), "x": X}
    assert cd.Formula(table, ".").names == ("Intercept", "x")
    assert cd.Formula({"column 1": range(6), "column 2": X}, ".").dimension == 3


WIDE = pd.DataFrame(np.random.default_rng(0).random((3, 40))).add_prefix("x")


@pytest.mark.parametrize(
    "formula",
    [
        "(.)**4",
        "(.)^40",
        "(.):(.):(.):(.)",
        "*".join(WIDE),
        "poly(x0, 100000)",
        "poly(x0, degree=10**5)",
        "bs(x0, df=40):poly(x1, 40)",
    ],
)
def test_terms_are_counted_before_they_are_made(formula):
    with cd.limits(dimension=1000), pytest.raises(cd.TooLarge, match="columns that the formula"):
        cd.Formula(WIDE, formula)


@pytest.mark.parametrize(
    "formula", ["(x2 + x0 + x1:x3 + x4)**3", "(x1 + x0)**5", "(x0 + x1) * (x3 + x2):(x0 + x4)"]
)
def test_terms_are_those_of_formulaic_in_its_order(formula):
    assert list(cd.Formula(WIDE, formula).names) == list(formulaic.model_matrix(formula, WIDE))


def test_a_high_power_is_the_full_product():
    assert cd.Formula(WIDE.iloc[:, :7], "(.)**1000").dimension == 2**7


@pytest.mark.parametrize(("total", "decimals"), [(0.9, 3), (12.5, 2), (0.075, 4)])
def test_a_rounded_mixture_may_have_any_total(total, decimals):
    parts = (total * np.random.default_rng(0).dirichlet([1] * 4, 40)).round(decimals)
    with pytest.warns(cd.DesignWarning, match="constant total"):
        space = cd.Formula(pd.DataFrame(parts, columns=list("abcd")), ".")
    assert np.allclose(matrix(space)[:, 1:].sum(axis=1), total, rtol=1e-14)


def test_levels_that_a_formula_computes_are_counted_first():
    table = pd.DataFrame(np.random.default_rng(0).random((300, 2)), columns=["a", "b"])
    with pytest.raises(cd.TooLarge, match="89,402"):
        cd.Formula(table, "C(2 * a):C(b + 1)")
    assert cd.Formula(table, "C(a > 0.5):C(b > 0.5)").dimension == 4
