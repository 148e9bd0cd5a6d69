"""Node elimination under one symmetry group: remove an orbit, solve again, and repeat.

The scheme follows Xiao and Gimbutas, "A numerical algorithm for the construction of efficient
quadrature rules in two and higher dimensions" (2009). Here a point of weight w whose values change
by Δh has the significance

    w ‖Δh‖²,

and the least significant change is tried first. A change either drops an orbit, so that Δh = h, or
moves it onto a mirror or an axis, where it has fewer points. Orbits of several kinds are combined
as in Witherden and Vincent, "On the identification of symmetric quadrature rules for finite element
methods" (2015). Kind 0 is the full orbit, and the others are called short.

A descent ends at a local minimum of the size, so ``Multistart`` runs many.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.core.budget import Budget
from cvxdesign.domains.group import SAME
from cvxdesign.solvers.elimination.equations import Orbits
from cvxdesign.solvers.elimination.levenberg import first_solution
from cvxdesign.solvers.elimination.structure import OrbitStructure

# This part of the spare unknowns is dropped at once. It is halved after each failure.
_BULK = 0.5
# Single reductions that are tried before a descent ends.
_TRIES = 12
# Reductions that leave fewer unknowns than equations seldom succeed, so only this many are tried.
_OVERDETERMINED_TRIES = 3
# The deviation of random noise on the log significances, so that descents from one rule differ.
_NOISE = 0.3
# Nominal seconds of work in one iteration of a batch: enough to hide the cost of the calls.
_BATCH_WORK = 1.5e-3

# The surplus is the unknowns for each equation in a random start: at first, at least, and at most.
_SURPLUS, _LEAST_SURPLUS, _MOST_SURPLUS = 1.3, 1.05, 200.0
# Factors on the surplus, which balance where about one start in five fails.
_AFTER_FAILURE, _AFTER_SUCCESS = 1.25, 0.95
# The part of the descents that start afresh; the rest add a few orbits to the best so far.
_FRESH = 0.4
# Under a required symmetry, this part of the fresh starts has more short orbits than can be of use.
# Its many mirrors hold most of a small rule, and a descent loses short orbits faster than it gains.
_CROWDED = 0.8
# After this many returns to its size, a best rule is a trap: enlarged, it mostly shrinks to itself.
_TRAPPED = 2
# A rule that is enlarged gains up to this many full orbits, and each short kind with this chance.
_MOST_ADDED = 3
_SHORT_ADDED = 0.3


class _Reduction(NamedTuple):
    """Orbit ``row`` goes to ``point`` on a shorter ``stratum``, or is dropped if there is none."""

    significance: float
    unknowns_lost: int
    row: int
    point: Floats | None = None
    stratum: int = 0

    def applied(self, orbits: Orbits) -> Orbits:
        points, weights, strata = orbits.points.copy(), orbits.weights.copy(), orbits.strata.copy()
        if self.point is None:
            weights[self.row] = 0  # and not removed, so that all trials have one shape
        else:
            points[self.row], strata[self.row] = self.point, self.stratum
        return Orbits(points, weights, strata)


def _batch_widths(structure: OrbitStructure, orbits: int) -> tuple[int, int]:
    """How many trials to advance together: where success is likely, and where it is not."""
    work = structure.equations.work
    width = int(np.clip(_BATCH_WORK / (work(orbits) - work(0, 0)), 1, _TRIES))
    return max(1, width // 4), width


def _descend(structure: OrbitStructure, orbits: Orbits, budget: Budget) -> Iterator[Orbits]:
    """The solution ``orbits``, and then ever smaller ones."""
    yield orbits
    share = _BULK
    while budget.affords():
        values = structure.equations.rough_values(orbits.points)
        drops = _ranked(_drops(structure, orbits, values), budget)
        lost = np.cumsum([drop.unknowns_lost for drop in drops])
        bulk = np.count_nonzero(lost <= share * structure.slack(orbits.strata))
        if 1 < bulk < len(drops):
            kept = np.delete(np.arange(len(values)), [drop.row for drop in drops[:bulk]])
            start = structure.equations.normalised(orbits.subset(kept))
            found = first_solution(structure.equations, [start], budget)
            if found is None:
                share /= 2
                continue
        else:
            found = _reduced_once(structure, orbits, values, budget)
            if found is None:
                return
        orbits = found
        yield orbits


def _reduced_once(
    structure: OrbitStructure, orbits: Orbits, values: Floats, budget: Budget
) -> Orbits | None:
    """The solution after the least significant reduction that leaves one within reach."""
    equations, slack = structure.equations, structure.slack(orbits.strata)
    reductions = [*_drops(structure, orbits, values), *_shortenings(structure, orbits, values)]
    reductions = _ranked(reductions, budget)
    solvable = [reduction for reduction in reductions if reduction.unknowns_lost <= slack]
    reductions = solvable[:_TRIES] if solvable else reductions[:_OVERDETERMINED_TRIES]
    width, later_width = _batch_widths(structure, len(values))
    while reductions:
        starts = [equations.normalised(each.applied(orbits)) for each in reductions[:width]]
        if (found := first_solution(equations, starts, budget)) is not None:
            return found
        reductions, width = reductions[width:], later_width
    return None


def _ranked(reductions: list[_Reduction], budget: Budget) -> list[_Reduction]:
    noise = budget.context.rng.lognormal(0, _NOISE, len(reductions))
    order = np.argsort(noise * [reduction.significance for reduction in reductions])
    return [reductions[row] for row in order]


def _significances(structure: OrbitStructure, orbits: Orbits, changes: Floats) -> Floats:
    """w‖Δh‖² for one point of each orbit."""
    weights = orbits.weights / structure.equations.group.sizes[orbits.strata]
    return weights * np.square(changes).sum(axis=1)


def _drops(structure: OrbitStructure, orbits: Orbits, values: Floats) -> list[_Reduction]:
    """Each orbit dropped, unless it is fixed or the only one."""
    if len(values) <= 1:
        return []
    significances = _significances(structure, orbits, values)
    lost = structure.freedom[orbits.strata]
    rows = np.flatnonzero(~structure.equations.group.is_pinned(orbits.strata))
    return list(map(_Reduction, significances[rows], lost[rows], rows.tolist()))


def _shortenings(structure: OrbitStructure, orbits: Orbits, values: Floats) -> Iterator[_Reduction]:
    """Each orbit moved to the nearest stratum of each shorter kind."""
    equations, group = structure.equations, structure.equations.group
    for kind in structure.open_kinds(orbits.strata):
        strata = group.nearest_strata(orbits.points, kind)
        points, is_inside = equations.geometry.place(orbits.points, strata)
        is_longer = group.sizes[orbits.strata] > group.sizes[kind]
        rows = np.flatnonzero(is_inside & is_longer & ~group.is_pinned(orbits.strata))
        if rows.size:
            changes = equations.rough_values(points[rows]) - values[rows]
            significances = _significances(structure, orbits.subset(rows), changes)
            lost = structure.freedom[orbits.strata[rows]] - structure.freedom[kind]
            yield from map(
                _Reduction, significances, lost, rows.tolist(), points[rows], strata[rows]
            )


class Multistart:
    """Descents under one group, from random starts and from its own best rule, enlarged."""

    def __init__(self, structure: OrbitStructure, budget: Budget, *, is_required: bool) -> None:
        self._may_crowd = is_required and not structure.equations.equal_weights
        self.structure, self._budget, self._rng = structure, budget, budget.context.rng
        self.least_size = math.inf
        self.repeats = 0  # later descents that ended at just that size
        self._descents = 0
        self._best: Orbits | None = None
        self._resumed: Rule | None = None
        self._surplus = _SURPLUS

    @property
    def prospect(self) -> float:
        """The size to hope for, given a rule: after few descents, nearer to the estimate."""
        room = max(self.least_size - self.structure.estimate, 0)
        return self.least_size - room / (1 + self._descents**2)

    def restart(self) -> Iterator[Orbits]:
        """The solutions along one descent."""
        if self._best is None or self._rng.random() < _FRESH:
            return self._descent(self._fresh())
        return self._descent(self._enlarged(self._best))

    def escape(self) -> Iterator[Orbits]:
        """Like ``restart``, but always afresh once descents keep falling back to one size."""
        return self._descent(self._fresh()) if self.repeats >= _TRAPPED else self.restart()

    def would_gain_from(self, rule: Rule) -> bool:
        """Whether the rule has this symmetry, and is a better start than any reached under it."""
        group, size = self.structure.equations.group, len(rule.weights)
        if size >= self.least_size or rule is self._resumed:
            return False
        if group.partners(rule.points)[1].max() > SAME:
            return False
        random_starts_fail = self._surplus > _SURPLUS * _AFTER_FAILURE
        unknowns = size * self.structure.freedom[0] / group.order
        beats_a_random_start = unknowns < _SURPLUS * self.structure.needed
        return random_starts_fail or beats_a_random_start

    def resume(self, rule: Rule) -> Iterator[Orbits]:
        """The solutions along a descent from an exact rule, whose other symmetries are given up."""
        self._resumed = rule
        return self._descent(self.structure.equations.orbits(rule))

    def try_size(self, size: int) -> Iterator[Orbits]:
        """A solution of exactly this size from random starts, if one turns up."""
        equations = self.structure.equations
        if self._budget.affords(equations.work(size // equations.group.order)):
            kinds = self.structure.kinds_of_size(size)
            if kinds is not None and (found := self._solve(kinds)) is not None:
                yield found

    def _descent(self, start: Orbits | None) -> Iterator[Orbits]:
        if start is None:
            return
        last = start
        for last in _descend(self.structure, start, self._budget):
            yield last
        self._descents += 1
        if (size := self.structure.equations.size(last)) <= self.least_size:
            self.repeats = self.repeats + 1 if size == self.least_size else 0
            self.least_size, self._best = size, last

    def _fresh(self) -> Orbits | None:
        crowd = self._may_crowd and self._rng.random() < _CROWDED
        unknowns = self._surplus * self.structure.needed
        kinds = self.structure.kinds_with_unknowns(unknowns, crowd=crowd)
        found = self._solve(kinds)
        self._surplus *= _AFTER_FAILURE if found is None else _AFTER_SUCCESS
        self._surplus = min(max(self._surplus, _LEAST_SURPLUS), _MOST_SURPLUS)
        return found

    def _solve(self, kinds: Ints) -> Orbits | None:
        width, _ = _batch_widths(self.structure, len(kinds))
        starts = [self.structure.random_orbits(kinds) for _ in range(width)]
        return first_solution(self.structure.equations, starts, self._budget)

    def _enlarged(self, best: Orbits) -> Orbits | None:
        structure, rng = self.structure, self._rng
        short = [kind for kind in structure.open_kinds(best.strata) if rng.random() < _SHORT_ADDED]
        full = [0] * int(rng.integers(1, _MOST_ADDED + 1))
        added = structure.random_orbits(np.array(short + full))
        share = structure.equations.size(added) / structure.equations.size(best)
        added = added._replace(weights=added.weights * share)
        start = structure.equations.normalised(best.joined(added))
        return first_solution(structure.equations, [start], self._budget)
