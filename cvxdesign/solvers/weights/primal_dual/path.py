"""Optimal weights on a working set under linear constraints, by following the central path.

The equations are E w + z = b, whose first row is Σ w = 1, and where z ≥ 0 is zero for an equality.
With the objective's curvature and the barrier of the bounds on w in K, a step solves

    K dw + Eᵀ dy = s − Eᵀ y + pull,    E dw − (z / y) dy = b − E w − target / y.

The start need not be feasible. If no weights are, y soon shows it, and then prices the candidates
by how much they would help.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import EPS, Bools, Floats, Values
from cvxdesign.core.context import Context
from cvxdesign.experiment.criteria import Dual
from cvxdesign.experiment.weight_set import WeightSet, support
from cvxdesign.solvers.weights.mehrotra import (
    MAX_STEPS,
    Direction,
    Orthant,
    complementarity,
    predictor_corrector,
    step_lengths,
)
from cvxdesign.solvers.weights.primal_dual.equations import Equations
from cvxdesign.solvers.weights.primal_dual.objective import Objective

# Constraints are scaled to terms near 1. They may be missed by this part of the gap asked for.
_MISS_PER_GAP = 1e-2
# Inequalities that add up to an equation leave no interior. This much room keeps y bounded.
_ROOM_PER_GAP = 1e-3
# A start is moved at most this far towards the centre, and one from nothing counts as that far.
_MAX_CENTRING = 0.3
_FIRST_BARRIER = 0.1  # As a part of the first gap.
# A step is progress if it leaves no more than this part of the least gap so far.
_PROGRESS = 0.9
# Once the barrier is this part of the gap, a few steps without progress mean that rounding has won.
_SPENT_BARRIER, _STALLED_STEPS, _HOPELESS_STEPS = 0.5, 3, 25
# A warm start that stalls above this gap has come too near the boundary, and a cold one is tried.
_JAMMED = 1e-8


class Iterate(NamedTuple):
    """Weights, and a dual point with trace(M N) = 1. ``multipliers`` are those of the region.

    ``gap`` includes what the constraints are missed by, and is infinite if they cannot be met.
    """

    weights: Floats
    is_used: Bools
    dual: Dual | None
    multipliers: Floats
    gap: float


# The objective at some weights, a given share of the way from an earlier dual to a central one.
Start = Callable[[Floats, Dual | None, float], Objective]


class _Point(NamedTuple):
    objective: Objective
    bounds: Orthant  # The slacks are w, upper − w if there are caps, and z.
    multipliers: Floats  # y, which repeats the last duals in the rows of inequalities


class Path:
    """The central path for ``count`` rows with positive caps, down to a gap of ``tol``."""

    def __init__(self, allowed: WeightSet, count: int, tol: float) -> None:
        self.count, self.upper, self.tol = count, allowed.upper, tol
        self.matrix, self.offsets = np.ones((1, count)), np.ones(1)
        self.inequalities = np.zeros(0, np.int64)
        if allowed.region is not None and (linear := allowed.region.linear()) is not None:
            matrix, lower, upper = linear
            self.matrix = np.vstack([self.matrix, matrix.toarray()])
            self.offsets = np.append(1.0, upper)
            self.inequalities = 1 + np.flatnonzero(lower < upper)
            self.offsets[self.inequalities] += _ROOM_PER_GAP * tol
        self.signs = np.array([[1.0]] if self.upper is None else [[1.0], [-1.0]])
        self.bounded = len(self.signs) * count

    def followed(self, start: Start, earlier: Iterate | None, context: Context) -> Iterate:
        """Its end, or the best iterate. Raises ``LinAlgError`` if it cannot start."""
        found = self._from(start, earlier, context)
        if earlier is None or not max(self.tol, _JAMMED) < found.gap < np.inf or context.expired():
            return found
        return min(found, self._from(start, None, context), key=lambda iterate: iterate.gap)

    def _from(self, start: Start, earlier: Iterate | None, context: Context) -> Iterate:
        point, is_used = self._first(start, earlier), np.ones(self.count, bool)
        best, stalled, tol, seconds = None, 0, self.tol, 0.0
        for step in range(MAX_STEPS):
            iterate, stalled = self._iterate(point, is_used), stalled + 1
            if iterate.gap == np.inf:
                return iterate
            # The start does not know which weights vanish, so the first step replaces it.
            if best is None or step == 1 or iterate.gap < _PROGRESS * best.gap:
                stalled = 0
            if best is None or step == 1 or iterate.gap < best.gap:
                best = iterate
            objective = point.objective
            barrier = complementarity([point.bounds, *objective.cones]) / objective.unit
            patience = _STALLED_STEPS if barrier < _SPENT_BARRIER * tol else _HOPELESS_STEPS
            if (
                (step and iterate.gap <= tol)
                or stalled >= patience
                or context.expires_within(seconds)
            ):
                break
            context.iterations += 1
            context.progress.step(f"weights on {self.count} points, gap {iterate.gap:.0e}")
            least = max(tol / 4, min(objective.least_barrier * iterate.gap, barrier))
            started = time.perf_counter()
            try:
                point, is_used = self._stepped(point, least * objective.unit)
            except np.linalg.LinAlgError:
                break
            seconds = time.perf_counter() - started
        assert best is not None
        return best

    def _iterate(self, point: _Point, is_used: Bools) -> Iterate:
        objective, (slacks, _), multipliers = point
        weights, terms = slacks[: self.count], multipliers @ self.matrix
        misses = self.offsets - self.matrix @ weights
        net = objective.sensitivities - terms
        gap = support(net, self.upper).most - float(net @ weights) + objective.own_gap
        gap = (abs(gap) + float(np.abs(multipliers * misses).sum())) / objective.unit
        misses[self.inequalities] = misses[self.inequalities].clip(max=0)
        gap = max(gap, np.abs(misses).max() / _MISS_PER_GAP)
        # Farkas' lemma: all weights under the caps exceed the bound that y puts on their terms.
        margin = self.count * EPS * (np.abs(multipliers) @ np.abs(self.offsets))
        if -support(-terms, self.upper).most > multipliers @ self.offsets + margin or np.isnan(gap):
            gap = np.inf
        dual = objective.dual._replace(factor=objective.dual.factor / np.sqrt(objective.unit))
        return Iterate(weights, is_used, dual, multipliers[1:] / objective.unit, float(gap))

    def _first(self, start: Start, earlier: Iterate | None) -> _Point:
        # A row with a huge coefficient starts with a weight that its constraint can bear.
        caps = np.ones(self.count) if self.upper is None else self.upper
        weights = caps / np.abs(self.matrix).max(axis=0)
        weights = np.minimum(weights / weights.sum(), (1 - _FIRST_BARRIER) * caps)
        share, dual, multipliers = _MAX_CENTRING, None, np.zeros(len(self.offsets))
        if earlier is not None:
            # Weights with a gap g are about √g from the optimum.
            share = min(_MAX_CENTRING, np.sqrt(max(earlier.gap, EPS)))
            weights = (1 - share) * earlier.weights.clip(0, caps) + share * weights
            dual, multipliers[1:] = earlier.dual, earlier.multipliers
        objective = start(weights, dual, share)
        net = objective.sensitivities - multipliers @ self.matrix
        most, level = support(net, self.upper)
        room = np.maximum((self.offsets - self.matrix @ weights)[self.inequalities], share / 10)
        slacks = np.concatenate([weights, *([] if self.upper is None else [caps - weights]), room])
        gap = max(most - net @ weights / weights.sum() + objective.own_gap, share**2)
        duals = np.append((self.signs * (level - net)).clip(0), multipliers[self.inequalities])
        duals += _FIRST_BARRIER * gap / (len(slacks) * slacks)
        multipliers[0], multipliers[self.inequalities] = level, duals[self.bounded :]
        return _Point(objective, Orthant(slacks, duals), multipliers)

    def _stepped(self, point: _Point, least: float) -> tuple[_Point, Bools]:
        """The next point, and which weights the predictor leaves more than half of."""
        objective, bounds, multipliers = point
        cones, weights = [bounds, *objective.cones], bounds.slacks[: self.count]
        predictor, corrector = predictor_corrector(cones, self._newton_system(point), least)
        (move, *own), (change, rise) = corrector
        lengths = objective.trusted(
            move.slacks[: self.count], *step_lengths(cones, corrector.moves)
        )
        bounds = bounds.moved(move, *lengths)
        objective = objective.moved(bounds.slacks[: self.count], own, rise, *lengths)
        is_used = predictor.moves[0].slacks[: self.count] > -weights / 2
        return _Point(objective, bounds, multipliers + lengths[1] * change), is_used

    def _newton_system(
        self, point: _Point
    ) -> Callable[[list[Values]], Direction[tuple[Floats, float]]]:
        """From targets for the cones to their moves, and those of y and the objective's level."""
        objective, bounds, multipliers = point
        (slacks, duals), rows, bounded = bounds, self.inequalities, self.bounded
        net = objective.sensitivities - multipliers @ self.matrix
        misses = self.offsets - self.matrix @ slacks[: self.count]
        barrier, softness = duals / slacks, np.zeros(len(misses))
        softness[rows] = 1 / barrier[bounded:]
        on_weights = barrier[:bounded].reshape(-1, self.count).sum(axis=0)
        equations = Equations(*objective.curved(), on_weights, self.matrix, softness)

        def towards(targets: list[Values]) -> Direction[tuple[Floats, float]]:
            target, *own = targets
            pull = (self.signs * (target / slacks)[:bounded].reshape(-1, self.count)).sum(axis=0)
            wanted = misses.copy()
            wanted[rows] -= (target / duals)[bounded:]
            move, change = equations.solved(net + pull + objective.pull(own), wanted)
            room = (target / duals - slacks)[bounded:] - (softness * change)[rows]
            moves, rise = objective.moves(own, move)
            of_bounds = bounds.completed(target, np.append(self.signs * move, room))
            return Direction([of_bounds, *moves], (change, rise))

        return towards
