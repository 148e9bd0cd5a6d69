"""Matrix products that stay accurate when their terms cancel."""

import math

import numpy as np

from cvxdesign.core.arrays import Floats, Values

# If any side of a product is shorter than this, slicing costs more than numpy's own loop.
_SHORTEST_SIDE = 12


def squared_norms(matrix: Values) -> Floats:
    """The squared Euclidean norm of each row, or of each block of rows along the first axis."""
    if matrix.ndim > 2:
        matrix = matrix.reshape(len(matrix), math.prod(matrix.shape[1:]))
    if matrix.dtype.kind == "c":
        matrix = np.ascontiguousarray(matrix).view(float)
    return np.einsum("ij,ij->i", matrix, matrix)


def unit_scale(sizes: Floats) -> Floats:
    """Powers of two, which multiply without rounding, that bring these sizes near 1."""
    return np.ldexp(1.0, -np.frexp(sizes)[1].clip(-1022, 1022))


def accurate_product(left: Values, right: Values) -> Values:
    """``left @ right`` with an error near 1e-29 of the largest terms, plus the final rounding.

    Each factor is cut into two slices of few bits and a remainder. Products of slices, and their
    sums, are exact in float64 in any order, so BLAS can form them (the splitting of Ozaki, Ogita,
    Oishi and Rump). Entries must be far from overflow.
    """
    bits = _slice_bits(left.shape[1])
    left_high, left_middle, left_low = _slices(left, bits, axis=1)
    high, middle, low = _slices(right, bits, axis=0)
    exact = left_high @ high + left_high @ middle + left_middle @ high
    return exact + (left_high @ low + left_middle @ (middle + low) + left_low @ right)


def extended_product(left: Floats, right: Values) -> Values:
    """``left @ right`` in the precision of the real ``right``, which may be extended.

    numpy has no BLAS for that. One slice of each factor leaves a rest that is small enough.
    """
    if right.dtype == np.float64 or min(*left.shape, right.shape[1]) < _SHORTEST_SIDE:
        return left.dot(right)
    bits, short = _slice_bits(len(right)), right.astype(float)
    left_high, high = _slices(left, bits, axis=1)[0], _slices(short, bits, axis=0)[0]
    rest = left_high @ (right - high).astype(float) + (left - left_high) @ short
    return (left_high @ high).astype(right.dtype) + rest


def _slice_bits(terms: int) -> int:
    # Two bits are spare: one for complex products, one for adding up the three exact terms.
    return (51 - math.ceil(math.log2(max(terms, 1)))) // 2


def _slices(matrix: Values, bits: int, axis: int) -> tuple[Values, Values, Values]:
    _, exponents = np.frexp(np.abs(matrix).max(axis=axis, keepdims=True, initial=0.0))
    # Adding and subtracting this rounds to a multiple of 2^(exponent - bits).
    shift = np.ldexp(1.5, exponents + 52 - bits) * (1 + 1j if matrix.dtype.kind == "c" else 1)
    high = (matrix + shift) - shift
    rest = matrix - high
    shift = shift * 2.0**-bits
    middle = (rest + shift) - shift
    return high, middle, rest - middle
