"""The best certified rule so far."""

import math
import time
from collections.abc import Callable

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.solvers.budget import Budget
from cvxdesign.solvers.equations import Equations
from cvxdesign.solvers.levenberg import converge

# Points keep this part of the domain's width from its edge, so that exact tests agree.
_CLEARANCE = 1e-10
# A window starts this many of the shortest periods above 0, so that no point wraps to nearly 1.
_WINDOW_OFFSET = 1e-3
# Iterations on all the equations that a polish and a certificate cost together.
_CERTIFYING_ITERATIONS = 4


class Incumbent:
    """Polishes the rules that it is offered, and keeps the best one that ``accept`` passes.

    Smaller is better, except that nothing beats ``exact_size`` points if that is given.
    """

    def __init__(
        self,
        equations: Equations,
        accept: Callable[[Rule], bool],
        budget: Budget,
        exact_size: int | None,
    ) -> None:
        self._equations, self._accept, self._budget = equations, accept, budget
        self.exact_size = exact_size
        self.rule: Rule | None = None

    @property
    def size(self) -> float:
        """The number of points, infinite while there is no rule."""
        return math.inf if self.rule is None else len(self.rule.weights)

    def wants(self, size: int) -> bool:
        """Whether a rule of this size would be better."""
        return self.size != self.exact_size and (size < self.size or size == self.exact_size)

    def work(self, size: int) -> float:
        """What an offer costs, in nominal seconds."""
        return _CERTIFYING_ITERATIONS * self._equations.work(size)

    def consider(self, rule: Rule | None) -> bool:
        """Keep a finished rule if it is better and certified."""
        if rule is None or not self.wants(len(rule.weights)):
            return False
        if self._equations.equal_weights:
            rule = with_equal_weights(rule)
        if not self._accept(rule):
            return False
        self.rule = rule
        return True

    def offer(self, rule: Rule) -> bool:
        """Polish a rule that solves the equations roughly, and consider the result."""
        started = time.perf_counter()
        equations, budget = self._equations, self._budget
        start = Rule(self._in_domain(rule.points), rule.weights)
        rule = converge(equations.moments, start, budget.run, equal_weights=equations.equal_weights)
        is_kept = self._is_interior(rule.points) and self.consider(rule)
        budget.spend(self.work(len(rule.weights)))
        budget.reserve = 1.5 * (time.perf_counter() - started)
        return is_kept

    def _in_domain(self, points: Floats) -> Floats:
        equations = self._equations
        if equations.unwrapped:
            # Every translate of an exact rule on the torus is exact.
            offset = _WINDOW_OFFSET / max(equations.moments.degree, 1)
            points = points - points.min(axis=0) + offset
        return equations.domain.project(points)

    def _is_interior(self, points: Floats) -> bool:
        domain = self._equations.domain
        if not self._equations.is_bounded:
            return True
        steps = _CLEARANCE * domain.tangents(points).mT
        around = points[:, None] + np.concatenate([steps, -steps], axis=1)
        return bool(domain.contains(around.reshape(-1, domain.dim)).all())


def with_equal_weights(rule: Rule) -> Rule:
    """The same points, each with weight 1/N."""
    return rule._replace(weights=np.full(len(rule.weights), 1 / len(rule.weights)))
