"""A failure names its cause, and advises only what can help."""

import re

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.core.context import running
from cvxdesign.core.options import Options
from cvxdesign.design.delivery import require_certified

CUBICS = cd.Polynomials(cd.Box([(-1, 1)]), 3)


def message(verb, *arguments, **options):
    with pytest.raises(cd.NotCertified) as caught:
        verb(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize("tol", [1e-30, 1e-16])
@pytest.mark.parametrize(
    ("verb", "arguments"),
    [
        (cd.quadrature, [CUBICS]),
        (cd.discretize, [cd.Trigonometric([0, 1, 5])]),
        (cd.optimal_design, [CUBICS]),
        (cd.recovery, [cd.BrownianKernel(), 3]),
    ],
)
def test_a_tol_below_rounding_is_named_as_the_cause(verb, arguments, tol):
    text = message(verb, *arguments, tol=tol)
    assert "rounding errors of float64" in text and "seed" not in text


def test_inexact_integrals_are_named_with_a_tol_that_works():
    class Printed(cd.Box):
        def rule(self, degree):
            return tuple(part.round(10) for part in super().rule(degree))

    space = cd.Polynomials(Printed([(-1, 1)]), 4)
    text = message(cd.quadrature, space)
    assert "The integrals limit" in text and "seed" not in text
    tol = float(re.search(r"pass tol=(\S+)", text)[1])
    assert cd.quadrature(space, tol=tol).certificate.holds


@pytest.mark.parametrize(
    ("residual", "options", "remedy"),
    [
        (1e-15, {"size": 4}, "Try a larger size or another seed,"),
        (1e-6, {}, "Try tol=2e-06 or another seed,"),
        (0.5, {"candidates": np.zeros((3, 1))}, "Try more candidates,"),
    ],
)
def test_a_search_is_told_only_what_can_change_it(residual, options, remedy):
    failed = cd.Certificate(claim="", holds=False, findings=("x",), tol=1e-13, residual=residual)
    with running("test", Options.parse(options)) as run:
        assert remedy in message(require_certified, None, failed, run)


def test_an_efficiency_that_rounds_to_1_does_not_meet_a_tol_below_rounding():
    space = cd.Features([[1.0], [1.0]])
    assert cd.verify(space, [0], [1.0], claim="optimal").efficiency == 1
    assert not cd.verify(space, [0], [1.0], claim="optimal", tol=1e-30).holds
