"""What the interior-point method asks of a criterion, and the answers of a smooth one.

A criterion that is not smooth has unknowns of its own: a level, and slacks and duals in a cone. It
eliminates them from the Newton system, so that for a move dw the sensitivities change by

    pull − curvature dw,

just as a smooth criterion's do with no pull.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.experiment.criteria import Dual
from cvxdesign.experiment.problem import Problem
from cvxdesign.solvers.weights.mehrotra import Move, Pairs
from cvxdesign.solvers.weights.system import Curved


class Objective(ABC):
    """A criterion at some weights on a working set. Raises ``LinAlgError`` outside its domain.

    Attributes
    ----------
    dual, sensitivities
        The dual point N = L L*, and ‖f L‖² on the working set.
    unit
        trace(M N), against which gaps are measured.
    own_gap
        The part of the duality gap that remains if the weights are the best for N.
    cones
        Its own slacks and duals. Methods take a target, or a move, for each.
    least_barrier
        The barrier stays above this part of the gap, where the linearisation is not exact.
    """

    dual: Dual
    sensitivities: Floats
    unit: float = 1.0
    own_gap: float = 0.0
    cones: Sequence[Pairs] = ()
    least_barrier: float = 0.0

    @abstractmethod
    def curved(self) -> tuple[Curved, Values]:
        """The curvature, and the working set's rows in the basis that it takes."""

    def pull(self, targets: list[Values]) -> Floats | float:
        """The change of the sensitivities if the weights stay."""
        return 0.0

    def moves(self, targets: list[Values], move: Floats) -> tuple[list[Move], float]:
        """The moves in its cones, and of its level, that go with a move of the weights."""
        return [], 0.0

    @abstractmethod
    def trusted(self, move: Floats, length: float, dual_length: float) -> tuple[float, float]:
        """How much of these step lengths the linearisation can be trusted for."""

    @abstractmethod
    def moved(
        self, weights: Floats, moves: list[Move], rise: float, length: float, dual_length: float
    ) -> Self:
        """The criterion at the new weights, after these parts of its own moves."""


class Smooth(Objective):
    """log Φ, whose gradient is its dual point."""

    def __init__(self, problem: Problem, features: Values, weights: Floats) -> None:
        self._problem, self._features = problem, features
        self._expansion = problem.expansion(features, weights)
        self.dual = Dual(self._expansion.factor)
        self.sensitivities = self._expansion.sensitivities(features)

    @classmethod
    def starting(
        cls, problem: Problem, features: Values, weights: Floats, dual: Dual | None, share: float
    ) -> Self:
        """The weights settle the dual point, so an earlier one is of no use."""
        return cls(problem, features, weights)

    def curved(self) -> tuple[Curved, Values]:
        return self._expansion, self._features

    def trusted(self, move: Floats, length: float, dual_length: float) -> tuple[float, float]:
        length = min(length, self._expansion.trusted_length(self._features, move))
        return length, min(length, dual_length)

    def moved(
        self, weights: Floats, moves: list[Move], rise: float, length: float, dual_length: float
    ) -> Self:
        return type(self)(self._problem, self._features, weights)


def short_factor(rows: Values) -> Values:
    """L with L L* = Σ f* f over the rows f, and no more columns than they have."""
    return np.asarray(np.linalg.qr(rows, mode="r")).conj().T
