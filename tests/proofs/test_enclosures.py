"""Each piece of ball arithmetic encloses the exact answer, on inputs that use up its margin."""

import itertools
import math
from fractions import Fraction

import flint
import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.rigorous import balls, matrices
from cvxdesign.certificates.rigorous.charts import chart_of
from cvxdesign.certificates.rigorous.sums import column_products
from tests.oracles.high_precision import mp
from tests.oracles.rational import UNIT_ROUNDOFF, ends, fractions, holds


@pytest.fixture(autouse=True)
def precision():
    with flint.ctx.workprec(128):
        yield


def some_balls():
    third, tiny = flint.arb(1) / 3, flint.arb(2) ** -1100
    return [third, -third, third / 5, flint.arb(1, 0.3), flint.arb(0.1), tiny, 1 + tiny]


def test_the_ends_of_a_ball_are_rounded_outwards():
    for ball in some_balls():
        low, high = ends(ball)
        assert balls.lower(ball) <= low and high <= balls.upper(ball)
    for unknown in (flint.arb(math.nan), flint.arb(0, math.inf)):
        assert (balls.lower(unknown), balls.upper(unknown)) == (-math.inf, math.inf)


@pytest.mark.parametrize("bound", [1.0, 1.00499e-7, 9.9949, 3e200])
def test_a_bound_in_a_message_is_rounded_up(bound):
    assert 1.0001 * bound <= float(balls.text(bound)) <= 1.011 * bound


def test_a_rounded_ball_stays_within_its_error():
    given = [*some_balls(), -1 - flint.arb(2) ** -53, flint.arb(2**60 + 127)]
    given.append((flint.arb(2**-30) / 3).mid() + flint.arb(0, 1))
    for ball, middle, error in zip(given, *balls.midpoints_and_radii(np.array(given)), strict=True):
        assert max(abs(end - Fraction(middle)) for end in ends(ball)) <= error
    middles, errors = balls.midpoints_and_radii(
        np.array([flint.acb(flint.arb(1, 3), flint.arb(2, 4))])
    )
    assert middles[0] == 1 + 2j and errors[0] >= 5


def test_precision_that_never_suffices_gives_no_result():
    def hopeless():
        raise balls.Imprecise

    with pytest.raises(balls.Unprovable, match="precision"):
        balls.with_enough_precision(hopeless)


def test_long_sums_of_full_digits_are_exact():
    rng = np.random.default_rng(0)
    whole = 2**53 - rng.integers(1, 2**45, (20_001, 2))
    whole[::2000, 1] = -1
    found = column_products(whole[:, :1] * 2.0**-90, whole[:, 1:] * -(2.0**7))
    exact = whole[:, 0].astype(object) @ whole[:, 1].astype(object)
    assert holds(found[0, 0], Fraction(-exact, 2**83))
    assert found[0, 0].rel_accuracy_bits() > 110


@pytest.mark.parametrize("bits", [60, 128])
@pytest.mark.parametrize("scale", [1.0, 2.0**300, 2.0**-300])
def test_digits_that_are_cut_off_are_in_the_radius(bits, scale):
    # In each column one entry sets the scale, and the others are near the last digit kept.
    for depth in (bits - 20, bits - 1, bits, bits + 20):
        tail = np.full(9, 0.999 * 2.0**-depth)
        faint = np.r_[0.999, 0, tail, np.zeros(9)]
        columns = scale * np.column_stack([faint, np.r_[0, np.full(19, 0.999)]])
        other = scale * np.r_[0, 0.999, np.full(9, 0.999), tail][:, None]
        columns[11:, 0], other[0] = 0.999 * scale, 0
        for left, right in [(columns, columns), (columns, other), (other, columns)]:
            with flint.ctx.workprec(bits):
                found = column_products(left, right)
            assert all(map(holds, found.flat, (fractions(left).T @ fractions(right)).flat))
        alone = scale * np.column_stack([faint, np.r_[0, np.full(19, 255 / 256)]])
        with flint.ctx.workprec(bits):
            found = column_products(alone, alone)
        assert all(map(holds, found.flat, (fractions(alone).T @ fractions(alone)).flat))


def test_the_tail_of_a_single_product_is_in_the_radius():
    for sign in (1, -1):
        entry = np.array([[sign * (0.5 + 0.999 * 2.0**-20)]])
        with flint.ctx.workprec(20):
            found = column_products(entry, np.array([[255 / 256]]))
        assert holds(found[0, 0], Fraction(entry[0, 0]) * Fraction(255, 256))


def test_complex_columns_multiply_without_conjugation():
    left, right = np.array([[1 + 2j], [3 - 1j]]), np.array([[2 - 5j], [1 + 7j]])
    for a, b in itertools.product([left, left.real], [right, right.real]):
        assert complex(column_products(a, b)[0, 0]) == (a.T @ b)[0, 0]


def as_arb(number):
    sign, mantissa, exponent, _ = mp.mpf(number)._mpf_
    with flint.ctx.workprec(400):
        return flint.arb((-1) ** sign * int(mantissa)) * flint.arb(2) ** exponent


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    "matrix", [[[2.0]], [[4, 1.5, 0], [1.5, 1, 0], [0, 0, 9]], [[2, 1 + 1j], [1 - 1j, 3]]], ids=str
)
def test_a_whitener_holds_that_of_every_matrix_in_the_balls(matrix, scale):
    matrix, radius = scale * np.array(matrix), scale * 1e-27
    spread = flint.arb(0, radius)
    spread = flint.acb(spread, spread) if np.iscomplexobj(matrix) else spread
    found = matrices.whitener(balls.balls(matrix) + np.where(matrix != 0, spread, flint.arb(0)))
    skew = np.triu(matrix != 0, 1) * 1j * np.iscomplexobj(matrix)
    for direction in (matrix != 0, np.eye(len(matrix)), skew - skew.T):
        for step in (radius, -radius):
            nearby = mp.matrix(matrix.tolist()) + step * mp.matrix((1.0 * direction).tolist())
            exact = mp.inverse(mp.cholesky(nearby)).H
            for row, column in zip(*np.nonzero(np.triu(matrix)), strict=True):
                entry = exact[int(row), int(column)]
                assert flint.acb(found[row, column]).contains(
                    flint.acb(as_arb(entry.real), as_arb(mp.chop(entry.imag, 1e-80)))
                )


@pytest.mark.parametrize("radius", [1.5, 0.99])
def test_balls_that_hold_or_nearly_hold_a_singular_matrix_are_not_whitened(radius):
    with pytest.raises(balls.Imprecise):
        matrices.whitener(np.array([[flint.arb(1, radius)]]))


@pytest.mark.parametrize("matrix", [[[0.0]], [[-1.0]], [[1.0, 2], [2, 1]], [[1.0, 1], [1, 1]]])
def test_a_matrix_that_is_not_positive_definite_is_not_whitened(matrix):
    with pytest.raises(balls.Imprecise):
        matrices.whitener(balls.balls(np.array(matrix)))


@pytest.mark.parametrize("size", [1e-170, 1e-3, 1e3, 1e200])
@pytest.mark.parametrize("coupling", [12, 12j])
def test_extreme_eigenvalues_are_enclosed(coupling, size):
    # The eigenvalues are -14, 2 and 12.
    whole = np.array([[4, 0, coupling], [0, 2, 0], [np.conj(coupling), 0, -6]])
    matrix = balls.balls(whole) * flint.arb(size)
    least, most = matrices.extreme_eigenvalues(matrix)
    assert least.contains(flint.arb(size) * -14) and most.contains(flint.arb(size) * 12)
    assert balls.upper(matrices.spectral_norm(matrix)) >= 14 * Fraction(size)
    assert balls.upper(matrices.spectral_norm(-matrix)) >= 14 * Fraction(size)


def test_eigenvalues_are_enclosed_for_every_matrix_in_the_balls():
    least, most = matrices.extreme_eigenvalues(np.full((6, 6), flint.arb(0, 0.5)))
    assert least.contains(-3) and most.contains(3)


@pytest.mark.parametrize("shift", [1, 2, 4])
def test_a_wide_ball_and_a_wrong_guess_do_not_cancel(monkeypatch, shift):
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (np.array([1.0 * shift]), np.eye(1)))
    assert matrices.extreme_eigenvalues(np.array([[flint.arb(0, 1)]]))[0].contains(-1)


@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("stretch", "shift"), [(1, 0.25), (1.1, 0), (0.9, 0), (0.72, 0), (0.1, 0), (3, 0)]
)
def test_a_wrong_answer_of_lapack_only_widens_the_enclosure(monkeypatch, stretch, shift, size):
    values = size * np.array([-8.0, 1e-3])
    vectors = np.diag([stretch, 1.0])
    guess = values / [stretch**2, 1] + [size * shift, 0]
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (guess, vectors))
    least, most = matrices.extreme_eigenvalues(balls.balls(np.diag(values)))
    assert least.contains(values[0]) and most.contains(values[1])


@pytest.mark.parametrize("n", [1, 2, 100])
@pytest.mark.parametrize("size", [2.0**-10, 2.0**10])
def test_the_radius_of_an_eigenvalue_covers_the_worst_rounding_of_its_check(size, n):
    # The check finds no misfit here, but each of two products could be off by (n + 1)·u·|Q||Q|ᵀ,
    # whose norm is about n for a flat Q (Higham, Accuracy and Stability, section 3.5). Terms of
    # second order are not counted, so a factor 2 is kept for the products and one for the rest.
    least, _ = matrices.extreme_eigenvalues(balls.balls(np.diag(np.r_[-size, np.zeros(n - 1)])))
    checks, entries = 2 * (n + 1) * n * UNIT_ROUNDOFF * size, 2 * UNIT_ROUNDOFF * size
    assert least.rad() >= 4 * (checks + entries)


@pytest.mark.parametrize("entry", [1e-170, 0.1, 3.0])
@pytest.mark.parametrize("n", [1, 40])
def test_a_frobenius_norm_covers_underflow_and_the_worst_rounding_of_its_sum(entry, n):
    worst = n * Fraction(entry) * (1 + (n * n + 1) * Fraction(UNIT_ROUNDOFF))
    assert matrices._frobenius(np.full((n, n), entry)) >= worst


@pytest.mark.parametrize(
    "entry", [(-1e308, 0), (-1e200, 0), (0, 1e200), (0, math.inf), (math.nan, 0)], ids=str
)
def test_one_entry_beyond_float64_leaves_the_spectrum_enclosed(entry):
    matrix = balls.balls(np.eye(2))
    matrix[0, 0] = flint.arb(*entry) * 4
    assert balls.upper(matrices.spectral_norm(matrix)) >= 4e200


@pytest.mark.parametrize(
    "corners", [[(0.1, -7), (0.7, -7), (0.1, -6.7)], [(-1e-20, 0.1), (1, 0.3), (1, 1e-20)]]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_chart_keeps_a_set_within_the_unit_cube(corners, sign):
    corners = sign * np.array(corners)
    for domain in (cd.PointSet(corners), cd.Polygon(corners)):
        coordinates = chart_of(domain).coordinates(corners)
        assert all(abs(coordinate) <= 1 for coordinate in coordinates.flat)
