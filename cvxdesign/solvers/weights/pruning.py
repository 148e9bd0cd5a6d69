"""From a conic solver's weights, nearly all of them tiny, to a sparse and accurate design."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints
from cvxdesign.core.context import Context
from cvxdesign.experiment.duality import Solution, duality_gap, net_sensitivities, violations
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.tolerance import default_tol
from cvxdesign.solvers.refinement.saddle import saddle_points
from cvxdesign.solvers.restricted import restored
from cvxdesign.solvers.weights.conic_program import conic_solution
from cvxdesign.solvers.weights.model_steps import local_steps, quadratic_steps
from cvxdesign.solvers.weights.vertices import vertex

# Gauss-Newton is slow on a support larger than this, which is thinned first.
_CROWDED = 60
# Weights under these are tried as zeros, where complementary slackness gives the wrong support.
NEGLIGIBLE = (1e-7, 1e-10)


def polished(few: Problem, rough: Solution, context: Context, tol: float) -> Solution:
    """The first sparse solution that meets ``tol``, or else the nearest to it."""
    # A dense answer must be clearly better to be worth its tiny weights.
    enough, tried = max(tol, default_tol(few) / 4 if context.options.tol is None else 0.0), []
    for solution in _sparse_solutions(few, rough, context, tol):
        gap = np.inf if violations(few, solution) else duality_gap(few, solution)
        tried.append((gap, solution))
        if gap <= (tol if has_saddle(few) else enough):
            return solution
    enough = max(enough, min(gap for gap, _ in tried))
    return next(solution for gap, solution in tried if gap <= enough)


def has_saddle(few: Problem) -> bool:
    """Whether Gauss-Newton on the optimality conditions can give the last digits."""
    return not few.allowed.is_restricted and few.criterion.pencil is not None


def _sparse_solutions(
    few: Problem, rough: Solution, context: Context, tol: float
) -> Iterator[Solution]:
    for keep in _supports(few, rough):
        part = rough.rule.subset(keep)
        pruned = replace(rough, rule=part._replace(weights=part.weights / part.weights.sum()))
        if has_saddle(few):
            yield from _saddles(few, pruned, context)
        elif again := _solved_on(few, pruned, context, tol):
            yield replace(rough, rule=restored(few.allowed, again.rule), auxiliary=again.auxiliary)
        yield replace(rough, rule=restored(few.allowed, pruned.rule))
    yield replace(rough, rule=restored(few.allowed, rough.rule))


def _saddles(few: Problem, start: Solution, context: Context) -> Iterator[Solution]:
    if len(start.rule.weights) > _CROWDED:
        start = vertex(few, start, context)
    for solution in saddle_points(few, start, context):
        yield solution
        yield replace(solution, dual=start.dual)


def _solved_on(few: Problem, start: Solution, context: Context, tol: float) -> Solution | None:
    """The best weights on the support of ``start``, unless that is everything or too little."""
    support = np.asarray(start.rule.indices)
    if len(support) == few.candidates.count or not few.objective(start.rule):
        return None
    if not few.criterion.is_smooth:
        return local_steps(few, start, context, tol) or conic_solution(few, context, support)
    found = quadratic_steps(few.among(support), start.rule.weights, context, tol)
    return found and lifted(found, support)


def _supports(few: Problem, rough: Solution) -> Iterator[Bools]:
    """Guesses at the support. On it, a weight is larger than its slack."""
    slack, weights = slacks(few, rough), rough.rule.weights
    allowed = few.allowed.caps(len(weights)) > 0
    seen: list[Bools] = []
    for floor in (np.maximum(slack, NEGLIGIBLE[-1]), *NEGLIGIBLE):
        keep = (weights > floor) & allowed
        if keep.any() and not any(np.array_equal(keep, other) for other in seen):
            seen.append(keep)
            yield keep


def lifted(solution: Solution, working: Ints) -> Solution:
    """A solution on a working set, with its indices in terms of all the candidates."""
    return replace(solution, rule=solution.rule._replace(indices=working[solution.rule.indices]))


def slacks(few: Problem, solution: Solution) -> Floats:
    """How far each candidate's net sensitivity is under the level of the support, in proportion."""
    net = net_sensitivities(few, solution)
    most, level = few.allowed.support(net)
    return (level - net) / (abs(most) or 1.0)
