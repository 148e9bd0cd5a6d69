"""The moment equations on a working set of candidates, grown by pricing the rest."""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.core.context import Context
from cvxdesign.solvers.caratheodory.nnls import nonnegative_weights
from cvxdesign.solvers.moments.candidates import Pool, candidate_pools
from cvxdesign.solvers.moments.witness import Witness, checked_witness, combination
from cvxdesign.spaces.moments import Moments

# Candidates per moment in a working set. About half of all random sets of two per moment carry
# exact weights, and nearly all of four.
_PER_MOMENT = 4
_SPARE = 24
_MOST_ROUNDS = 100
# An equation less important than this is scaled down, so that its noise stays under 1e-6.
_FULL_IMPORTANCE = 1e-10
# A least-squares residual this small means that the working set carries exact weights.
_FEASIBLE = 1e-13
# With more values, least squares takes too long over its set-up to begin past a time limit.
_LARGE = 2**23


def equation_scales(moments: Moments) -> Floats:
    """The factor with which each equation enters a program."""
    return np.minimum(moments.importance / _FULL_IMPORTANCE, 1)


def exact_candidates(moments: Moments, context: Context) -> Floats:
    """The user's candidates or finite domain; else a working set that carries exact weights."""
    for pool in candidate_pools(moments, context, generous=True):
        if context.options.candidates is not None or moments.domain.is_finite:
            return pool.points
        working = WorkingMoments(moments, pool, context)
        working.price("pricing")
        if working.is_feasible:
            break
    return working.points


class WorkingMoments:
    """``values`` holds the scaled moments of the pool's ``rows``; ``target`` is their goal."""

    def __init__(
        self, moments: Moments, pool: Pool, context: Context, *, is_whole: bool = False
    ) -> None:
        """The first rows are the whole pool, or else a random part and the favoured ones."""
        self._moments, self.pool, self._context = moments, pool, context
        self._scale = equation_scales(moments)
        self.importance = moments.importance / self._scale
        self.target = moments.target * self._scale
        self._size = _PER_MOMENT * moments.count + _SPARE
        self.is_feasible = False
        count = len(pool.points)
        rows = np.sort(context.rng.choice(count, min(count, self._size), replace=False))
        if is_whole:
            rows = np.arange(count)
        elif pool.favoured is not None:
            rows = np.union1d(rows, np.flatnonzero(pool.favoured))
        self.select(rows)

    @property
    def points(self) -> Floats:
        return self.pool.points[self.rows]

    def rule(self, weights: Floats) -> Rule:
        """The rule with these weights on the working set."""
        return self.pool.rule(self.rows, weights)

    def combination(self, coefficients: Floats, points: Floats) -> Floats:
        """A combination of the scaled moments, at any points."""
        return combination(self._moments, coefficients * self._scale, points)

    def error(self, weights: Floats) -> float:
        """How far the weights are from meeting the equations."""
        return float(np.linalg.norm((weights @ self.values - self.target) * self.importance))

    def price(self, name: str) -> tuple[Floats, Witness | None]:
        """Add candidates until exact weights exist. Returns the least-squares weights.

        The residual r of the nearest point prices the pool: a candidate helps if g·r > 0. If none
        does, −r is Farkas' witness.
        """
        with self._context.stage(name, "nnls", len(self.pool.points)) as outcome:
            witness = None
            for outcome.iterations in range(1, _MOST_ROUNDS + 1):
                weights = self._nearest()
                residual = self.target - weights @ self.values
                outcome.size_out = int(np.count_nonzero(weights))
                self.is_feasible = self.error(weights) <= _FEASIBLE
                if self.is_feasible or self._context.expired():
                    outcome.status = "optimal" if self.is_feasible else "time limit"
                    break
                outcome.status = "inexact"
                entering = self._most_helpful(residual)
                if not entering.size or outcome.iterations == _MOST_ROUNDS:
                    witness = checked_witness(
                        self._moments, -residual * self._scale, self.pool.points
                    )
                    outcome.status = "infeasible" if witness else "inexact"
                    break
                self._context.progress.step(f"pricing, residual {self.error(weights):.1e}")
                self.select(np.concatenate([self._worth_keeping(weights, residual), entering]))
        return weights, witness

    def _nearest(self) -> Floats:
        if self.values.size > _LARGE and self._context.expired():
            return np.full(len(self.rows), 1 / len(self.rows))
        return nonnegative_weights(self.values, self.target, self._context)

    def _most_helpful(self, residual: Floats) -> Ints:
        if len(self.rows) == len(self.pool.points):
            return self.rows[:0]
        gains = self.combination(residual, self.pool.points)
        # Inside the working set a positive gain is rounding, which gives its level.
        level = max(2 * gains[self.rows].max(), 1e-6 * residual @ residual)
        helpful = np.flatnonzero(gains > level)
        # The best are often neighbours, so half of the newcomers are drawn from all that help.
        best = helpful[np.argsort(-gains[helpful])[: self._size // 4]]
        return np.union1d(best, self._context.rng.permutation(helpful)[: self._size // 4])

    def _worth_keeping(self, weights: Floats, residual: Floats) -> Ints:
        order = np.lexsort((-self.values @ residual, weights == 0))
        return self.rows[order[: 3 * self._size // 4]]

    def select(self, rows: Ints) -> None:
        """Make these rows of the pool the working set."""
        self.rows = rows
        self.values = self._moments.values(self.pool.points[rows])
        if self._scale.min() < 1:
            self.values = self.values * self._scale
