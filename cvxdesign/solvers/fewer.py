"""The search for an exact rule with few points. ``docs/fewer-points.md`` describes it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from cvxdesign.core.arrays import Rule
from cvxdesign.core.run import Run
from cvxdesign.domains.group import Group
from cvxdesign.solvers.budget import Budget
from cvxdesign.solvers.campaign import Campaign
from cvxdesign.solvers.equations import Equations, Orbits
from cvxdesign.solvers.incumbent import Incumbent, with_equal_weights
from cvxdesign.solvers.lattice import smallest_lattice_rule
from cvxdesign.solvers.portfolio import Portfolio
from cvxdesign.spaces.moments import Moments

# Functions more important than this are solved at full size. Fainter ones are mostly rounding,
# and are scaled down until that is below what counts as solved.
_FAINT = 1e-5


def fewer_points(
    moments: Moments,
    start: Rule,
    accept: Callable[[Rule], bool],
    run: Run,
    *,
    lower_bound: int = 1,
    equal_weights: bool = False,
) -> Rule:
    """The smallest rule found that ``accept`` passes, or the first within ``run.options.size``.

    ``start`` is an exact rule, and is returned if nothing better turns up. With
    ``equal_weights`` that is its points with weights 1/N, which will fail their certificate.
    """
    with run.stage("fewer points", "levenberg-marquardt", len(start.weights)) as outcome:
        search = _Search(moments, accept, run, lower_bound, equal_weights)
        rule = search.best_from(start)
        outcome.status, outcome.size_out = search.status(), len(rule.weights)
    return rule


class _Search:
    def __init__(
        self,
        moments: Moments,
        accept: Callable[[Rule], bool],
        run: Run,
        lower_bound: int,
        equal_weights: bool,
    ) -> None:
        self.run, self.budget = run, Budget(run)
        self.bound = max(lower_bound, moments.least_points)
        self.asked = run.options.size if isinstance(run.options.size, int) else None
        self.whole = Equations(
            moments,
            Group.trivial(moments.domain.dim),
            np.minimum(moments.importance / _FAINT, 1),
            equal_weights=equal_weights,
            unwrapped=moments.frequencies is not None,
        )
        is_exact = equal_weights and self.asked is not None and self.asked >= self.bound
        self.best = Incumbent(self.whole, accept, self.budget, self.asked if is_exact else None)
        self._resumed: Rule | None = None

    def best_from(self, start: Rule) -> Rule:
        if not self.best.consider(start) and not self.whole.equal_weights:
            self.best.rule = start
        if (frequencies := self.whole.moments.frequencies) is not None and self._goes_on():
            below = int(min(self.best.size, 4 * self.whole.count))
            self.best.consider(
                smallest_lattice_rule(frequencies, below, self.run, lower_bound=self.bound)
            )
        if self._goes_on():
            self._eliminate()
        return self.best.rule or with_equal_weights(start)

    def status(self) -> str:
        if self.best.size <= self.bound:
            return "lower bound met"
        if self.asked is not None and self.best.size <= self.asked:
            return "size reached"
        return "time limit" if self.run.remaining() <= self.budget.reserve else "budget spent"

    def _is_enough(self, size: float) -> bool:
        if self.best.exact_size is not None:
            return size == self.best.exact_size
        return size <= max(self.bound, self.asked or 0)

    def _goes_on(self) -> bool:
        return not self._is_enough(self.best.size) and self.budget.affords()

    def _allowance(self, is_exhausted: bool) -> float:
        size = (
            min(self.best.size, self.whole.count)
            if self.best.rule is not None
            else max(4 * self.whole.count, 60)
        )
        allowed = 4 * (size / 60) ** 1.5
        if self.whole.unwrapped:
            allowed = min(allowed, 8)
        allowed = max(allowed, 2000 * (self.whole.typical_work(1) - self.whole.work(0)))
        if self.run.options.time_limit is None:
            allowed = min(allowed, 30)
        if self.asked is not None and self.best.size > self.asked:
            return 3 * allowed
        if self.run.options.size != "fewest" and self.best.rule is not None:
            return allowed / 4
        return allowed / 3 if is_exhausted else allowed

    def _eliminate(self) -> None:
        self.budget.allowed = self._allowance(False)
        if not self.budget.affords(10 * self.whole.typical_work(1)):
            return
        portfolio = Portfolio(self.whole, self.budget)
        while self._goes_on() and (entry := portfolio.next_entry(self.best.size)):
            assert entry.campaign is not None
            before = self.budget.spent
            self.budget.spend(entry.iteration)
            self._follow(entry.campaign, self._attempt(entry.campaign))
            entry.spent += self.budget.spent - before
            self.budget.allowed = self._allowance(portfolio.is_exhausted(self.best.size))
            self.run.progress.step(f"fewer points: {self.best.size}")
        self.portfolio = portfolio

    def _attempt(self, campaign: Campaign) -> Iterator[Orbits]:
        best, exact = self.best.rule, self.best.exact_size
        if exact is not None and (self.best.size < exact or self.run.rng.random() < 0.7):
            return campaign.aim(exact)
        if (
            campaign.layout.equations is self.whole
            and best is not None
            and best is not self._resumed
            and self.best.size < campaign.record
            and not campaign.is_surplus(len(best.weights))
        ):
            self._resumed = best
            return campaign.resume(best)
        return campaign.restart()

    def _follow(self, campaign: Campaign, solutions: Iterator[Orbits]) -> None:
        equations = campaign.layout.equations
        waiting: list[Orbits] = []
        certified_at = self.budget.spent
        for orbits in solutions:
            size = equations.size(orbits)
            if not self.best.wants(size):
                continue
            waiting.append(orbits)
            if self._is_enough(size) or self.budget.spent > certified_at + 10 * self.best.work(
                size
            ):
                if self.best.offer(equations.rule(waiting.pop())):
                    waiting.clear()
                certified_at = self.budget.spent
                if self._is_enough(self.best.size):
                    return
        for orbits in reversed(waiting[-3:]):
            if self.run.expired() or self.best.offer(equations.rule(orbits)):
                return
