"""Which columns of a matrix are combinations of earlier ones, up to the rounding in its entries."""

from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import EPS, Bools, Floats, Ints, Values
from cvxdesign.core.products import accurate_product, unit_scale
from cvxdesign.core.rows import Rows
from cvxdesign.errors import InvalidInput

# Entries that were computed, as cos(40 x) is, are off by many roundings of their column's spread.
# A shift adds only the one rounding of storage, which is why x + 1e14 is independent of 1.
COMPUTED_ERROR = 256 * EPS
# Within this factor of the noise, the rounding of Gram-Schmidt itself could decide the verdict.
CLOSE_CALL = 16.0
SAMPLE_ROWS = 512
# A dependence fails on a row that is off by this many times what rounding could explain.
CONTRADICTION = 4.0


class Elimination(NamedTuple):
    """The result of Gram-Schmidt on the columns of a matrix ``(k, n)``, in their order.

    Column j of the upper triangular ``combinations`` removes the earlier independent columns from
    column j. Where ``independent[j]``, what is left has mean square 1. Elsewhere it is noise, and
    is scaled so that 1 is the most that rounding could explain.
    """

    combinations: Values
    independent: Bools


def find_dependence(rows: Rows) -> tuple[Floats, Elimination]:
    """A scale for each column, and an elimination of the scaled columns that fits every row."""
    sizes, peaks = rows.reduce_blocks(_column_peaks, _highest_peaks)
    if not sizes.any():
        raise InvalidInput(
            f"At least one function must be non-zero somewhere; all {rows.width} are zero on all "
            f"{rows.count} points. Check the model, or give other candidates."
        )
    scale = unit_scale(sizes)
    size = min(rows.count, max(SAMPLE_ROWS, 4 * rows.width))
    sample = np.union1d(np.random.default_rng(0).choice(rows.count, size, replace=False), peaks)
    while True:
        found = _eliminate(rows.take(sample) * scale, rows.precision)
        unforeseen = np.setdiff1d(_surprising_rows(rows, scale, found), sample)
        if not len(unforeseen):
            return scale, found
        sample = np.union1d(sample, unforeseen)


def _eliminate(matrix: Values, precision: float) -> Elimination:
    """Orthogonalise columns of size about 1, whose entries are stored to ``precision``."""
    count, width = matrix.shape
    noise = _noise(matrix, precision)
    basis = np.zeros((width, count), dtype=matrix.dtype)
    sources = np.zeros((width, width), dtype=matrix.dtype)  # basis = sources @ matrix.T
    combinations = np.eye(width, dtype=matrix.dtype)
    independent = np.zeros(width, dtype=bool)
    rank = 0
    for j in range(width):
        earlier = basis[:rank], sources[:rank]
        rest, source = _project_out(matrix[:, j], combinations[:, j], *earlier)
        allowed = float(np.abs(source) @ noise)
        if allowed / CLOSE_CALL < np.abs(rest).max() < allowed * CLOSE_CALL:
            rest = accurate_product(matrix, source[:, None])[:, 0]
            rest, source = _project_out(rest, source, *earlier)
        if np.abs(rest).max() > allowed:
            norm = np.linalg.norm(rest)
            basis[rank], sources[rank] = rest / norm, source / norm
            combinations[:, j] = sources[rank] * np.sqrt(count)
            independent[j] = True
            rank += 1
        else:
            combinations[:, j] = source / (allowed or 1.0)
    return Elimination(combinations, independent)


def _noise(matrix: Values, precision: float) -> Floats:
    spread = np.abs(matrix - matrix.mean(axis=0)).max(axis=0)
    return precision * np.abs(matrix).max(axis=0) + COMPUTED_ERROR * spread


def _project_out(
    column: Values, source: Values, basis: Values, sources: Values
) -> tuple[Values, Values]:
    for _ in range(2):  # The second sweep removes what rounding left of the first.
        coefficients = (basis @ column.conj()).conj()
        column, source = column - coefficients @ basis, source - coefficients @ sources
    return column, source


def _column_peaks(block: Values, first: int) -> tuple[Floats, Ints]:
    sizes = np.abs(block)
    at = sizes.argmax(axis=0)
    return sizes[at, np.arange(len(at))], first + at


def _highest_peaks(parts: list[tuple[Floats, Ints]]) -> tuple[Floats, Ints]:
    sizes, rows = map(np.array, zip(*parts, strict=True))
    highest, part = _column_peaks(sizes, 0)
    return highest, rows[part, np.arange(len(part))]


def _surprising_rows(rows: Rows, scale: Floats, found: Elimination) -> Ints:
    """Rows that break a dependence, or that alone outweigh the sample in some direction."""
    limits = np.where(found.independent, np.sqrt(rows.count), CONTRADICTION)
    measure = found.combinations / limits

    def surprise(block: Values, _first: int) -> Floats:
        return np.abs((block * scale) @ measure).max(axis=1)

    return rows.largest(surprise, SAMPLE_ROWS, above=1.0)[0]
