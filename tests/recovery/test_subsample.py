import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import cvxdesign as cd
from cvxdesign.certificates.frames import Subsampling
from cvxdesign.core.arrays import Rule


def random_rows(count, n, is_complex, seed=0):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((count, n)) * rng.lognormal(0, 1.5, (count, 1))
    return rows + 1j * rng.standard_normal((count, n)) if is_complex else rows


def gram(rows, weights):
    return (rows.conj().T * weights) @ rows


def assert_keeps_its_promise(few, rows, reference, b):
    spectrum = scipy.linalg.eigh(gram(rows, few.weights), reference, eigvals_only=True)
    assert few.certificate.holds and len(few) <= math.ceil(b * len(reference))
    assert few.weights.min() > 0 and few.weights.sum() == pytest.approx(1, abs=1e-14)
    assert few.certificate.frame_bounds == pytest.approx(spectrum[[0, -1]], rel=1e-7)
    assert spectrum[-1] / spectrum[0] <= ((b**0.5 + 1) / (b**0.5 - 1)) ** 2


@pytest.mark.parametrize("b", [1 + 1e-12, 1.5, 2, 4, 10])
@pytest.mark.parametrize(("n", "is_complex"), [(6, False), (5, True), (30, False), (16, True)])
def test_random_frames_meet_the_bound(n, is_complex, b):
    rows = random_rows(2500, n, is_complex)
    few = cd.subsample(cd.Features(rows), oversampling=b)
    assert_keeps_its_promise(few, rows[few.indices], gram(rows, 1 / 2500), b)
    # The weights as the barrier method left them meet it too, and are no better.
    raw = Subsampling(b).check(few.space, few._raw, None)
    assert raw.holds
    assert np.divide(*raw.frame_bounds) <= np.divide(*few.certificate.frame_bounds) + 1e-12


@given(st.integers(1, 4), st.integers(0, 20), st.floats(1.001, 6), st.booleans())
def test_small_and_repetitive_frames_meet_the_bound(n, extra, b, is_complex):
    rows = np.vstack([np.tile(random_rows(n + extra, n, is_complex), (2, 1)), np.zeros((3, n))])
    few = cd.subsample(cd.Features(rows), oversampling=b)
    assert_keeps_its_promise(few, rows[few.indices], gram(rows, 1 / len(rows)), b)


def test_an_exact_design_is_measured_against_the_identity_and_keeps_its_indices():
    frequencies, candidates = np.array([0, 1, 4, 9, 20]), np.random.default_rng(0).random(300)
    design = cd.discretize(cd.Trigonometric(frequencies), candidates=candidates)
    few = cd.subsample(design, oversampling=2)
    assert_keeps_its_promise(few, np.exp(2j * np.pi * few.points * frequencies), np.eye(5), 2)
    assert np.array_equal(candidates[few.indices], few.points[:, 0])
    assert [stage.name for stage in few.trace] == ["barrier", "sdp", "certificate"]


@pytest.mark.parametrize("verb", ["optimal_design", "tight_frame", "quadrature"])
def test_other_designs_are_measured_against_their_own_gram_matrix(verb):
    rows = np.random.default_rng(0).standard_normal((400, 6))
    design = getattr(cd, verb)(cd.Features(rows))
    few = cd.subsample(design, oversampling=1.1)
    assert set(few.indices) <= set(design.indices)
    assert_keeps_its_promise(
        few, rows[few.indices], gram(rows[design.indices], design.weights), 1.1
    )


def test_a_small_design_comes_back_whole():
    design = cd.discretize(cd.Polynomials(cd.Box([(0, 1)]), 3))
    few = cd.subsample(design, oversampling=1e300)
    assert np.array_equal(few.points, design.points)
    assert few.certificate.frame_bounds == pytest.approx((1, 1))


def test_dependent_and_badly_scaled_columns_change_nothing():
    rows = random_rows(200, 4, False)
    awkward = np.column_stack([rows * [1e-9, 1, 1e9, 1], rows[:, 1] - rows[:, 3]])
    few = cd.subsample(cd.Features(awkward), oversampling=2)
    assert_keeps_its_promise(few, rows[few.indices], gram(rows, 1 / 200), 2)
    assert "rank 4" in repr(few)


def test_the_certificate_refuses_what_is_not_a_good_subsample():
    space = cd.Features(random_rows(50, 3, False))
    rows = np.arange(8.0)[:, None]
    claim = Subsampling(2, rows, np.ones(8))
    for points, words in [(rows[:2], "ratio"), (rows, "more than"), (rows[:6] + 5, "not in")]:
        certificate = claim.check(space, Rule(points, np.full(len(points), 1 / len(points))), None)
        assert not certificate.holds and words in " ".join(certificate.findings)


def test_a_named_solver_runs_and_a_time_limit_is_reported():
    space = cd.Features(random_rows(300, 6, False))
    assert cd.subsample(space, oversampling=2, solver="scs").trace[1].solver == "scs"
    with pytest.raises(cd.NotCertified, match="time limit") as caught:
        cd.subsample(space, oversampling=2, time_limit=1e-9)
    assert caught.value.design.certificate.frame_bounds == pytest.approx((1, 1))


@pytest.mark.parametrize("b", [1, 0.5, math.nan, math.inf, "2", None])
def test_oversampling_must_exceed_one(b):
    with pytest.raises(cd.InvalidInput, match="oversampling"):
        cd.subsample(cd.Features(np.eye(3)), oversampling=b)


@pytest.mark.parametrize("design", [np.eye(3), cd.Trigonometric([0, 1])], ids=["array", "space"])
def test_only_designs_and_finite_spaces_are_subsampled(design):
    with pytest.raises(cd.InvalidInput, match="finite domain"):
        cd.subsample(design, oversampling=2)
