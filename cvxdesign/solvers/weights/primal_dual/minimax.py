"""G for the interior-point method: the least t with vⱼ = gⱼ M⁻¹ gⱼ* ≤ t at some targets.

The slacks σ = t − v have duals ν, a measure on the targets. With J = −∇v, a step solves

    dσ = t − v − σ + dt + J dw,    ν dσ + σ dν = target − σ ν,    Σ (ν + dν) = 1.

The curvature is that of the mean variance under ν, plus the covariance of the rows of J under the
weights ν / σ. The variances are not linear in w, so the slacks are unknowns of their own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.responses import (
    information_coordinates,
    response_count,
    stacked,
    summed_by_point,
    weighted_rows,
)
from cvxdesign.experiment.criteria import Dual
from cvxdesign.experiment.criteria.expansion import Expansion, Term
from cvxdesign.experiment.moment_map import MomentMap
from cvxdesign.experiment.problem import Problem
from cvxdesign.solvers.weights.mehrotra import Move, Orthant
from cvxdesign.solvers.weights.primal_dual.objective import Objective, short_factor
from cvxdesign.solvers.weights.system import Curved


@dataclass(frozen=True, eq=False)
class _Variances:
    """The ``targets`` are scaled so that the largest variance starts at 1."""

    moments: MomentMap
    features: Values
    targets: Values


class Minimax(Objective):
    """The level t, and the slacks and measure in ``pairs``."""

    least_barrier = 0.003

    def __init__(
        self, variances: _Variances, weights: Floats, level: float, pairs: Orthant
    ) -> None:
        self._variances, self._level, self._pairs = variances, level, pairs
        features, measure = variances.features, pairs.duals
        root = variances.moments.inverse_root(features, weights)
        self._watched = variances.targets @ root
        self._values = squared_norms(self._watched)
        factor = root @ short_factor(weighted_rows(self._watched, measure))
        self._expansion = Expansion(root, factor, [Term(2.0, root, factor)])
        self._stiffness = measure / pairs.slacks
        self.cones, self.dual = [pairs], Dual(factor, measure)
        self.sensitivities = self._expansion.sensitivities(features)
        self.unit = float(measure @ self._values)
        self.own_gap = float(measure @ (self._values.max() - self._values))

    @classmethod
    def starting(
        cls,
        problem: Problem,
        features: Values,
        targets: Values,
        weights: Floats,
        dual: Dual | None,
        share: float,
    ) -> Self:
        """A point that is this ``share`` of the way from an earlier measure to a central one."""
        moments = problem.information.moments
        values = squared_norms(targets @ moments.inverse_root(features, weights))
        slacks = 1 + share - values / values.max()
        measure = (1 / slacks) / (1 / slacks).sum()
        if dual is not None and dual.measure is not None:
            measure = share * measure + (1 - share) * dual.measure / dual.measure.sum()
        variances = _Variances(moments, features, targets / np.sqrt(values.max()))
        return cls(variances, weights, 1 + share, Orthant(slacks, measure))

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """The mean row of J under ν / σ, and each row's difference from it."""
        features = self._variances.features
        kernel = stacked(self._watched) @ stacked(features @ self._expansion.root).conj().T
        slopes = summed_by_point((kernel * kernel.conj()).real, response_count(features))
        mean = self._stiffness @ slopes / self._stiffness.sum()
        return mean, slopes - mean

    @cached_property
    def _spread(self) -> Floats:
        return self._slopes[1] * np.sqrt(self._stiffness)[:, None]

    def curvature(self, features: Values) -> Floats:
        """On the working set, whose rows these are."""
        return self._expansion.curvature(features) + self._spread.T @ self._spread

    def curvature_diagonal(self, features: Values) -> Floats:
        """Its diagonal."""
        return self._expansion.curvature_diagonal(features) + squared_norms(self._spread.T)

    def curvature_root(self, features: Values) -> Floats:
        """The same by a root."""
        root, stiffness = self._expansion.curvature_root(features), self._stiffness
        if len(stiffness) <= root.shape[1]:
            return np.hstack([root, self._spread.T])
        # A row of J is linear in its target's g* g, so few combinations of them will do.
        outers = information_coordinates(self._watched)
        outers = (outers - stiffness @ outers / stiffness.sum()) * np.sqrt(stiffness)[:, None]
        own = information_coordinates(features @ self._expansion.root)
        return np.hstack([root, own @ short_factor(outers)])

    def curved(self) -> tuple[Curved, Values]:
        return self, self._variances.features

    def pull(self, targets: list[Values]) -> Floats:
        mean, differences = self._slopes
        change = self.moves(targets, np.zeros(len(mean)))[0][0].duals
        return change @ differences + (1 - self._pairs.duals.sum()) * mean

    def moves(self, targets: list[Values], move: Floats) -> tuple[list[Move], float]:
        (mean, differences), pairs = self._slopes, self._pairs
        slack_move = self._level - self._values - pairs.slacks + differences @ move
        total = (pairs.duals + pairs.completed(targets[0], slack_move).duals).sum()
        shift = float((total - 1) / self._stiffness.sum())
        return [pairs.completed(targets[0], slack_move + shift)], shift - float(mean @ move)

    def trusted(self, move: Floats, length: float, dual_length: float) -> tuple[float, float]:
        trusted = self._expansion.trusted_length(self._variances.features, move)
        return (both := min(length, dual_length, trusted)), both

    def moved(
        self, weights: Floats, moves: list[Move], rise: float, length: float, dual_length: float
    ) -> Self:
        pairs = self._pairs.moved(moves[0], length, dual_length)
        return type(self)(self._variances, weights, self._level + length * rise, pairs)
