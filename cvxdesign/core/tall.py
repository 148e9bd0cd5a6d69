"""Products of a tall matrix that is held in memory. Large ones are shared out by rows.

The blocks of rows depend on the shapes alone, so the result is the same on any number of cores.
"""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.core.parallel import in_parallel
from cvxdesign.core.products import squared_norms

# Multiplications in a block: a few milliseconds' worth, which repays starting a thread.
_BLOCK_WORK = 5e7
_MOST_BLOCKS = 16
# A block has this many rows for each column, or adding up Gram matrices costs too much.
_TALL = 4
# A triangle is multiplied in panels of at least this many columns, which skip most of its zeros.
_PANEL_COLUMNS, _MOST_PANELS = 128, 4


def product(rows: Values, matrix: Values) -> Values:
    """``rows @ matrix``."""
    if len(spans := _spans(rows, matrix.shape[-1])) == 1:
        return rows @ matrix
    multiply = _multiplier(matrix)
    result = np.empty((len(rows), matrix.shape[1]), np.result_type(rows, matrix))
    in_parallel(lambda span: multiply(rows[span], result[span]), spans)
    return result


def image_norms(rows: Values, matrix: Values) -> Floats:
    """The squared norm of each row of ``rows @ matrix``."""
    if len(spans := _spans(rows, matrix.shape[-1])) == 1:
        return squared_norms(rows @ matrix)
    multiply = _multiplier(matrix)
    return np.concatenate(
        in_parallel(lambda span: squared_norms(multiply(rows[span], None)), spans)
    )


def bilinear_forms(left: Values, matrix: Values, right: Values) -> Floats:
    """Re aᵢ S bᵢ* for the rows a of ``left`` and b of ``right``."""
    if right is left:  # Only the Hermitian part counts, and one triangle holds that.
        matrix = np.triu(matrix) + np.tril(matrix, -1).conj().T
    multiply = _multiplier(matrix)

    def of_span(span: slice) -> Floats:
        return np.einsum("ij,ij->i", multiply(left[span], None), right[span].conj()).real

    return np.concatenate(in_parallel(of_span, _spans(left, matrix.shape[1])))


def gram(rows: Values) -> Values:
    """Σ f* f over the rows f."""
    if len(spans := _spans(rows, rows.shape[-1])) == 1:
        return rows.conj().T @ rows
    return reduce(np.add, in_parallel(lambda span: rows[span].conj().T @ rows[span], spans))


def weighted_gram(left: Values, weights: Values, right: Values) -> Values:
    """Σ wᵢ aᵢ* bᵢ for the rows a of ``left`` and b of ``right``, and weights of either sign."""
    if len(spans := _spans(left, right.shape[1])) == 1:
        return (left.conj().T * weights) @ right

    def of_sign(rows: Values, signed: Values) -> Values:
        scaled = rows[signed > 0]
        scaled *= np.sqrt(signed[signed > 0])[:, None]
        return scaled.conj().T @ scaled

    def of_span(span: slice) -> Values:
        if right is not left or not np.isfinite(weights[span]).all():
            return left[span].conj().T @ (weights[span, None] * right[span])
        # BLAS forms the product of a matrix with itself in half the time.
        return of_sign(left[span], weights[span]) - of_sign(left[span], -weights[span])

    return reduce(np.add, in_parallel(of_span, spans))


def _spans(rows: Values, columns: int) -> list[slice]:
    """A power of two of equal blocks, which share out evenly."""
    if rows.size * columns < 2 * _BLOCK_WORK or rows.ndim != 2:
        return [slice(None)]
    most = min(
        int(rows.size * columns / _BLOCK_WORK), len(rows) // (_TALL * rows.shape[1]), _MOST_BLOCKS
    )
    count = 1 << max(most.bit_length() - 1, 0)
    return [slice(len(rows) * i // count, len(rows) * (i + 1) // count) for i in range(count)]


def _multiplier(matrix: Values) -> Callable[[Values, Values | None], Values]:
    """The map from a block, and perhaps a place for the result, to ``block @ matrix``."""
    width = matrix.shape[1]
    if width < 2 * _PANEL_COLUMNS or len(matrix) != width or np.tril(matrix, -1).any():
        return lambda block, out: np.matmul(block, matrix, out=out)
    edges = np.linspace(0, width, min(width // _PANEL_COLUMNS, _MOST_PANELS) + 1, dtype=int)

    def by_panels(block: Values, out: Values | None) -> Values:
        if out is None:
            out = np.empty(block.shape, np.result_type(block, matrix))
        for first, last in pairwise(edges):
            np.matmul(block[:, :last], matrix[:last, first:last], out=out[:, first:last])
        return out

    return by_panels
