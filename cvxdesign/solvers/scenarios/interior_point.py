"""Robust weights on a working set, by a primal-dual interior-point method.

    maximise    t
    subject to  fⱼ(w) ≥ t for every piece,  A w ≤ b,  E w = e,  0 ≤ w ≤ upper

Every inequality has a slack, so the start need not be feasible. The steps are Mehrotra's predictor
and corrector. Bounds on the weights are eliminated; the other rows stay in the linear system, which
remains accurate as their slacks vanish (Nocedal and Wright, Numerical Optimization, chapter 19).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from cvxdesign.core.arrays import EPS, Bools, Floats, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.core.context import Context
from cvxdesign.core.limits import require_memory
from cvxdesign.experiment.scenarios.ensemble import Ensemble, sensitivities
from cvxdesign.experiment.scenarios.goals import Goal
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.solvers.weights.mehrotra import (
    MAX_STEPS,
    STALLED_STEPS,
    Direction,
    Orthant,
    longest_step,
    predictor_corrector,
)

# No step takes away more than this part of an information matrix in any direction.
_MAX_SHRINK = 0.6
# Added to the system's diagonal, for repeated rows and for equations that follow from others.
_RIDGE = 1e-13
# The barrier stays above this part of the gap, since the pieces are not linear.
_LEAST_BARRIER = 0.003


class RobustWeights(NamedTuple):
    """Weights, which of them are heading for zero, and the multipliers of pieces and region."""

    weights: Floats
    is_idle: Bools
    of_pieces: Floats
    of_region: Floats | None


class _LocalGoal:
    """The pieces near some weights. Raises ``LinAlgError`` if an information matrix is singular."""

    def __init__(self, ensemble: Ensemble, goal: Goal, features: Values, weights: Floats) -> None:
        roots, vectors = ensemble.spectra(features, weights)
        if not roots.all():
            raise np.linalg.LinAlgError("An information matrix is singular.")
        self.goal, self.logs = goal, ensemble.log_objectives(roots, vectors)
        self.rows = features.reshape(len(ensemble), -1, features.shape[-1])
        self.responses, self.inverse_roots = features.shape[2], vectors / roots[:, None]
        self.expansions = [
            criterion.expansion(root)
            for criterion, root in zip(ensemble.criteria, self.inverse_roots, strict=True)
        ]
        self.rates = sensitivities(features, np.array([each.factor for each in self.expansions]))
        self.pieces, self.slopes = goal.pieces(self.logs), goal.slopes(self.logs, self.rates)
        # The terms leave out a multiple of the gradient's square. Along M, log Φ has curvature 1.
        root = roots[0, :, None] * vectors[0].conj().T
        self.surplus = -1 + sum(
            c * np.linalg.norm((root @ left).conj().T @ (root @ right)) ** 2
            for c, left, right in self.expansions[0].terms
        )

    def curvature(self, multipliers: Floats) -> Floats:
        """Minus the Hessian of the sum of the pieces with these multipliers."""
        shares, count = self.goal.shares(self.logs, multipliers), self.rates.shape[1]
        total = -(self.surplus + self.goal.exponent) * (self.rates.T * shares) @ self.rates
        total += self.goal.exponent * (self.slopes.T * multipliers) @ self.slopes
        for terms in zip(*(each.terms for each in self.expansions), strict=True):
            coefficients, left, right = map(np.array, zip(*terms, strict=True))
            for part in blocks(len(shares), count * left.shape[2] * right.shape[2]):
                a, b = (
                    (self.rows[part] @ side[part]).reshape(-1, count, self.responses, side.shape[2])
                    for side in (left, right)
                )
                products = np.einsum("kiru,kirv->ikuv", a.conj(), b)
                scaled = products * (shares * coefficients)[part, None, None]
                total += (scaled.reshape(count, -1) @ products.reshape(count, -1).conj().T).real
        return total

    def trusted_length(self, move: Floats) -> float:
        """How much of a move the model can be trusted for."""
        spread = self.rows @ self.inverse_roots
        changes = (spread.conj().mT * move.repeat(self.responses)) @ spread
        if np.linalg.norm(changes, axis=(1, 2)).max() <= _MAX_SHRINK:
            return 1.0
        return _MAX_SHRINK / max(_MAX_SHRINK, -float(np.linalg.eigvalsh(changes).min()))


class _LinearRows(NamedTuple):
    """The region's rows that some weight enters, inequalities first; and last the sum of all."""

    matrix: Floats
    offsets: Floats
    inequalities: int
    places: np.ndarray  # in the region

    @classmethod
    def of(cls, allowed: WeightSet, count: int) -> "_LinearRows":
        if allowed.region is None or (linear := allowed.region.linear()) is None:
            return cls(np.ones((1, count)), np.ones(1), 0, np.zeros(0, dtype=int))
        matrix, lower, upper = linear
        places = np.flatnonzero(abs(matrix).sum(axis=1))
        places = places[np.argsort(np.isfinite(lower[places]), kind="stable")]
        dense = np.vstack([matrix[places, :].toarray(), np.ones(count)])
        return cls(dense, np.append(upper[places], 1.0), int(np.isinf(lower[places]).sum()), places)


class _NewtonSystem(NamedTuple):
    """The factorised system and its residuals. ``jacobian`` is of the general inequalities."""

    solve: Callable[[Floats], tuple[Floats, int]]
    jacobian: Floats
    signs: Floats
    pairs: Orthant
    stationarity: Floats
    residuals: Floats  # of the inequalities' slacks
    misses: Floats  # of the equations

    def towards(self, targets: list[Floats]) -> Direction[Floats]:
        """The move of the pairs, and the solution in (w, t, multipliers)."""
        (products,), (slacks, duals), residuals = targets, self.pairs, self.residuals
        general, count = len(self.jacobian), self.jacobian.shape[1] - 1
        pull = ((products - duals * residuals) / slacks)[general:].reshape(-1, count)
        right = [
            self.stationarity + np.append((self.signs * pull).sum(axis=0), 0.0),
            (slacks + residuals - products / duals)[:general],
            self.misses,
        ]
        step = self.solve(np.concatenate(right))[0]
        changes = np.append(-self.jacobian @ step[: count + 1], self.signs * step[:count])
        move = self.pairs.completed(products, residuals + changes)
        move.duals[:general] = step[count + 1 :][:general]
        return Direction([move], step)


def robust_weights(
    ensemble: Ensemble,
    goal: Goal,
    features: Values,
    allowed: WeightSet,
    tol: float,
    context: Context,
) -> RobustWeights:
    """The best weights to within ``tol``, or the best reached. Caps must be positive.

    Raises ``LinAlgError`` if even weights are singular in some scenario.
    """
    count = features.shape[1]
    rows, upper = _LinearRows.of(allowed, count), allowed.caps(count)
    weights = upper / upper.sum()
    model = _LocalGoal(ensemble, goal, features, weights)
    pieces = len(model.pieces)
    general, size = pieces + rows.inequalities, count + 1 + pieces + len(rows.offsets)
    require_memory("Newton's method", size, size)
    signs = np.array([[1.0]] if allowed.upper is None else [[1.0], [-1.0]])

    def room(weights: Floats, level: float) -> Floats:
        """What each inequality has to spare: pieces, the region's, and then the bounds."""
        linear = (rows.offsets - rows.matrix @ weights)[: rows.inequalities]
        bounds = [weights] if allowed.upper is None else [weights, upper - weights]
        return np.concatenate([model.pieces - level, linear, *bounds])

    level = model.pieces.min() - 1
    slacks = room(weights, level)
    slacks[pieces:] = np.maximum(slacks[pieces:], 0.1 * weights.min())
    duals, of_equations = 1 / (len(slacks) * slacks), np.zeros(size - count - 1 - general)
    duals[:pieces] /= duals[:pieces].sum()
    best, least_gap, stalled = None, np.inf, 0
    for _ in range(MAX_STEPS):
        context.iterations += 1
        of_rows = np.append(duals[pieces:general], of_equations)
        of_pieces, misses = (
            duals[:pieces] / duals[:pieces].sum(),
            rows.offsets - rows.matrix @ weights,
        )
        net = of_pieces @ model.slopes - of_rows @ rows.matrix
        gap = allowed.support(net).most - net @ weights + np.abs(of_rows * misses).sum()
        gap += of_pieces @ model.pieces - model.pieces.min()
        gap += (
            np.abs(misses[rows.inequalities :]).sum()
            - misses[: rows.inequalities].clip(max=0).sum()
        )
        curvature, barrier = model.curvature(duals[:pieces]), duals / slacks
        stalled += 1
        if best is None or gap < least_gap:
            is_idle = barrier[general : general + count] > curvature.diagonal()
            best = RobustWeights(weights, is_idle, of_pieces, _in_region(allowed, rows, of_rows))
            least_gap, stalled = gap, 0
        if gap <= tol or stalled == STALLED_STEPS or context.expired():
            break

        jacobian = np.zeros((size - count - 1, count + 1))
        jacobian[:, :count], jacobian[:pieces, count] = np.vstack([-model.slopes, rows.matrix]), 1
        system = np.zeros((size, size))
        system[:count, :count] = curvature
        system[count + 1 :, : count + 1], system[: count + 1, count + 1 :] = jacobian, jacobian.T
        diagonal = np.einsum("ii->i", system)
        diagonal[:count] += barrier[general:].reshape(-1, count).sum(axis=0) + _RIDGE
        diagonal[count + 1 :] = -np.append(
            1 / barrier[:general], np.full(len(of_equations), _RIDGE)
        )
        factorise, substitute = get_lapack_funcs(("getrf", "getrs"), (system,))
        factor, pivots, failed = factorise(system)
        if failed:
            break
        residuals = room(weights, level) - slacks
        stationarity = -np.append(duals[:general], of_equations) @ jacobian
        stationarity[count] += 1

        pairs, solve = Orthant(slacks, duals), partial(substitute, factor, pivots)
        newton = _NewtonSystem(
            solve,
            jacobian[:general],
            signs,
            pairs,
            stationarity,
            residuals,
            misses[rows.inequalities :],
        )
        least = max(min(_LEAST_BARRIER * float(gap), float(slacks @ duals)), EPS**2)
        (both,), step = predictor_corrector([pairs], newton.towards, least)[1]
        move = step[:count]
        length = min(*pairs.lengths(both), longest_step(weights, move), model.trusted_length(move))
        weights, level = weights + length * move, level + length * step[count]
        slacks, duals = pairs.moved(both, length, length)
        of_equations = of_equations + length * step[count + 1 + general :]
        try:
            model = _LocalGoal(ensemble, goal, features, weights)
        except np.linalg.LinAlgError:
            break
    assert best is not None
    return best


def _in_region(allowed: WeightSet, rows: _LinearRows, multipliers: Floats) -> Floats | None:
    if allowed.region is None:
        return None
    everywhere = np.zeros(len(allowed.region.offsets))
    everywhere[rows.places] = multipliers[:-1]
    return everywhere
