"""Optimal weights for many functions, by Newton's method with conjugate gradients.

The support then has thousands of points, and factorising the curvature costs their cube. A product
with it does not need the matrix: for a term (c, A, B) and the rows a = f A and b = f B,

    (H v)ᵢ = c Re aᵢ (Σⱼ vⱼ aⱼ* bⱼ) bᵢ*,

which is two matrix products, and may be in single precision. Each Newton step maximises the
quadratic model over the simplex: guess the free weights as a primal-dual active-set method does,
solve for them by conjugate gradients, and search along the projected step.
"""

import time
from dataclasses import dataclass

import numpy as np

from cvxdesign.core import tall
from cvxdesign.core.arrays import EPS, Bools, Floats, Values
from cvxdesign.core.context import Context
from cvxdesign.core.products import squared_norms
from cvxdesign.core.responses import response_count, stacked
from cvxdesign.experiment.criteria.expansion import Expand, Expansion

# On less than this, the factorisation is as quick.
_LEAST_COLUMNS, _LEAST_ROWS = 64, 1000
# Each term of the curvature costs two products, and a power mean has a term for each column.
_MOST_TERMS = 2
# Rows with a squared cosine between these are neighbours on a grid. They make the curvature too
# ill-conditioned for conjugate gradients, which exact repeats do not.
_ALIKE, _REPEATED = 0.8, 1 - 1e-9
_SAMPLED_ROWS = 32
_MAX_STEPS = 60
# It has stalled if this many steps do not halve the gap.
_STALLED_STEPS = 6
# Steps that multiply the weights by a power of their sensitivities come first. The power is as
# large as keeps the typical change in a weight to a factor of e, up to this.
_MULTIPLICATIVE_STEPS, _LARGEST_POWER = 3, 8.0
# Guesses of the free weights in one Newton step, and products for each.
_GUESSES, _MAX_PRODUCTS = 3, 40
# Conjugate gradients stop at this part of the first residual while the guess may be wrong; and
# never go under the second, where single precision ends.
_ROUGH, _FINEST = 0.1, 1e-4
_SHORTER, _TRIALS = 0.25, 5
# In evaluations of all the sensitivities: the least that a Newton step takes, and the part of it
# that follows its conjugate gradients.
_SHORTEST_STEP, _STEP_ENDING = 3.0, 2.0


@dataclass(frozen=True, eq=False)
class _Curvature:
    """Minus the Hessian in the weights of some points, as the rows a and b of each term."""

    terms: list[tuple[float, Values, Values]]
    responses: int

    @classmethod
    def of(cls, expansion: Expansion, features: Values) -> "_Curvature":
        is_complex = np.iscomplexobj(features) or np.iscomplexobj(expansion.factor)
        kind = np.complex64 if is_complex else np.float32
        rows, terms = stacked(features).astype(kind), []
        for coefficient, left, right in expansion.terms:
            a = tall.product(rows, left.astype(kind))
            b = a if right is left else tall.product(rows, right.astype(kind))
            terms.append((coefficient, a, b))
        return cls(terms, response_count(features))

    def among(self, points: Bools) -> "_Curvature":
        rows, terms = np.repeat(points, self.responses), []
        for coefficient, a, b in self.terms:
            kept = a[rows]
            terms.append((coefficient, kept, kept if b is a else b[rows]))
        return _Curvature(terms, self.responses)

    def diagonal(self) -> Floats:
        """Exact for one response to a point, and for more within that factor."""
        rows = np.zeros(len(self.terms[0][1]))
        for coefficient, a, b in self.terms:
            rows += coefficient * np.vecdot(a, a).real * np.vecdot(b, b).real
        diagonal = rows.reshape(-1, self.responses).sum(axis=1)
        return np.maximum(diagonal, EPS * diagonal.max())

    def __matmul__(self, vector: Floats) -> Floats:
        size = np.abs(vector).max() or 1.0  # Single precision has a narrow range too.
        spread = np.repeat(vector / size, self.responses).astype(np.float32)
        total = np.zeros(len(spread))
        for coefficient, a, b in self.terms:
            total += coefficient * tall.bilinear_forms(a, tall.weighted_gram(a, spread, b), b)
        return size * total.reshape(-1, self.responses).sum(axis=1)


def suits_conjugate_gradients(expand: Expand, features: Values) -> bool:
    """Whether the rows are many and wide, and most have no close neighbour."""
    width = features.shape[-1]
    if width < _LEAST_COLUMNS or len(features) < _LEAST_ROWS:
        return False
    rows = stacked(features)
    squares = np.maximum(squared_norms(rows), EPS**2)
    # Long rows are the likely ones in the support.
    long = np.flatnonzero(squares >= np.median(squares))
    sample = long[np.linspace(0, len(long) - 1, _SAMPLED_ROWS, dtype=int)]
    cosines = np.abs(rows[sample].conj() @ rows.T) ** 2 / squares / squares[sample, None]
    if np.any((cosines > _ALIKE) & (cosines < _REPEATED), axis=1).mean() > 0.5:
        return False
    return len(expand(np.eye(width), np.ones(width)).terms) <= _MOST_TERMS


def conjugate_weights(
    expand: Expand, features: Values, start: Floats | None, tol: float, context: Context
) -> tuple[Floats, float]:
    """Weights on all these rows, and their gap: at most ``tol``, unless the method stalls.

    Raises ``LinAlgError`` if no weights make the information matrix regular.
    """
    weights = _multiplicative_start(expand, features, context) if start is None else start
    if context.expired():
        return weights, np.inf
    best, gaps = weights, [np.inf]
    for _ in range(_MAX_STEPS):
        used, started = weights > 0, time.perf_counter()
        expansion = expand(features[used], weights[used])
        sensitivities = expansion.sensitivities(features)
        seconds = time.perf_counter() - started
        level = float(sensitivities @ weights)
        gap = float(sensitivities.max()) - level
        context.progress.step(f"weights on {used.sum()} points, gap {gap:.0e}")
        if gap < gaps[-1]:
            best = weights
        gaps.append(min(gap, gaps[-1]))
        has_stalled = len(gaps) > _STALLED_STEPS and gaps[-1] > gaps[-1 - _STALLED_STEPS] / 2
        if gap <= tol or has_stalled or context.expires_within(_SHORTEST_STEP * seconds):
            break
        context.iterations += 1
        working = used | (sensitivities > level)
        rows, now = features[working], weights[working]
        accuracy = max(min(_ROUGH, gap), tol / gap / 10, _FINEST)
        sooner = context.sooner(_STEP_ENDING * seconds)
        best_there = _model_maximum(expansion, rows, sensitivities[working], now, accuracy, sooner)
        length = expansion.trusted_length(rows, best_there - now)
        weights = np.zeros(len(weights))
        weights[working] = (1 - length) * now + length * best_there
    return best, gaps[-1]


def _multiplicative_start(expand: Expand, features: Values, context: Context) -> Floats:
    weights, seconds = np.full(len(features), 1 / len(features)), 0.0
    for _ in range(_MULTIPLICATIVE_STEPS):
        if context.expires_within(seconds):
            break
        started = time.perf_counter()
        expansion = expand(features, weights)
        context.progress.step(f"multiplying the weights of {len(weights)} points")
        sensitivities = expansion.sensitivities(features)
        logs = np.log(np.maximum(sensitivities / (sensitivities @ weights), EPS))
        # Rows far above the level are rare directions, which must not take all the weight.
        spread = np.sqrt(weights @ logs**2) + logs.max() / _LARGEST_POWER
        weights = weights * np.exp(logs * np.clip(1 / (spread + EPS), 0.5, _LARGEST_POWER))
        weights /= weights.sum()
        seconds = time.perf_counter() - started
    return weights


def _model_maximum(
    expansion: Expansion,
    features: Values,
    slopes: Floats,
    weights: Floats,
    accuracy: float,
    context: Context,
) -> Floats:
    """Weights that are better in the quadratic model about ``weights``, and nearly the best."""
    curvature = _Curvature.of(expansion, features)
    diagonal = curvature.diagonal()
    for _ in range(_GUESSES):
        slopes = slopes - slopes @ weights
        is_free = weights * diagonal + slopes > 0
        move, pull = np.where(is_free, 0.0, -weights), slopes
        is_settled = not move.any()
        if not is_settled:
            move[is_free] = weights[is_free] + slopes[is_free] / diagonal[is_free]
            move[is_free] = move[is_free] / move[is_free].sum() - weights[is_free]
            pull = slopes - curvature @ move
        move[is_free] += _conjugate_gradients(
            curvature.among(is_free), diagonal[is_free], pull[is_free], accuracy, context
        )
        if is_settled and (weights + move).min() >= 0:
            return weights + move
        if (found := _projected_search(curvature, slopes, weights, move)) is None:
            # A step along the scaled gradient always gains, if it is short enough.
            found = _projected_search(curvature, slopes, weights, slopes / diagonal)
        if found is None:
            break
        weights, slopes = found
        if context.expired():
            break
    return weights


def _projected_search(
    curvature: _Curvature, slopes: Floats, weights: Floats, move: Floats
) -> tuple[Floats, Floats] | None:
    """The first part of the move that gains in the model, made feasible; and the slopes there."""
    for trial in range(_TRIALS):
        moved = (weights + _SHORTER**trial * move).clip(0)
        moved /= moved.sum()
        there = slopes - curvature @ (moved - weights)
        if (slopes + there) @ (moved - weights) > 0:
            return moved, there
    return None


def _conjugate_gradients(
    curvature: _Curvature, diagonal: Floats, pull: Floats, accuracy: float, context: Context
) -> Floats:
    """x with H x = ``pull`` − a constant, and Σ x = 0. The diagonal is the preconditioner."""
    shares = (1 / diagonal) / (1 / diagonal).sum()
    residual = pull - shares @ pull
    solution, direction = np.zeros(len(pull)), residual / diagonal
    first = size = residual @ direction
    for _ in range(_MAX_PRODUCTS):
        if size <= accuracy**2 * first or context.expired():
            break
        context.progress.step(f"conjugate gradients on {len(pull)} points")
        image = curvature @ direction
        if not (bend := direction @ image) > 0:
            break
        solution += size / bend * direction
        residual = residual - size / bend * image
        residual -= shares @ residual
        before, size = size, residual @ (residual / diagonal)
        direction = residual / diagonal + size / before * direction
    return solution
