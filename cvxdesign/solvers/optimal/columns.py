"""c, E, G and constrained designs: solve a working set by cvxpy, price the rest, and repeat."""

from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints
from cvxdesign.core.rows import top
from cvxdesign.core.run import Run
from cvxdesign.criteria.bound import Solution, best_mean, scores, shortfall, violations
from cvxdesign.criteria.problem import Problem
from cvxdesign.solvers.newton.pool import priorities
from cvxdesign.solvers.optimal.feasible import feasible_rows, require_regular, widened
from cvxdesign.solvers.optimal.minimax_steps import minimax_steps
from cvxdesign.solvers.optimal.program import conic_solution
from cvxdesign.solvers.optimal.pruning import NEGLIGIBLE, lifted, polished, slacks
from cvxdesign.solvers.optimal.quadratic_steps import quadratic_steps
from cvxdesign.solvers.optimal.smooth import FEW_CANDIDATES, START_GAP, newton_design, stand_in

_MAX_ROUNDS = 100
_LEAST_ADDED = 20
# While the working set changes, Newton's steps stop at the first gap; past the second, at none.
_ROUGH_GAP, _FINE_GAP = 1e-3, 1e-10
# Rows this far from deserving weight leave the working set. Later none do, so that it cannot cycle.
_IDLE_SLACK, _DROPPING_ROUNDS = 0.05, 15


def conic_weights(problem: Problem, run: Run, tol: float) -> Solution:
    """A design with 1 − efficiency ≤ ``tol`` on all the candidates, or the best reached."""
    working = first = _first_working_set(problem, run)
    best, rough = None, None
    for round_ in range(_MAX_ROUNDS):
        few, is_all = problem.among(working), len(working) == problem.rows.count
        rough = _rough_solution(
            few, _weights_on(working, rough), run, tol if is_all else _ROUGH_GAP
        )
        if rough is None:
            if best is not None or run.expired() or is_all:
                break
            working = first = widened(problem, working, run)
            continue
        found, best = rough, lifted(rough, working)
        run.raw = (rough := best).rule
        added = _improving_rows(problem, rough, working, run, max(tol, shortfall(few, found)))
        if not len(added):
            best = lifted(polished(few, _finer(few, found, run, tol), run, tol), working)
            added = _improving_rows(problem, best, working, run, tol)
        if not len(added) or run.expired():
            break
        if round_ < _DROPPING_ROUNDS and not problem.criterion.watches_targets:
            working = np.union1d(first, working[~_is_idle(few, found)])
        working = np.union1d(working, added)
    best = best or stand_in(problem, working)
    if problem.is_restricted and (
        violations(problem, best) or shortfall(problem, best) > _ROUGH_GAP
    ):
        require_regular(problem, run)
    return best


def solve_all(problem: Problem, run: Run, tol: float) -> Solution | None:
    """The same for a few candidates, without a working set. None if no solver answers."""
    rough = _rough_solution(problem, None, run, tol)
    return rough and polished(problem, _finer(problem, rough, run, tol), run, tol)


def _first_working_set(problem: Problem, run: Run) -> Ints:
    # Other cones tend to spread the weight, and leave the prices of absent candidates open.
    if problem.rows.count <= FEW_CANDIDATES or (problem.region and not problem.region.is_linear):
        working = np.arange(problem.rows.count)
    else:
        working = newton_design(replace(problem, upper=None), run, "working set", START_GAP)[0]
        if problem.upper is not None:
            working = np.union1d(working, _roomy_rows(problem))
    return working if problem.region is None else feasible_rows(problem, working, run)


def _roomy_rows(problem: Problem) -> Ints:
    """Rows whose caps add up to well over 1."""
    assert problem.upper is not None
    order = np.argsort(-problem.sensitivities(np.eye(problem.rank)) * (problem.upper > 0))
    return order[: np.searchsorted(np.cumsum(problem.upper[order]), 2.0) + 1]


def _weights_on(working: Ints, solution: Solution | None) -> Floats | None:
    if solution is None:
        return None
    known = dict(zip(np.asarray(solution.rule.indices), solution.rule.weights, strict=True))
    return np.array([known.get(row, 0.0) for row in working])


def _rough_solution(few: Problem, start: Floats | None, run: Run, tol: float) -> Solution | None:
    """Weights on every candidate, most of them all but zero."""
    if few.criterion.curvature is None:
        return conic_solution(few, run)
    if start is None:
        if (first := conic_solution(few, run)) is None:
            return None
        start = first.rule.weights
    return quadratic_steps(few, start, run, tol)


def _finer(few: Problem, rough: Solution, run: Run, tol: float) -> Solution:
    if few.criterion.watches_targets:
        return minimax_steps(few, rough, run, tol)
    if few.criterion.curvature is None or shortfall(few, rough) <= _FINE_GAP:
        return rough
    return quadratic_steps(few, rough.rule.weights, run, tol) or rough


def _is_idle(few: Problem, solution: Solution) -> Bools:
    return (slacks(few, solution) > _IDLE_SLACK) & (solution.rule.weights < NEGLIGIBLE[-1])


def _improving_rows(
    problem: Problem, solution: Solution, working: Ints, run: Run, margin: float
) -> Ints:
    """Candidates that deserve weight, and for G those whose variance is too large."""
    if len(working) == problem.rows.count:
        return working[:0]
    gains, upper = scores(problem, solution), problem.upper
    most, level = best_mean(gains[working], None if upper is None else upper[working])
    excesses = [(gains - level - margin * abs(most)) * (1 if upper is None else upper > 0)]
    if problem.criterion.watches_targets:
        variances = problem.sensitivities(problem.spectrum(solution.rule).inverse_root)
        excesses.append(variances - (1 + margin) * variances[working].max())
    support = int(np.sum(solution.rule.weights > NEGLIGIBLE[0]))
    count, added = max(_LEAST_ADDED, problem.rank, support // 2), working[:0]
    for excess in excesses:
        rows = np.setdiff1d(np.flatnonzero(excess > 0), working, assume_unique=True)
        if len(rows) > count:
            keys = priorities(excess[rows], 0.0, 1 - run.rng.random(len(rows)))
            rows = rows[np.union1d(top(excess[rows], count), top(keys, count))]
        added = np.union1d(added, rows)
    return added
