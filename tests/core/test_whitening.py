import numpy as np
import pytest

from cvxdesign.core.products import accurate_product
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import whiten
from cvxdesign.errors import InvalidInput
from tests.oracles.tall import exact_product

COUNT = 9000
RANDOM = np.random.default_rng(1)
ONES, X = np.ones(COUNT), RANDOM.random(COUNT)
# Eighths stay exact when shifted by up to 1e15.
LEVELS = RANDOM.integers(-8, 9, (COUNT, 4)) / 8
MIXTURE = RANDOM.dirichlet([1, 1, 1], COUNT)


def assert_same_geometry(matrix, reference, log_det_change=0.0):
    """``matrix`` spans what the well-conditioned ``reference`` spans."""
    rows = Rows(matrix)
    whitening = whiten(rows)
    white = whitening.apply(matrix)
    basis, triangle = np.linalg.qr(reference / np.sqrt(COUNT))
    assert whitening.dependent == ()
    assert np.abs(white.conj().T @ white / COUNT - np.eye(whitening.rank)).max() < 1e-10
    assert np.abs(white - basis @ (basis.conj().T @ white)).max() < 1e-11
    log_det = 2 * np.log(np.abs(np.diag(triangle))).sum() + log_det_change
    assert whitening.log_det_shift == pytest.approx(log_det, abs=1e-9)
    leverages = COUNT * (np.abs(basis) ** 2).sum(axis=1)
    largest, row = whitening.largest_squared_norm(rows, np.eye(whitening.rank))
    assert largest == pytest.approx(leverages.max(), rel=1e-10)
    assert leverages[row] == pytest.approx(largest, rel=1e-10)


@pytest.mark.parametrize("shift", [0, 1e2, 1e4, 1e8, 1e12, 1e15])
@pytest.mark.parametrize("intercept", [0, 4])
def test_shifting_columns_changes_nothing(shift, intercept):
    assert_same_geometry(
        np.insert(LEVELS + shift, intercept, 1, axis=1), np.insert(LEVELS, intercept, 1, axis=1)
    )


@pytest.mark.parametrize("shift", [0, 1e13 - 3e12j])
def test_shifting_complex_columns_changes_nothing(shift):
    values = LEVELS.view(complex)
    assert_same_geometry(np.c_[ONES, values + shift], np.c_[ONES, values])


@pytest.mark.parametrize("scales", [[1e-200, 1e200, 1, 1e5], [1e308] * 4, [2.0**-1060] * 4])
def test_scaling_columns_changes_only_the_determinant(scales):
    assert_same_geometry(LEVELS * scales, LEVELS, 2 * np.log(scales).sum())


@pytest.mark.parametrize(
    ("matrix", "dependent"),
    [
        (np.c_[ONES, MIXTURE], (3,)),
        (np.c_[ONES, MIXTURE].astype(np.float32), (3,)),
        (np.c_[MIXTURE, ONES].round(15), (3,)),
        (np.c_[0 * X, X, 1e-200 * X, ONES, X + 1e12], (0, 2, 4)),
        (np.c_[ONES, np.cos(40 * X) ** 2, np.cos(80 * X)], (2,)),
        (np.c_[X, 1j * X, X**2], (1,)),
        (np.c_[ONES, LEVELS][:2] + np.eye(2, 5), (2, 3, 4)),
        (np.vander(X, 15), ()),
    ],
)
def test_dependent_columns_are_named_and_ill_conditioned_ones_are_not(matrix, dependent):
    whitening = whiten(Rows(matrix))
    assert whitening.dependent == dependent
    assert whitening.rank == matrix.shape[1] - len(dependent)


@pytest.mark.parametrize("size", [1e-9, 1e-2])
def test_a_direction_that_one_row_carries_is_found(size):
    nearly = 2 * X
    nearly[4321] += size
    rows = Rows(np.c_[ONES, X, nearly, 3 * X])
    whitening = whiten(rows)
    assert whitening.dependent == (3,)
    largest, row = whitening.largest_squared_norm(rows, np.eye(3))
    assert (largest, row) == (pytest.approx(COUNT), 4321)


def test_screening_is_exact_near_and_above_the_level():
    matrix = RANDOM.standard_normal((4000, 6)) + 20
    whitening, factor = whiten(Rows(matrix)), RANDOM.standard_normal((6, 6))
    norms = ((matrix @ whitening.transform @ factor) ** 2).sum(axis=1)
    level = np.median(norms)
    screened = whitening.screened_norms(matrix, factor, level)
    assert screened[norms >= level] == pytest.approx(norms[norms >= level], rel=1e-11)
    assert screened == pytest.approx(norms, rel=1e-3)


def test_a_matrix_of_zeros_is_refused():
    with pytest.raises(InvalidInput, match="zero"):
        whiten(Rows(np.zeros((5, 2))))


def test_products_that_cancel_are_accurate():
    left = RANDOM.standard_normal((6, 40))
    right = np.linalg.svd(left)[2][6:10].T
    exact = exact_product(left, right)
    assert np.abs(exact).max() < 1e-14
    assert np.abs(accurate_product(left, right) - exact).max() < 1e-27
    assert np.abs(accurate_product(1j * left, (1 + 1j) * right) - (1j - 1) * exact).max() < 1e-27
