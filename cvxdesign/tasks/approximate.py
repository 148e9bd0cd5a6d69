"""The route to optimal weights: solve on a grid, thin to a vertex, refine, and certify."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from cvxdesign.certificates.optimality import Optimality
from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.context import Context
from cvxdesign.design.delivery import require_certified
from cvxdesign.design.design import Design
from cvxdesign.errors import Infeasible, InvalidInput
from cvxdesign.experiment.duality import Solution, duality_gap
from cvxdesign.experiment.posing import pose
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.tolerance import default_tol
from cvxdesign.solvers.reach import FINE_GRID
from cvxdesign.solvers.refinement.rounds import refine
from cvxdesign.solvers.weights import route, vertices
from cvxdesign.solvers.weights.conic_program import require_suitable
from cvxdesign.solvers.weights.newton import newton_design
from cvxdesign.spaces.space import Space
from cvxdesign.tasks.affordable import affordable_rows
from cvxdesign.tasks.certifying_time import reserve_for_certificate

# Solvers aim this far inside the tolerance, to leave room for thinning and for rounding.
_MARGIN = 0.1
# Without a tol from the user, solvers aim inside this one even where the certificate's is looser.
_AIM = 1e-9
# Times that a design is refined again, with points that its certificate found.
_CORRECTIONS = 4
# A square root of M with singular values this far apart rests on weights of about a millionth.
_NEARLY_SINGULAR = 1e-3


def approximate_design(
    problem: Problem, context: Context, *, tol: float | None = None, vertex: bool = True
) -> tuple[Rule, Optimality]:
    """The optimal weights, and the claim that holds their evidence."""
    _require_size(problem, context)
    aim = aim_of(context, tol)
    solve = partial(_solved, aim=aim, vertex=vertex)
    if (rows := affordable_rows(problem, context)) is None:
        solution = _smooth_first(problem, context, solve)
    else:
        few = solve(problem.among(rows), context).rule
        solution = Solution(few._replace(indices=rows[few.indices]))
        context.raw, context.deadline = solution.rule, -math.inf
    return in_order(solution.rule), Optimality.of(problem, solution)


def _solved(problem: Problem, context: Context, *, aim: float, vertex: bool) -> Solution:
    grid = problem.simplest().on_grid()
    require_suitable(grid, context.options.solver, route.is_smooth(grid))
    if route.is_for_newton(grid, context):
        solution = route.newton_weights(grid, context, aim)
    elif structured := route.structured_weights(grid, context, aim):
        solution = structured
    else:
        solution = vertices.vertex(grid, route.conic_weights(grid, context, aim), context)
        # Where points move, a smooth criterion's weights change with them, and need no polish.
        if not (problem.candidates.can_move and route.is_smooth(grid)):
            solution = route.polished_weights(grid, solution, context, aim)
    if problem.candidates.can_move and not solution.is_stand_in:
        solution = refined(problem, vertices.vertex(grid, solution, context), context, aim)
    return vertices.smallest_vertex(grid, solution, context) if vertex else solution


def _smooth_first(
    problem: Problem, context: Context, solve: Callable[[Problem, Context], Solution]
) -> Solution:
    """Newton's method has the last word, unless it heads for a singular optimum."""
    smooth = problem.criterion.where_regular()
    if smooth is None:
        return solve(problem, context)
    try:
        regular = solve(replace(problem, criterion=smooth), context)
    except (np.linalg.LinAlgError, Infeasible):
        # The optimum is singular, or every allowed design is. The second solve refuses
        # solver="newton" unless there is a pencil, and finds out again if no design is allowed.
        return solve(problem, context)
    if context.options.solver == "newton":
        return regular
    tol = context.options.tol or default_tol(problem)

    def gap(solution: Solution) -> float:
        return max(duality_gap(problem, solution), tol)

    roots = problem.information.spectrum(regular.rule).roots
    is_regular = len(roots) == problem.rank and roots.min() > _NEARLY_SINGULAR * roots.max()
    if context.expired() or (is_regular and gap(regular) <= tol):
        return regular
    return min(solve(problem, context), regular, key=gap)


_Kind = TypeVar("_Kind", bound=Design)


def delivered(
    kind: type[_Kind], space: Space, rule: Rule, claim: Optimality, context: Context, aim: float
) -> _Kind:
    """The certified design. Points that only the certificate's search finds are taken in too."""
    design = kind._judge(space, claim, rule, context)
    # A solver that gave no answer is not replaced by way of a correction.
    is_searched = any(stage.name == "search" for stage in context.trace)
    for _ in range(_CORRECTIONS):
        if design.certificate.holds or not is_searched:
            break
        if context.expires_within(context.certifying_seconds):
            break
        gap = 1 - (design.certificate.efficiency or 0.0)
        if gap <= (design.certificate.tol or 0.0):
            break
        if not len(missed := claim.missed_points(space, rule)):
            break
        rule, claim = refined_design(space, rule, claim, context, aim, missed)
        corrected = kind._judge(space, claim, rule, context)
        if not 1 - (corrected.certificate.efficiency or 0.0) < gap:
            break
        design = corrected
    require_certified(design, design.certificate, context)
    return design


def refined_design(
    space: Space,
    rule: Rule,
    claim: Optimality,
    context: Context,
    aim: float,
    missed: Floats | None = None,
) -> tuple[Rule, Optimality]:
    """From any design, the best that is reached on the whole domain; and the claim about that."""
    grid = space.domain.candidates(FINE_GRID, context.rng)
    started = time.perf_counter()
    problem = pose(
        space,
        **claim.goal,
        points=np.vstack([rule.points, grid, grid[:0] if missed is None else missed]),
        existing=claim.existing,
        new_runs=claim.new_runs,
        movable=True,
        may_enlarge=True,
    )
    reserve_for_certificate(problem, time.perf_counter() - started, None, context)
    start = Rule(rule.points, rule.weights / rule.weights.sum(), np.arange(len(rule.weights)))

    def solve(problem: Problem, context: Context) -> Solution:
        on_grid = problem.simplest().on_grid()
        is_smooth = route.is_smooth(on_grid)
        solution = Solution(start) if is_smooth else claim.solution(problem, start)
        if not on_grid.objective(start):
            solution = Solution(
                on_grid.candidates.rule(*newton_design(on_grid, context, "weights", aim))
            )
        solution = vertices.vertex(on_grid, solution, context)
        if missed is not None or not is_smooth:
            solution = vertices.vertex(
                on_grid, route.polished_weights(on_grid, solution, context, aim), context
            )
        return vertices.smallest_vertex(on_grid, refined(problem, solution, context, aim), context)

    solution = _smooth_first(problem, context, solve)
    return in_order(solution.rule), replace(Optimality.of(problem, solution), frame=claim.frame)


def aim_of(context: Context, tol: float | None = None) -> float:
    """The 1 − efficiency that solvers aim for."""
    return _MARGIN * (tol or context.options.tol or _AIM)


def _require_size(problem: Problem, context: Context) -> None:
    size = context.options.size
    least = 1 if problem.criterion.allows_singular else problem.information.fewest_points
    if isinstance(size, int) and size < least:
        raise InvalidInput(
            f"size must be at least {least}, or some parameter cannot be estimated; got {size}."
        )


def refined(problem: Problem, start: Solution, context: Context, aim: float) -> Solution:
    """The best design on the whole domain that is reached from ``start``."""
    enough = max(aim, _MARGIN * (context.options.tol or default_tol(problem)))
    solution = refine(problem.simplest(), start, context, aim, enough)
    return replace(solution, rule=solution.rule._replace(indices=None))


def in_order(rule: Rule) -> Rule:
    """The points with weight, by their rows or else by their coordinates."""
    rule = rule.subset(rule.weights > 0)
    if rule.indices is not None:
        return rule.subset(np.argsort(rule.indices))
    # Coordinates that agree but for rounding must not decide the order.
    keys = (rule.points - rule.points.min(axis=0)) / (np.ptp(rule.points, axis=0) + 1e-300)
    return rule.subset(np.lexsort(keys.round(6).T[::-1]))
