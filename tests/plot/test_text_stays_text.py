"""A user's text is never read as TeX in a picture, or as HTML in a notebook."""

import html
import itertools

import numpy as np
import pytest
from matplotlib.text import Text

import cvxdesign as cd

TEX = r"$\oops{$"
MARKUP = "<img src=x>&"


@pytest.mark.parametrize("factors", [1, 2, 3])
def test_names_and_levels_are_not_read_as_tex(factors):
    names = [f"$cost_{number}^^$" for number in range(factors)]
    rows = np.array(list(itertools.product([TEX, "b"], repeat=factors)))
    table = dict(zip(names, rows.T.tolist(), strict=True))
    ax = cd.optimal_design(cd.Formula(table, " + ".join(f"`{name}`" for name in names))).plot()
    ax.figure.canvas.draw()  # As TeX, both would raise here.
    assert {TEX, *names} <= {text.get_text() for text in ax.figure.findobj(Text)}


class Marked(cd.Box):
    def __repr__(self):
        return MARKUP


def marked_results():
    space = cd.Polynomials(Marked([(0, 1)]), 1)
    formula = cd.Formula({MARKUP: [0, 1, 2]}, f"`{MARKUP}`")
    posed = cd.formulate(space, program="lp")
    yield cd.quadrature(space)
    yield cd.optimal_design(formula, runs=2)
    yield cd.tight_frame(formula)
    yield cd.Certificate(claim=MARKUP, holds=False, findings=(MARKUP,), notes=(MARKUP,))
    yield cd.recovery(cd.Kernel(Marked([(0, 1)]), lambda x, y: np.minimum(x, y.T)), 2)
    yield posed.subject_to(**{MARKUP: posed.weights[0] == 0})
    yield cd.compare(cd.optimal_design, formula, solvers=["newton"])


def test_every_result_escapes_its_html():
    for result in marked_results():
        page = result._repr_html_()
        assert html.escape(MARKUP) in page and "<img" not in page, type(result)
