"""Posing an optimal design problem, and solving it with weights that need not be whole runs."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.certificates.optimality import Optimality
from cvxdesign.core.arrays import Floats, Rule, as_floats, as_integer
from cvxdesign.core.limits import require_memory
from cvxdesign.core.run import Run
from cvxdesign.core.warn import warn
from cvxdesign.criteria.bound import Solution
from cvxdesign.criteria.constraints import Constraints, restrictions
from cvxdesign.criteria.determinant import Determinant
from cvxdesign.criteria.posing import dependence, pose
from cvxdesign.criteria.problem import Problem
from cvxdesign.domains.domain import points_inside
from cvxdesign.errors import InvalidInput
from cvxdesign.solvers.optimal import support
from cvxdesign.solvers.optimal.columns import conic_weights
from cvxdesign.solvers.optimal.program import require_suitable
from cvxdesign.solvers.optimal.refinement import refine
from cvxdesign.solvers.optimal.smooth import smooth_weights
from cvxdesign.spaces.space import Space

# Solvers aim this far inside the tolerance, to leave room for thinning and for rounding.
_MARGIN = 0.1
# Nor do they stop short of Newton's tolerance by default, where the certificate asks for less.
_AIM = 1e-9


def pose_problem(
    space: Space,
    run: Run,
    *,
    criterion: str = "D",
    c: ArrayLike | None = None,
    constraints: Constraints | None = None,
    upper: ArrayLike | None = None,
    existing: ArrayLike | None = None,
    runs: int | None = None,
) -> Problem:
    """Check the arguments of ``optimal_design``, choose the candidates, and whiten."""
    points = _candidates(space, run)
    movable = _may_move(space, run, is_restricted=constraints is not None or upper is not None)
    problem = pose(
        space,
        criterion,
        points=points,
        c=c,
        existing=_existing_points(space, existing, points if run.options.gave_points else None),
        new_runs=None if runs is None else as_integer(runs, "runs", 1),
        movable=movable,
        may_enlarge=run.options.candidates is None,
    )
    # c may be estimable on candidates that span little, which is no fault of the functions.
    may_lack = problem.criterion.allows_singular and run.options.candidates is not None
    if problem.whitening.dependent and not may_lack:
        warn(
            f"The functions are linearly dependent: {dependence(space, problem.whitening)}. "
            f"The design is for their span, of dimension {problem.rank}."
        )
    caps, region = restrictions(constraints, upper, problem.rows.count)
    return replace(problem, upper=caps, region=region)


def approximate_design(
    problem: Problem, run: Run, *, tol: float | None = None, vertex: bool = True
) -> tuple[Rule, Optimality]:
    """The optimal weights, and the claim that holds their evidence."""
    aim = _MARGIN * (tol or run.options.tol or _AIM)
    _require_size(problem, run)
    solved = problem
    if problem.is_kiefer_wolfowitz:
        solved = replace(problem, criterion=Determinant(rank=problem.rank))
    is_smooth = solved.criterion.curvature is not None and solved.region is None
    require_suitable(solved, run.options.solver, is_smooth)
    on_candidates = replace(solved, movable=False)
    solution = (smooth_weights if is_smooth else conic_weights)(on_candidates, run, aim)
    if problem.movable and not solution.is_stand_in:
        solution = _refined(solved, support.vertex(on_candidates, solution, run), run, aim)
    if vertex:
        solution = support.smallest_vertex(on_candidates, solution, run)
    return in_order(solution.rule), Optimality.of(problem, solution)


def _require_size(problem: Problem, run: Run) -> None:
    size = run.options.size
    least = 1 if problem.criterion.allows_singular else problem.rank - problem.prior_rank
    if isinstance(size, int) and size < least:
        raise InvalidInput(
            f"size must be at least {least}, or some parameter cannot be estimated; got {size}."
        )


def _refined(problem: Problem, start: Solution, run: Run, aim: float) -> Solution:
    enough = max(aim, _MARGIN * (run.options.tol or problem.default_tol))
    solution = refine(problem, start, run, aim, enough)
    return replace(solution, rule=solution.rule._replace(indices=None))


def in_order(rule: Rule) -> Rule:
    """The points with weight, by their rows or else by their coordinates."""
    rule = rule.subset(rule.weights > 0)
    if rule.indices is not None:
        return rule.subset(np.argsort(rule.indices))
    # Coordinates that agree but for rounding must not decide the order.
    keys = (rule.points - rule.points.min(axis=0)) / (np.ptp(rule.points, axis=0) + 1e-300)
    return rule.subset(np.lexsort(keys.round(6).T[::-1]))


def _candidates(space: Space, run: Run) -> Floats | None:
    """The user's points, some of our own, or None for all of a finite domain."""
    given, domain = run.options.candidates, space.domain
    if isinstance(given, np.ndarray):
        return points_inside(domain, given, "candidates")
    if domain.is_finite and (given is None or given >= domain.rule_size(0)):
        return None
    count = given or 2000 + 30 * space.dimension
    require_memory("the functions at the candidates", count, max(space.dimension, domain.dim))
    return domain.candidates(count, run.rng)


def _may_move(space: Space, run: Run, *, is_restricted: bool) -> bool:
    wanted = run.options.refine
    if wanted and is_restricted and not space.domain.is_finite:
        raise InvalidInput(
            "constraints= and upper= speak of the candidates' weights, so the points must stay "
            "where they are; got refine=True. Leave refine out."
        )
    if space.domain.is_finite or is_restricted:
        return False
    return not run.options.gave_points if wanted is None else wanted


def _existing_points(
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
        listed = domain.rule(0)[0] if candidates is None else candidates
        for row in given[(given < 0) | (given >= len(listed))][:1]:
            raise InvalidInput(
                f"existing must hold row numbers from 0 to {len(listed) - 1}, or points of shape "
                f"(N, {domain.dim}); got row {row}."
            )
        return listed[given]
    return np.array(points_inside(domain, existing, "existing"))
