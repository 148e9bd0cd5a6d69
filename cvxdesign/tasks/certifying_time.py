"""Keeping a part of the time limit for the certificate of an optimal design.

A certificate poses the problem again, and then evaluates sensitivities. A few of those are timed,
so the estimate follows the machine and the user's functions.
"""

import math

import numpy as np

from cvxdesign.core.context import Context, seconds_for
from cvxdesign.core.tall import image_norms
from cvxdesign.experiment.problem import Problem

# Multiplications in the timed evaluations, and the range of their number.
_TIMED_WORK, _TIMED_POINTS = 1e7, (128, 4096)
# In evaluations: M and its basis for each point of a design; factorisations for each function.
_PER_POINT, _PER_FUNCTION = 2, 6
# A provisional certificate whitens a sample, and passes over it.
_SAMPLED_PER_FUNCTION = 16


def reserve_for_certificate(
    problem: Problem, posing_seconds: float, runs: int | None, context: Context
) -> None:
    """Bring the deadline forward by what the problem's certificate is expected to take."""
    if context.remaining() == math.inf:
        return
    candidates, rank, seconds = problem.candidates, problem.rank, sensitivity_seconds(problem)
    support = min(candidates.count, rank * (rank + 1) // 2)
    search = candidates.search_cost(support)
    if runs is not None:  # Both the runs and the optimal weights are witnesses.
        search += candidates.search_cost(min(runs, support))
    basics = (_PER_POINT * support + _PER_FUNCTION * rank) * seconds
    if candidates.can_move:
        provisional = basics + (support + _SAMPLED_PER_FUNCTION * rank) * seconds
        context.expect_certificate(posing_seconds + basics + search * seconds, provisional)
    else:
        context.reserve(posing_seconds + basics + search * seconds)


def sensitivity_seconds(problem: Problem) -> float:
    """The time for the sensitivity at one point, in a pass over many."""
    candidates, information, rank = problem.candidates, problem.information, problem.rank
    count = min(int(np.clip(_TIMED_WORK / rank**2, *_TIMED_POINTS)), candidates.count)
    points, factor = candidates.take(np.arange(count)), np.ones((rank, rank))
    # Apart, as a whole factor would first be multiplied by the basis, which a pass does but once.
    rows = information.features(points).reshape(-1, rank)
    seconds = seconds_for(lambda: information.sensitivities(factor[:, :1], points))
    return (seconds + seconds_for(lambda: image_norms(rows, factor))) / count
