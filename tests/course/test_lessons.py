"""Each lesson prints what closed forms give, and its page shows that output."""

import math
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import Polynomial, legendre

ROOT = Path(__file__).parents[2]
NUMBER = r"-?\d+\.?\d*"


def log_det():
    # The mean of x² and of x⁴ on 21 equally spaced points, by Faulhaber's formulas.
    m2, m4 = 11 / 30, 11 * 329 / 15000
    largest = 1 + 1 / m2 + (1 - m2) ** 2 / (m4 - m2**2)
    return {
        "support": [-1, 0, 1],
        "weights": [1 / 3] * 3,
        "log det": [math.log(4 / 27)],
        "multiplier": [3],
        "largest variance": [3],
        "equal weights, largest variance": [largest],
        "equal weights, certified efficiency": [3 / largest],
        "equal weights, true efficiency": [(m2 * (m4 - m2**2) * 27 / 4) ** (1 / 3)],
    }


def farkas():
    return {
        "a = 1, LP and SDP": [0, 0],
        "a = 0.5, LP and SDP": [5**0.5 / 8, 1 / 4],
        "roots of the witness": [-0.5, 0.5],
        "witness at 0": [3 * 5**0.5 / 8],
        "mean of the witness": [-(5**0.5) / 8],
    }


def vertex():
    return {
        "interior point, no cost": [41, 1 / 5],
        "simplex, no cost": [5, 1 / 5],
        "interior point, random cost": [5, 1 / 5],
        "simplex, random cost": [5, 1 / 5],
    }


def continuum():
    # With n points of equal weight, the variance is n times the sum of squared Lagrange functions.
    nodes = [-1, -0.5, 0.5, 1]
    vanishing = [Polynomial.fromroots([x for x in nodes if x != node]) for node in nodes]
    squares = sum((p / p(node)) ** 2 for p, node in zip(vanishing, nodes, strict=True))
    return {
        "weights on the grid": [0.25, 0.25, 0, 0.25, 0.25],
        "certified efficiency on the grid": [1],
        "certified efficiency on the interval": [1 / squares(squares.deriv().roots().real).max()],
        "true efficiency on the interval": [(0.25 * 0.75**4 / (0.2 * 0.8**4)) ** 0.25],
        "refined points": [-1, -(0.2**0.5), 0.2**0.5, 1],
        "refined weights": [0.25] * 4,
    }


def complex_frames():
    return {
        "det M, complex and real form": [abs(2 + 1j) ** 2] * 2,
        "weights on the corners": [1 / 4, 5 / 12, 1 / 3],
        "centre": [2, 1],
        "frame bounds": [1, 1],
        "squared norms": [2, 2, 2],
    }


def cones():
    return {
        "A, by hand and formulated": [8, 8],
        "A, weights at -1, 0, 1": [1 / 4, 1 / 2, 1 / 4],
        "c, by hand and formulated": [(2 * 2**2 - 1) ** 2] * 2,
        "c, weights at -1, 0, 1": [1 / 7, 3 / 7, 3 / 7],
        "E, by hand and formulated": [1 / 5, 1 / 5],
        "E, weights at -1, 0, 1": [1 / 5, 3 / 5, 1 / 5],
    }


def certificate():
    # Gauss' error in x¹⁶, times the leading coefficient of the orthonormal polynomial on [0, 1].
    error = math.factorial(8) ** 4 / (17 * math.factorial(16) ** 2)
    residual = error * math.comb(32, 16) * 33**0.5
    nodes, weights = legendre.leggauss(8)
    assert abs(weights @ legendre.Legendre.basis(16)(nodes)) * 33**0.5 / 2 == pytest.approx(
        residual
    )
    return {
        "status": "optimal",
        "monomials right to 1e-8": "True",
        "certificate holds": "False",
        "residual": [round(residual, 2)],
        "orthonormal LP finds exact weights": "False",
    }


def assert_states(text, expected):
    lines = dict(line.split(": ") for line in text.splitlines())
    assert list(lines) == list(expected)
    for label, wanted in expected.items():
        if isinstance(wanted, str):
            assert lines[label] == wanted
        else:
            found = np.array(re.findall(NUMBER, lines[label]), dtype=float)
            assert found == pytest.approx(wanted, abs=6e-4), label


LESSONS = [log_det, farkas, vertex, continuum, complex_frames, cones, certificate]


@pytest.mark.parametrize(("number", "closed_forms"), list(enumerate(LESSONS, start=1)))
def test_script_and_page_agree_with_closed_forms(
    number, closed_forms, tmp_path, monkeypatch, capsys
):
    name = f"{number}_{closed_forms.__name__}"
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "course" / f"{name}.py"), run_name="__main__")
    assert_states(capsys.readouterr().out, closed_forms())
    assert [path.name for path in tmp_path.iterdir()] == [f"{name}.png"]

    page = (ROOT / "docs" / "course" / f"{name.replace('_', '-')}.md").read_text("utf-8")
    assert_states(re.search(r"```text\n(.*?)```", page, re.DOTALL)[1], closed_forms())
