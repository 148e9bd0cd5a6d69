"""The search for a plan: tabu walks from random starts and from shaken designs, then short moves.

1. Draw a design, and walk. Whole plots move between walks, as such a move changes many rows.
2. Draw a few of its runs anew, and walk again, for as long as that gains. Then go back to 1.
3. Take the best few designs from the stops of their ranges to a local optimum, by shrinking steps.

The search is bounded by counted work and not by the clock: a seed fixes its result.
"""

import math
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.budget import Budget
from cvxdesign.core.context import Context
from cvxdesign.experiment.plans.plan import Plan
from cvxdesign.solvers.exchange.plans.moves import moves_for
from cvxdesign.solvers.exchange.plans.relaxation import GAP
from cvxdesign.solvers.exchange.plans.walk import PRODUCT_WORK, TIE, CoordinateWalk, Loss

# In about microseconds: for long moves, for short ones, and for a descent that is still gaining.
_WORK, _POLISH_WORK, _OVERDRAFT = 5e6, 1e6, 3e7
# The part of the remaining time that long moves leave to short ones.
_POLISH_TIME = 0.25
# A walk holds this many entries of neighbours' rows, so that a step stays in the cache.
_WINDOW = 2**18
# Shakes without gain before a new start, and starts that must end at the best loss.
_SHAKES, _CONFIRMATIONS = 6, 4
# Steps without a new best before a walk ends, if other windows or the plots wait for their turn.
_SHORT_PATIENCE = 400
# The range of the length of taboos, where there are enough lines for it.
_TENURES = (10, 60)
# Designs that short moves compare, and the steps after which only the best goes on.
_FINALISTS, _COARSE_STEPS = 12, 3
# Multiplications for the moves of whole plots that are compared at once.
_PLOT_PRODUCTS = 3e7
# Losses that differ by less are taken for the same design.
_SAME = 1e-8


class FoundPlan(NamedTuple):
    """A point for each run."""

    points: Floats
    loss: float


def best_plan(plan: Plan, relaxed: Rule, bound: float, context: Context) -> Floats:
    """A point for each run. No plan has a larger Φ than ``bound``."""
    search = _PlanSearch(plan, relaxed, context)
    with context.stage("exchange", "coordinate", plan.layout.runs) as outcome:
        finalists = search.explore(-math.log(bound) + GAP)
        outcome.size_out, outcome.iterations = plan.layout.runs, search.walks
    if not search.moves.steps:
        return finalists[0].points
    with context.stage("move runs", "coordinate", plan.layout.runs) as outcome:
        outcome.size_out = plan.layout.runs
        return search.polished(finalists).points


class _PlanSearch:
    def __init__(self, plan: Plan, relaxed: Rule, context: Context) -> None:
        self.plan, self.layout, self.context, self.rng = plan, plan.layout, context, context.rng
        self.moves, self.loss, self.walks = moves_for(plan, relaxed, context.rng), Loss(plan), 0
        self.budget = Budget(context, _WORK, _OVERDRAFT)
        if self.moves.steps and context.remaining() < math.inf:
            self.budget.reserved_seconds = _POLISH_TIME * context.remaining()

    def explore(self, enough: float) -> list[FoundPlan]:
        """The best few different designs, the best first. A loss of ``enough`` ends the search."""
        ends: list[FoundPlan] = []
        confirmations, least = 0, math.inf
        while not ends or (
            self.budget.affords() and confirmations < _CONFIRMATIONS and least > enough
        ):
            found, idle = self._improved(self._drawn()), 0
            while idle < _SHAKES and found.loss > enough and self.budget.affords():
                trial = self._improved(self._shaken(found.points))
                idle = 0 if trial.loss < found.loss - _SAME else idle + 1
                found, other = (trial, found) if trial.loss < found.loss + _SAME else (found, trial)
                ends = _best_distinct([*ends, other])
            if found.loss < least - _SAME:
                confirmations, least = 0, found.loss
            elif found.loss < least + _SAME:
                confirmations += 1
            ends = _best_distinct([*ends, found])
        return ends

    def polished(self, finalists: list[FoundPlan]) -> FoundPlan:
        """The best of them, once its ranges are at a local optimum."""
        self.budget = Budget(self.context, _POLISH_WORK, _OVERDRAFT / 2)
        best = finalists[0]
        for found in finalists:
            found = self._descended(found, self.moves.steps[:_COARSE_STEPS])
            best = found if found.loss < best.loss - TIE else best
            if not self.budget.affords():
                break
        return self._descended(best, self.moves.steps[_COARSE_STEPS:])

    def _drawn(self) -> Floats:
        if (units := self.plan.places.units) is not None:
            return self.moves.redrawn(units)
        if not self.layout.has_plots:
            return self.moves.drawn(self.layout.runs)
        return self.moves.redrawn(self.moves.drawn(len(self.layout.sizes))[self.layout.labels])

    def _shaken(self, points: Floats) -> Floats:
        shaken, layout = points.copy(), self.layout
        runs = self.rng.choice(
            layout.runs, min(int(self.rng.integers(1, 4)), layout.runs), replace=False
        )
        if layout.has_plots and self.rng.random() < 0.5:
            runs = np.flatnonzero(layout.labels == layout.labels[runs[0]])
            shaken[runs] = self.moves.drawn(1)
        shaken[runs] = self.moves.redrawn(shaken[runs])
        return shaken

    def _improved(self, points: Floats) -> FoundPlan:
        self.walks += 1
        found = self._walked(points, None)
        while (moved := self._moved_plots(found, None)) is not found:
            found = self._walked(moved.points, None)
        return found

    def _descended(self, found: FoundPlan, steps: tuple[float, ...]) -> FoundPlan:
        for step in steps:
            while self.budget.affords(overdraw=True):
                found = self._walked(found.points, step)
                if (moved := self._moved_plots(found, step)) is found:
                    break
                found = moved
        return found

    def _walked(self, points: Floats, step: float | None) -> FoundPlan:
        """A walk over each window of runs; where there are several, again while that gains."""
        runs, choices = self.layout.runs, max(len(self.moves.kinds), 1)
        windows = min(math.ceil(runs * choices * self.plan.rank / _WINDOW), runs)
        lines = runs // windows * (self.moves.kinds.max(initial=0) + 1)
        tenures = min(2 + lines // 6, _TENURES[0]), min(2 + lines // 6, _TENURES[1])
        patience = min(10 + lines // 4, _SHORT_PATIENCE)
        if step is not None:
            patience = 0
        elif windows == 1 and not self.layout.has_plots:
            # With many lines, one long walk gets further than many short ones.
            patience = max(patience, lines**2 // 200)
        found, before = FoundPlan(points, math.inf), math.inf
        while True:
            # Over many windows, plain descent comes first.
            waiting = patience if windows == 1 or before < math.inf else 0
            before = found.loss
            for active in np.array_split(self.rng.permutation(runs), windows):
                self.context.progress.step("exchanging coordinates")
                walk = CoordinateWalk(
                    self.loss, self.moves, found.points, active, step, self.budget
                )
                found = FoundPlan(*walk.run(waiting if self.budget.affords() else 0, tenures))
            if windows == 1 or found.loss > before - GAP or not self.budget.affords(overdraw=True):
                return found

    def _moved_plots(self, found: FoundPlan, step: float | None) -> FoundPlan:
        """Each plot in turn at its best neighbour; the same object if none gains."""
        if not self.layout.has_plots or not self.budget.affords(overdraw=True):
            return found
        plan, layout, points, least = self.plan, self.layout, found.points.copy(), found.loss
        rows = plan.features(points)
        matrix = self.loss.matrix(rows)
        for first, size, gamma in zip(layout.firsts, layout.sizes, layout.gammas, strict=True):
            plot = slice(first, first + size)
            trials = self.moves.plot_neighbours(points[plot], step)
            trials = self.rng.permutation(trials)[: int(_PLOT_PRODUCTS / plan.rank**3) + 2]
            if not len(trials):
                continue
            self.budget.spend(350 + 5 * PRODUCT_WORK * len(trials) * plan.rank**3)
            blocks = np.vstack(
                [rows[plot], plan.features(trials.reshape(-1, points.shape[1]))]
            ).reshape(-1, size, plan.rank)
            blocks -= (1 - math.sqrt(1 - gamma)) * blocks.mean(axis=1, keepdims=True)
            parts = blocks.mT @ blocks
            matrices = matrix - parts[0] + parts[1:]
            best = int((losses := self.loss.of(matrices)).argmin())
            if losses[best] < least - 10 * TIE:
                points[plot], matrix, least = trials[best], matrices[best], losses[best]
        return FoundPlan(points, least) if least < found.loss - _SAME else found


def _best_distinct(ends: list[FoundPlan]) -> list[FoundPlan]:
    distinct = {
        round(found.loss / (100 * _SAME)): found
        for found in sorted(ends, key=lambda found: -found.loss)
    }
    return sorted(distinct.values(), key=lambda found: found.loss)[:_FINALISTS]
