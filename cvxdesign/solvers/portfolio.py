"""Sharing the work among symmetry groups, by what each has achieved and could still achieve."""

import math
from dataclasses import dataclass

from cvxdesign.domains.group import Group
from cvxdesign.domains.symmetry import domain_groups, frequency_groups
from cvxdesign.solvers.budget import Budget
from cvxdesign.solvers.campaign import Campaign
from cvxdesign.solvers.equations import Equations
from cvxdesign.solvers.layout import Layout
from cvxdesign.solvers.scatter import Scatter, Window

# Iterations in a typical descent, and the same measure of the cost of finding the invariants.
_DESCENT_ITERATIONS = 150
_OPENING_ITERATIONS = 20
# A group's share falls by the factor e for each point, plus this part of the best size, it lags.
_LAG = 0.02
# No group starves, since counting misses lucky rules and one bad descent says little.
_LEAST_SHARE = 0.03


@dataclass
class Entry:
    """A group, the work spent on it, and its campaign once that has begun."""

    group: Group
    iteration: float
    spent: float = 0.0
    campaign: Campaign | None = None

    def shortfall(self, best: float) -> float:
        """By how many points counting says that the group cannot beat ``best``."""
        return 0 if self.campaign is None else max(self.campaign.layout.estimate - best + 1, 0)

    def turn(self, best: float) -> float:
        """The entry with the least value goes next."""
        lag = 2 * self.shortfall(best)
        if self.campaign is not None and best < self.campaign.record < math.inf:
            lag += self.campaign.record - best
        share = max(math.exp(-lag / (1 + _LAG * best)), _LEAST_SHARE)
        return (self.spent + _DESCENT_ITERATIONS * self.iteration) / share


class Portfolio:
    """The groups that may keep the equations ``whole``. Cheap ones begin first."""

    def __init__(self, whole: Equations, budget: Budget) -> None:
        self._whole, self._budget, self._rng = whole, budget, budget.run.rng
        moments = whole.moments
        self._scatter: Scatter | Window
        if moments.frequencies is None:
            self._scatter = Scatter(moments, self._rng, uniform=whole.equal_weights)
            groups = domain_groups(moments.domain)
        else:
            self._scatter = Window(moments.frequencies.astype(float), self._rng)
            groups = frequency_groups(moments.frequencies)
        self._entries = [Entry(g, whole.typical_work(g.order)) for g in (whole.group, *groups)]

    def is_exhausted(self, best: float) -> bool:
        """Whether, by counting, no group has the unknowns for a smaller rule."""
        return all(entry.shortfall(best) > 0 for entry in self._entries)

    def next_entry(self, best: float) -> Entry | None:
        """The entry whose turn it is, with its campaign begun."""
        while self._entries:
            entry = min(self._entries, key=lambda entry: entry.turn(best))
            entry.campaign = entry.campaign or self._open(entry)
            if entry.campaign is not None:
                return entry
            self._entries.remove(entry)
        return None

    def _open(self, entry: Entry) -> Campaign | None:
        equations: Equations | None = self._whole
        if entry.group.order > 1:
            work = _OPENING_ITERATIONS * entry.iteration
            if not self._budget.affords(2 * work):
                return None
            self._budget.spend(work)
            equations = self._whole.invariant(entry.group, lambda n: self._scatter.draw(n).points)
        if equations is None:
            return None
        return Campaign(Layout(equations, self._scatter, self._rng), self._rng, self._budget)
