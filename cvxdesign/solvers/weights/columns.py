"""Column generation: solve on a working set, price the other candidates, and repeat.

A candidate's price is its sensitivity under the working set's dual point, less the term of the
constraints' multipliers. If none is above the level of the support, that dual point proves the
design optimal on all the candidates. While the working set changes, it is solved only roughly.

Who solves the restricted master problem is up to a ``Master``: Newton's method, the
primal-dual method, or cvxpy.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints
from cvxdesign.core.context import Context

_MAX_ROUNDS = 300
# Rounds at full accuracy without a better design, after which rounding is taken to have won.
_STALLED_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Restricted:
    """Weights on the ``rows`` of a working set. ``gap`` is on all candidates, or infinite."""

    rows: Ints
    weights: Floats
    gap: float


Answer = TypeVar("Answer", bound=Restricted)


class Master(ABC, Generic[Answer]):
    """The restricted master problem, and the pricing of the candidates outside it."""

    first_accuracy: float

    @abstractmethod
    def solve(self, working: Ints, start: Floats | None, accuracy: float) -> Answer | None:
        """Weights within ``accuracy`` of the best on the working set. None if it fails."""

    @abstractmethod
    def entering(self, answer: Answer) -> Ints:
        """Some of the rows outside that deserve weight, if any do."""

    @abstractmethod
    def staying(self, answer: Answer) -> Bools:
        """Which rows of the working set to keep."""

    def added_constraints(self, answer: Answer) -> bool:
        """Take in the constraints that the answer breaks, if there are any that were left out."""
        return False

    def tightened(self, accuracy: float, gap: float) -> float:
        """The accuracy for the next round, while rows are still entering."""
        return accuracy


def generate_columns(
    master: Master[Answer], working: Ints, start: Floats | None, tol: float, context: Context
) -> Answer | None:
    """An answer with a gap of at most ``tol``, or the best reached. None if there is none."""
    best: Answer | None = None
    accuracy, stalled = max(tol / 2, master.first_accuracy), 0
    for _ in range(_MAX_ROUNDS):
        if (answer := master.solve(working, start, accuracy)) is None:
            break
        context.progress.step(f"weights on {len(answer.rows)} points, gap {answer.gap:.0e}")
        is_accurate = accuracy <= tol / 2
        if best is None or answer.gap < best.gap or best.gap == np.inf:
            best, stalled = answer, 0
        elif is_accurate:
            stalled += 1
        if answer.gap <= tol or stalled == _STALLED_ROUNDS or context.expired():
            break
        entering = master.entering(answer)
        if master.added_constraints(answer) or len(entering):
            accuracy = max(tol / 2, master.tightened(accuracy, answer.gap))
        elif is_accurate:
            break
        else:
            accuracy = tol / 2
        kept = master.staying(answer)
        working = np.concatenate([answer.rows[kept], entering])
        start = np.concatenate([answer.weights[kept], np.zeros(len(entering))])
    return best


def priorities(sensitivities: Floats, level: float, draws: Floats) -> Floats:
    """Keys whose largest are a sample of the rows above ``level``, in proportion to the excess.

    The very largest sensitivities are neighbours on a fine grid; a sample reaches every peak.
    ``draws`` are uniform on (0, 1]. Values that are not above the level are their own keys.
    """
    if not sensitivities.max() > level:
        return sensitivities
    return np.where(sensitivities > level, level + (sensitivities - level) / draws, sensitivities)
