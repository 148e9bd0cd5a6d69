import math
from fractions import Fraction

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.compression import Compression
from cvxdesign.core.arrays import Rule
from cvxdesign.core.sums import group_sums

# The uniform measure on these rows has the moments of Simpson's rule on rows 0, 1 and 5.
X = np.array([-1.0, 0, 0, 0, 0, 1])
VALUES = np.column_stack([1e200 * X, 1e-200 * X**2])


def judge(rows, weights, values=VALUES, given=None):
    rule = Rule(np.array(rows, dtype=float)[:, None], np.array(weights, dtype=float))
    return Compression(given).check(cd.Features(values), rule, None)


def test_an_exact_rule_holds():
    certificate = judge([0, 1, 5], [1 / 6, 2 / 3, 1 / 6])
    assert certificate.holds
    assert certificate.residual < 1e-15
    assert certificate.support_bound == 3


@pytest.mark.parametrize(
    ("rows", "weights", "finding"),
    [
        ([1], [1], "column 1 is off by 1.00e+00"),
        ([0, 1, 5], [1 / 6, 2 / 3 + 1e-12, 1 / 6], "the mass is off by 1.00e-12"),
        ([0, 1, 5], [1 / 6 - 1e-13, 2 / 3, 1 / 6 + 1e-13], "column 0 is off"),
        ([0, 1, 2, 5], [1 / 6, 1 / 3, 1 / 3, 1 / 6], "4 atoms are left"),
        ([0, 1, 5], [1 / 6, 2 / 3, -1 / 6], "negative weight"),
        ([0, 1, 6], [1 / 6, 2 / 3, 1 / 6], "outside the domain"),
        ([0, 1.5, 5], [1 / 6, 2 / 3, 1 / 6], "outside the domain"),
        ([0, 1, 5], [1e308, 1e308, 1e308], "off by inf"),
    ],
)
def test_each_flaw_is_found(rows, weights, finding):
    certificate = judge(rows, weights)
    assert not certificate.holds
    assert finding in "; ".join(certificate.findings)


def test_weight_on_an_atom_that_had_none_can_spoil_a_zero_moment():
    assert not judge([1], [1], np.array([[0.0], [1e-200]]), np.array([1.0, 0])).holds


def test_a_moment_that_underflows_is_not_taken_for_zero():
    certificate = judge([0], [1], np.array([[0.0], [1e-200]]), np.array([1, 1e-200]))
    assert not certificate.holds
    assert "column 0 underflows" in certificate.findings[0]


def test_terms_that_cancel_cannot_hide_an_error():
    values, given = np.array([[1.0], [-1], [1e20], [-1e20]]), np.array([0.5, 0.5, 0, 0])
    assert judge([2, 3], [0.5, 0.5], values, given).residual > 1


def test_rounding_does_not_gather_over_ten_million_rows():
    count = 10**7
    certificate = judge([0], [1], np.broadcast_to(0.1, (count, 1)))
    assert abs(count * Fraction(1 / count) - 1) < 2e-16
    assert certificate.residual < 1e-15


@pytest.mark.parametrize("count", [1, 15, 16, 17, 100, 1000])
@pytest.mark.parametrize("length", [1, 3, 16, 48, 4096])
def test_group_sums_cover_every_row_once(count, length):
    rng = np.random.default_rng(count)
    weights, rows = rng.random(count), rng.random((count, 2))
    terms = weights[:, None] * rows
    exact = [list(map(math.fsum, terms[i : i + length].T)) for i in range(0, count, length)]
    np.testing.assert_allclose(group_sums(weights, rows, length), exact, rtol=1e-15)
