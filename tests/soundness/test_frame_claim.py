"""A subsample fails just past its limits, and its frame bounds are the true ones."""

import math

import numpy as np
import pytest
import scipy.linalg

import cvxdesign as cd
from cvxdesign.certificates.frames import Subsampling
from tests.soundness.rules import EPS, LINES, on_rows

TWO = cd.Features(np.repeat(np.eye(2), 4, axis=0))


@pytest.mark.parametrize("oversampling", [1.5, 4])
def test_the_ratio_of_the_frame_bounds_decides_a_subsample(oversampling):
    limit = ((oversampling**0.5 + 1) / (oversampling**0.5 - 1)) ** 2
    for claim in (
        Subsampling(oversampling),
        Subsampling(oversampling, np.array([[0.0], [4], [1]]), np.array([3.0, 3, 0])),
    ):
        for ratio, tol in [
            (limit - 1e-6, None),
            (limit + 1e-6, None),
            (limit + 4e-14 * limit, 1e-15),
        ]:
            weights = np.array([1, ratio]) / (1 + ratio)
            certificate = claim.check(TWO, on_rows([0, 4], weights), tol)
            assert certificate.holds == (ratio < limit)
            assert certificate.frame_bounds == pytest.approx(2 * weights)


def test_a_subsample_has_at_most_its_budget_of_the_given_points():
    for oversampling, budget in [(1 + EPS, 3), (1.5, 3), (1.5 + 1e-12, 4), (2.5, 5)]:
        for rows in ([0, 4, 1, 5, 2, 6][:budget], [0, 4, 1, 5, 2, 6][: budget + 1]):
            rule = on_rows(rows, np.full(len(rows), 1 / len(rows)))
            assert Subsampling(oversampling).check(TWO, rule, None).holds == (len(rows) == budget)
    claim = Subsampling(2, np.array([[0.0], [4], [1]]), np.array([1.0, 1, 0]))
    certificate = claim.check(TWO, on_rows([0, 4, 1], [0.25, 0.25, 0.5]), None)
    assert not certificate.holds and certificate.frame_bounds == pytest.approx((0.5, 0.5))


def test_a_subsample_that_is_singular_to_rounding_fails_however_loose_the_ratio():
    space = cd.Features(np.eye(8))
    for small in (0, 4 * EPS):
        rule = on_rows(range(8), np.append(np.ones(7), small) / 7)
        assert not Subsampling(1 + 1e-12).check(space, rule, None).holds
    rule = on_rows(range(8), np.append(1, np.full(7, 4 * EPS)))
    assert not Subsampling(1 + 1e-12).check(space, rule, None).holds
    certificate = Subsampling(2).check(TWO, on_rows([0, 4], [1e308, 1]), None)
    assert not certificate.holds and certificate.frame_bounds == (0, math.inf)


def test_a_subsample_is_held_to_the_oversampling_and_tolerance_that_were_meant():
    space, rule = cd.Features(np.eye(10)), on_rows(range(10), np.full(10, 0.1 + 5e-15))
    assert Subsampling(1.1).check(space, rule, None).support_bound == 11
    assert not Subsampling(1.1).check(space, rule, 1e-14).holds


def test_a_function_is_seen_by_the_weight_of_the_points_where_it_lives():
    # The second function lives on a point of tiny weight, which is far above rounding.
    space = cd.Features(np.array([[1.0, 1], [1, 2]]))
    claim = Subsampling(2, np.array([[0.0], [1]]), np.array([1, 1e-18]))
    assert not claim.check(space, on_rows([0], [1]), None).holds


def test_the_frame_bounds_of_complex_functions_are_generalized_eigenvalues():
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((9, 3)) + 1j * rng.standard_normal((9, 3))
    masses, weights = rng.dirichlet(np.ones(9)), rng.dirichlet(np.ones(5))
    claim = Subsampling(2, np.arange(9.0)[:, None], 7 * masses)
    certificate = claim.check(cd.Features(matrix), on_rows(range(5), weights), None)
    grams = [(matrix[: len(w)].conj().T * w) @ matrix[: len(w)] for w in (weights, masses)]
    assert certificate.frame_bounds == pytest.approx(scipy.linalg.eigvalsh(*grams)[[0, -1]])


def test_bounds_on_part_of_a_space_say_so():
    for rows, is_part in [([0.0, 1], True), ([0.0, 4], False)]:
        claim = Subsampling(2, np.array(rows)[:, None], np.ones(2))
        certificate = claim.check(TWO, on_rows(rows, [0.5, 0.5]), None)
        assert certificate.holds and ("has rank 1" in repr(certificate)) == is_part
        assert len(certificate.notes) == 1 + is_part


def test_a_heavy_point_and_a_light_one_with_large_values_both_count():
    # Unweighted, the second row would drown the first, and the rank would be 1.
    space = cd.Features(np.array([[1.0, -1], [1e20, 1e20]]))
    claim = Subsampling(2, np.array([[0.0], [1]]), np.array([1, 1e-40]))
    assert claim.check(space, on_rows([0, 1], [1, 1e-40]), None).frame_bounds == pytest.approx(
        (1, 1)
    )
    assert not claim.check(space, on_rows([1], [1]), None).holds


def test_what_cannot_be_subsampled_is_refused():
    for oversampling in (1, 0.5):
        with pytest.raises(cd.InvalidInput, match="oversampling"):
            Subsampling(oversampling)
    pairs = cd.Functions(cd.PointSet([0, 1]), lambda x: np.eye(2) + x[:, :, None])
    for space, claim, message in [
        (pairs, Subsampling(2), "responses"),
        (LINES, Subsampling(2), "a design in itself"),
        (cd.Features(np.eye(2, 1, -1)), Subsampling(2, np.zeros((1, 1)), np.ones(1)), "zero"),
    ]:
        with pytest.raises(cd.InvalidInput, match=message):
            claim.check(space, on_rows([0], [1]), None)


def test_a_subsample_on_which_every_function_vanishes_has_no_ratio():
    certificate = Subsampling(2).check(cd.Features(np.eye(2, 1)), on_rows([1], [1]), None)
    assert not certificate.holds and certificate.frame_bounds == (0, 0)
