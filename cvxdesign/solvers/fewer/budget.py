"""An allowance of work, counted from array sizes so that a search repeats exactly."""

import math
from dataclasses import dataclass

from cvxdesign.core.run import Run


@dataclass
class Budget:
    """Work in nominal seconds: estimates for one core, which no clock enters.

    Only the user's time limit is real time. ``reserve`` seconds of it are kept for what follows,
    and ``is_late`` tells whether it has ever prevented a step.
    """

    run: Run
    allowed: float = math.inf
    spent: float = 0.0
    reserve: float = 0.0
    is_late: bool = False

    def affords(self, work: float = 0.0) -> bool:
        """Whether a step of this much work should begin."""
        if not self.spent + work < self.allowed:
            return False
        is_in_time = self.run.remaining() > self.reserve + work
        self.is_late |= not is_in_time
        return is_in_time

    def spend(self, work: float) -> None:
        """Count work that was done."""
        self.spent += work
