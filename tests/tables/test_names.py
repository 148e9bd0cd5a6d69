"""A name finds its column whatever its capitals, unless they are what tells two columns apart."""

import numpy as np
import pandas as pd
import pytest

import cvxdesign as cd
from cvxdesign.cli.main import main

TABLE = {"Heat": [1, 2, 3, 1, 2, 3], "OIL": list("aaabbb"), "Day": [1, 2, 1, 2, 1, 2]}


def test_a_formula_finds_columns_and_keeps_their_names():
    space = cd.Formula(TABLE, "heat + I(heat**2) + C(`oil`)")
    assert space.names == ("Intercept", "Heat", "I(Heat ** 2)", "C(OIL)[T.b]")


def test_capitals_tell_columns_apart_where_they_can():
    table = {"T": [1, 2, 4], "t": [5, 7, 6], "pH": [1, 2, 3], "PH": [3, 1, 1]}
    space = cd.Formula(table, "t - 1")
    assert space(space.domain.points).ravel().tolist() == table["t"]
    with pytest.raises(cd.InvalidInput, match=r"'ph' fits \['pH', 'PH'\]"):
        cd.Formula(table, "ph")
    with pytest.warns(cd.DesignWarning, match="'t' and 'T' are the one column"):
        cd.Formula({"T": [1, 2, 4]}, "t + T")


@pytest.mark.parametrize("space", [cd.Formula, lambda t, f: cd.Formula(cd.Factors(t), f)])
def test_one_column_of_the_runs_does_not_serve_two_factors(space):
    model = space({"T": [1, 2, 4], "t": [5, 7, 6]}, "T + t")
    with pytest.raises(cd.InvalidInput, match="'t'"):
        cd.optimal_design(model, runs=3, existing=pd.DataFrame({"T": [1], "y": [5]}))


def test_a_column_that_the_formula_leaves_out_does_not_serve_its_twin(tmp_path, capsys):
    table = pd.DataFrame({"T": [1, 2, 4], "t": [5, 7, 6]})
    model = cd.Formula(table, "t")
    with pytest.raises(cd.InvalidInput, match="needs 't'"):
        cd.evaluate(model, table[["T"]])
    with pytest.raises(cd.InvalidInput, match="needs 't'"):
        cd.optimal_design(model, runs=2, existing=table[["T"]])
    table.to_csv(whole := tmp_path / "all.csv", index=False)
    table[["T"]].to_csv(made := tmp_path / "made.csv", index=False)
    assert main(["design", str(whole), "--formula", "t", "--runs", "2", "--existing", str(made)])
    assert "lacks 't'" in capsys.readouterr().err


def test_a_constraint_does_not_count_one_factor_for_two():
    with pytest.raises(cd.InvalidInput, match="'t' and 'T' are both 'T'"):
        cd.Factors({"T": (0, 1), "x": (0, 1)}, "t + T <= 1")


def test_a_response_is_not_taken_for_a_factor():
    table = {"X": [1, 2, 3, 4], "Y": [1, 4, 2, 2]}
    assert cd.Formula(table, "y ~ X + Y").names == ("Intercept", "X", "Y")
    assert cd.Formula(table, "log(`y`) ~ x + I(1.0 * ~(y > 1))").dimension == 3
    assert cd.Formula(table, "x + I(1.0 * ~(y > 1))").dimension == 3
    assert cd.Formula(table, "Y ~ .").names == ("Intercept", "X")
    with pytest.warns(cd.DesignWarning, match="the dot makes a term of 'Y'"):
        assert cd.Formula(table, "y ~ .").names == ("Intercept", "X", "Y")


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("x.map(abs)", [1, 4, 9]),
        ("x.apply(sqrt)", [1, 2, 3]),
        ("x.apply(log)", np.log([1, 4, 9])),
        ("I(np.asarray(x, dtype=float))", [1, 4, 9]),
        ("np.sqrt(abs)", [4, 5, 6]),
    ],
)
def test_a_function_that_is_passed_on_is_not_taken_for_a_column(term, values):
    table = {"x": [1, 4, 9], **dict.fromkeys(["Abs", "Sqrt", "Log", "Float"], (16, 25, 36))}
    space = cd.Formula(table, f"{term} - 1")
    assert space(space.domain.points).ravel() == pytest.approx(values)


def test_words_of_the_language_are_not_taken_for_columns():
    table = {
        "treatment": list("abca"),
        "sum": [1, 2, 3, 4],
        "TRUE": [0, 0, 1, 1],
        "x": [1, 2, 3, 5],
        "Scale": [1, 3, 2, 2],
    }
    assert cd.Formula(table, "C(Treatment, Sum)").dimension == 3
    assert cd.Formula(table, "scale").names == ("Intercept", "Scale")
    space = cd.Formula(table, "poly(x, 2, raw=True) - 1")
    assert space(space.domain.points)[:, 1].tolist() == [1, 4, 9, 25]


def test_constraints_runs_and_blocks_find_their_factors():
    factors = cd.Factors({"Heat": (0, 2), "time": (0, 2)}, "heat + TIME <= 3")
    assert factors.contains(np.array([[1.0, 2.0], [2.0, 2.0]])).tolist() == [True, False]
    assert factors.to_points({"TIME": [1], "heat": [2]}).tolist() == [[2, 1]]
    space, shouted = (
        cd.Formula(TABLE, "Heat + OIL"),
        pd.DataFrame(TABLE).rename(columns=str.swapcase),
    )
    exact = cd.evaluate(space, TABLE, blocks="Day")
    assert cd.evaluate(space, shouted, blocks="day").power == exact.power


@pytest.mark.parametrize(
    "command",
    [
        "evaluate {} --formula Heat+OIL --factor Heat=0:4 --blocks Day",
        "evaluate {} --model linear --factor Heat=0:4 --factor Day=1,2 --blocks Day "
        "--hard-to-change day",
        "design --model linear --factor Heat=0:4 --factor OIL=a,b --runs 2 --existing {} -o {}.tsv",
    ],
)
def test_a_second_file_may_have_other_capitals(tmp_path, capsys, command):
    path, printed = tmp_path / "made.csv", []
    for spelling in (str, str.swapcase):
        path.write_text(
            "Trial,3,June\n" + pd.DataFrame(TABLE).rename(columns=spelling).to_csv(index=False)
        )
        assert main([word.replace("{}", str(path)) for word in command.split()]) == 0
        printed.append(capsys.readouterr().out.lower())
    assert printed[0] == printed[1]


@pytest.mark.parametrize("label", ["", "Unnamed: 0", "StdOrder", "run.no"])
def test_a_named_model_leaves_out_labels_and_takes_any_name(tmp_path, capsys, label):
    (path := tmp_path / "a.csv").write_text(f"{label},lambda,a`b\n1,1,2\n2,2,1\n3,3,5\n4,4,4\n")
    sheet = str(tmp_path / "runs.xlsx")
    assert main(["design", str(path), "--model", "linear", "--runs", "3", "-o", sheet]) == 0
    assert "3 runs for 3 parameters" in capsys.readouterr().out
    assert main(["evaluate", sheet, "--model", "linear"]) == 0
    out, error = capsys.readouterr()
    assert "3 runs for 3 parameters" in out and not error
