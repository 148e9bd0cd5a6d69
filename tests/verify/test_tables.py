"""``cvxdesign verify`` on tables as they are published."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import lebedev_rule

from cvxdesign.cli.main import main
from cvxdesign.io.sheet import write_sheet
from tests.files.mutation import mutations
from tests.verify.radon import RADON_POINTS, RADON_WEIGHTS

RADON = np.column_stack([RADON_POINTS, RADON_WEIGHTS])
PHI = (1 + np.sqrt(5)) / 2
ICOSAHEDRON = np.array(
    [np.roll([0, a, b * PHI], shift) for a in (1, -1) for b in (1, -1) for shift in range(3)]
) / np.hypot(1, PHI)


def text(rows, number="{:.16g}", separator=" "):
    return "".join(separator.join(map(number.format, row)) + "\n" for row in rows)


def angles(order, unit=np.degrees):
    (x, y, z), weights = lebedev_rule(order)
    return np.column_stack([unit(np.arctan2(y, x)), unit(np.arccos(z)), weights / (4 * np.pi)])


@pytest.fixture
def run(tmp_path, capsys):
    def verify(content, *flags):
        path = tmp_path / "rule.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        status = main(["verify", str(path), *flags])
        return status, "".join(capsys.readouterr())

    return verify


DEGREE_5 = {
    "plain": text(RADON),
    "titles": f"Radon's rule, degree 5\n# x y w\n7 5\n\n{text(RADON)}end of rule 1\n",
    "a heading as wide as the rows": f"5 7 2\n{text(RADON)}",
    "a count above single numbers": f"7\n{text(RADON.reshape(-1, 1))}",
    "labelled": "".join(f"{i}: {text([row])}" for i, row in enumerate(RADON)),
    "fortran": text(RADON, "{:.16E}", ", ").replace("E", "D"),
    "area": text(RADON * [1, 1, 0.5], separator=","),
    "decimal commas": text(RADON, separator=";").replace(".", ","),
    "weight first": text(np.roll(RADON, 1, axis=1), separator="\t"),
    "numbered": text(np.column_stack([np.arange(1, 8), RADON])),
    "biunit triangle": text(2 * RADON - [1, 1, 0]),
    "barycentric": text(np.column_stack([1 - RADON_POINTS.sum(axis=1), RADON])),
    "utf-16": f"x,y,w\n{text(RADON, separator=',')}".replace("\n", "\r\n").encode("utf-16"),
    "six decimals": text(RADON, "{:.6f}"),
    "implied weights": text(ICOSAHEDRON),
    "a coordinate a line": text(ICOSAHEDRON.reshape(-1, 1)).replace("0.", "."),
    "eight digits on the sphere": text(ICOSAHEDRON, "{:.8g}"),
    "degrees": text(angles(5)),
    "radians": text(angles(5, unit=np.asarray)[:, [1, 0, 2]]),
    "remarks": "".join(f"{text([row])[:-1]}  orbit {i // 3}\n" for i, row in enumerate(RADON)),
    "one remark": text(RADON, separator=",").replace("\n", ",the centroid\n", 1),
    "remarks and decimal commas": text(RADON, separator=";")
    .replace(".", ",")
    .replace("\n", ";ok\n"),
    "full-width digits": text(RADON).replace("0.", "０．"),
    "prism": text(
        (*(2 * row[:2] - 1), z, 2 * row[2] * w)
        for row in RADON
        for z, w in zip(*np.polynomial.legendre.leggauss(3), strict=True)
    ),
    "labels": "".join(f"S21 {text([row])}" for row in RADON),
    "orbits": f"# 1 point\n{text(RADON[:1])}# 6 points\n{text(RADON[1:])}",
    "gauss": text(np.column_stack(np.polynomial.legendre.leggauss(3))),
}


@pytest.mark.parametrize("layout", DEGREE_5)
def test_the_layout_and_the_degree_are_found(layout, run):
    status, printed = run(DEGREE_5[layout])
    assert (status, printed.splitlines()[1]) == (0, "Exact to degree 5")


def test_few_digits_are_reported_as_such(run):
    printed = run(DEGREE_5["six decimals"])[1]
    residual = float(printed.partition("residual")[2].split()[0])
    assert 1e-7 < residual < 1e-4
    assert "the table's digits" in printed
    assert run(DEGREE_5["six decimals"], "--tol", "1e-12", "--degree", "5")[0] == 1


def test_negative_weights_fail_at_the_right_degree(run):
    status, printed = run(text(angles(13)))
    assert status == 1
    assert "Exact to degree 13" in printed
    assert "8 negative weights" in printed


@pytest.mark.parametrize("column", [0, 2])
@pytest.mark.parametrize("slip", [1e-2, 1e-5, 1e-12])
@pytest.mark.parametrize("flags", [(), ("--degree", "5")])
def test_a_mistyped_digit_fails(column, slip, flags, run):
    table = RADON.copy()
    table[2, column] += slip
    assert run(text(table), *flags)[0] == 1


@pytest.mark.parametrize(
    ("weights", "degree"), [([1, *[2] * 63, 1], 1), ([1, *[4, 2] * 9, 4, 1], 3)]
)
def test_a_composite_rule_holds_though_higher_degrees_nearly_do(weights, degree, run):
    table = np.column_stack([np.linspace(0, 1, len(weights)), np.divide(weights, sum(weights))])
    status, printed = run(text(table))
    assert (status, printed.splitlines()[1]) == (0, f"Exact to degree {degree}")


def test_a_slip_that_keeps_the_symmetry_fails(run):
    points, weights = np.polynomial.legendre.leggauss(3)
    status, printed = run(text(np.column_stack([points * (1 + 1e-6), weights])))
    assert status == 1
    assert "Nearly exact to degree 5" in printed


@pytest.mark.parametrize("a", [-0.1, 0.55])
def test_an_exact_rule_with_most_points_outside_is_recognised_and_fails(a, run):
    # The variance of a coordinate on the triangle is 1/18.
    w = 1 / (108 * (a - 1 / 3) ** 2)
    table = [(a, a, w), (a, 1 - 2 * a, w), (1 - 2 * a, a, w), (1 / 3, 1 / 3, 1 - 3 * w)]
    status, printed = run(text(table))
    assert (status, printed.splitlines()[1]) == (1, "Exact to degree 2")
    assert "3 points outside" in printed


def test_a_stated_degree_is_checked_as_it_is(run):
    assert [run(text(RADON), "--degree", degree)[0] for degree in "456"] == [0, 0, 1]


def test_flags_name_any_other_reference_shape(run):
    table = text(RADON[:, ::-1] * [1, 3, 5])
    assert "--domain" in run(table)[1]
    assert run(table, "--domain", "simplex:0,0 5,0 0,3", "--columns", "w,y,x")[0] == 0


def test_other_claims(run):
    grid = text(np.arange(4)[:, None] / 4)
    assert run(grid, "--frequencies", "0 1 3", "--claim", "discretization")[0] == 0
    assert run(grid, "--frequencies", "0 4", "--claim", "discretization")[0] == 1
    optimal = "--domain", "interval", "--degree", "2", "--claim", "optimal"
    assert [run(f"-1\n{x}\n1\n", *optimal)[0] for x in (0, 0.1)] == [0, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "none"),
        (text(RADON) + "0.1 0.2\n", "line 8"),
        (text(RADON).replace("0.225", "0.2Z5"), "line 1"),
        (text(RADON) + "#DIV/0! 0.1 0.2\n", "line 8 has '#DIV/0!'"),
        (text(RADON) + "0.1 0.2 #N/A see above\n", "line 8 has '#N/A'"),
        (text(RADON) + "0.1 0.2 O.25\n", "line 8 has 'O.25'"),
        (text(RADON) + "0.1 0.2 not known\n", "line 8"),
        (text(RADON) + "1/3 1/3 0.2\n", "line 8"),
        (text(RADON) + "0.1 nan 0.2\n", "line 8"),
        (text(RADON) + "0.1 1e999 0.2\n", "line 8"),
        (b"\x00\x01\x02" * 9, "text"),
    ],
)
def test_a_damaged_table_is_named_by_line(content, message, run):
    status, printed = run(content)
    assert status == 2
    assert message in printed


@settings(max_examples=60)
@given(st.sampled_from(["titles", "degrees", "a coordinate a line"]), st.data())
def test_a_mutated_table_never_crashes(run, layout, data):
    assert run(data.draw(mutations(DEGREE_5[layout].encode())))[0] in (0, 1, 2)


def inaccurate(table, noise):
    return table + noise * np.random.default_rng(0).uniform(-1, 1, table.shape)


LEBEDEV = np.column_stack([lebedev_rule(7)[0].T, lebedev_rule(7)[1] / (4 * np.pi)])


@pytest.mark.parametrize(
    ("table", "degree"), [(RADON, 5), (ICOSAHEDRON, 5), (LEBEDEV, 7), (angles(7), 7)]
)
@pytest.mark.parametrize("noise", [1e-11, 1e-7])
def test_a_table_less_accurate_than_its_digits_passes_at_its_accuracy(table, degree, noise, run):
    content = text(inaccurate(table, noise))
    status, printed = run(content)
    words, _, accuracy = printed.splitlines()[1].partition(", to ")
    assert (status, words) == (0, f"Exact to degree {degree}")
    assert noise / 3 < float(accuracy) < 50 * noise
    named = "--domain", "triangle" if table is RADON else "sphere"
    assert [run(content, *named, "--degree", str(degree + more))[0] for more in (0, 1)] == [0, 1]
    assert run(content, *named, "--tol", "1e-13")[0] == 1


@pytest.mark.parametrize(
    ("table", "domain"), [(RADON, "triangle"), (ICOSAHEDRON, "sphere"), (LEBEDEV, "sphere")]
)
@pytest.mark.parametrize("rows", [[4], [2, 6]])
def test_mistyped_digits_in_an_inaccurate_table_are_found_by_line(table, domain, rows, run):
    table = inaccurate(table, 1e-9)
    table[rows, 1] += 1e-6
    status, printed = run("a title\n" + text(table), "--domain", domain)
    assert status == 1
    assert f"wrong at line {', '.join(str(row + 2) for row in rows)}, or" in printed


def test_a_coarse_slip_is_found_by_line(run):
    table = RADON.copy()
    table[4, 0] += 2e-3
    status, printed = run(text(table))
    assert status == 1 and "degree 5" in printed and "wrong at line 5," in printed


def test_points_a_little_off_the_sphere_do_not_lower_a_high_degree(run):
    points, weights = lebedev_rule(15)
    content = text(np.column_stack([inaccurate(points.T, 2e-6), weights]))
    status, printed = run(content)
    assert status == 0 and "Exact to degree 15, to" in printed
    assert run(content, "--degree", "15")[0] == 0


def test_a_slip_that_only_moves_a_point_off_the_sphere_fails(run):
    table = LEBEDEV.copy()
    table[0, :3] *= 1 + 1e-6
    status, printed = run(text(table))
    assert status == 1 and "wrong at line 1," in printed


def test_a_composite_rule_gets_no_allowance_for_a_higher_degree(run):
    weights = np.array([1, *[4, 2] * 49, 4, 1]) / 300
    assert run(text(np.column_stack([np.linspace(0, 1, 101), weights])), "--degree", "4")[0] == 1


def test_the_regular_tetrahedron_is_recognised(run):
    r3, r6 = np.sqrt([3, 6])
    base = [(-1, -1 / r3, -1 / r6), (1, -1 / r3, -1 / r6), (0, 2 / r3, -1 / r6)]
    # The rule of degree 2 is the vertices, drawn in towards the centre.
    status, printed = run(text(np.array([*base, (0, 0, 3 / r6)]) / np.sqrt(5)))
    assert status == 0 and "on Simplex" in printed and "degree 2" in printed


def test_a_table_that_is_no_rule_on_a_usual_domain_gets_no_verdict(run):
    cloud = np.random.default_rng(0).uniform(-0.3, 0.3, (20, 4))
    for table in (cloud, np.vstack([cloud, -cloud])):
        status, printed = run(text(table))
        assert status == 2 and "--domain" in printed


TRIANGLE_RULES = {
    1: np.array([[1 / 3, 1 / 3, 1]]),
    2: np.array([[1, 1, 2], [4, 1, 2], [1, 4, 2]]) / 6,
    5: RADON,
}


@pytest.mark.parametrize("heading", ["{0} {1}", "{1} {0}", "\n# degree {0}, {1} points\nx y w"])
def test_each_of_several_rules_gets_a_verdict(heading, run):
    content = "".join(
        f"{heading.format(degree, len(rule))}\n{text(rule)}"
        for degree, rule in TRIANGLE_RULES.items()
    )
    status, printed = run(content)
    verdicts = [line for line in printed.splitlines() if line.startswith("Exact")]
    assert (status, verdicts) == (0, [f"Exact to degree {degree}" for degree in TRIANGLE_RULES])
    status, printed = run(content.replace("0.225", "0.22500001"))
    assert status == 1 and "2 of the 3 rules hold" in printed


def test_a_rule_below_the_degree_of_its_heading_fails(run):
    status, printed = run(f"2 3\n{text(TRIANGLE_RULES[2])}6 7\n{text(RADON)}")
    assert status == 1 and "less than the degree 6" in printed


def test_rows_of_whole_numbers_are_no_headings(run):
    octahedron = "1 0 0\n-1 0 0\n0 1 0\n0 -1 0\n0 0 1 north pole\n0 0 -1\n"
    assert run(octahedron)[1].splitlines()[1] == "Exact to degree 3"


def gauss(count):
    return np.column_stack(np.polynomial.legendre.leggauss(count))


@pytest.mark.parametrize(
    "heading",
    [
        "",
        "n = {n}",
        "{n} points",
        "Degree {d}",
        "degree {d}\npoints {n}",
        "Rule 5: degree {d}, {n} nodes",
    ],
)
def test_rules_are_told_apart_whatever_heads_them(run, heading):
    rules = [heading.format(n=n, d=2 * n - 1) + "\n" + text(gauss(n)) for n in (2, 3, 4)]
    status, report = run("".join(rules))
    assert status == 0 and "3 of the 3 rules hold" in report
    assert all(f"Exact to degree {degree}" in report for degree in (3, 5, 7))


def test_a_rule_below_the_degree_that_heads_it_fails(run):
    status, report = run(f"Degree 3\n{text(gauss(2))}Degree 7\n{text(gauss(3))}")
    assert status == 1 and "less than the degree 7" in report and "1 of the 2" in report


def test_panels_between_empty_lines_are_one_rule(run):
    status, report = run("\n".join(text(gauss(3) / 2 + [shift, 0]) for shift in (-0.5, 0.5)))
    assert status == 0 and report.startswith("6 points")


@pytest.mark.parametrize("sign", ["±", "± ", "+/-"])
def test_a_row_for_both_signs_is_not_read_as_one_point(run, sign):
    status, report = run("".join(sign + text([row]) for row in gauss(4)[2:]))
    assert status == 2 and "line 1" in report and "each sign a row" in report


def test_a_latex_table_and_a_workbook_are_read(run, tmp_path):
    write_sheet(tmp_path / "a.xlsx", ["x", "w"], gauss(4).tolist())
    latex = "$x$ & $w$ \\\\\n" + text(gauss(4), "${:.12f}$", " & ").replace("\n", " \\\\\n")
    for content in (latex, (tmp_path / "a.xlsx").read_bytes()):
        status, report = run(content)
        assert status == 0 and "Exact to degree 7" in report


@pytest.mark.parametrize(
    ("content", "domain"),
    [("1e308 0.5\n", "triangle"), ("1e308 9.5\n", "interval"), ("1 0 0\n0 1 0\n", "triangle")],
)
def test_huge_points_and_zero_weights_fail_without_a_crash(run, content, domain):
    columns = ["--columns", "x,y,w"] if content.endswith(" 0\n") else []
    assert run(content, "--domain", domain, *columns)[0] in (1, 2)


def test_negative_numbers_may_be_in_brackets(run):
    rows = [f"({-x:.12f}),{w:.12f}" if x < 0 else f"{x:.12f},{w:.12f}" for x, w in gauss(4)]
    status, report = run("\n".join(rows), "--domain", "interval")
    assert status == 0 and "Exact to degree 7" in report
    status, report = run(text(RADON, "({:.12f})"))
    assert status == 0 and "Exact to degree 5" in report
