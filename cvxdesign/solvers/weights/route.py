"""Optimal weights on candidates: which solver finds them, and their last digits.

cvxpy gets the whole program where that is affordable, or where the user named one of its solvers
and the program is not huge. Past that, Newton's method takes a smooth criterion, the primal-dual
method linear constraints and E, c and G, and column generation over cvxpy the rest.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxdesign.core.context import Context
from cvxdesign.experiment.duality import Solution, duality_gap, violations
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.tolerance import default_tol
from cvxdesign.solvers import reach
from cvxdesign.solvers.refinement.saddle import saddle_points
from cvxdesign.solvers.weights.conic_master import fine_weights, rough_weights, solve_all
from cvxdesign.solvers.weights.conic_program import conic_solution, program_size
from cvxdesign.solvers.weights.feasible import feasible_rows, require_regular
from cvxdesign.solvers.weights.newton import newton_design, stand_in
from cvxdesign.solvers.weights.primal_dual.design import structured_design
from cvxdesign.solvers.weights.primal_dual.master import has_structure
from cvxdesign.solvers.weights.pruning import has_saddle


def is_smooth(problem: Problem) -> bool:
    """Whether Newton's method alone can solve the problem."""
    return problem.criterion.is_smooth and problem.allowed.region is None


def affordable_candidates(problem: Problem) -> int:
    """The most candidates on which "auto" gives cvxpy this problem's whole program."""
    rows, order = program_size(problem)
    return reach.conic_reach(rows) if order <= reach.LARGEST_ORDER else 0


def is_for_newton(problem: Problem, context: Context) -> bool:
    """Whether the weights come from the structured solver, with no conic solve."""
    if context.options.solver not in ("auto", "newton"):
        return False
    return is_smooth(problem) and not _goes_whole(problem, context)


def newton_weights(problem: Problem, context: Context, tol: float) -> Solution:
    """A design with 1 − efficiency ≤ ``tol`` on all the candidates, or the best reached."""
    context.raw = problem.candidates.rule(*newton_design(problem, context, "weights", tol))
    return Solution(context.raw)


def structured_weights(problem: Problem, context: Context, tol: float) -> Solution | None:
    """The primal-dual method's answer, where it is wanted and succeeds."""
    if not _may_use_structure(problem, context) or _goes_whole(problem, context):
        return None
    if (found := structured_design(problem, context, tol)) is None:
        return None
    context.raw = found.solution.rule
    if found.gap <= _enough(problem, context) or context.expired():
        return found.solution
    return _with_last_digits(problem, found.solution, context, tol)


def _with_last_digits(problem: Problem, rough: Solution, context: Context, tol: float) -> Solution:
    """Rounding can stop the primal-dual method near 1e-9. The conic route's polish goes further."""

    def polishes() -> Iterator[Solution]:
        if has_saddle(problem):
            yield from saddle_points(problem, rough, context)
        if context.options.solver == "auto":
            yield fine_weights(problem, rough, context, tol)

    best, least = rough, duality_gap(problem, rough)
    for other in polishes():
        if not violations(problem, other) and (gap := duality_gap(problem, other)) < least:
            best, least = other, gap
        if least <= _enough(problem, context):
            break
    return best


def weights_on_few(few: Problem, context: Context, tol: float) -> Solution | None:
    """Weights on a refinement's points, which all stay in the dual's support. None on failure."""
    if not _may_use_structure(few, context):
        return solve_all(few, context, tol)
    if (found := structured_design(few, context, tol)) is None:
        return None
    solution, points = found.solution, few.candidates.take()
    assert solution.dual is not None and solution.dual_support is not None
    dual = solution.dual
    if dual.measure is not None:
        dual = dual._replace(measure=np.pad(dual.measure, (0, len(points))))
    return replace(solution, dual=dual, dual_support=np.vstack([solution.dual_support, points]))


def conic_weights(problem: Problem, context: Context, tol: float) -> Solution:
    """A conic solver's own answer: some weight on every candidate that it was given."""
    is_automatic = context.options.solver == "auto"
    if _goes_whole(problem, context):
        found = conic_solution(problem, context, is_main=True)
        if found is None and is_automatic and is_smooth(problem):
            return newton_weights(problem, context, tol)
        if found is None and is_automatic:
            found = rough_weights(problem, context)
    elif context.options.solver == "newton":
        found = None  # It has failed under constraints, which may be their fault.
    else:
        found = rough_weights(problem, context)
    if found is not None:
        context.raw = found.rule
        return found
    everything = np.arange(problem.candidates.count)
    if problem.allowed.region is not None:
        feasible_rows(problem, everything, context)
    if problem.allowed.is_restricted:
        require_regular(problem, context)
    # No other solver takes over from one that the user named.
    return Solution(problem.candidates.rule(*stand_in(problem)), is_stand_in=True)


def polished_weights(problem: Problem, rough: Solution, context: Context, tol: float) -> Solution:
    """From a conic solver's accuracy to 1 − efficiency ≤ ``tol``, or the best reached."""
    if rough.is_stand_in:
        return rough
    if not is_smooth(problem):
        found = structured_weights(problem, context, tol)
        return found or fine_weights(problem, rough, context, tol)
    start = np.asarray(rough.rule.indices), rough.rule.weights
    return Solution(problem.candidates.rule(*newton_design(problem, context, "polish", tol, start)))


def _enough(problem: Problem, context: Context) -> float:
    """A gap with which the certificate will hold."""
    return (context.options.tol or default_tol(problem)) / 2


def _may_use_structure(problem: Problem, context: Context) -> bool:
    return context.options.solver in ("auto", "newton") and has_structure(problem)


def _goes_whole(problem: Problem, context: Context) -> bool:
    count = problem.candidates.count
    if context.options.solver == "newton":
        return False
    if context.options.solver != "auto":
        per_candidate = problem.rank**2 if program_size(problem).order else problem.rank
        return count * per_candidate <= reach.WHOLE_ENTRIES
    return reach.has_time_for_cvxpy(context) and count <= affordable_candidates(problem)
