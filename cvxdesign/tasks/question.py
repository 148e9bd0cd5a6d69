"""From the arguments of ``optimal_design`` to a problem."""

import time
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Floats, as_floats, as_integer, as_points
from cvxdesign.core.context import GRACE, Context
from cvxdesign.core.limits import require_memory
from cvxdesign.core.warn import warn
from cvxdesign.domains.domain import points_inside
from cvxdesign.domains.factors import Factors
from cvxdesign.domains.finite import as_finite
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.constraints.conic_form import Constraints, restrictions
from cvxdesign.experiment.criteria.interest import Parameters
from cvxdesign.experiment.posing import dependence, pose
from cvxdesign.experiment.problem import Problem
from cvxdesign.solvers.reach import FINE_GRID, semidefinite_reach
from cvxdesign.spaces.formula.earlier import FormulaWithRuns
from cvxdesign.spaces.space import Space
from cvxdesign.tasks.affordable import affordable_grid
from cvxdesign.tasks.certifying_time import reserve_for_certificate

# The part of a time limit that may go on looking for places that the candidates miss.
_SURVEY_TIME = 0.25


def pose_problem(
    space: Space,
    context: Context,
    *,
    criterion: str | float = "D",
    c: ArrayLike | None = None,
    of: Parameters | None = None,
    constraints: Constraints | None = None,
    upper: ArrayLike | None = None,
    existing: ArrayLike | None = None,
    runs: int | None = None,
) -> Problem:
    """Check the arguments of ``optimal_design``, choose the candidates, and whiten."""
    is_restricted = constraints is not None or upper is not None
    movable = _may_move(space, context, is_restricted=is_restricted)
    runs = None if runs is None else as_integer(runs, "runs", 1)
    points = _candidates(space, context, runs, is_restricted=is_restricted)
    started = time.perf_counter()
    problem = pose(
        space,
        criterion,
        points=points,
        c=c,
        of=of,
        existing=existing_points(space, existing, points if context.options.gave_points else None),
        new_runs=runs,
        movable=movable,
        may_enlarge=context.options.candidates is None,
        survey_until=started + max(GRACE, _SURVEY_TIME * context.remaining()),
    )
    reserve_for_certificate(problem, time.perf_counter() - started, runs, context)
    # c may be estimable on candidates that span little, which is no fault of the functions.
    may_lack = problem.criterion.allows_singular and context.options.candidates is not None
    whitening = problem.information.whitening
    if whitening.dependent and not may_lack:
        warn(
            f"The functions are linearly dependent: {dependence(space, whitening)}. "
            f"The design is for their span, of dimension {problem.rank}."
        )
    return replace(problem, allowed=restrictions(constraints, upper, problem.candidates.count))


def _candidates(
    space: Space, context: Context, runs: int | None, *, is_restricted: bool
) -> Floats | None:
    """The user's points, some of our own, or None for all of a finite domain."""
    given, domain = context.options.candidates, space.domain
    if isinstance(given, np.ndarray):
        return points_inside(domain, given, "candidates")
    if domain.is_finite and (given is None or given >= as_finite(domain).count):
        return None
    count = given or 2000 + 30 * space.dimension
    affordable = semidefinite_reach(space.dimension * (1 if space.is_real else 2))
    may_coarsen = given is None and not is_restricted
    if may_coarsen and runs is None and affordable >= FINE_GRID:
        # Still a fine grid, and one that cvxpy can take whole.
        count = min(count, affordable)
    if may_coarsen:
        count = affordable_grid(space, count, runs, context)
    require_memory("the functions at the candidates", count, max(space.dimension, domain.dim))
    return domain.candidates(count, context.rng)


def _may_move(space: Space, context: Context, *, is_restricted: bool) -> bool:
    wanted = context.options.refine
    if wanted and is_restricted and not space.domain.is_finite:
        raise InvalidInput(
            "constraints= and upper= speak of the candidates' weights, so the points must stay "
            "where they are; got refine=True. Leave refine out."
        )
    if space.domain.is_finite or is_restricted:
        return False
    return not context.options.gave_points if wanted is None else wanted


def existing_points(
    space: Space, existing: ArrayLike | None, candidates: Floats | None
) -> Floats | None:
    """Flat integers are row numbers, where they cannot be mistaken for one-dimensional points."""
    if existing is None or not as_floats(existing, "existing").size:
        return None
    domain, given = space.domain, np.asarray(existing)
    if given.dtype.kind == "b":
        raise InvalidInput(
            "existing must list points or row numbers, with repeats; got a mask of booleans. "
            "Pass np.flatnonzero of it."
        )
    has_rows = candidates is not None or domain.is_finite
    if has_rows and domain.dim > 1 and given.ndim == 1 and given.dtype.kind in "iu":
        listed = as_finite(domain).points if candidates is None else candidates
        if len(strays := given[(given < 0) | (given >= len(listed))]):
            raise InvalidInput(
                f"existing must hold row numbers from 0 to {len(listed) - 1}, or points of shape "
                f"(N, {domain.dim}); got row {strays[0]}."
            )
        return listed[given]
    if isinstance(domain, Factors) or isinstance(space, FormulaWithRuns):
        # A run is made once and for all, even if it missed its levels or left its ranges.
        return np.array(as_points(existing, domain.dim, "existing"))
    return np.array(points_inside(domain, existing, "existing"))
