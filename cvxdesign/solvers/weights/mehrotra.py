"""Mehrotra's predictor and corrector, for every interior-point method of the package.

Each method has pairs of slacks and duals in some cones, and its own Newton system. The predictor
aims for no barrier at all. How far it gets sets the corrector's barrier, and its second-order term
is made up for (Mehrotra, SIAM J. Optim. 2, 1992).
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from cvxdesign.core.arrays import Floats, Values

MAX_STEPS = 200
STALLED_STEPS = 15  # Steps without a better answer, after which rounding is taken to have won.
TO_BOUNDARY = 0.995

Unknowns = TypeVar("Unknowns")


class Move(NamedTuple):
    """The changes of the slacks and the duals in one cone."""

    slacks: Values
    duals: Values


class Direction(NamedTuple, Generic[Unknowns]):
    """A move for each cone, and that of the method's other unknowns."""

    moves: list[Move]
    others: Unknowns


class Pairs(Protocol):
    """Slacks and duals inside a cone. On the central path, their product is a barrier times 1."""

    @property
    def degree(self) -> int:
        """The trace of that 1."""

    def complementarity(self, move: Move | None, length: float, dual_length: float) -> float:
        """The trace of their product, after these parts of a move."""

    def lengths(self, move: Move) -> tuple[float, float]:
        """The parts of a move, up to all of it, that keep the slacks and the duals inside."""

    def target(self, barrier: float, move: Move | None, share: float) -> Values:
        """The product to aim for, less this share of a move's second-order term."""


class Orthant(NamedTuple):
    """Positive numbers, in arrays of any one shape."""

    slacks: Floats
    duals: Floats

    @property
    def degree(self) -> int:
        return self.slacks.size

    def complementarity(self, move: Move | None, length: float, dual_length: float) -> float:
        return float(np.vdot(*(self if move is None else self.moved(move, length, dual_length))))

    def lengths(self, move: Move) -> tuple[float, float]:
        return longest_step(self.slacks, move.slacks), longest_step(self.duals, move.duals)

    def target(self, barrier: float, move: Move | None, share: float) -> Floats:
        if move is None:
            return np.full(self.slacks.shape, barrier)
        return barrier - share * move.slacks * move.duals

    def completed(self, target: Floats, slack_move: Floats) -> Move:
        """With the move of the duals that brings the products to ``target``, to first order."""
        return Move(slack_move, (target - self.duals * slack_move) / self.slacks - self.duals)

    def moved(self, move: Move, length: float, dual_length: float) -> "Orthant":
        """The pairs after these parts of a move."""
        return Orthant(self.slacks + length * move.slacks, self.duals + dual_length * move.duals)


def longest_step(positive: Floats, move: Floats) -> float:
    """The part of a move, up to all of it, that stops just short of a zero."""
    return TO_BOUNDARY / max(TO_BOUNDARY, -float((move / positive).min()))


def complementarity(cones: Sequence[Pairs]) -> float:
    """The duality gap, if the point is feasible."""
    return sum(cone.complementarity(None, 0.0, 0.0) for cone in cones)


def step_lengths(cones: Sequence[Pairs], moves: list[Move]) -> tuple[float, float]:
    """The parts of a direction that keep all slacks, and all duals, inside their cones."""
    lengths, dual_lengths = zip(
        *(c.lengths(m) for c, m in zip(cones, moves, strict=True)), strict=True
    )
    return min(lengths), min(dual_lengths)


def predictor_corrector(
    cones: Sequence[Pairs], towards: Callable[[list[Values]], Direction[Unknowns]], least: float
) -> tuple[Direction[Unknowns], Direction[Unknowns]]:
    """Both directions. ``towards`` solves the Newton system for a target in each cone.

    The corrector aims for a complementarity of at least ``least``.
    """
    predictor = towards([cone.target(0.0, None, 0.0) for cone in cones])
    length, dual_length = step_lengths(cones, predictor.moves)
    pairs = list(zip(cones, predictor.moves, strict=True))
    now = complementarity(cones)
    then = sum(cone.complementarity(move, length, dual_length) for cone, move in pairs)
    barrier = max(min(then / now, 1.0) ** 3 * now, least) / sum(cone.degree for cone in cones)
    # The second-order term of a predictor that was cut short would mislead the corrector.
    share = (length * dual_length) ** 0.5
    return predictor, towards([cone.target(barrier, move, share) for cone, move in pairs])
