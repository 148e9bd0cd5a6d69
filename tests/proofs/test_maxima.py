"""A bound on a maximum is valid however its search is steered, and wherever that stops."""

import itertools
import math
from fractions import Fraction
from types import SimpleNamespace

import flint
import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.rigorous import bernstein, fourier, row_variance
from cvxdesign.certificates.rigorous.balls import Imprecise, balls
from cvxdesign.certificates.rigorous.spans import span_of
from tests.oracles.high_precision import mp
from tests.oracles.rational import UNIT_ROUNDOFF, fractions


@pytest.fixture(autouse=True)
def precision():
    with flint.ctx.workprec(128):
        yield


class Steering:
    """A search that is content with ``enough``, and allows so many steps."""

    budget = SimpleNamespace(allowed=math.inf)

    def __init__(self, enough, steps, expired=False):
        self.found, self.steps = enough, steps
        self.context = SimpleNamespace(rng=np.random.default_rng(0), expired=lambda: expired)

    def saw(self, value):
        pass

    def good_enough(self):
        return self.found

    def may_spend(self, work):
        self.steps -= 1
        return self.steps >= 0


def sampled(function, degree, dim, cubes=1):
    axis = [flint.fmpq(i, max(degree, 1)) for i in range(degree + 1)]
    values = [
        function(cube, *t) for cube in range(cubes) for t in itertools.product(axis, repeat=dim)
    ]
    return balls(np.array(values, object)).reshape(cubes, *[degree + 1] * dim)


@pytest.mark.parametrize("batch", [1, 2**19])
@pytest.mark.parametrize("peak", [(0, 7), (2, 5), (6, 1), (7, 3)])
def test_a_polynomial_is_bounded_at_every_stage(monkeypatch, peak, batch):
    monkeypatch.setattr(bernstein, "_BATCH_ENTRIES", batch)
    a, b = (flint.fmpq(each, 7) for each in peak)

    def hills(cube, s, t):
        """The highest is in the middle cube; the others are steeper, so they look higher."""
        steepness, top = [(9, 3), (1, flint.fmpq(10, 3)), (7, 3)][cube]
        return top - steepness * ((s - a) ** 2 + 2 * (t - b) ** 2 + (s - a) * (t - b))

    samples = sampled(hills, 2, 2, cubes=3)
    for steps in (0, 1, 2, 5):
        assert bernstein.maximise(samples, Steering(3.1, steps)) >= Fraction(10, 3)
    enough = 10 / 3 + 1e-4
    assert Fraction(10, 3) <= bernstein.maximise(samples, Steering(enough, 200)) <= enough + 1e-9


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_the_radii_of_the_samples_are_in_the_bound(degree):
    samples = sampled(lambda cube, t: 1 + t**degree, degree, 1) + flint.arb(0, 2.0**-52)
    samples[0, -1] = flint.arb(2, 2.0**-49)
    for steps in (0, 3):
        assert bernstein.maximise(samples, Steering(1, steps)) >= 2 + 2.0**-49


@pytest.mark.parametrize("expired", [False, True])
@pytest.mark.parametrize("slope", [1, -1])
def test_large_coefficients_are_subdivided_without_losing_a_part(slope, expired):
    def waves(cube, t):
        return flint.fmpz_poly.chebyshev_t(18)(2 * t - 1) + slope * (2 * t - 1)

    with flint.ctx.workprec(256):
        assert bernstein.maximise(sampled(waves, 18, 1), Steering(2.001, 20, expired)) >= 2


@pytest.mark.parametrize("degree", [1, 2, 12])
def test_halving_keeps_old_errors_and_adds_its_worst_rounding(degree):
    rng = np.random.default_rng(0)
    coefficients = rng.random((3, degree + 1, degree + 1)) * [[[1e-3]], [[-1e3]], [[1]]]
    coefficients[:, 0, 0] = 0
    halving = bernstein._halving(degree).astype(float)
    for patch, error in zip(coefficients, [0, 1e-13, 1e-3], strict=True):
        _, errors = bernstein._halves((patch[None], np.array([error])), halving)
        # A convex combination of D + 1 numbers, with rounded weights, is off by (D + 2)·u.
        rounding = Fraction((degree + 2) * UNIT_ROUNDOFF * np.abs(patch).max())
        assert len(errors) == 2 and errors.min() >= Fraction(error) + rounding


@pytest.mark.parametrize(("coefficient", "error"), [(1e-30, 1.0), (5e-324, 0.0)])
def test_the_rounding_of_a_halving_is_not_lost_to_a_large_error_or_to_underflow(coefficient, error):
    patches = np.full((1, 3), coefficient), np.array([error])
    assert bernstein._halves(patches, bernstein._halving(2).astype(float))[1].min() > error


@pytest.mark.parametrize("error", [1e-30, 2.0**-53])
def test_the_error_of_a_coefficient_is_added_with_rounding_upwards(error):
    patches = np.ones((1, 2)), np.array([error])
    assert bernstein._branch_and_bound(patches, np.ones((4, 2)), Steering(0, 0)) > 1


def peaked(frequencies, amplitudes, peak, radius=0.0):
    """The series of 2 + Σ aₖ cos 2πk·(x − peak), whose maximum is 2 + Σ aₖ."""
    turns = [
        sum(k * flint.fmpq(*Fraction(x).as_integer_ratio()) for k, x in zip(row, peak, strict=True))
        for row in frequencies
    ]
    halves = [
        flint.acb(-2 * turn).exp_pi_i() * flint.arb(a, radius) / 2
        for turn, a in zip(turns, amplitudes, strict=True)
    ]
    rows = np.array(frequencies, object)
    series = [*halves, *(half.conjugate() for half in halves), flint.acb(2)]
    return np.vstack([rows, -rows, 0 * rows[:1]]), np.array(series)


SERIES = [
    ([(1,)], [3.0], (0.5,)),
    ([(2,), (-3,)], [0.25, 0.125], (0.3,)),
    ([(6,), (-12,)], [8.0, 0.5], (0.7,)),
    ([(1, 0), (0, 1), (1, 1), (1, -1)], [1.0, 0.5, 2.0, 0.25], (0.5, 0.75)),
    ([(1, 0), (0, -1), (-1, -1)], [2.0**-7, 2.0**-7, 4.0], (0.5, 0.5)),
    ([(3, 1, 0), (0, 2, 4), (3, 3, 4), (3, -1, -4)], [1.0, 1.0, 1.0, 1.0], (0.9, 0.2, 0.6)),
]


@pytest.mark.parametrize("batch", [4, 2**15])
@pytest.mark.parametrize(("frequencies", "amplitudes", "peak"), SERIES)
def test_a_fourier_series_is_bounded_at_every_stage(
    monkeypatch, frequencies, amplitudes, peak, batch
):
    monkeypatch.setattr(fourier, "_BATCH_TERMS", batch)
    series, top = peaked(frequencies, amplitudes, peak), 2 + sum(amplitudes)
    for steps in (0, 1, 3, 6, 9, 14):
        assert fourier.maximise(*series, Steering(top - 0.01, steps)) >= top
    assert fourier.maximise(*series, Steering(top + 1, 0), ceiling=top + 2) >= top


@pytest.mark.parametrize(("frequencies", "amplitudes", "peak"), SERIES[:4])
def test_a_fourier_bound_covers_the_worst_error_of_its_tables(
    monkeypatch, frequencies, amplitudes, peak
):
    values, error = fourier._values, 2 * np.pi * 2.0**-36 * sum(amplitudes)
    monkeypatch.setattr(fourier, "_values", lambda *given: values(*given) - error)
    top = 2 + sum(amplitudes)
    assert fourier.maximise(*peaked(frequencies, amplitudes, peak), Steering(top, 99)) >= top


def test_the_margin_of_each_level_is_taylors_remainder_on_its_cells():
    frequencies = np.array([[1, -1], [-3, 2], [0, 5]])
    series = fourier._Series(frequencies, np.array([1, -2j, 0.5]), np.array([0.25, 0, 1]))
    half_widths = np.array([0.5, 0.5])
    for margin, step in fourier._levels(series, 1e-3):
        phases = 2 * mp.pi * (np.abs(frequencies) @ half_widths).astype(object)
        remainder = phases**2 @ [1.25, 2, 1.5] / 2
        assert remainder * (1 + mp.mpf(16 * UNIT_ROUNDOFF)) <= margin <= remainder * (1 + 1e-12)
        (axis,) = np.flatnonzero(step)
        half_widths[axis] /= 2
        assert step[axis] / 2**64 == half_widths[axis]


def test_the_margin_of_a_long_series_covers_the_worst_rounding_of_its_sum():
    terms = 4096
    series = fourier._Series(np.ones((terms, 1), int), np.ones(terms), np.zeros(terms))
    margin, _ = fourier._levels(series, math.inf)[0]
    assert margin >= terms * mp.pi**2 / 2 * (1 + mp.mpf(terms * UNIT_ROUNDOFF))


def test_the_cells_of_the_fastest_wave_have_centres_that_can_be_represented():
    series = fourier._Series(np.array([[fourier._LARGEST_FREQUENCY]]), np.ones(1), np.zeros(1))
    assert all(step.any() for _, step in fourier._levels(series, fourier._WAVE_ERROR))


@pytest.mark.parametrize("frequency", [2**62, -(2**62)])
def test_a_wave_that_is_too_fast_is_not_searched(monkeypatch, frequency):
    monkeypatch.setattr(fourier, "_reduced", lambda rows: np.array([[1], [frequency]], object))
    monkeypatch.setattr(fourier, "_branch_and_bound", lambda *given: 0.0)
    assert fourier.maximise(*peaked([(1,), (2,)], [1, 1], (0.3,)), Steering(3, 5)) >= 4


def test_a_fourier_bound_covers_the_worst_rounding_of_a_long_sum(monkeypatch):
    terms = 2**22
    monkeypatch.setattr(fourier, "_values", lambda series, points: np.zeros(len(points)))
    monkeypatch.setattr(fourier, "_levels", lambda *given: [(0.0, np.zeros(1, np.uint64))])
    columns = (np.broadcast_to(each, terms) for each in (1 / terms, 0.0))
    series = fourier._Series(np.broadcast_to(1, (terms, 1)), *columns)
    # A complex term is two real ones. The bound allows each 2u, and as much again for its own sums.
    worst = 4 * terms * UNIT_ROUNDOFF
    assert fourier._branch_and_bound(series, 0.0, Steering(0, 0), 1.0) >= 2 * worst


@pytest.mark.parametrize("error", [2.0**-20, 2.0**20])
def test_a_fourier_bound_covers_errors_of_any_size(monkeypatch, error):
    monkeypatch.setattr(fourier, "_levels", lambda *given: [(0.0, np.zeros(1, np.uint64))])
    series = fourier._Series(np.ones((1, 1), int), np.zeros(1), np.array([error]))
    assert fourier._branch_and_bound(series, 0.0, Steering(0, 0), 1.0) >= error


def test_a_fourier_search_that_is_content_early_does_not_forget_its_open_cells():
    search = Steering(3, 99)
    search.good_enough = lambda: 3 if search.steps == 99 else 9
    assert fourier.maximise(*peaked([(1,), (2,)], [1, 1], (0.3,)), search) >= 4


def test_cells_are_split_along_every_axis_in_which_a_series_varies():
    series = fourier._Series(np.eye(2, dtype=int), np.array([2.0, 1]), np.zeros(2))
    with np.errstate(all="raise"):
        steps = np.array([step for _, step in fourier._levels(series, 1e-10)])
    assert steps.any(axis=1).all() and steps.any(axis=0).all()


def test_the_tables_are_as_accurate_as_the_bound_assumes():
    fourier._tables.cache_clear()
    points = np.random.default_rng(0).integers(2**64, size=(500, 1), dtype=np.uint64)
    series = fourier._Series(np.array([[1]]), np.array([1j]), np.zeros(1))
    errors = fourier._values(series, points) + np.sin(2 * np.pi * (points[:, 0] / 2.0**64))
    assert np.abs(errors).max() <= 2 * np.pi * 2.0**-36


@pytest.mark.parametrize("amplitude", [1.0, 2.0**-20])
def test_the_radii_of_a_fourier_series_are_in_the_bound(amplitude):
    series = peaked([(1,), (2,)], [amplitude] * 2, (0.5,), radius=2.0**-10)
    top = 2 + 2 * (amplitude + 2.0**-10)
    for steps in (0, 2, 4, 99):
        assert fourier.maximise(*series, Steering(2, steps)) >= top


def test_a_fourier_search_that_cannot_finish_keeps_its_first_bound():
    for frequency, budget in [(2**32 + 1, math.inf), (2**64 + 1, math.inf), (1001, 10)]:
        search = Steering(3, 5)
        search.budget = SimpleNamespace(allowed=budget)
        assert fourier.maximise(*peaked([(1,), (frequency,)], [1, 1], (0.3,)), search) >= 4


def on_rows(rows, whitening, search, error=0.0):
    """The float64 values of the rows are too small, by the relative ``error``."""
    domain = SimpleNamespace(count=len(rows), take=lambda indices: rows[indices])
    span = SimpleNamespace(
        size=rows.shape[1], values=balls, rough_values=lambda block: (block * (1 - error), error)
    )
    return row_variance.largest_on_rows(domain, span, whitening, search)


@pytest.mark.parametrize("steps", [0, 9])
@pytest.mark.parametrize("size", [1e-170, 1e-3, 1e3])
def test_a_row_that_cancels_is_bounded_with_or_without_a_second_look(size, steps):
    rng = np.random.default_rng(0)
    for _ in range(10):
        whitening = rng.choice([-1, 1]) * np.array([[1e8 / 3, 0], [-1e8 / 3, 1e-3]])
        rows = size * rng.choice([-1, 1]) * (1 + 1e-8 * rng.random((3, 2)))
        truth = ((fractions(rows) @ fractions(whitening)) ** 2).sum(axis=1).max()
        assert on_rows(rows, balls(whitening), Steering(0, steps)) >= truth


def test_the_errors_of_rows_and_whitening_are_in_the_bound():
    rows = np.array([[1.0, -2], [4, -4]])
    exact, wide = (np.array([[flint.arb(3, r)], [flint.arb(-1, r)]]) for r in (0, 2.0**-10))
    assert on_rows(rows, exact, Steering(0, 0), error=2.0**-10) >= 16**2
    assert (
        on_rows(1e-150 * rows[:1], 2**499 * exact, Steering(0, 0), error=2.0**-10)
        >= (5e-150 * 2**499) ** 2
    )
    assert on_rows(rows, wide, Steering(0, 0)) >= (16 + 8 * 2.0**-10) ** 2
    with pytest.raises(Imprecise):
        on_rows(rows, wide, Steering(0, 9))


@pytest.mark.parametrize("n", [2, 64])
def test_the_bound_of_a_row_covers_the_worst_rounding_of_its_product_and_its_squares(n):
    def bound(whitening):
        return row_variance._enclose(np.ones((1, n)), 0.0, whitening, np.zeros((n, 1)))[1][0]

    # The sum is 0 exactly, but n complex terms of size 1 could be off by (n + 2)·2u·n in another
    # row. That is doubled for terms of second order.
    slack = 4 * (n + 2) * n * Fraction(UNIT_ROUNDOFF)
    assert bound(np.resize([1.0, -1], (n, 1))) >= slack**2
    squares = 1 + (n + 2) * Fraction(4 * UNIT_ROUNDOFF)
    assert bound(np.ones((n, 1))) >= (n + slack) ** 2 * squares
    assert on_rows(np.ones((1, n)), balls(np.ones((n, 1))), Steering(0, 0)) >= (n + slack) ** 2


@pytest.mark.parametrize("degree", [1, 6])
def test_the_float_values_of_monomials_are_within_their_stated_error(degree):
    points = np.random.default_rng(0).uniform(-0.3, 0.1, (9, 1))
    span = span_of(cd.Polynomials(cd.PointSet(points), degree), 1, context=None)
    values, error = span.rough_values(points)
    # A subtraction, a division and a product for each factor.
    assert error >= 3 * degree * UNIT_ROUNDOFF
    assert values == pytest.approx(span.values(points).astype(float), rel=error, abs=0)


def test_what_underflows_in_a_row_is_in_its_bound():
    assert on_rows(np.array([[1e-170]]), balls(np.array([[1e-30]])), Steering(0, 0)) > 0
    # This value underflowed: it may have been half the least float.
    bound = on_rows(np.zeros((1, 1)), balls(np.array([[2.0**1000]])), Steering(0, 0))
    assert bound >= 2.0**-150


def test_a_row_that_overflows_is_not_passed_over():
    rows, whitening = np.array([[1.0, 1], [1e300, -1e300]]), np.array([[1e9], [0.5e9]])
    for steps in (0, 9):
        assert on_rows(rows, balls(whitening), Steering(0, steps)) == math.inf


@pytest.mark.parametrize("place", range(5))
def test_the_largest_row_counts_in_whichever_block_it_is(monkeypatch, place):
    blocks = row_variance.blocks
    monkeypatch.setattr(row_variance, "blocks", lambda count, *_: blocks(count, 1, 2))
    rows = np.roll([3.0, 1, 2, 1, 2], place)[:, None]
    for steps in (0, 1, 9):
        assert 1 <= on_rows(rows, np.array([[flint.arb(1) / 3]]), Steering(0, steps)) <= 1 + 1e-13
