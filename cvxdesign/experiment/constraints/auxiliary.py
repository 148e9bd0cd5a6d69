"""How large the auxiliary variables u of a region can be, from linear inequalities C u ≤ c.

Rounding keeps Bᵀy from being exactly 0, and u multiplies what is left. So a bound needs their size.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cvxdesign.core.arrays import EPS, Bools, Floats, Ints

# Each round carries a bound through one more atom of a nested expression.
_ROUNDS = 32


@dataclass(frozen=True, eq=False)
class AuxiliarySizes:
    """|uₖ| ≤ ``own``ₖ + θₖ ``shared``ₖ, where the θₖ ≥ 0 of one ``budget`` sum to 1 at most.

    A thousand variables with a bounded sum can each be large, but not all at once.
    """

    own: Floats
    shared: Floats
    budget: Ints
    is_assumed: Bools

    @classmethod
    def implied_by(
        cls, matrix: scipy.sparse.sparray, limits: Floats, assumed: float
    ) -> AuxiliarySizes:
        """For ``matrix @ u <= limits``. A variable with no bound is taken to be ``assumed``."""
        entries = scipy.sparse.coo_array(matrix)
        entries.eliminate_zeros()
        with np.errstate(over="ignore", invalid="ignore"):
            lower, upper = _intervals(entries, limits)
            ends = np.where(entries.data > 0, lower[entries.col], upper[entries.col])
            room = _room(entries, limits, ends) - entries.data * ends
            reach = np.abs(room / entries.data)
            shares = np.abs(ends) + reach / np.bincount(entries.row)[entries.row]
        own = np.maximum(-lower, upper).clip(0)
        is_assumed = np.isinf(own)
        shared, budget = np.zeros(len(own)), np.zeros(len(own), dtype=np.int64)
        useful = np.flatnonzero(shares < own[entries.col])
        useful = useful[np.argsort(shares[useful], kind="stable")]
        columns, first = np.unique(entries.col[useful], return_index=True)
        best = useful[first]
        own[is_assumed] = assumed
        own[columns], is_assumed[columns] = np.abs(ends[best]), False
        shared[columns], budget[columns] = reach[best], entries.row[best]
        return cls(own, shared, budget, is_assumed)

    def largest_sum(self, coefficients: Floats) -> float:
        """A bound on Σ ``coefficients``ₖ |uₖ|, for coefficients that are not negative."""
        largest = np.zeros(self.budget.max(initial=0) + 1)
        np.maximum.at(largest, self.budget, coefficients * self.shared)
        return float(coefficients @ self.own + largest.sum())


def _intervals(entries: scipy.sparse.coo_array, limits: Floats) -> tuple[Floats, Floats]:
    """Bound propagation: a row bounds each variable, given the bounds on its others."""
    lower, upper = np.full(entries.shape[1], -np.inf), np.full(entries.shape[1], np.inf)
    is_positive = entries.data > 0
    for _ in range(_ROUNDS):
        widths = upper - lower
        ends = np.where(is_positive, lower[entries.col], upper[entries.col])
        bounds = _room(entries, limits, ends) / entries.data
        np.fmin.at(upper, entries.col[is_positive], bounds[is_positive])
        np.fmax.at(lower, entries.col[~is_positive], bounds[~is_positive])
        if np.isfinite(widths).all() and (upper - lower >= widths / 2).all():
            break
    return lower, upper


def _room(entries: scipy.sparse.coo_array, limits: Floats, ends: Floats) -> Floats:
    """The most that each entry's term can be, when the others of its row are at their ``ends``."""

    def row_sums(values: Floats | Bools) -> Floats:
        return np.bincount(entries.row, values, len(limits))[entries.row]

    terms = entries.data * ends
    is_open = ~np.isfinite(terms)
    terms[is_open] = 0.0
    sizes = row_sums(np.abs(terms)) + np.abs(limits[entries.row])
    rounding = (row_sums(~is_open) + 8) * EPS * sizes
    room = limits[entries.row] - (row_sums(terms) - terms) + rounding
    return np.where(row_sums(is_open) > is_open, np.inf, room)
