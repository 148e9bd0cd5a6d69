"""No text covers other text or leaves the figure, and no line is drawn that means nothing."""

import itertools
import pickle
from dataclasses import replace
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from scipy import stats

import cvxdesign as cd

SQUARE = cd.Box([(-1, 1)] * 2)
BAKING = cd.Factors({"heat": (180, 220), "dose": [1, 2, 5], "flour": ["wheat", "rye"]})
BLEND = cd.Factors({"a": (0.1, 0.7), "b": (0, 0.6), "c": (0.1, 0.8)}, "a + b + c == 1")


def optimal(domain, degree=1):
    space = cd.Polynomials(domain, degree)
    return cd.optimal_design(space, solver="newton", candidates=60, refine=False)


def rule(domain, degree=3):
    return cd.quadrature(cd.Polynomials(domain, degree), solver="nnls")


def in_a_window(d):
    design = cd.lattice(cd.Trigonometric(cd.l1_ball(d, 1)))
    return replace(design, points=1e-6 * design.points)


RESULTS = {
    "square": lambda: optimal(SQUARE, 2),
    "long numbers": lambda: rule(cd.Box([(-1250, -1249), (0, 1)])),
    "ball": lambda: optimal(cd.Ball(3)),
    "prism": lambda: rule(cd.Product(cd.Simplex(2), cd.Box([(-1, 1)]))),
    "pairs": lambda: optimal(cd.Factors({f"temperature {i}": (-1, 1) for i in range(5)})),
    "window": lambda: in_a_window(2),
    "gamma": lambda: rule(cd.Distribution(stats.gamma(2))),
    "mixture": lambda: optimal(BLEND),
    "thin mixture": lambda: optimal(
        cd.Factors(
            {"a": (0.4, 0.6), "b": (0.1, 0.5), "c": (0.1, 0.5), "d": (0.03, 0.08)}, "a+b+c+d == 1"
        )
    ),
    "blocks": lambda: cd.optimal_design(
        cd.Formula(BAKING, "heat + dose + flour"), runs=8, blocks=2
    ),
    "crowded runs": lambda: cd.optimal_design(cd.Features(np.eye(30)), runs=60),
    "scenarios": lambda: cd.optimal_design(
        cd.GLM(cd.Polynomials(SQUARE, 1), "binomial", [[0, 1, 1], [0, 2, 1]]),
        candidates=20,
        refine=False,
    ),
    "recovery on a line": lambda: cd.recovery(cd.BrownianKernel(), 4),
    "recovery in a plane": lambda: cd.recovery(cd.KorobovKernel(2, 2), 5),
    "evaluation": lambda: cd.evaluate(
        cd.Formula(BAKING, "heat + flour"),
        {"heat": [180, 220] * 3, "dose": [1] * 6, "flour": ["rye"] * 3 + ["wheat"] * 3},
    ),
    "comparison": lambda: cd.compare(
        cd.quadrature, cd.Polynomials(cd.Box([(-1, 1)] * 5), 1), solvers=["nnls"]
    ),
}


@cache
def result(name):
    return RESULTS[name]()


def drawn_texts(figure, monkeypatch):
    """Each text that the last pass of drawing puts on the page, with its box."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    found, draw = [], Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            # Text in space knows its place on the page only while it is drawn.
            found.append((text.get_text(), Text.get_window_extent(text, renderer).frozen()))

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.draw_without_rendering()
    return found


def faults(figure, monkeypatch):
    texts, page = drawn_texts(figure, monkeypatch), figure.bbox.padded(1)
    assert texts
    cut = [text for text, box in texts if not (page.contains(*box.p0) and page.contains(*box.p1))]
    pairs = itertools.combinations(texts, 2)
    return cut + [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)]


@pytest.mark.parametrize("name", RESULTS)
def test_texts_are_apart_and_on_the_page(name, monkeypatch):
    assert faults(result(name).plot().figure, monkeypatch) == []


@pytest.mark.parametrize("name", ["square", "long numbers", "scenarios"])
def test_texts_are_apart_on_small_axes_of_the_user(name, monkeypatch):
    figure, (left, _) = plt.subplots(1, 2, figsize=(7, 4), layout="constrained")
    result(name).plot(left)
    assert faults(pickle.loads(pickle.dumps(figure)), monkeypatch) == []


def test_a_title_breaks_outside_brackets():
    lines = result("comparison").plot().get_title().split("\n")
    assert "Polynomials(Box(" in lines[-1]
    assert all(line.count("(") == line.count(")") and len(line) <= 60 for line in lines)


@pytest.mark.parametrize("d", [2, 3])
def test_a_window_on_the_torus_has_no_boundary(d):
    assert not in_a_window(d).plot().lines


def test_a_window_on_the_torus_fills_the_axes():
    ax = result("window").plot()
    (fill,) = ax.patches
    assert fill.get_path().get_extents().bounds == pytest.approx(ax.viewLim.bounds, abs=1e-15)


def test_a_ball_takes_most_of_its_picture():
    ax = rule(cd.Ball(3)).plot()
    ax.figure.canvas.draw()
    heights = np.concatenate(
        [line.get_transform().transform(line.get_xydata()) for line in ax.lines]
    )
    assert np.nanmax(heights[:, 1]) - np.nanmin(heights[:, 1]) > 0.6 * ax.figure.bbox.height
