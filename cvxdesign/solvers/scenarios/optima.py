"""Each scenario's own best design, and the weights that are best in the worst scenario."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.context import GRACE, Context
from cvxdesign.core.progress import Progress
from cvxdesign.domains.domain import Domain
from cvxdesign.experiment.duality import Solution, duality_gap
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.scenarios.efficiencies import OwnOptimum, own_logs
from cvxdesign.experiment.scenarios.ensemble import Ensemble
from cvxdesign.experiment.scenarios.goals import Worst
from cvxdesign.experiment.scenarios.search import worse_scenarios
from cvxdesign.solvers.refinement.rounds import refine
from cvxdesign.solvers.scenarios.route import Found, robust_design
from cvxdesign.solvers.weights.newton import newton_design
from cvxdesign.solvers.weights.route import is_smooth

# Rounds in which scenarios join, or their own optima are refined.
_ROUNDS = 24
# A descent with a fixed rival stops short, so these multiples of it are tried as well.
_STRIDES = np.array([1.0, 3.0, 9.0])
# A scenario this close to the worst, in the logarithm, gets its optimum on the whole domain.
_NEAR_WORST = 2e-3
# For the same reason, a dip can be deeper than a descent found, by this many times its drop.
_REACH = 20.0
# A root of M whose singular values are this far apart rests on weights that are heading for zero.
_NEARLY_SINGULAR = 1e-3


class Optima:
    """The scenarios' own designs, which start on the grid and are refined where that matters."""

    def __init__(
        self, ensemble: Ensemble, tol: float, context: Context, known: Sequence[OwnOptimum] = ()
    ) -> None:
        self.ensemble, self._tol, self._context = ensemble, tol, context
        self.designs: list[OwnOptimum] = list(known)
        self._refined: set[int] = set()
        self._solve_new()

    @property
    def goal(self) -> Worst:
        """The worst efficiency against these designs."""
        return Worst(own_logs(self.ensemble, self.designs))

    def add(self, scenarios: Floats) -> None:
        """Take in more scenarios."""
        self.ensemble = self.ensemble.joined(scenarios)
        self._solve_new()

    def refine_near_worst(self, rule: Rule, margin: float = _NEAR_WORST) -> bool:
        """Move the points of the scenarios that suit the rule least. False if none was left."""
        if not self.ensemble.base.candidates.can_move:
            return False
        pieces = self.goal.pieces(self.ensemble.logs(rule))
        return self.refine(np.flatnonzero(pieces <= pieces.min() + margin).tolist())

    def refine(self, wanted: Iterable[int]) -> bool:
        """The same for these scenarios."""
        rows = set(wanted) - self._refined
        if not rows or not self.ensemble.base.candidates.can_move:
            return False
        with self._context.stage("own optima", "scipy", len(rows)) as outcome:
            for row in sorted(rows):
                self.designs[row] = self._moved(row)
            outcome.size_out = len(rows)
        self._refined |= rows
        return True

    def _solve_new(self) -> None:
        rows = range(len(self.designs), len(self.ensemble))
        with self._context.stage("own optima", "newton", len(rows)) as outcome:
            for row in rows:
                self.designs.append(self._borrowed(row) or self._solved(row))
            outcome.size_out = len(rows)

    def _borrowed(self, row: int) -> OwnOptimum | None:
        """Past the time limit, the nearest scenario's design will do. It only weakens a bound."""
        if not row or time.perf_counter() < self._context.due + GRACE:
            return None
        scenarios = self.ensemble.scenarios
        offsets = (scenarios[:row] - scenarios[row]) / (np.ptp(scenarios, axis=0) + 1e-300)
        nearest = self.designs[int(np.linalg.norm(offsets, axis=1).argmin())]
        return nearest if np.isfinite(self.ensemble.among([row]).logs(nearest.rule)[0]) else None

    def _solved(self, row: int) -> OwnOptimum:
        if is_smooth(problem := self.ensemble.problem(row)):
            found = newton_design(problem, self._quiet(), "weights", self._tol)
            rule = problem.candidates.rule(*found)
            if self._is_settled(problem.on_grid(), rule):
                return OwnOptimum(rule)
        return self._from_inside(row)

    def _moved(self, row: int) -> OwnOptimum:
        problem, start = self.ensemble.problem(row), self.designs[row].rule
        if not is_smooth(problem):
            return self.designs[row]
        with suppress(np.linalg.LinAlgError):
            rule = refine(problem, Solution(start), self._quiet(), self._tol, self._tol).rule
            if self._is_settled(problem, rule):
                return OwnOptimum(rule)
        return self._from_inside(row)

    def _is_settled(self, problem: Problem, rule: Rule) -> bool:
        """Newton's method stalls, or leaves no useful gradient, near a singular optimum."""
        if not self.ensemble.base.criterion.allows_singular:
            return True
        spectrum = problem.information.spectrum(rule)
        if not (spectrum.is_regular and spectrum.roots[-1] > _NEARLY_SINGULAR * spectrum.roots[0]):
            return False
        return duality_gap(problem, Solution(rule)) <= 2 * self._tol

    def _from_inside(self, row: int) -> OwnOptimum:
        """By the interior-point method, which keeps M regular."""
        self._refined.add(row)
        alone = self.ensemble.among([row])
        rule, witness = robust_design(alone, Worst(np.zeros(1)), self._tol, self._quiet())
        # Near a singular optimum only the witness, with its small weights, has a useful gradient.
        is_restricted = alone.base.allowed.is_restricted
        return OwnOptimum(rule if is_restricted else witness.rule, witness.of_region)

    def _quiet(self) -> Context:
        """One stage of the trace stands for all the scenarios."""
        options = replace(self._context.options, solver="newton")
        progress = Progress("own optima", False)
        return replace(self._context, options=options, trace=[], progress=progress, trial=None)


def maximin_design(
    optima: Optima, tol: float, context: Context, start: Rule | None = None
) -> Found:
    """The best design for the worst scenario. Of a continuous set, worse ones join as found."""
    found = robust_design(optima.ensemble, optima.goal, tol, context, start)
    for _ in range(_ROUNDS):
        if context.expired() or not _improved(optima, found.rule, tol, context):
            break
        found = robust_design(optima.ensemble, optima.goal, tol, context, found.rule)
    return found


def add_worst_scenario(optima: Optima, rule: Rule, tol: float, context: Context) -> None:
    """Take in scenarios until they hold the worst one for a design that stays as it is."""
    for _ in range(_ROUNDS):
        if context.expired() or not _improved(optima, rule, tol, context, _REACH):
            break


def _improved(optima: Optima, rule: Rule, tol: float, context: Context, reach: float = 0.0) -> bool:
    """Refine the own optima that matter to the rule, or else add worse scenarios, if any."""
    if optima.refine_near_worst(rule):
        return True
    if not len(worse := _worse(optima, rule, tol, context, reach)):
        return False
    optima.add(worse)
    optima.refine_near_worst(rule)
    return True


def _worse(optima: Optima, rule: Rule, tol: float, context: Context, reach: float) -> Floats:
    """Where descents pass the worst scenario, or would after ``reach`` times their drop."""
    ensemble = optima.ensemble
    if not isinstance(parameters := ensemble.space.parameters, Domain):
        return ensemble.scenarios[:0]
    with context.stage("worst scenario", "search", len(ensemble)) as outcome:
        starts, ends, logs, _ = worse_scenarios(
            ensemble, rule, [one.rule for one in optima.designs]
        )
        known = optima.goal.pieces(ensemble.logs(rule))
        nearest = np.linalg.norm(starts[:, None] - ensemble.scenarios, axis=2).argmin(axis=1)
        drops = np.nan_to_num(known[nearest] - logs, posinf=0.0).clip(0)
        is_worse = logs - reach * drops < known.min() - tol
        moves = parameters.displacement(starts[is_worse], ends[is_worse])
        tried = starts[is_worse] + _STRIDES[:, None, None] * moves
        outcome.size_out = int(is_worse.sum())
    if not is_worse.any():
        return ends[:0]
    return np.unique(parameters.project(tried.reshape(-1, parameters.dim)), axis=0)
