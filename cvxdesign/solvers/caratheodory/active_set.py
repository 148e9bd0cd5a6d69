"""The last step to a vertex: Lawson and Hanson's active-set method, from a nearly right start.

It minimises ‖w @ rows − target‖ over w ≥ 0. The row most aligned with the residual enters, least
squares on the rows with weight follows, and a row whose weight would turn negative leaves.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from cvxdesign.core.arrays import EPS, Floats, Ints
from cvxdesign.solvers.caratheodory.elimination import eliminate_spare
from cvxdesign.solvers.caratheodory.halt import Halt
from cvxdesign.solvers.caratheodory.panels import pivoted_qr

# A residual this far below the terms of the sum is rounding error.
_ROUNDING = 2 * EPS
# The method is finite in exact arithmetic; this ends a cycle that rounding makes.
_ENTRIES_PER_COLUMN = 10
# Above this order one call to LAPACK would hold up Ctrl-C.
_LARGEST_LU = 2500


def settle(rows: Floats, target: Floats, start: Floats, distance: float, halt: Halt) -> Floats:
    """Minimise ‖w @ rows − target‖ over w ≥ 0, on independent rows.

    Rows have a norm of at most 1. One within ``distance`` of the span of others depends on them.
    """
    weights = start.copy()
    if _is_solved_directly(rows, target, weights, distance):
        return weights
    while True:
        indices = np.flatnonzero(weights)
        factors = pivoted_qr(rows[indices], distance, halt)
        if factors is None:
            return weights
        if len(factors.r) == len(indices):
            break
        weights[indices] = eliminate_spare(factors.basis(), weights[indices], halt)
    support = _ActiveSet(rows, target, weights, indices[factors.order], factors.q, factors.r)
    support.optimise(distance, halt)
    return weights


def _is_solved_directly(rows: Floats, target: Floats, weights: Floats, distance: float) -> bool:
    """Correct ``weights`` in place if they are on a clearly regular square system, and stay > 0.

    That is the usual vertex, and LU takes a sixth of the time of a pivoted QR.
    """
    indices = np.flatnonzero(weights)
    if len(indices) != len(target) or len(target) > _LARGEST_LU:
        return False
    factors, swaps, is_singular = lapack.dgetrf(rows[indices].T, overwrite_a=True)
    # With a norm of 1, this estimates 1 / ‖inverse‖₁: at most √n times the least singular value.
    if is_singular or not lapack.dgecon(factors, 1.0)[0] > len(target) * distance:
        return False
    corrected = weights[indices] + lapack.dgetrs(factors, swaps, target - weights @ rows)[0]
    if is_positive := bool(corrected.min() > 0):
        weights[indices] = corrected
    return is_positive


class _ActiveSet:
    """The rows with weight, and their QR factorisation. It changes ``weights`` in place."""

    def __init__(
        self, rows: Floats, target: Floats, weights: Floats, indices: Ints, q: Floats, r: Floats
    ) -> None:
        self.rows, self.target, self.weights = rows, target, weights
        self.indices, self.q, self.r = indices, q, np.asfortranarray(r)

    def optimise(self, distance: float, halt: Halt) -> None:
        """Take in the row that lowers the residual fastest, and fit again, until none lowers it."""
        terms = np.abs(self.target) + self.weights[self.indices] @ np.abs(self.rows[self.indices])
        noise = _ROUNDING * np.linalg.norm(terms)
        if np.linalg.norm(self._residual()) <= noise:
            return
        self._fit(halt)
        barred = np.zeros(len(self.rows), dtype=bool)
        for _ in range(_ENTRIES_PER_COLUMN * len(self.target)):
            # Outside the span, the residual's direction is accurate however short it is.
            residual = self._residual()
            residual -= self.q @ (residual @ self.q)
            size = np.linalg.norm(residual)
            if size <= noise or len(self.indices) == len(self.target) or halt():
                return
            slopes = np.where(barred | (self.weights > 0), 0, self.rows @ residual)
            entering = int(slopes.argmax())
            if slopes[entering] <= distance * size:
                return
            self._add(entering)
            self._fit(halt)
            barred[entering] = self.weights[entering] == 0

    def _residual(self) -> Floats:
        return self.target - self.weights @ self.rows

    def _fit(self, halt: Halt) -> None:
        """Go towards the least-squares weights, and drop the rows that reach zero on the way."""
        while len(self.indices) and not halt():
            held = self.weights[self.indices]
            step = scipy.linalg.solve_triangular(
                self.r, self._residual() @ self.q, check_finite=False
            )
            falling = np.flatnonzero(held + step <= 0)
            if not len(falling):
                self.weights[self.indices] += step
                return
            room = held[falling] / np.maximum(-step[falling], np.finfo(float).tiny)
            self.weights[self.indices] = np.maximum(held + room.min() * step, 0)
            self._drop(falling[room.argmin()])

    def _add(self, row: int) -> None:
        column, place = self.rows[row], len(self.indices)
        if place:
            self.q, self.r = scipy.linalg.qr_insert(
                self.q, self.r, column, place, "col", rcond=0.0, check_finite=False
            )
        else:
            self.q, self.r = scipy.linalg.qr(column[:, None], mode="economic")
        self.indices = np.append(self.indices, row)

    def _drop(self, place: int) -> None:
        self.weights[self.indices[place]] = 0
        self.indices = np.delete(self.indices, place)
        q, r = scipy.linalg.qr_delete(
            self.q, self.r, place, which="col", overwrite_qr=True, check_finite=False
        )
        self.q, self.r = q[:, : len(self.indices)], r[: len(self.indices)]
