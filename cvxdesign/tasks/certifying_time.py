"""Keeping a part of the time limit for the certificate of an optimal design.

A certificate is never cut short. It poses the problem again, and then evaluates sensitivities. A
few of those are timed, so the estimate follows the machine and the user's functions.
"""

import math

import numpy as np

from cvxdesign.core.context import Context, seconds_for
from cvxdesign.experiment.problem import Problem

# Multiplications in the timed evaluations, and the range of their number.
_TIMED_WORK, _TIMED_POINTS = 1e7, (64, 4096)
# In evaluations: M and its basis for each point of a design; factorisations for each function.
_PER_POINT, _PER_FUNCTION = 2, 6


def reserve_for_certificate(
    problem: Problem, posing_seconds: float, runs: int | None, context: Context
) -> None:
    """Bring the deadline forward by what the problem's certificate is expected to take."""
    if context.remaining() == math.inf:
        return
    candidates, information, rank = problem.candidates, problem.information, problem.rank
    count = min(int(np.clip(_TIMED_WORK / rank**2, *_TIMED_POINTS)), candidates.count)
    points, factor = candidates.take(np.arange(count)), np.ones((rank, rank))
    seconds = seconds_for(lambda: information.sensitivities(factor, points))
    support = min(candidates.count, rank * (rank + 1) // 2)
    search = candidates.search_cost(support)
    if runs is not None:  # Both the runs and the optimal weights are witnesses.
        search += candidates.search_cost(min(runs, support))
    evaluations = search + _PER_POINT * support + _PER_FUNCTION * rank
    context.reserve(posing_seconds + evaluations * seconds / count)
