"""A compression fails just past its limits, and its residual is never below the truth."""

import math
from fractions import Fraction

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.compression import Compression
from tests.soundness.rules import EPS, LINES, on_rows


@pytest.mark.parametrize(("unit", "bound"), [(1, 3), (1j, 5)])
def test_a_compression_keeps_no_more_atoms_than_its_bound(unit, bound):
    space = cd.Features(np.ones((9, 2)) * unit)
    for count in (bound, bound + 1):
        certificate = Compression().check(space, on_rows(range(count), [1 / count] * count), None)
        assert certificate.holds == (count == bound) and certificate.residual < 1e-15


def test_a_compression_is_held_to_the_tolerance_that_was_asked():
    space, rule = (
        cd.Features(np.array([[1.0, 0], [3, 0]])),
        on_rows([0, 1], [0.5 + 2e-14, 0.5 - 2e-14]),
    )
    assert Compression().check(space, rule, None).holds
    assert not Compression().check(space, rule, 1e-14).holds


def test_a_compression_of_very_wide_rows_has_its_moments_checked(monkeypatch):
    monkeypatch.setattr("cvxdesign.certificates.compression._MOST_ENTRIES", 1)
    space = cd.Features(np.array([[1.0], [3], [8]]))
    assert not Compression().check(space, on_rows([0, 1], [0.5, 0.5]), None).holds


def test_products_that_underflow_in_many_rows_are_in_the_residual():
    # All but the first product are a third of the least float, and round to 0.
    column = np.append(2.0**-1020, np.full(1023, 2.0**-1063 / 3))
    exact = sum(map(Fraction, column)) / 1024
    space = cd.Features(np.append(column, 0)[:, None])
    claim = Compression(np.append(np.full(1024, 1 / 1024), 0))
    certificate = claim.check(space, on_rows([0, 1024], [1 / 1024, 1023 / 1024]), None)
    assert certificate.residual >= 1 - Fraction(column[0]) / 1024 / exact


def test_a_column_that_underflows_beside_one_that_does_not_is_not_taken_for_zero():
    space = cd.Features(np.array([[1, 0], [1, 1e-200]]))
    assert not Compression(np.array([1, 1e-200])).check(space, on_rows([0], [1]), None).holds


def test_a_scale_that_overflows_excuses_no_error():
    space = cd.Features(np.array([[1.5e308 + 1.5e308j], [1.0]]))
    assert not Compression().check(space, on_rows([1], [1]), None).holds


def test_a_compression_is_judged_against_the_given_weights():
    space, claim = cd.Features(np.array([[1.0], [3], [9]])), Compression(np.array([3.0, 0, 1]))
    assert claim.check(space, on_rows([1], [4]), None).holds
    assert not claim.check(space, on_rows([1, 2], [7 / 9, 2 / 9]), None).holds
    assert Compression().check(space, on_rows([1, 2], [7 / 9, 2 / 9]), None).holds


def test_no_more_atoms_are_allowed_than_there_are_rows():
    certificate = Compression().check(cd.Features(np.eye(2)), on_rows([0, 1], [0.5, 0.5]), None)
    assert certificate.holds and certificate.support_bound == 2


def test_terms_of_a_compression_that_cancel_leave_their_rounding_in_the_residual():
    # The moment 1/2 + 1/2 is matched, if at all, by terms of size 2⁴⁰.
    space = cd.Features(np.array([[1.0], [2.0**42], [-(2.0**42)], [2]]))
    claim, rule = Compression(np.array([1.0, 0, 0, 0])), on_rows([1, 2, 3], [0.25, 0.25, 0.5])
    assert claim.check(space, rule, None).residual == pytest.approx(2.0**41 * EPS)


def test_a_moment_that_is_zero_must_stay_zero():
    space, claim = cd.Features(np.array([[0.0], [1e-300]])), Compression(np.array([1.0, 0]))
    assert claim.check(space, on_rows([0], [1]), None).holds
    assert not claim.check(space, on_rows([0, 1], [0.5, 0.5]), None).holds


def test_a_moment_of_the_rule_that_is_not_a_number_fails():
    space = cd.Features(np.array([[1e300], [-1e300]]))
    certificate = Compression().check(space, on_rows([0, 1], [1e300, 1e300]), None)
    assert not certificate.holds and certificate.residual == math.inf


def test_a_compression_has_no_residual_off_its_finite_domain():
    certificate = Compression().check(cd.Features(np.eye(2)), on_rows([0, 7], [0.5, 0.5]), None)
    assert not certificate.holds and certificate.residual is None
    with pytest.raises(cd.InvalidInput, match="A compression needs"):
        Compression().check(LINES, on_rows([0], [1]), None)
