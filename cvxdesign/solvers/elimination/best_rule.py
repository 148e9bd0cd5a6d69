"""The smallest rule so far, which gives way only to one that is polished and certified."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.budget import Budget
from cvxdesign.solvers.elimination.equations import OrbitEquations, Orbits
from cvxdesign.solvers.elimination.levenberg import polished

# Iterations on all the equations that a polish and a certificate cost together.
_CERTIFYING_ITERATIONS = 4
# During a descent, certifying takes at most this part of the work.
_CERTIFYING_SHARE = 0.1
# If the end of a descent is refused, this many rules are tried on the way back.
_STEPS_BACK = 4
# After this many refusals in a row, float64 points are too coarse for what the search finds.
_MOST_REFUSALS = 40
# The time kept back for a last polish and the final certificate, in polishes.
_RESERVE = 1.3
# The chance that distinct random points on a line are taken for a repeated one.
_COLLISION_CHANCE = 0.01


class BestRule:
    """Polishes the rules that a search finds, and keeps the best one that ``accept`` passes.

    Smaller is better, and ``goal`` points are few enough. If ``exact_size``, nothing else beats or
    matches a rule of just that size.
    """

    def __init__(
        self,
        unreduced: OrbitEquations,
        accept: Callable[[Rule], bool],
        budget: Budget,
        goal: int,
        *,
        exact_size: bool,
    ) -> None:
        self._unreduced, self._accept, self._budget = unreduced, accept, budget
        self.goal, self.exact_size = goal, exact_size
        self.rule: Rule | None = None
        self.refused: Rule | None = None  # the last that met the equations only roughly
        self.source: tuple[OrbitEquations, Orbits] | None = None  # ``rule`` before its polish
        self._refusals = 0  # since the last gain
        self._refused_sizes: list[int] = []

    @property
    def size(self) -> float:
        """The number of points, infinite while there is no rule."""
        return math.inf if self.rule is None else len(self.rule.weights)

    @property
    def size_to_beat(self) -> float:
        """The search is for rules of fewer points than this."""
        return max(self.size, self.goal + 1) if self.exact_size else self.size

    @property
    def is_final(self) -> bool:
        """Whether the goal is met."""
        return self._meets_goal(self.size)

    @property
    def is_stuck(self) -> bool:
        """Whether better rules keep being found, and keep failing their certificate."""
        return self._refusals >= _MOST_REFUSALS

    @property
    def was_refused(self) -> bool:
        """Whether more than one descent to a better rule has failed its certificate."""
        return sum(map(self._wants, self._refused_sizes)) > _STEPS_BACK

    def _meets_goal(self, size: float) -> bool:
        return size == self.goal if self.exact_size else size <= self.goal

    def _wants(self, size: int) -> bool:
        return not self.is_final and (size < self.size or self._meets_goal(size))

    def consider(self, rule: Rule | None) -> bool:
        """Keep a finished rule if it is better and certified."""
        if rule is None or not self._wants(len(rule.weights)):
            return False
        if self._unreduced.equal_weights:
            rule = with_equal_weights(rule)
        if is_accepted := self._accept(rule):
            self.rule = rule
        return is_accepted

    def follow(self, equations: OrbitEquations, solutions: Iterator[Orbits]) -> None:
        """Take the best of a descent, and now and then a step on the way in case time runs out."""
        waiting: list[Orbits] = []
        certified_at = self._budget.spent
        for orbits in solutions:
            if not self._wants(size := equations.size(orbits)):
                continue
            waiting.append(orbits)
            is_due = _CERTIFYING_SHARE * (
                self._budget.spent - certified_at
            ) > self._certifying_work(size)
            if is_due or self._meets_goal(size):
                if self._polish_and_consider(equations, waiting.pop()):
                    waiting.clear()
                certified_at = self._budget.spent
            if self.is_final:
                return
            self._budget.reserved_seconds = max(
                self._budget.reserved_seconds, _RESERVE * self._certifying_work(size)
            )
        for orbits in reversed(waiting[-_STEPS_BACK:]):
            if self._polish_and_consider(equations, orbits):
                return

    def replace_by(self, rough: Rule) -> None:
        """Take another rule of the same size, if it is certified after a polish."""
        rule = polished(self._unreduced, rough, self._budget.context)
        if self._unreduced.equal_weights:
            rule = with_equal_weights(rule)
        if len(rule.weights) == self.size and self._is_valid(rule) and self._accept(rule):
            self.rule = rule

    def _is_valid(self, rule: Rule) -> bool:
        # With equal weights, a repeated point would count as one point of double weight.
        if self._unreduced.equal_weights and not _are_distinct(rule.points):
            return False
        return self._unreduced.geometry.is_interior(rule.points)

    def _certifying_work(self, size: int) -> float:
        return _CERTIFYING_ITERATIONS * self._unreduced.work(size // self._unreduced.group.order)

    def _polish_and_consider(self, equations: OrbitEquations, orbits: Orbits) -> bool:
        budget, started, rough = self._budget, time.perf_counter(), equations.rule(orbits)
        work = self._certifying_work(len(rough.weights))
        if budget.context.remaining() <= work / _CERTIFYING_ITERATIONS or work == math.inf:
            return False
        rule, is_kept = polished(self._unreduced, rough, budget.context), False
        if self._is_valid(rule):
            is_kept = self.consider(rule)
            if is_kept:
                self._refusals, self.source = 0, (equations, orbits)
            else:
                self.refused = rule
                self._refusals += 1
                self._refused_sizes.append(len(rule.weights))
        budget.spend(work)
        budget.reserved_seconds = _RESERVE * (time.perf_counter() - started)
        return is_kept


def _are_distinct(points: Floats) -> bool:
    # Even on a line, N random points seldom share a cell of this size.
    cell = _COLLISION_CHANCE / len(points) ** 2 * np.ptp(points, axis=0).max()
    cells = np.rint((points - points[0]) / (cell or 1)) + 0.0  # no negative zeros
    return len(np.unique(cells, axis=0)) == len(points)


def with_equal_weights(rule: Rule) -> Rule:
    """The same points, each with weight 1/N."""
    return rule._replace(weights=np.full(len(rule.weights), 1 / len(rule.weights)))
