"""Fewer atoms than a vertex has, where the moments need only be met to a tolerance.

Lawson and Hanson's algorithm for nonnegative least squares adds the atom that best matches the
residual, and refits all weights. Stopped at the tolerance, it is the usual way to empirical
cubature (Farhat, Avery, Chapman and Cortial, 2014). It runs here with each usual scaling of atoms
and moments. Then atoms are taken away one at a time, for as long as exchanging the others for
better ones brings the errors back within the tolerance.
"""

import math
from collections.abc import Iterator

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Ints
from cvxdesign.core.budget import Budget
from cvxdesign.core.context import Context
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.limits import require_memory
from cvxdesign.core.measure import RowMeasure
from cvxdesign.core.outer import real_coordinates

optimize = LazyModule("scipy.optimize")

# Multiplications for the exchanges: a few seconds. Each try counts as at least the second figure.
_EXCHANGE_WORK, _CALL_WORK = 1e10, 3e6
# Removals that are tried at each size, and the sweeps of exchanges after each.
_REMOVALS, _SWEEPS = 3, 10
# Sweeps end once one leaves more than this part of the error.
_STALLED = 0.9
# Reweightings that take a least-squares fit towards the least largest error (Lawson, 1961).
_REWEIGHTINGS = 30
# An atom with less than this part of its length outside the span of the others adds nothing.
_DEPENDENT = 1e-13
# Arrays the size of the data that exist at once.
_COPIES = 4


def fewer_atoms(
    measure: RowMeasure, vertex: tuple[Ints, Floats], tol: float, goal: int, context: Context
) -> tuple[Ints, Floats]:
    """The fewest rows found that meet ``tol``, with their weights. It stops at ``goal`` rows."""
    with context.stage("fewer atoms", "greedy", len(vertex[0])) as outcome:
        fit = _SubsetFit(measure, tol, context)
        best = vertex[0], np.ldexp(vertex[1], measure.exponent)
        for column_scales, is_normalised in fit.scalings():
            if len(best[0]) > goal:
                best = fit.greedy(column_scales, is_normalised, len(best[0])) or best
        budget = Budget(context, _EXCHANGE_WORK)
        while len(best[0]) > goal and (smaller := fit.without_one(*best, budget)) is not None:
            best = smaller
        outcome.size_out = len(best[0])
        outcome.status = "size reached" if len(best[0]) <= goal else "no atom to spare"
        if len(best[0]) > goal and not budget.affords():
            outcome.status = "time limit" if context.expired() else "budget spent"
    order = np.argsort(best[0])
    return best[0][order], np.ldexp(best[1][order], -measure.exponent)


class _SubsetFit:
    """The atoms with mass as rows: 1 and their values, each column over its scale Σ wᵢ|vᵢ|."""

    def __init__(self, measure: RowMeasure, tol: float, context: Context) -> None:
        rows, self._context = measure.rows, context
        require_memory(
            "compress with size=, which loads the values",
            _COPIES * rows.count,
            rows.width + 1,
            itemsize=8 if rows.is_real else 16,
        )
        weights = measure.weights_at(np.arange(rows.count))
        values = np.column_stack([np.ones(rows.count), rows.take(np.arange(rows.count))])
        values[weights == 0] = 0
        scales = weights @ np.abs(values)
        scales[scales == 0] = 1
        self._is_real = rows.is_real
        self._scales = scales if rows.is_real else np.tile(scales, 2)
        self._atoms = real_coordinates(values / scales)
        self._target = weights @ self._atoms
        # The certificate adds its own rounding to each error.
        self._tol = tol * (1 - 1e-9) - 64 * EPS

    def scalings(self) -> Iterator[tuple[Floats, bool]]:
        """Factors on the columns, and whether atoms compete as unit vectors."""
        for factors in (np.ones(len(self._scales)), self._scales / self._scales.max()):
            yield factors, True
            yield factors, False

    def _errors(self, rows: Ints, weights: Floats) -> Floats:
        errors = weights @ self._atoms[rows] - self._target
        return np.abs(errors) if self._is_real else np.tile(np.hypot(*np.split(errors, 2)), 2)

    def _fitted(self, rows: Ints, factors: Floats) -> tuple[Ints, Floats, Floats]:
        """The rows that keep a weight in a scaled fit, those weights, and the scaled residual."""
        self._context.progress.step(f"fitting {len(rows)} atoms")
        matrix, target = self._atoms[rows] * factors, self._target * factors
        lengths = np.linalg.norm(matrix, axis=1).clip(np.finfo(float).tiny)
        basis, triangle = np.linalg.qr(matrix.T / lengths)
        try:
            weights = optimize.nnls(triangle, target @ basis, maxiter=30 * len(rows))[0] / lengths
        except RuntimeError:  # it cycles on rows that are dependent to rounding
            weights = np.zeros(len(rows))
        return rows[weights > 0], weights[weights > 0], target - weights @ matrix

    def _within_tol(self, rows: Ints, weights: Floats) -> tuple[Ints, Floats] | None:
        """These rows, or some of them, with weights whose largest error meets the tolerance."""
        shares = np.full(len(self._target), 1 / len(self._target))
        for step in range(_REWEIGHTINGS if len(rows) else 0):
            errors = self._errors(rows, weights)
            if errors.max() <= self._tol:
                return rows, weights
            if self._context.expired():
                break
            if step:
                # The errors of a weighted fit bound the least largest error from below.
                if shares @ errors**2 > self._tol**2:
                    return None
                shares = shares * errors / (shares @ errors)
            rows, weights, _ = self._fitted(rows, np.sqrt(shares))
            if not len(rows):
                break
        return None

    def greedy(
        self, factors: Floats, is_normalised: bool, below: int
    ) -> tuple[Ints, Floats] | None:
        """Lawson and Hanson's iterates, until one on under ``below`` rows meets the tolerance."""
        lengths = np.linalg.norm(self._atoms * factors, axis=1) if is_normalised else np.ones(1)
        lengths[lengths == 0] = math.inf
        rows, residual = np.empty(0, dtype=np.int64), self._target * factors
        # The support shrinks now and then, so it may pass the bound and come back.
        while len(rows) < 2 * below and not self._context.expired():
            gains = self._atoms @ (residual * factors) / lengths
            gains[rows] = -math.inf
            before = np.linalg.norm(residual)
            rows, weights, residual = self._fitted(np.append(rows, gains.argmax()), factors)
            if len(rows) < below and (found := self._within_tol(rows, weights)) is not None:
                return found
            if not np.linalg.norm(residual) < before:
                break
        return None

    def without_one(
        self, rows: Ints, weights: Floats, budget: Budget
    ) -> tuple[Ints, Floats] | None:
        """A fit on fewer rows, from the removal of a light one and exchanges of the rest."""
        ones = np.ones(len(self._target))
        significances = weights * np.linalg.norm(self._atoms[rows], axis=1)
        for removed in np.argsort(significances)[:_REMOVALS] if len(rows) > 1 else ():
            if self._context.expired():
                break
            kept, fitted, residual = self._fitted(np.delete(rows, removed), ones)
            for _ in range(_SWEEPS):
                before = np.linalg.norm(residual)
                for place in range(len(rows) - 1):
                    if (found := self._within_tol(kept, fitted)) is not None:
                        return found
                    work = self._atoms.size * (len(kept) + 3) + _CALL_WORK
                    budget.spend(work)
                    if not budget.affords():
                        return None
                    others = np.delete(kept, place) if len(kept) == len(rows) - 1 else kept
                    trial = self._fitted(np.append(others, self._best_partner(others)), ones)
                    if np.linalg.norm(trial[2]) < np.linalg.norm(residual):
                        order = np.argsort(trial[0])
                        kept, fitted, residual = trial[0][order], trial[1][order], trial[2]
                if np.linalg.norm(residual) > _STALLED * before:
                    break
            if (found := self._within_tol(kept, fitted)) is not None:
                return found
        return None

    def _best_partner(self, rows: Ints) -> int:
        """The atom that, with a positive weight, lowers the squared error of these rows most."""
        basis = np.linalg.qr(self._atoms[rows].T)[0]
        outside = self._atoms - (self._atoms @ basis) @ basis.T
        lengths = np.sqrt(np.einsum("ij,ij->i", outside, outside))
        lengths[lengths <= _DEPENDENT * lengths.max()] = math.inf
        gains = outside @ (self._target - basis @ (self._target @ basis)) / lengths
        gains[rows] = -math.inf
        return int(gains.argmax())
