"""Factorisations that pick independent rows, a panel at a time.

LAPACK would do each in one call, which for thousands of rows takes seconds that neither Ctrl-C
nor a time limit can cut short. Its pivoted QR is also bound by memory. Here nearly all the work
is in matrix products of a fraction of a second.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.core.products import squared_norms
from cvxdesign.core.threads import threads_for
from cvxdesign.solvers.caratheodory.halt import Halt

# Exchanges of rows that are gathered into one matrix product.
DELAYED_EXCHANGES = 48
_LU_PANEL = 192
_QR_PANEL = 128
# Workspace for each column, which lets LAPACK use its blocked code.
_LAPACK_BLOCK = 64
# A pivot this far below the best one on offer waits for a later panel.
_PIVOT_RATIO = 0.1


class Basis(NamedTuple):
    """``rows[order[rank:]] ≈ coordinates @ rows[order[:rank]]``; rank is the second extent."""

    order: Ints
    coordinates: Floats


class PivotedQR(NamedTuple):
    """``rows[order].T ≈ q @ r``, where ``q`` has as many columns as the rows have rank."""

    q: Floats
    r: Floats
    order: Ints

    def basis(self) -> Basis:
        """The dependent rows in terms of the others."""
        rank = len(self.r)
        return Basis(self.order, blas.dtrsm(1.0, self.r[:, :rank], self.r[:, rank:]).T)


def subtract_product(matrix: Floats, left: Floats, right: Floats) -> None:
    """``matrix -= left @ right`` with no temporary. ``matrix`` must be C-contiguous."""
    if matrix.size and len(right):
        with threads_for(matrix.size * len(right)):
            blas.dgemm(-1.0, right.T, left.T, 1.0, matrix.T, overwrite_c=True)


def _inner_products(left: Floats, right: Floats) -> Floats:
    with threads_for(left.size * len(right)):
        return np.asarray(blas.dgemm(1.0, right.T, left.T, trans_a=True).T)


def pivoted_basis(rows: Floats, halt: Halt) -> Basis | None:
    """As many basic rows as there are columns, by Gauss-Jordan elimination; None if halted.

    No rank is decided: a dependent column merely makes one row too many basic.
    """
    work, order = np.array(rows, order="C"), np.arange(len(rows))
    width = work.shape[1]
    for start in range(0, width, _LU_PANEL):
        if halt():
            return None
        stop = min(start + _LU_PANEL, width)
        size = stop - start
        factors, swaps, _ = lapack.dgetrf(work[start:, start:stop])
        source = lapack.dlaswp(np.arange(start, len(rows), dtype=float)[:, None], swaps)
        source = source[:, 0].astype(np.int64)
        moved = np.flatnonzero(source != np.arange(start, len(rows)))
        order[start + moved] = order[source[moved]]
        multiples = blas.dtrsm(1.0, factors[:size], factors[size:], side=1, lower=1, diag=1)
        if size < width:
            work[start + moved] = work[source[moved]]
            subtract_product(work[stop:], multiples, work[start:stop])
        work[stop:, start:stop] = multiples
    return Basis(order, work[width:])


def pivoted_qr(rows: Floats, distance: float, halt: Halt) -> PivotedQR | None:
    """Take rows until the others are within ``distance`` of their span; None if halted."""
    if 0 < len(rows) <= _QR_PANEL:
        return None if halt() else _one_panel(rows, distance)
    rest, waiting = np.array(rows, order="C"), np.arange(len(rows))
    most = min(rows.shape)
    directions, r = np.empty((most, rows.shape[1])), np.zeros((most, len(rows)))
    taken: list[int] = []
    while (rank := len(taken)) < most:
        if halt():
            return None
        chosen, new = _next_panel(rest, directions[:rank], distance)
        if not len(chosen):
            break
        directions[rank : rank + len(new)] = new
        parts = _inner_products(rest, new)
        r[rank : rank + len(new), waiting] = parts.T
        taken += waiting[chosen].tolist()
        rest, waiting = np.delete(rest, chosen, 0), np.delete(waiting, chosen)
        subtract_product(rest, np.delete(parts, chosen, 0), new)
    order = np.concatenate([np.array(taken, dtype=np.int64), waiting])
    return PivotedQR(directions[:rank].T, np.triu(r[:rank, order]), order)


def _one_panel(rows: Floats, distance: float) -> PivotedQR:
    # LAPACK is called directly: on a few dozen rows, scipy's checks take most of the time.
    room = _LAPACK_BLOCK * (len(rows) + 1)
    packed, order, factors, _, _ = lapack.dgeqp3(rows.T, room)
    rank = np.count_nonzero(np.abs(packed.diagonal()) > distance)
    q = lapack.dorgqr(packed[:, :rank], factors[:rank], room)[0] if rank else packed[:, :0]
    is_upper = np.arange(rank)[:, None] <= np.arange(len(rows))
    return PivotedQR(q, packed[:rank] * is_upper, order.astype(np.int64) - 1)


def _next_panel(rest: Floats, earlier: Floats, distance: float) -> tuple[Ints, Floats]:
    """Some of the longest rows of ``rest``, and orthonormal directions that span them."""
    longest = np.argsort(-squared_norms(rest), kind="stable")[:_QR_PANEL]
    q, r, order = _one_panel(rest[longest], distance)
    pivots = np.abs(r.diagonal())[: rest.shape[1] - len(earlier)]
    if not len(pivots):
        return longest[:0], rest[:0]
    least = distance if len(longest) == len(rest) else max(distance, _PIVOT_RATIO * pivots[0])
    count = int(np.sum(pivots > least))
    new = np.ascontiguousarray(q[:, :count].T)
    if count and len(earlier):
        # Short remainders have lost their orthogonality to the earlier directions.
        subtract_product(new, _inner_products(new, earlier), earlier)
        upper, failed = lapack.dpotrf(_inner_products(new, new))
        count = failed - 1 if failed else count
        new = blas.dtrsm(1.0, upper[:count, :count], new[:count].T, side=1).T
    return longest[order[:count]], new
