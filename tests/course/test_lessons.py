"""Each lesson's script prints what closed forms give, and its solutions pass their assertions."""

import json
import math
import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from numpy.polynomial import Polynomial, legendre

from docs.extensions.handouts import handouts

COURSE = Path(__file__).parents[2] / "docs" / "course"
PAGES = sorted(COURSE.glob("[0-9]*.md"))
NUMBER = re.compile(r"-?\d+(?:\.(\d*))?(?:e([+-]\d+))?")


def log_det():
    # The mean of x² and of x⁴ on 21 equally spaced points, by Faulhaber's formulas.
    m2, m4 = 11 / 30, 11 * 329 / 15000
    largest = 1 + 1 / m2 + (1 - m2) ** 2 / (m4 - m2**2)
    return {
        "points": [-1, 0, 1],
        **dict.fromkeys(["weights", "multipliers of the dual"], [1 / 3] * 3),
        **dict.fromkeys(["log det", "dual optimum", "formulated"], math.log(4 / 27)),
        **dict.fromkeys(["multiplier of the sum", "its multiplier"], 3),
        "eigenvalues of N M": [1, 1, 1],
        "equal weights, bound": 3 / largest,
        "equal weights, efficiency": (m2 * (m4 - m2**2) * 27 / 4) ** (1 / 3),
    }


def farkas():
    return {
        "least error, a = 1": 0,
        **dict.fromkeys(["least error, a = 1/2", "dual optimum", "formulated lp"], 5**0.5 / 8),
        **dict.fromkeys(["y", "multiplier of the primal"], (-(5**0.5) / 8, 0, -1)),
        **dict.fromkeys(["least relative error", "formulated sdp"], 1 / 4),
        "is a witness": "True",
    }


def vertex():
    # The neighbours of Gauss' nodes. A rule on them misses in x⁶ the mean of their polynomial.
    support = np.array([-31, -29, -1, 1, 29, 31]) / 39
    missed = Polynomial.fromroots(support).integ(lbnd=-1)(1) / 2
    return {
        "no cost, interior point": 40,
        **dict.fromkeys(["cost x⁶, interior point", "cost x⁶, simplex", "formulated"], 6),
        "primal and dual": [1 / 7 - missed] * 2,
        **dict.fromkeys(["points with weight", "points without slack"], support),
        "fewest": [-(0.6**0.5), 0, 0.6**0.5],
    }


def continuum():
    # With n points of equal weight, the variance is n times the sum of squared Lagrange functions.
    nodes = [-1, -0.5, 0.5, 1]
    vanishing = [Polynomial.fromroots([x for x in nodes if x != node]) for node in nodes]
    squares = sum((p / p(node)) ** 2 for p, node in zip(vanishing, nodes, strict=True))
    peaks = squares(squares.deriv().roots().real)
    return {
        "weights": [0.25, 0.25, 0, 0.25, 0.25],
        "largest variance on the grid": 4,
        "largest variance on the interval": 4 * peaks.max(),
        **dict.fromkeys(["log det", "dual optimum", "refined log det"], math.log(16 / 3125)),
        "even moments": [(1 + 0.2**k) / 2 for k in range(4)],
        "efficiency of the grid": (0.25 * 0.75**4 / (0.2 * 0.8**4)) ** 0.25,
        "eigenvalues of S": [0, 0, 75 / 4 * (1 + 1 / 25)],
        "roots of the square": [-(0.2**0.5), 0.2**0.5],
        "refined points": [-1, -(0.2**0.5), 0.2**0.5, 1],
        "scopes": "candidates and search",
    }


def complex_frames():
    barycentric = [1 / 4, 5 / 12, 1 / 3]  # of the circumcentre, 2 + i
    return {
        **dict.fromkeys(["det M", "squared radius", "formulated"], abs(2 + 1j) ** 2),
        **dict.fromkeys(["weights on the corners", "multipliers on the corners"], barycentric),
        **dict.fromkeys(["mean of z", "centre"], (2, 1)),
        "eigenvalues of the frame": [1, 1],
        **dict.fromkeys(["squared norms on the corners", "their squared norms"], (2, 2, 2)),
        "rows of the frame": [0, 1, 2],
    }


def cones():
    optima = {"A": (8, [1, 2, 1]), "c": ((2 * 2**2 - 1) ** 2, [1, 3, 3]), "E": (1 / 5, [1, 3, 1])}
    expected = {}
    for name, (value, shares) in optima.items():
        expected[f"{name}, primal and dual"] = [value, value]
        expected[f"{name}, formulated"] = value
        expected[f"{name}, weights at -1, 0, 1"] = np.divide(shares, sum(shares))
    return expected


def certificate():
    # Gauss' error in x¹⁶, times the leading coefficient of the orthonormal polynomial on [0, 1].
    error = math.factorial(8) ** 4 / (17 * math.factorial(16) ** 2)
    residual = error * math.comb(32, 16) * 33**0.5
    monic = np.array([math.comb(8, k) * math.comb(8 + k, k) for k in range(9)]) / math.comb(16, 8)
    rows = legendre.legvander(legendre.leggauss(8)[0], 16) * np.sqrt(2 * np.arange(17) + 1)
    weights, squared, *_ = np.linalg.lstsq(rows.T, np.eye(17)[0])
    assert weights.min() > 0
    return {
        "status": "optimal",
        "integral of p²": error,
        "error that it proves": error / np.linalg.norm(np.convolve(monic, monic)),
        **dict.fromkeys(["residual", "certified residual"], residual),
        **dict.fromkeys(["least residual", "dual optimum"], squared**0.5),
        **dict.fromkeys(["holds", "formulated LP finds weights"], "False"),
    }


def determinant_one():
    # On [-0.6, 0.6] the ends and the centre have a third each, and N is the inverse of their A.
    rows = np.array([[1, 3**0.5 * x, 5**0.5 * (3 * x * x - 1) / 2] for x in (-0.6, 0, 0.6)])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return {
        "determinant without rescaling": 4 / 27 * 3 * 45 / 4,
        **dict.fromkeys(["determinant with it", "formulated"], 1),
        "eigenvalues of M": [1, 1, 1],
        "sums of 1, x², x⁴": [1, 1 / 3, 1 / 5],
        "a = 1, primal and dual": [1, 1],
        "a = 1, integral of q": 0,
        "a = 0.6, primal and dual": [np.linalg.det(rows) ** 2] * 2,
        "a = 0.6, integral of q": 3 - np.sum(np.linalg.inv(rows) ** 2),
    }


def route():
    # For an even spread over rings, det M = E[r²]² E[r⁴]² Var[r²] / 256.
    p = np.linspace(0, 1, 10_001)[1:-1]
    second, fourth = (p * 0.85**k + (1 - p) * 0.15**k for k in (2, 4))
    on_rings = np.log(second**2 * fourth**2 * (fourth - second**2) / 256).max()
    return {
        "primal and dual": [on_rings] * 2,
        "points of the program": 2 * 24,
        "points of the vertex": 9 + 5,  # the waves of degree 4, and of degree 2 on a second ring
        "log det of the vertex": on_rings,
        "weight at the centre": 1 / 6,
        "weight on the boundary": 5 / 6,
        "certified efficiency at the end": 1,
        "log det after each": [on_rings, on_rings, math.log((5 / 6) ** 5 / 6 / 256)],
        "holds": "True",
    }


def recovery():
    # The trapezoidal rule of step 2/9 is exact, so the first four terms of k(x, x) keep their mean.
    head = sum(((j + 0.5) * math.pi) ** -2 for j in range(4))
    points = np.arange(1, 5) * 2 / 9
    optimum, unbeatable = 2 / 9 * points.sum() - head, (4.5 * math.pi) ** -2
    # Term 9m + j aliases to term j, and term 9m - j to its negative. The last j is the worst.
    aliases = 3.5 + 9 * np.arange(-200, 201)
    error = np.diag(1 / (math.pi * aliases))
    error[200] -= error.diagonal()
    return {
        **dict.fromkeys(["optimum", "dual optimum"], optimum),
        "T": 1 / 2 - head,
        "points": points,
        "weights": [2 / 9] * 4,
        "unbeatable": unbeatable,
        "worst case": np.linalg.norm(error, 2) ** 2,
        "bound": unbeatable + optimum,
        "formulated": 0,
    }


def comparing_solvers():
    return {"primal and dual": [math.log(27 / 4)] * 2}


def branch_and_bound():
    # In the box, -1, 0 and 1 are full, and ±1/2 share the fourth run.
    in_box = 9 / 4 * (4 * 33 / 16 - (9 / 4) ** 2)
    return {
        "det, all designs": 4 * (4 / 3) ** 3,
        "counts": [4 / 3, 0, 4 / 3, 0, 4 / 3],
        **dict.fromkeys(["det, in a box", "dual, in the box", "safe bound"], in_box),
        **dict.fromkeys(["best det", "proved det"], 4 * 2),
        "boxes": 7,
        "efficiency": 1,
        "mixed-integer": "True",
    }


def assert_shows(text, wanted, label):
    """Right to one unit in the last place of the longest number shown."""
    if isinstance(wanted, str):
        assert text == wanted, label
        return
    numbers = list(NUMBER.finditer(text))
    places = max(len(number[1] or "") - int(number[2] or 0) for number in numbers)
    # NumPy drops trailing zeros, so "[1. 1.]" stands for three places or more.
    unit = 10.0 ** -max(places, 3 if "[" in text or not places else 0)
    shown = [float(number[0]) for number in numbers]
    assert shown == pytest.approx(np.atleast_1d(wanted), abs=unit), label


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_lesson_prints_closed_forms_and_its_solutions_hold(page, monkeypatch, capsys):
    pictures = []
    monkeypatch.setattr(plt, "show", lambda: (pictures.append(plt.gcf()), plt.close()))
    with np.printoptions():
        exec(compile(handouts(page)[".py"], f"{page.stem}.py", "exec"), {})
    assert pictures

    printed = dict(re.findall(r"^(.*?): (.*)$", capsys.readouterr().out, re.M))
    closed_forms = globals()[page.stem.split("-", 1)[1].replace("-", "_")]
    for label, wanted in closed_forms().items():
        assert_shows(printed[label], wanted, label)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_students_get_every_exercise_and_no_solution(page):
    files = handouts(page)
    students, whole = (nbformat.reads(files[end], 4) for end in (".ipynb", "-solutions.ipynb"))
    nbformat.validate(students)
    nbformat.validate(whole)
    questions = "\n".join(cell.source for cell in students.cells)
    solutions = "\n".join(cell.source for cell in whole.cells).removeprefix(questions)

    exercises = re.findall(r"^\*\*(\d+\.\d) ★+\*\*", questions, re.M)
    _, *answers = re.split(r"^\*\*(\d+\.\d)\*\*", solutions, flags=re.M)
    assert len(exercises) in (3, 4) and answers[::2] == exercises
    assert all("assert " in answer for answer in answers[1::2])
    assert "assert " not in questions and "## Solutions" not in questions


def test_notebooks_link_only_to_each_other():
    names = {f"{page.stem}.ipynb" for page in PAGES}
    cells = [cell for page in PAGES for cell in json.loads(handouts(page)[".ipynb"])["cells"]]
    prose = "".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    links = set(re.findall(r"\]\(([^)]+)\)", prose))
    assert links and links <= names
