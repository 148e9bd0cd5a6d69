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
from cvxdesign.solvers.optimal.ascent import ascend
from cvxdesign.solvers.optimal.columns import solve_all
from cvxdesign.solvers.optimal.motion import SAME_POINT, merged
from cvxdesign.solvers.optimal.saddle import saddle_points
from cvxdesign.solvers.optimal.smooth import newton_design

_MAX_ROUNDS = 60
_STALLED_ROUNDS = 8
# Grid points that share one optimal point's weight are usually this close, in local units.
_CLUSTER = 0.2
# Two designs whose information differs by less than this part are equally good.
_TIE = 1e-13
# A sensitivity that varies less than this over the grid gives points no reason to move.
_FLAT = 1e-7


def refine(problem: Problem, start: Solution, run: Run, tol: float) -> Solution:
    """A design with 1 − efficiency ≤ ``tol`` on the domain, or the best reached."""
    best, most = start.rule, problem.information(start.rule)
    if not most:
        return start
    current, evidence, lowest, gaps = start, start, np.inf, [np.inf]
    tie = max(_TIE, problem.default_tol * 1e-4)
    for _ in range(_MAX_ROUNDS):
        settled = _settled(problem, current, run, tie)
        if (information := problem.information(settled.rule)) >= most * (1 - tie):
            best, most = settled.rule, max(information, most)
        bound, wanted = _search(problem, settled, run)
        if settled.dual is None:
            lowest = bound if best is settled.rule else lowest
        elif bound < lowest:
            evidence, lowest = settled, bound
        gaps.append(1 - most / lowest)
        is_stalled = len(gaps) > _STALLED_ROUNDS and gaps[-1] > gaps[-_STALLED_ROUNDS] / 2
        if gaps[-1] <= tol or is_stalled or run.expired():
            break
        if settled is not current and settled.dual is not None:
            wanted = np.vstack([wanted, _search(problem, current, run)[1]])
        current = _reweighed(problem, settled, wanted, run, tol)
    return replace(evidence, rule=_without_clusters(problem, best, lowest, tol))


def _settled(problem: Problem, solution: Solution, run: Run, tie: float) -> Solution:
    """The first local optimum nearby that is no worse, or else the solution itself."""
    gains = problem.sensitivities(dual_factor(problem, solution))
    if np.ptp(gains) <= _FLAT * gains.max() and not problem.criterion.allows_singular:
        return solution
    enough = problem.information(solution.rule) * (1 - tie)
    optima = _local_optima(problem, solution, run)
    return next((found for found in optima if problem.information(found.rule) >= enough), solution)


def _local_optima(problem: Problem, solution: Solution, run: Run) -> Iterator[Solution]:
    if problem.criterion.watches_targets:
        return
    coarse, fine = (merged(problem, solution.rule, radius) for radius in (_CLUSTER, SAME_POINT))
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
            peaks, heights = problem.peaks(factor, rule.points)
            highest.append(float(heights.max()))
            level = rule.weights @ problem.heights(factor, rule.points)
            above = heights >= min(level, highest[-1])
            wanted.append(merged(problem, Rule(peaks[above], heights[above]), SAME_POINT).points)
        outcome.size_out = sum(map(len, wanted))
    return ceiling(problem, solution, highest[0]), np.vstack(wanted)


def _reweighed(
    problem: Problem, solution: Solution, added: Floats, run: Run, tol: float
) -> Solution:
    """The best weights on the design's points and these. A dual also needs its earlier points."""
    points, weights, _ = solution.rule
    if solution.anchors is not None:
        pool = np.unique(np.vstack([points, added, solution.anchors]), axis=0)
        found = solve_all(problem.on(pool), run, tol) or solution
        return replace(found, rule=found.rule._replace(indices=None))
    few = problem.on(np.vstack([points, added]))
    indices, weights = newton_design(
        few, run, "weights", tol / 2, (np.arange(len(points)), weights)
    )
    return Solution(Rule(few.take(indices), weights))


def _without_clusters(problem: Problem, rule: Rule, bound: float, tol: float) -> Rule:
    """Where points could only be exchanged, merge them as far as the tolerance allows."""
    if problem.criterion.curvature is None:
        for radius in (_CLUSTER, _CLUSTER / 10, SAME_POINT):
            fewer = merged(problem, rule, radius)
            if fewer is rule or problem.information(fewer) >= (1 - 2 * tol) * bound:
                return fewer
    return rule
