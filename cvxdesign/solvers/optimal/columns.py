"""c, E, G and constrained designs: solve a working set by cvxpy, price the rest, and repeat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints
from cvxdesign.core.rows import top
from cvxdesign.core.run import Run
from cvxdesign.criteria.bound import Solution, best_mean, scores, shortfall, violations
from cvxdesign.criteria.problem import Problem
from cvxdesign.solvers.optimal.feasible import feasible_rows, require_regular, restored
from cvxdesign.solvers.optimal.program import conic_solution
from cvxdesign.solvers.optimal.quadratic_steps import quadratic_steps
from cvxdesign.solvers.optimal.saddle import saddle_points
from cvxdesign.solvers.optimal.smooth import FEW_CANDIDATES, START_GAP, newton_design, stand_in
from cvxdesign.solvers.optimal.support import vertex
from cvxdesign.solvers.pool import priorities

_MAX_ROUNDS = 100
_LEAST_ADDED = 20
# Gauss-Newton is slow on a support larger than this, which is thinned first.
_CROWDED = 60
# Weights under these are tried as zeros, where complementary slackness gives the wrong support.
_NEGLIGIBLE = (1e-7, 1e-10)


def conic_weights(problem: Problem, run: Run, tol: float) -> Solution:
    """A design with 1 − efficiency ≤ ``tol`` on all the candidates, or the best reached."""
    working = _first_working_set(problem, run)
    best, rough = None, None
    for _ in range(_MAX_ROUNDS):
        few = problem.among(working)
        rough = _rough_solution(few, _weights_on(working, rough), run, tol)
        if rough is None:
            if best is not None or run.expired() or len(working) == problem.rows.count:
                break
            working = _widened(problem, working, run)
            continue
        found, rough = rough, _lifted(rough, working)
        run.raw = rough.rule
        added = _improving_rows(problem, rough, working, run, max(tol, shortfall(few, found)))
        best = rough
        if not len(added):
            best = _lifted(_polished(few, found, run, tol), working)
            added = _improving_rows(problem, best, working, run, tol)
        if not len(added) or run.expired():
            break
        working = np.union1d(working, added)
    if problem.region is not None and not run.expired():
        if best is None or violations(problem, best):
            require_regular(problem, run)
    return best or stand_in(problem, working)


def solve_all(problem: Problem, run: Run, tol: float) -> Solution | None:
    """The same for a few candidates, without a working set. None if no solver answers."""
    rough = _rough_solution(problem, None, run, tol)
    return rough and _polished(problem, rough, run, tol)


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


def _widened(problem: Problem, working: Ints, run: Run) -> Ints:
    """After a failure: the feasible weights on the working set may all be singular."""
    count = min(problem.rows.count, 4 * len(working))
    return np.union1d(working, run.rng.choice(problem.rows.count, count, replace=False))


def _weights_on(working: Ints, solution: Solution | None) -> Floats | None:
    if solution is None:
        return None
    weights = np.zeros(len(working))
    weights[np.searchsorted(working, np.asarray(solution.rule.indices))] = solution.rule.weights
    return weights


def _lifted(solution: Solution, working: Ints) -> Solution:
    return replace(solution, rule=solution.rule._replace(indices=working[solution.rule.indices]))


def _rough_solution(few: Problem, start: Floats | None, run: Run, tol: float) -> Solution | None:
    """Weights on every candidate, most of them all but zero."""
    if few.criterion.curvature is None:
        return conic_solution(few, run)
    if start is None:
        if (first := conic_solution(few, run)) is None:
            return None
        start = first.rule.weights
    return quadratic_steps(few, start, run, tol)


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
    support = np.count_nonzero(solution.rule.weights > _NEGLIGIBLE[0])
    count, added = max(_LEAST_ADDED, problem.rank, support // 2), working[:0]
    for excess in excesses:
        rows = np.setdiff1d(np.flatnonzero(excess > 0), working, assume_unique=True)
        if len(rows) > count:
            keys = priorities(excess[rows], 0.0, 1 - run.rng.random(len(rows)))
            rows = rows[np.union1d(top(excess[rows], count), top(keys, count))]
        added = np.union1d(added, rows)
    return added


def _polished(few: Problem, rough: Solution, run: Run, tol: float) -> Solution:
    """The first sparse solution that meets ``tol``, or else the nearest to it."""
    tried = []
    for solution in _sparse_solutions(few, rough, run, tol):
        gap = np.inf if violations(few, solution) else shortfall(few, solution)
        tried.append((gap, solution))
        if gap <= tol:
            break
    # A dense answer must be clearly better to be worth its tiny weights.
    enough = max(few.default_tol / 2 if run.options.tol is None else tol, min(g for g, _ in tried))
    return next(solution for gap, solution in tried if gap <= enough)


def _sparse_solutions(few: Problem, rough: Solution, run: Run, tol: float) -> Iterator[Solution]:
    for keep in _supports(few, rough):
        part = rough.rule.subset(keep)
        pruned = replace(rough, rule=part._replace(weights=part.weights / part.weights.sum()))
        if not few.is_restricted and not few.criterion.watches_targets:
            yield from _saddles(few, pruned, run)
        elif few.information(pruned.rule) and not keep.all():
            if again := _solved_on(few, np.flatnonzero(keep), pruned.rule.weights, run, tol):
                yield replace(rough, rule=restored(few, again.rule), auxiliary=again.auxiliary)
        yield replace(rough, rule=restored(few, pruned.rule))
    yield replace(rough, rule=restored(few, rough.rule))


def _saddles(few: Problem, start: Solution, run: Run) -> Iterator[Solution]:
    if len(start.rule.weights) > _CROWDED:
        start = vertex(few, start, run)
    for solution in saddle_points(few, start, run):
        yield solution
        yield replace(solution, dual=start.dual)


def _solved_on(few: Problem, support: Ints, start: Floats, run: Run, tol: float) -> Solution | None:
    if few.criterion.curvature is None:
        return conic_solution(few, run, support)
    found = quadratic_steps(few.among(support), start, run, tol)
    return found and _lifted(found, support)


def _supports(few: Problem, rough: Solution) -> Iterator[Bools]:
    """Guesses at the support. On it, a weight is larger than its slack."""
    gains, weights = scores(few, rough), rough.rule.weights
    most, level = best_mean(gains, few.upper)
    slack = (level - gains) / (abs(most) or 1.0)
    allowed = True if few.upper is None else few.upper > 0
    seen = []
    for floor in (np.maximum(slack, _NEGLIGIBLE[-1]), *_NEGLIGIBLE):
        keep = (weights > floor) & allowed
        if keep.any() and not any(np.array_equal(keep, other) for other in seen):
            seen.append(keep)
            yield keep
