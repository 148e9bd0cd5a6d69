"""The search under one symmetry group: descents from random starts, and from its own best."""

import math
from collections.abc import Iterator

import numpy as np

from cvxdesign.core.arrays import Ints, Rule
from cvxdesign.solvers.budget import Budget
from cvxdesign.solvers.descent import batch_width, descend, solve_any
from cvxdesign.solvers.equations import Orbits
from cvxdesign.solvers.layout import Layout


class C:
    surplus = 1.3
    growth = 1.25
    fresh = 0.4
    add = 3


class Campaign:
    """Restarts for one layout. ``record`` is the least size that they have reached."""

    def __init__(self, layout: Layout, rng: np.random.Generator, budget: Budget) -> None:
        self.layout, self._rng, self._budget = layout, rng, budget
        self.record = math.inf
        self._base: Orbits | None = None
        self._surplus = C.surplus

    def restart(self) -> Iterator[Orbits]:
        """The solutions along one descent."""
        if self._base is None or self._rng.random() < C.fresh:
            return self._descent(self._fresh())
        return self._descent(self._regrown(self._base))

    def resume(self, rule: Rule) -> Iterator[Orbits]:
        """A descent from an exact rule, in a layout without symmetry."""
        return self._descent(Orbits(rule.points, rule.weights, np.zeros(len(rule.weights), int)))

    def aim(self, size: int) -> Iterator[Orbits]:
        """A solution of exactly this size from random starts, if one turns up."""
        strata = self.layout.strata_of_size(size)
        if strata is not None and (found := self._solve(strata)) is not None:
            yield found

    def is_surplus(self, size: int) -> bool:
        """Whether a random start would have fewer points than this."""
        return size * self.layout.freedom[0] > self._surplus * self.layout.needed

    def _descent(self, start: Orbits | None) -> Iterator[Orbits]:
        if start is None:
            return
        last = start
        for last in descend(self.layout, start, self._rng, self._budget):
            yield last
        if (size := self.layout.equations.size(last)) <= self.record:
            self.record, self._base = size, last

    def _fresh(self) -> Orbits | None:
        layout = self.layout
        found = self._solve(
            layout.strata_with_unknowns(self._surplus * layout.needed + layout.freedom[0])
        )
        self._surplus = min(
            max(1.05, self._surplus * (C.growth if found is None else C.growth**-0.25)), 200
        )
        return found

    def _solve(self, strata: Ints) -> Orbits | None:
        width = max(1, batch_width(self.layout, len(strata)) // 4)
        return solve_any(
            self.layout, [self.layout.scatter(strata) for _ in range(width)], self._budget
        )

    def _regrown(self, base: Orbits) -> Orbits | None:
        layout, rng = self.layout, self._rng
        kinds = layout.open_kinds(base.strata)
        count = rng.integers(1, C.add + 1)
        strata = np.append(np.zeros(count, int), [k for k in kinds if rng.random() < 0.3]).astype(
            int
        )
        extra = layout.scatter(strata)
        share = layout.equations.size(extra) / layout.equations.size(base)
        start = layout.weighed(base.joined(extra._replace(weights=extra.weights * share)))
        return solve_any(layout, [start], self._budget)
