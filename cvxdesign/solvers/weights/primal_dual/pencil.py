"""E, c and Es for the interior-point method: the largest t with S = M − t W W* ⪰ 0.

The dual is N ⪰ 0 with trace(W* N W) = 1. In the basis G of Nesterov and Todd, S and N are one
diagonal matrix Λ, and a step solves

    dS + dN = R,    dS = Σ dwᵢ fᵢ* fᵢ − dt B,    trace(B (Λ + dN)) = 1,

where B = W W*, and Λ R + R Λ = 2 (target − Λ²) (Todd, Toh and Tütüncü, SIAM J. Optim. 8, 1998).
Each weight enters with rank one, so the curvature is the entrywise square of the kernel fᵢ fⱼ*,
less the part along B that dt takes up. No matrix of order n² is formed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.responses import (
    grouped,
    information_coordinates,
    response_count,
    stacked,
    weighted_rows,
)
from cvxdesign.experiment.criteria import Dual
from cvxdesign.experiment.criteria.expansion import Expansion, Term
from cvxdesign.experiment.moment_map import MomentMap
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.spectrum import Spectrum, gram
from cvxdesign.solvers.weights.mehrotra import Move
from cvxdesign.solvers.weights.primal_dual.objective import Objective, short_factor
from cvxdesign.solvers.weights.system import Curved

# Nearer to the boundary than this, the eigenvectors can turn only a little in the next step.
_TO_BOUNDARY = 0.95


class _Semidefinite(NamedTuple):
    """S and N in the basis where both are diag(``spectrum``). Moves are in that basis too."""

    spectrum: Floats

    @property
    def degree(self) -> int:
        return len(self.spectrum)

    def complementarity(self, move: Move | None, length: float, dual_length: float) -> float:
        if move is None:
            return float(self.spectrum @ self.spectrum)
        both = np.diag(self.spectrum)
        return float(np.vdot(both + length * move.slacks, both + dual_length * move.duals).real)

    def lengths(self, move: Move) -> tuple[float, float]:
        roots = np.sqrt(self.spectrum)
        shrinks = -np.linalg.eigvalsh(np.array(move) / roots / roots[:, None])[:, 0]
        length, dual_length = _TO_BOUNDARY / np.maximum(_TO_BOUNDARY, shrinks)
        return float(length), float(dual_length)

    def target(self, barrier: float, move: Move | None, share: float) -> Values:
        centre = barrier * np.eye(self.degree)
        if move is None:
            return centre
        product = move.slacks @ move.duals
        return centre - share / 2 * (product + product.conj().T)

    def total_move(self, target: Values) -> Values:
        """R."""
        return 2 * target / (self.spectrum + self.spectrum[:, None]) - np.diag(self.spectrum)


class _AcrossMetric(NamedTuple):
    """The curvature ‖dM‖² of the part of dM that is orthogonal to B = diag(``shares``).

    The first share is 1, and the largest. For c, and for a simple eigenvalue, the part along B
    outgrows the rest, so it is left out term by term rather than subtracted.
    """

    shares: Floats

    def curvature(self, features: Values) -> Floats:
        pair, mixed = self._corner(features)
        matrix = self._without_corner.curvature(features)
        matrix += mixed @ pair.T
        return matrix

    def curvature_diagonal(self, features: Values) -> Floats:
        pair, mixed = self._corner(features)
        diagonal = self._without_corner.curvature_diagonal(features) + (mixed * pair).sum(axis=1)
        return diagonal.clip(0)

    @property
    def _without_corner(self) -> Expansion:
        """The sum of the |dMᵢⱼ|², but for the first."""
        identity = np.eye(len(self.shares))
        doubled = identity * np.append(np.sqrt(2), np.ones(len(identity) - 1))
        return Expansion(identity, identity, [Term(1.0, doubled, identity[:, 1:])])

    def _corner(self, features: Values) -> tuple[Floats, Floats]:
        """Two factors of that first square, less the square of the part along B."""
        diagonals, rest = (np.abs(grouped(features)) ** 2).sum(axis=1), self.shares[1:]
        pair = np.column_stack([diagonals[:, 0], diagonals[:, 1:] @ rest])
        return pair, pair @ np.array([[rest @ rest, -1], [-1, -1]]) / (1 + rest @ rest)

    def curvature_root(self, features: Values) -> Floats:
        root, along = information_coordinates(features), self.shares / np.linalg.norm(self.shares)
        diagonals = root[:, : len(along)]
        diagonals -= np.outer(diagonals @ along, along)
        return root


@dataclass(frozen=True, eq=False)
class _Inequality:
    """M(w) ⪰ t W W*, in the span of the working set, which has the orthonormal columns ``span``."""

    features: Values
    moments: MomentMap
    weighting: Values
    span: Values

    def slack(self, weights: Floats, level: float) -> Values:
        return self.moments.matrix(self.features, weights) - level * self.metric

    @cached_property
    def metric(self) -> Values:
        return gram(self.weighting.conj().T)


class Pencil(Objective):
    """The level t, and N = ``factor @ factor*``."""

    def __init__(
        self, inequality: _Inequality, weights: Floats, level: float, factor: Values
    ) -> None:
        self._inequality, self._level = inequality, level
        lower = np.linalg.cholesky(inequality.slack(weights, level))
        turn, spectrum, _ = np.linalg.svd(factor.conj().T @ lower)
        if not spectrum[-1] > 0:
            raise np.linalg.LinAlgError("The dual point is on the boundary of its cone.")
        self._cone, self._basis = _Semidefinite(spectrum), factor @ turn / np.sqrt(spectrum)
        self._rows = inequality.features @ self._basis
        self._weighting = self._basis.conj().T @ inequality.weighting
        self._metric = gram(self._weighting.conj().T)
        self.cones, self.dual = [self._cone], Dual(inequality.span @ factor)
        self.sensitivities = squared_norms(inequality.features @ factor)
        self.unit = float(self.sensitivities @ weights) + inequality.moments.fixed_sensitivity(
            factor
        )
        self.own_gap = float(spectrum @ spectrum)

    @classmethod
    def starting(
        cls, problem: Problem, features: Values, weights: Floats, dual: Dual | None, share: float
    ) -> Self:
        """A point that is this ``share`` of the way from an earlier dual to a central one."""
        weighting, fixed = problem.criterion.pencil, problem.information.moments.fixed_rows
        assert weighting is not None
        # The candidates that may have weight need not span the space, if they can estimate c.
        matrix = Spectrum.of(np.vstack([weighted_rows(features, weights), fixed]))
        if not matrix.spans(weighting):
            raise np.linalg.LinAlgError("The information matrix is singular.")
        span = matrix.vectors
        weighting = span.conj().T @ weighting
        weighting = weighting / np.linalg.norm(weighting / matrix.roots[:, None], 2)
        inequality = _Inequality(features @ span, MomentMap(fixed @ span), weighting, span)

        def normalised(factor: Values) -> Values:
            return factor / max(float(np.linalg.norm(weighting.conj().T @ factor)), EPS)

        level = 1 - share
        factor = normalised(
            np.linalg.inv(np.linalg.cholesky(inequality.slack(weights, level))).conj().T
        )
        if dual is not None:
            earlier = normalised(span.conj().T @ dual.factor)
            both = np.hstack([np.sqrt(share) * factor, np.sqrt(1 - share) * earlier])
            factor = short_factor(both.conj().T)
        return cls(inequality, weights, level, factor)

    def curved(self) -> tuple[Curved, Values]:
        axes, lengths, _ = np.linalg.svd(self._weighting)
        shares = np.pad((lengths / lengths[0]) ** 2, (0, len(axes) - len(lengths)))
        return _AcrossMetric(shares), self._rows @ axes

    def pull(self, targets: list[Values]) -> Floats:
        change = self._balanced(self._cone.total_move(targets[0]))[0]
        rows = grouped(self._rows)
        return np.einsum("irj,irj->i", grouped(self._rows @ change), rows.conj()).real

    def moves(self, targets: list[Values], move: Floats) -> tuple[list[Move], float]:
        rows = stacked(self._rows)
        change = (rows.conj().T * np.repeat(move, response_count(self._rows))) @ rows
        change = (change + change.conj().T) / 2
        dual_move, rise = self._balanced(self._cone.total_move(targets[0]) - change)
        return [Move(change - rise * self._metric, dual_move)], rise

    def _balanced(self, dual_move: Values) -> tuple[Values, float]:
        """dN, from what it would be if t stayed; and the dt that keeps trace(B N) at 1."""
        metric = self._metric
        missing = 1 - metric.diagonal().real @ self._cone.spectrum - np.vdot(metric, dual_move).real
        rise = float(missing / np.vdot(metric, metric).real)
        return dual_move + rise * metric, rise

    def trusted(self, move: Floats, length: float, dual_length: float) -> tuple[float, float]:
        return length, dual_length

    def moved(
        self, weights: Floats, moves: list[Move], rise: float, length: float, dual_length: float
    ) -> Self:
        dual = np.diag(self._cone.spectrum) + dual_length * moves[0].duals
        factor = self._basis @ np.linalg.cholesky(dual)
        return type(self)(self._inequality, weights, self._level + length * rise, factor)
