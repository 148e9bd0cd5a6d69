"""Fewer candidates, where a time limit has no room for the passes over all of them.

With hundreds of functions, a design that a limit interrupts has weight on every candidate, so that
even its value takes several passes. Which designs the certificate compares it with does not change.
"""

import math
import time

import numpy as np

from cvxdesign.core.arrays import Ints
from cvxdesign.core.context import Context, seconds_for
from cvxdesign.core.tall import image_norms
from cvxdesign.experiment.problem import Problem
from cvxdesign.spaces.space import Space
from cvxdesign.tasks.certifying_time import sensitivity_seconds

# Passes over the candidates in use: for a basis, a few steps of a solver, and the certificate.
_PASSES = 6
# Equal weights on so many random points for each function are nearly 90% D-efficient.
_LEAST_PER_FUNCTION = 4
# A pass of fewer multiplications is quick. Candidates are given up only to save so many seconds.
_LONG_PASS, _WORTH_SAVING = 1e8, 1.0
_TIMED_POINTS = 128
# A tenth of the least eigenvalue that so few Gaussian rows leave.
_SPANNED = 0.025


def affordable_grid(space: Space, count: int, runs: int | None, context: Context) -> int:
    """How many points to put on a continuous domain, where ``count`` is the usual number."""
    size = space.dimension
    if not _may_economise(count * size**2, context):
        return count
    points = space.domain.sample(_TIMED_POINTS, np.random.default_rng(0))
    factor = np.ones((size, size))
    seconds = seconds_for(lambda: image_norms(space.values(points).reshape(-1, size), factor))
    least = max(_LEAST_PER_FUNCTION * size, 2 * (runs or 0))
    return _fewer(count, least, seconds / _TIMED_POINTS, context.remaining())


def affordable_rows(problem: Problem, context: Context) -> Ints | None:
    """Random rows of a table that span the space; or None, to solve on all of them."""
    count, rank, criterion = problem.candidates.count, problem.rank, problem.criterion
    support = min(count, rank * (rank + 1) // 2)
    if not _may_economise(support * rank**2, context):
        return None
    is_plain = criterion.is_smooth and not criterion.allows_singular
    if problem.candidates.can_move or problem.allowed.is_restricted or not is_plain:
        return None
    seconds = sensitivity_seconds(problem)
    left = context.due - time.perf_counter() - count * seconds  # The certificate sees every row.
    if (fewer := _fewer(support, _LEAST_PER_FUNCTION * rank, seconds, left)) == support:
        return None
    rows = np.sort(context.rng.choice(count, fewer, replace=False))
    matrix = problem.information.moments.matrix(problem.candidates.features(rows), np.ones(fewer))
    # Over all rows the mean is the identity, so a small eigenvalue shows a rare direction.
    return rows if np.linalg.eigvalsh(matrix)[0] > _SPANNED * fewer else None


def _may_economise(work: int, context: Context) -> bool:
    """A named solver gets the same program under any limit."""
    is_ours = context.options.solver == "auto"
    return is_ours and work >= _LONG_PASS and context.remaining() < math.inf


def _fewer(count: int, least: int, seconds: float, left: float) -> int:
    if _PASSES * count * seconds < max(left, 0.0) + _WORTH_SAVING:
        return count
    return min(count, max(least, int(left / (_PASSES * seconds))))
