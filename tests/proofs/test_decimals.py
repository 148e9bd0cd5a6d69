"""The residual of a design whose numbers are decimals."""

from decimal import Context, Decimal

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.exact import Discretization, Quadrature
from cvxdesign.certificates.rigorous.balls import Unprovable, with_enough_precision
from cvxdesign.certificates.rigorous.decimals import DecimalErrors
from cvxdesign.core.arrays import Rule
from cvxdesign.core.context import running
from cvxdesign.core.options import Options
from tests.oracles import high_precision as oracle
from tests.oracles.high_precision import mp

INTERVAL = cd.Box([(-1, 1)])


def enclosed(use, claim, space, digits):
    with running("refine", Options(progress=False)) as context:
        return with_enough_precision(lambda: use(DecimalErrors(claim, space, digits, context)))


def decimal_rule(points, weights, digits):
    def rounded(numbers):
        return np.array([Context(digits).create_decimal(str(number)) for number in numbers])

    return Rule(rounded(points)[:, None], rounded(weights))


def exactly(array):
    return np.vectorize(lambda number: mp.mpf(str(number)), otypes=[object])(array)


GAUSS = [k * mp.sqrt(15) / 5 for k in (-1, 0, 1)], [mp.mpf(k) / 18 for k in (5, 8, 5)]
THIRDS = [mp.mpf(k) / 3 + mp.mpf(1) / 7 for k in range(3)], [mp.mpf(1) / 3] * 3
CASES = {
    "quadrature": (Quadrature(), cd.Polynomials(INTERVAL, 5), oracle.box([(-1, 1)], 5), GAUSS),
    "p=2": (Discretization(2), cd.Polynomials(INTERVAL, 2), oracle.box([(-1, 1)], 2), GAUSS),
    "p=4": (Discretization(4), cd.Polynomials(INTERVAL, 1), oracle.box([(-1, 1)], 2), GAUSS),
    "waves": (
        Discretization(2),
        cd.Trigonometric([0, 1, 2]),
        oracle.trigonometric([(0,), (1,), (2,)]),
        THIRDS,
    ),
}


@pytest.mark.parametrize(("kept", "asked"), [(2, 5), (2, 250), (20, 20), (45, 40), (70, 70)])
@pytest.mark.parametrize("name", CASES)
def test_the_bound_is_just_above_the_residual(name, kept, asked):
    claim, space, model, exact = CASES[name]
    rule = decimal_rule(*exact, kept)
    error = model.quadrature if name == "quadrature" else model.discretization
    truth = error(exactly(rule.points), exactly(rule.weights))
    bound = enclosed(lambda errors: errors.bound(rule), claim, space, asked)
    assert 0 < truth <= bound <= truth * (1 + 1e-9)


@pytest.mark.parametrize("weight", ["0.7", "0.9", "1.1", "1.3", "1.7"])
def test_the_bound_covers_the_sum_of_the_weights_where_the_space_has_no_constant(weight):
    rule = decimal_rule(["0", "0.5"], [Decimal(weight) / 2] * 2, 9)
    bound = enclosed(lambda errors: errors.bound(rule), Quadrature(), cd.Trigonometric([1]), 30)
    assert abs(Decimal(weight) - 1) <= bound <= abs(float(weight) - 1) + 1e-15


def test_errors_and_slopes_are_those_of_an_orthonormal_basis():
    # On [−1, 1] the basis is 1 and √3·x.
    space, rule = cd.Polynomials(INTERVAL, 1), decimal_rule(["0.5"], ["0.75"], 9)
    errors = enclosed(lambda errors: errors.errors(rule), Quadrature(), space, 30)
    assert errors.dtype == float and errors == pytest.approx([-0.25, 0.375 * 3**0.5])
    moved = rule.points[None] + Decimal("1e-12")
    slopes = enclosed(lambda e: e.slopes(rule.points, moved, 1e-12), Quadrature(), space, 30)
    assert slopes == pytest.approx(np.array([[[1, 0.5 * 3**0.5], [0, 3**0.5]]]))


def test_a_subclass_of_a_space_has_no_bound():
    class Doubled(cd.Polynomials):
        def values(self, points):
            return 2 * super().values(points)

    with pytest.raises(Unprovable, match="black box"):
        enclosed(lambda errors: errors, Quadrature(), Doubled(INTERVAL, 1), 30)
