"""From the best design on a grid to the best on a continuous domain.

Each round moves the points and weights to a local optimum, searches the domain for points that
deserve weight, adds them, and solves for the weights again.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.run import Run
from cvxdesign.criteria.bound import Solution, ceiling, dual_factor
from cvxdesign.criteria.problem import Problem
from cvxdesign.domains.chart import star
from cvxdesign.solvers.optimal.ascent import ascend
from cvxdesign.solvers.optimal.columns import solve_all
from cvxdesign.solvers.optimal.motion import SAME_POINT, merged
from cvxdesign.solvers.optimal.saddle import saddle_points
from cvxdesign.solvers.optimal.smooth import newton_design
from cvxdesign.solvers.optimal.support import vertex

_MAX_ROUNDS = 60
_STALLED_ROUNDS = 8
# Rounds spent on ``aim`` once the gap is good enough.
_EXTRA_ROUNDS = 2
# Grid points that share one optimal point's weight are usually this close, in local units.
_CLUSTER = 0.2
# Two designs whose information differs by less than this part are equally good.
_TIE = 1e-13
# A sensitivity that varies less than this over the grid gives points no reason to move.
_FLAT = 1e-7


def refine(problem: Problem, start: Solution, run: Run, aim: float, enough: float) -> Solution:
    """A design with 1 − efficiency ≤ ``aim`` on the domain, or the best reached.

    Once it is under ``enough``, only a few more rounds are tried.
    """
    best, most = start.rule, problem.information(start.rule)
    if not most:
        return start
    current, evidence, lowest, gaps = start, start, np.inf, [np.inf]
    grid = most * (1 - max(_TIE, problem.noise))
    # Fewer points are worth a loss that the tolerance does not notice, but never one to the grid.
    tie = 1 - max(aim / 2, problem.noise)
    for _ in range(_MAX_ROUNDS):
        least = max(grid, tie * problem.information(current.rule))
        settled, attempt = _settled(problem, current, run, least)
        bound, wanted = _search(problem, settled, run)
        information = problem.information(settled.rule)
        if settled.dual is None:
            # The design is its own evidence, so the two are kept together.
            if information >= grid and information / bound >= most / lowest:
                best, most, lowest = settled.rule, information, bound
        else:
            if information >= max(grid, tie * most):
                best, most = settled.rule, information
            if bound < lowest:
                evidence, lowest = settled, bound
        gaps.append(1 - most / lowest)
        if _is_over(gaps, aim, enough) or run.expired():
            break
        if settled.dual is None:
            current = _reweighed(problem, settled.rule, wanted, run, aim)
        else:
            added = np.vstack([wanted, _fenced(problem, attempt.points, gaps[-1])])
            current = _solved_again(problem, settled, added, run, aim)
    least = max(grid, min(most, (1 - enough) * lowest))
    return replace(evidence, rule=_without_clusters(problem, best, least))


def _is_over(gaps: list[float], aim: float, enough: float) -> bool:
    is_stalled = len(gaps) > _STALLED_ROUNDS and gaps[-1] > gaps[-_STALLED_ROUNDS] / 2
    return gaps[-1] <= aim or is_stalled or sum(gap <= enough for gap in gaps) > _EXTRA_ROUNDS


def _settled(problem: Problem, solution: Solution, run: Run, least: float) -> tuple[Solution, Rule]:
    """A local optimum nearby with information ``least``, or else the solution; and a near miss."""
    gains, attempt = problem.sensitivities(dual_factor(problem, solution)), None
    if np.ptp(gains) > _FLAT * gains.max() or problem.criterion.allows_singular:
        for found in _local_optima(problem, solution, run):
            if problem.information(found.rule) >= least:
                return found, found.rule
            attempt = attempt or found.rule
    return solution, attempt or merged(problem, solution.rule, _CLUSTER)


def _local_optima(problem: Problem, solution: Solution, run: Run) -> Iterator[Solution]:
    if problem.criterion.watches_targets:
        return
    coarse, fine = (merged(problem, solution.rule, radius) for radius in (_CLUSTER, _CLUSTER / 20))
    for rule in (coarse, fine)[len(coarse.weights) == len(fine.weights) :]:
        if problem.criterion.curvature is None:
            yield from saddle_points(problem, replace(solution, rule=rule), run)
        else:
            yield Solution(ascend(problem, rule, run))


def _search(problem: Problem, solution: Solution, run: Run) -> tuple[float, Floats]:
    """The bound that a search supports, and the peaks that stand above the design's own points."""
    rule, factors = solution.rule, [dual_factor(problem, solution)]
    if problem.criterion.watches_targets:
        factors.append(problem.spectrum(rule).inverse_root)
    with run.stage("search", "numpy", len(rule.weights)) as outcome:
        highest, wanted = [], []
        for factor in factors:
            peaks, heights = problem.peaks(factor, merged(problem, rule).points)
            highest.append(float(heights.max()))
            level = rule.weights @ problem.heights(factor, rule.points)
            above = heights >= min(level, highest[-1])
            wanted.append(merged(problem, Rule(peaks[above], heights[above])).points)
        outcome.size_out = sum(map(len, wanted))
    return ceiling(problem, solution, highest[0]), np.vstack(wanted)


def _reweighed(problem: Problem, rule: Rule, added: Floats, run: Run, aim: float) -> Solution:
    """The best weights on the design's points and these, for a smooth criterion."""
    few, start = problem.on(np.vstack([rule.points, added])), np.arange(len(rule.points))
    indices, weights = newton_design(few, run, "weights", aim / 2, (start, rule.weights))
    return Solution(Rule(few.take(indices), weights))


def _fenced(problem: Problem, points: Floats, gap: float) -> Floats:
    """The points, with close neighbours that force a dual to be nearly stationary at them."""
    offsets = problem.frames(points) * np.sqrt(max(gap, 0.0)) / 10
    return np.vstack([points, *star(problem.space.domain, points, offsets)[1]])


def _solved_again(
    problem: Problem, solution: Solution, added: Floats, run: Run, aim: float
) -> Solution:
    """The conic program on more points. Earlier ones stay, or its dual could return to them."""
    assert solution.anchors is not None
    earlier = solution.anchors
    if not problem.criterion.watches_targets:
        earlier = merged(problem, Rule(earlier, np.ones(len(earlier))), _CLUSTER / 20).points
    pool = np.unique(np.vstack([solution.rule.points, added, earlier]), axis=0)
    few = problem.on(pool)
    found = vertex(few, solve_all(few, run, aim) or solution, run)
    return replace(found, rule=found.rule._replace(indices=None))


def _without_clusters(problem: Problem, rule: Rule, least: float) -> Rule:
    """Where points could only be exchanged, merge them as long as the information is ``least``."""
    if problem.criterion.curvature is None:
        for radius in (_CLUSTER, _CLUSTER / 20, SAME_POINT):
            fewer = merged(problem, rule, radius)
            if fewer is rule or problem.information(fewer) >= least:
                return fewer
    return rule
