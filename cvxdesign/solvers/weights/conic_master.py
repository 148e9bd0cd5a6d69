"""cvxpy as the master of a column generation: for any criterion, under any constraints."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints, totals_by_group
from cvxdesign.core.context import Context
from cvxdesign.core.rows import top
from cvxdesign.experiment.duality import (
    Solution,
    duality_gap,
    net_sensitivities,
    violations,
    watched_factors,
)
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.solvers.weights.columns import Master, Restricted, generate_columns, priorities
from cvxdesign.solvers.weights.conic_program import conic_solution
from cvxdesign.solvers.weights.feasible import (
    feasible_rows,
    require_regular,
    spanning,
    widened,
    with_random_rows,
)
from cvxdesign.solvers.weights.model_steps import local_steps, quadratic_steps
from cvxdesign.solvers.weights.newton import newton_design
from cvxdesign.solvers.weights.pruning import NEGLIGIBLE, lifted, polished, slacks

_LEAST_ADDED = 20
# So few candidates are a working set as they are.
_FEW_CANDIDATES = 200
# The support of a design this close to optimal is the first working set.
_START_GAP = 1e-2
# Rough weights are this close to optimal. Past the second gap, Newton's steps have nothing to add.
_ROUGH_GAP, _FINE_GAP = 1e-3, 1e-10
# Rows this far from deserving weight leave the working set. Later none do, so that it cannot cycle.
_IDLE_SLACK, _DROPPING_ROUNDS = 0.05, 15


@dataclass(frozen=True, eq=False)
class _MasterAnswer(Restricted):
    solution: Solution  # with indices among all the candidates
    margin: float  # the part of the level by which a row must exceed it to enter
    is_idle: Bools | None = None


class _ConicMaster(Master[_MasterAnswer]):
    def __init__(self, problem: Problem, context: Context) -> None:
        self.problem, self.context, self.rounds = problem, context, 0

    @abstractmethod
    def _solve_on(self, few: Problem, start: Floats | None) -> Solution | None:
        """Weights on every row of the working set."""

    def _first_solution(self, working: Ints, start: Floats | None) -> tuple[Ints, Solution | None]:
        """If the very first working set defeats the solvers, ever larger ones are tried."""
        self.rounds += 1
        order = np.argsort(working)
        working, start = working[order], None if start is None else start[order]
        while (found := self._solve_on(self.problem.among(working), start)) is None:
            is_all = len(working) == self.problem.candidates.count
            if self.rounds > 1 or is_all or self.context.expired():
                break
            working, start = widened(self.problem, working, self.context), None
        return working, found

    def entering(self, answer: _MasterAnswer) -> Ints:
        return _improving_rows(
            self.problem, answer.solution, answer.rows, self.context, answer.margin
        )

    def staying(self, answer: _MasterAnswer) -> Bools:
        return np.ones(len(answer.rows), bool) if answer.is_idle is None else ~answer.is_idle


class _RoughMaster(_ConicMaster):
    """The criterion's own program, on a working set from which idle rows may leave."""

    first_accuracy = 0.0

    def solve(self, working: Ints, start: Floats | None, accuracy: float) -> _MasterAnswer | None:
        working, found = self._first_solution(working, start)
        if found is None:
            return None
        if self.rounds == 1:
            self._first = working
        few, is_idle = self.problem.among(working), None
        # A row without weight may still be one at which the criterion takes its maximum.
        if self.rounds <= _DROPPING_ROUNDS and not watched_factors(few, found.rule):
            is_idle = _is_idle(few, found) & ~np.isin(working, self._first)
        margin = max(_ROUGH_GAP, duality_gap(few, found))
        solution = lifted(found, working)
        return _MasterAnswer(working, found.rule.weights, np.inf, solution, margin, is_idle)

    def _solve_on(self, few: Problem, start: Floats | None) -> Solution | None:
        if self.context.options.solver == "auto":
            return _solution(few, start, self.context, _ROUGH_GAP, is_main=True)
        return conic_solution(few, self.context, is_main=True)


class _FineMaster(_ConicMaster):
    """Accurate solves. Once no row enters, the answer is also pruned and polished."""

    first_accuracy = np.inf

    def __init__(self, problem: Problem, context: Context, tol: float) -> None:
        super().__init__(problem, context)
        self.tol = tol
        self._latest: tuple[Ints, Solution | None] = np.zeros(0, np.int64), None

    def solve(self, working: Ints, start: Floats | None, accuracy: float) -> _MasterAnswer | None:
        if not np.array_equal(working, self._latest[0]):
            self._latest = self._first_solution(working, start)
        working, found = self._latest
        if found is None:
            return None
        few, context, tol = self.problem.among(working), self.context, self.tol
        if accuracy > tol:
            margin = max(tol, duality_gap(few, found))
            return _MasterAnswer(
                working, found.rule.weights, np.inf, lifted(found, working), margin
            )
        found = polished(few, _finer(few, found, context, tol), context, tol)
        solution = lifted(found, working)
        gap = np.inf if violations(few, found) else duality_gap(self.problem, solution)
        weights = totals_by_group(np.asarray(found.rule.indices), found.rule.weights, len(working))
        return _MasterAnswer(working, weights, gap, solution, tol)

    def _solve_on(self, few: Problem, start: Floats | None) -> Solution | None:
        return _solution(few, start, self.context, self.tol)


def rough_weights(problem: Problem, context: Context) -> Solution | None:
    """Nearly optimal weights on every row of the last working set. None if no solver answers."""
    working = _first_working_set(problem, context)
    answer = generate_columns(_RoughMaster(problem, context), working, None, _ROUGH_GAP, context)
    return None if answer is None else answer.solution


def fine_weights(problem: Problem, rough: Solution, context: Context, tol: float) -> Solution:
    """From rough weights to 1 − efficiency ≤ ``tol`` on all the candidates, or the best reached."""
    working, rule = _rows_around(problem, rough, context), rough.rule
    start = totals_by_group(np.asarray(rule.indices), rule.weights, problem.candidates.count)
    answer = generate_columns(
        _FineMaster(problem, context, tol), working, start[working], tol, context
    )
    best = rough if answer is None else answer.solution
    if problem.allowed.is_restricted and (
        violations(problem, best) or duality_gap(problem, best) > _ROUGH_GAP
    ):
        require_regular(problem, context)
    return best


def solve_all(problem: Problem, context: Context, tol: float) -> Solution | None:
    """The same for a few candidates, without a working set. None if no solver answers."""
    found = _solution(problem, None, context, tol)
    return found and polished(problem, _finer(problem, found, context, tol), context, tol)


def _needs_all_rows(problem: Problem) -> bool:
    # Other cones tend to spread the weight, and leave the prices of absent candidates open.
    return not problem.allowed.is_linear or problem.candidates.count <= _FEW_CANDIDATES


def _first_working_set(problem: Problem, context: Context) -> Ints:
    """The support of a rough design. A conic solver gets no other solver's help."""
    if _needs_all_rows(problem):
        working = np.arange(problem.candidates.count)
    elif context.options.solver == "auto":
        working = newton_design(
            replace(problem, allowed=WeightSet()), context, "working set", _START_GAP
        )[0]
    else:
        far = top(problem.candidates.sensitivities(np.eye(problem.rank)), _FEW_CANDIDATES)
        working = spanning(problem, with_random_rows(problem, far, _FEW_CANDIDATES, context))
    if problem.allowed.upper is not None:
        working = np.union1d(working, _roomy_rows(problem))
    return working if problem.allowed.region is None else feasible_rows(problem, working, context)


def _rows_around(problem: Problem, rough: Solution, context: Context) -> Ints:
    """The rows that a rough answer uses or nearly would, and those that its criterion watches."""
    if _needs_all_rows(problem):
        working = np.arange(problem.candidates.count)
    else:
        rule = rough.rule
        used = np.asarray(rule.indices)[rule.weights > NEGLIGIBLE[0]]
        working = np.union1d(used, top(net_sensitivities(problem, rough), _FEW_CANDIDATES // 2))
        for factor in watched_factors(problem, rule):
            watched = top(problem.candidates.sensitivities(factor), _FEW_CANDIDATES // 2)
            working = np.union1d(working, watched)
        working = spanning(problem, working)
    return working if problem.allowed.region is None else feasible_rows(problem, working, context)


def _roomy_rows(problem: Problem) -> Ints:
    """Rows whose caps add up to well over 1."""
    caps = problem.allowed.caps(problem.candidates.count)
    order = np.argsort(
        np.where(caps > 0, -problem.candidates.sensitivities(np.eye(problem.rank)), 0)
    )
    return order[: np.searchsorted(np.cumsum(caps[order]), 2.0) + 1]


def _solution(
    few: Problem, start: Floats | None, context: Context, tol: float, *, is_main: bool = False
) -> Solution | None:
    """Weights on every candidate, most of them all but zero."""
    if not few.criterion.is_smooth:
        return conic_solution(few, context, is_main=is_main)
    if start is None or not few.objective(few.candidates.rule(np.arange(len(start)), start)):
        if (first := conic_solution(few, context, is_main=is_main)) is None:
            return None
        start = first.rule.weights
    return quadratic_steps(few, start, context, tol)


def _finer(few: Problem, rough: Solution, context: Context, tol: float) -> Solution:
    if not few.criterion.is_smooth:
        return local_steps(few, rough, context, tol) or rough
    if duality_gap(few, rough) <= _FINE_GAP:
        return rough
    return quadratic_steps(few, rough.rule.weights, context, tol) or rough


def _is_idle(few: Problem, solution: Solution) -> Bools:
    return (slacks(few, solution) > _IDLE_SLACK) & (solution.rule.weights < NEGLIGIBLE[-1])


def _improving_rows(
    problem: Problem, solution: Solution, working: Ints, context: Context, margin: float
) -> Ints:
    """Candidates that deserve weight, and those at which the criterion's maximum is exceeded."""
    if len(working) == problem.candidates.count:
        return working[:0]
    net, allowed = net_sensitivities(problem, solution), problem.allowed
    most, level = allowed.among(working).support(net[working])
    excesses = [np.where(allowed.caps(len(net)) > 0, net - level - margin * abs(most), 0.0)]
    for factor in watched_factors(problem, solution.rule):
        watched = problem.candidates.sensitivities(factor)
        excesses.append(watched - (1 + margin) * watched[working].max())
    support = int(np.sum(solution.rule.weights > NEGLIGIBLE[0]))
    count, added = max(_LEAST_ADDED, problem.rank, support // 2), working[:0]
    for excess in excesses:
        rows = np.setdiff1d(np.flatnonzero(excess > 0), working, assume_unique=True)
        if len(rows) > count:
            keys = priorities(excess[rows], 0.0, 1 - context.rng.random(len(rows)))
            rows = rows[np.union1d(top(excess[rows], count), top(keys, count))]
        added = np.union1d(added, rows)
    return added
