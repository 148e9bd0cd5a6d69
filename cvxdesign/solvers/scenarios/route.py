"""The route to robust weights: the conic program where it is affordable, Newton, and refinement."""

from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Ints, Rule
from cvxdesign.core.context import Context, seconds_for
from cvxdesign.core.rows import top
from cvxdesign.experiment.scenarios.duality import ScenarioWitness
from cvxdesign.experiment.scenarios.ensemble import Ensemble
from cvxdesign.experiment.scenarios.goals import Goal, Worst
from cvxdesign.solvers import reach
from cvxdesign.solvers.main_program import named_accuracy, solve_main
from cvxdesign.solvers.scenarios.motion import on_domain
from cvxdesign.solvers.scenarios.weights import on_candidates, on_points, without_dust
from cvxdesign.solvers.weights.conic_program import ROUGH, program_size

# The accuracy on a grid whose points will move.
_BEFORE_MOTION = 1e-4
# So many of a conic solver's heaviest points start Newton's method, if they have this part of the
# largest weight.
_HEAVIEST, _HEAVY = 200, 1e-3
# Each scenario adds cones of its own, which cost as much as so many candidates.
_CANDIDATES_PER_CONE = 300
# Points times scenarios whose evaluation is timed, to plan for a time limit.
_TIMED_VALUES = 2**15
# A provisional certificate takes about this part of a search's time.
_PROVISIONAL_PART = 0.1


class Found(NamedTuple):
    """A design, and the evidence about the optimum."""

    rule: Rule
    witness: ScenarioWitness


def robust_design(
    ensemble: Ensemble, goal: Goal, tol: float, context: Context, start: Rule | None = None
) -> Found:
    """Weights within ``tol`` of the best, or the best reached, perhaps from an earlier design."""
    can_move = ensemble.base.candidates.can_move
    search = _search_seconds(ensemble, context)
    if can_move:
        # The certificate of a worst case also searches each scenario alone.
        is_worst = isinstance(goal, Worst) and len(ensemble) > 1
        alone = len(ensemble) * _search_seconds(ensemble.among([0]), context) if is_worst else 0.0
        context.expect_certificate(search + alone, _PROVISIONAL_PART * search)
    else:
        context.reserve(search)
    if can_move and start is not None and np.isfinite(ensemble.logs(start)).all():
        if context.expires_within(search):
            return Found(start, on_points(ensemble, goal, start.points, tol, context))
        return Found(*on_domain(ensemble, goal, start, tol, context))
    rows = _conic_support(ensemble, goal, context) if start is None else start.indices
    witness = on_candidates(ensemble, goal, _BEFORE_MOTION if can_move else tol / 2, context, rows)
    if context.raw is None:
        context.raw = witness.rule
    if can_move and not context.expires_within(search):
        return Found(*on_domain(ensemble, goal, witness.rule, tol, context))
    rule = without_dust(ensemble, goal, witness.rule, tol / 2, context)
    return Found(rule._replace(indices=None) if can_move else rule, witness)


def _search_seconds(ensemble: Ensemble, context: Context) -> float:
    """The time to find the largest sensitivity once, if there is a time limit."""
    if context.remaining() == np.inf:
        return 0.0
    candidates = ensemble.base.candidates
    points = candidates.take(np.arange(min(candidates.count, _TIMED_VALUES // len(ensemble) + 1)))
    factors = np.ones((len(ensemble), ensemble.space.dimension, ensemble.space.dimension))
    seconds = seconds_for(lambda: ensemble.total_sensitivities(factors, points))
    return seconds / len(points) * candidates.search_cost(ensemble.base.rank**2)


def _conic_support(ensemble: Ensemble, goal: Goal, context: Context) -> Ints | None:
    """Where a conic solver puts its weight, if one is named or the program is small."""
    solver, base = context.options.solver, ensemble.base
    if solver == "newton" or context.expired():
        return None
    if solver == "auto":
        rows, order = program_size(base)
        affordable = reach.conic_reach(rows * len(ensemble)) - _CANDIDATES_PER_CONE
        if order > reach.LARGEST_ORDER or base.candidates.count > affordable:
            return None
        if not reach.has_time_for_cvxpy(context):
            return None
    accuracy = ROUGH if solver == "auto" else named_accuracy(context)
    program = base.allowed.restricted(goal.program(ensemble)[0])
    name = base.criterion.program_name
    weights = solve_main(
        program, name, "clarabel" if solver == "auto" else solver, context, accuracy
    )
    if weights is None or not weights.any():
        return None
    used = np.flatnonzero(weights)
    context.raw = base.candidates.rule(used, weights[used] / weights.sum())
    heaviest = top(weights, _HEAVIEST)
    return heaviest[weights[heaviest] > _HEAVY * weights.max()]
