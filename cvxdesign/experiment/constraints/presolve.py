"""Linear constraints that amount to caps, which every solver meets exactly and prices for free."""

from typing import Any

import numpy as np
import scipy.sparse

from cvxdesign.core.arrays import Bools, Floats


def row_ranges(matrix: Any) -> tuple[Floats, Floats]:
    """The lowest and the highest entry, stored or zero, of each row of a CSR matrix."""
    entries = np.diff(matrix.indptr)
    lowest, highest = np.zeros((2, len(entries)))
    if len(rows := np.flatnonzero(entries)):
        lowest[rows] = np.minimum.reduceat(matrix.data, matrix.indptr[rows])
        highest[rows] = np.maximum.reduceat(matrix.data, matrix.indptr[rows])
    is_full = entries == matrix.shape[1]
    return np.where(is_full, lowest, lowest.clip(max=0)), np.where(
        is_full, highest, highest.clip(0)
    )


def implied_caps(
    matrix: Any, extra: Any, offsets: Floats, equations: int, inequalities: int
) -> tuple[Bools, Floats]:
    """Which rows follow from w ≥ 0, Σ w = 1 and some caps; and those caps.

    The CSR matrices have the columns of the weights, and of auxiliary variables. Their first rows
    are equations, and the next are inequalities ``matrix @ w + extra @ u <= offsets``.
    """
    rows = np.arange(len(offsets))
    is_equation = rows < equations
    is_inequality = ~is_equation & (rows < equations + inequalities)
    implied, caps = is_inequality & (offsets == np.inf), np.ones(matrix.shape[1])
    entries, (lowest, highest) = np.diff(matrix.indptr), row_ranges(matrix)
    is_plain = (np.diff(extra.indptr) == 0) & np.isfinite([offsets, lowest, highest]).all(axis=0)

    single = np.flatnonzero(is_plain & is_inequality & (entries == 1))
    columns, slopes = matrix[single].indices, matrix[single].data
    is_cap = slopes > 0
    implied[single[is_cap | (offsets[single] >= 0)]] = True
    np.minimum.at(caps, columns[is_cap], offsets[single[is_cap]] / slopes[is_cap])

    # A mean that must be as low as its lowest term, or as high as its highest, excludes the others.
    is_forcing = (is_equation | is_inequality) & (lowest == offsets)
    is_forcing = is_plain & (is_forcing | (is_equation & (highest == offsets)))
    caps[_differs(matrix[is_forcing], offsets[is_forcing]) & (caps > 0)] = 0.0
    return implied | is_forcing, caps


def _differs(matrix: Any, offsets: Floats) -> Bools:
    """The columns with an entry, stored or zero, that is not the offset of its row."""
    stored = scipy.sparse.coo_array(matrix)
    wanted = offsets[stored.row]
    changes = (stored.data != wanted).astype(float) - (wanted != 0)
    return np.bincount(stored.col, changes, matrix.shape[1]) + np.count_nonzero(offsets) > 0
