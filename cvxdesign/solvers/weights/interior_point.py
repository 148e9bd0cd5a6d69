"""Optimal weights on a working set, by a primal-dual interior-point method.

The steps are Mehrotra's predictor and corrector, on one factorisation of the criterion's
curvature plus the barrier's. The bounds w ≥ 0 and w ≤ upper are stacked as rows of one array.
Small working sets try ``quadratic_weights`` first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import EPS, Bools, Floats, Values
from cvxdesign.core.context import Context
from cvxdesign.experiment.criteria.expansion import Expand
from cvxdesign.experiment.weight_set import support
from cvxdesign.solvers.weights.mehrotra import (
    MAX_STEPS,
    STALLED_STEPS,
    Direction,
    Move,
    Orthant,
    predictor_corrector,
)
from cvxdesign.solvers.weights.quadratic import quadratic_weights
from cvxdesign.solvers.weights.system import Solve, factorised, factorising_seconds

MAX_CENTRING = 0.3  # The furthest that a start is moved towards the centre.
# If M is still singular without the weights at their bounds this far inside tol, so is the optimum.
SINGULAR_MARGIN = 0.01
FIRST_BARRIER = 0.1  # As a part of the first gap.


class _Iterate(NamedTuple):
    weights: Floats
    gap: float
    at_bound: Bools  # (bounds, k): whether Newton's method is heading for that bound


def optimal_weights(
    expand: Expand,
    features: Values,
    upper: Floats | None,
    start: Floats | None,
    tol: float,
    context: Context,
) -> Floats:
    """Weights on whitened rows ``(k, r)`` with 1 − efficiency ≤ ``tol``, or the best reached.

    They sum to 1, and are exactly zero off the support. ``upper`` holds caps ``(k,)`` with a sum of
    at least 1. Raises ``LinAlgError`` if no weights make the information matrix regular.
    """
    count = len(features)
    if upper is not None and not upper.all():
        free, weights = upper > 0, np.zeros(count)
        start = None if start is None else start[free]
        weights[free] = optimal_weights(expand, features[free], upper[free], start, tol, context)
        return weights
    if upper is not None and upper.sum() <= 1 + count * EPS:
        return np.minimum(upper, upper / upper.sum())
    upper = None if upper is None or upper.min() >= 1 else np.minimum(upper, 1.0)
    start = _feasible(count, upper, start)
    quick = quadratic_weights(expand, features, start, tol, context) if upper is None else None
    if quick is not None:
        return quick
    # Weights with a gap g are about √g from the optimum; nearer the boundary, steps stay short.
    gap = _gap(expand, features, start, upper)
    share = min(MAX_CENTRING, 2 * np.sqrt(max(gap, EPS)))
    inside = (1 - share) * start + share * _feasible(count, upper, None)
    weights = _interior_point(expand, features, upper, inside, tol, context)
    # A time limit may have come before the method made up for that move.
    return start if context.expired() and gap < _gap(expand, features, weights, upper) else weights


def _interior_point(
    expand: Expand,
    features: Values,
    upper: Floats | None,
    start: Floats,
    tol: float,
    context: Context,
) -> Floats:
    best, stalled = None, 0
    for iterate in _path(expand, features, upper, start, tol):
        stalled += 1
        context.iterations += 1
        # The first within tol is kept: if the optimum is singular, later ones are nearer to it.
        if best is None or (best.gap > tol and iterate.gap < best.gap):
            best, stalled = iterate, 0
        if iterate.gap <= tol:
            weights = _on_bounds(iterate, upper)
            if (gap := _gap(expand, features, weights, upper)) <= tol:
                return weights
            if gap == np.inf and iterate.gap <= SINGULAR_MARGIN * tol:
                return best.weights
        if stalled == STALLED_STEPS or context.expires_within(factorising_seconds(features)):
            break
        context.progress.step(f"weights on {len(features)} points, gap {iterate.gap:.0e}")
    assert best is not None
    weights = _on_bounds(best, upper)
    is_harmless = _gap(expand, features, weights, upper) <= max(tol, 2 * best.gap)
    return weights if is_harmless else best.weights


def _gap(expand: Expand, features: Values, weights: Floats, upper: Floats | None) -> float:
    if not abs(weights.sum() - 1) <= len(weights) * EPS:
        return np.inf
    try:
        sensitivities = expand(features, weights).sensitivities(features)
    except np.linalg.LinAlgError:
        return np.inf
    return support(sensitivities, upper).most - float(sensitivities @ weights)


def _on_bounds(iterate: _Iterate, upper: Floats | None) -> Floats:
    """Put weights on the bounds that they are heading for, and let the others make up the sum."""
    weights = np.where(iterate.at_bound[0], 0.0, iterate.weights)
    if upper is None:
        return weights / (weights.sum() or 1.0)
    weights = np.where(iterate.at_bound[1], upper, weights)
    room = np.minimum(weights, upper - weights)
    return (weights + (1 - weights.sum()) * room / (room.sum() or 1.0)).clip(0, upper)


def _feasible(count: int, upper: Floats | None, start: Floats | None) -> Floats:
    """Feasible weights near ``start``, or central ones without it."""
    centre = np.full(count, 1 / count) if upper is None else upper / upper.sum()
    if start is None or not start.max() > 0:
        return centre
    start = start.clip(0) / start.clip(0).sum()
    if upper is not None:
        start = np.minimum(start, upper)
        start += (1 - start.sum()) * (upper - start) / (upper - start).sum()
    return start.clip(0, upper)


def _path(
    expand: Expand, features: Values, upper: Floats | None, weights: Floats, tol: float
) -> Iterator[_Iterate]:
    signs = np.array([[1.0]] if upper is None else [[1.0], [-1.0]])
    slacks = np.array([weights] if upper is None else [weights, upper - weights])
    expansion = expand(features, weights)
    duals = None
    for _ in range(MAX_STEPS):
        weights = slacks[0]
        sensitivities = expansion.sensitivities(features)
        most, level = support(sensitivities, upper)
        gap = most - float(sensitivities @ weights)
        if duals is None:
            duals = (signs * (level - sensitivities)).clip(0) + FIRST_BARRIER * max(gap, EPS) / (
                slacks.size * slacks
            )
        barrier = duals / slacks
        feasible = np.minimum(weights / weights.sum(), 1.0 if upper is None else upper)
        yield _Iterate(feasible, gap, barrier > expansion.curvature_diagonal(features))
        # Until tol is met the barrier stays, or a nearly singular optimum's weights sink to noise.
        least = tol / 2 if gap > tol else 0.0
        try:
            solve = factorised(expansion, features, barrier.sum(axis=0))
            bounds = Orthant(slacks, duals)
            move = _direction(solve, sensitivities - level, signs, bounds, least)
            length, dual_length = bounds.lengths(move)
            length = min(length, expansion.trusted_length(features, move.slacks[0]))
            slacks, duals = bounds.moved(move, length, min(length, dual_length))
            expansion = expand(features, slacks[0])
        except np.linalg.LinAlgError:
            return


def _direction(
    solve: Solve, sensitivities: Floats, signs: Floats, bounds: Orthant, least: float
) -> Move:
    """The move of the bounds' slacks and duals, for weights that keep their sum."""
    along_sum = solve(np.ones(len(sensitivities)))
    along_sum /= along_sum.sum()

    def towards(targets: list[Floats]) -> Direction[None]:
        right = sensitivities + (signs * targets[0] / bounds.slacks).sum(axis=0)
        move = solve(right - along_sum @ right)
        move -= move.sum() * along_sum
        return Direction([bounds.completed(targets[0], signs * move)], None)

    return predictor_corrector([bounds], towards, least)[1].moves[0]
