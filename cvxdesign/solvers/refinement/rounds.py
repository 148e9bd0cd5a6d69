"""From the best design on a grid to the best on a continuous domain.

Each round moves the points and weights to a local optimum, searches the domain for points that
deserve weight, adds them, and solves for the weights again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.context import GRACE, Context
from cvxdesign.domains.chart import star
from cvxdesign.experiment.duality import Solution, dual_bound, dual_factor, watched_factors
from cvxdesign.experiment.problem import Problem
from cvxdesign.solvers.refinement.motion import SAME_POINT
from cvxdesign.solvers.refinement.newton import ascend
from cvxdesign.solvers.refinement.quasi_newton import local_optimum
from cvxdesign.solvers.refinement.saddle import saddle_points
from cvxdesign.solvers.refinement.singular import into_range
from cvxdesign.solvers.weights.newton import newton_design
from cvxdesign.solvers.weights.route import weights_on_few
from cvxdesign.solvers.weights.vertices import vertex

_MAX_ROUNDS = 60
_STALLED_ROUNDS = 8
# Rounds spent on ``aim`` once the gap is good enough.
_EXTRA_ROUNDS = 2
# Within this multiple of good enough the certificate holds, and one idle round ends the work.
_PASSABLE = 5
# Grid points that share one optimal point's weight are usually this close, in local units.
_CLUSTER = 0.2
# Two designs whose objective differs by less than this part are equally good.
_TIE = 1e-13
# A sensitivity that varies less than this over the grid gives points no reason to move.
_FLAT = 1e-7
# One that varies this little may be flat but for a solver's error, so the weights come first.
_NEARLY_FLAT = 0.02


@dataclass
class _Incumbent:
    """The best design so far, and the lowest bound, with the solution that gave it."""

    rule: Rule
    objective: float
    evidence: Solution
    floor: float  # the grid's objective, which no result may fall under
    tie: float  # a later design, with its fewer points, is preferred down to this ratio
    bound: float = np.inf

    @property
    def gap(self) -> float:
        return 1 - self.objective / self.bound

    def offer(self, solution: Solution, objective: float, bound: float) -> None:
        if solution.dual is None:  # The design is its own evidence, so the two stay together.
            if objective >= self.floor and 1 - objective / bound <= self.gap:
                self.rule, self.objective, self.bound = solution.rule, objective, bound
            return
        if objective >= max(self.floor, self.tie * self.objective):
            self.rule, self.objective = solution.rule, objective
        if bound < self.bound:
            self.evidence, self.bound = solution, bound


def refine(
    problem: Problem, start: Solution, context: Context, aim: float, enough: float
) -> Solution:
    """A design with 1 − efficiency ≤ ``aim`` on the domain, or the best reached.

    Once it is under ``enough``, only a few more rounds are tried.
    """
    # A search of the domain takes about as long as the certificate.
    search = max(context.certifying_seconds - GRACE, 0.0)
    if context.expires_within(search) or not (objective := problem.objective(start.rule)):
        return start
    if problem.criterion.is_smooth and _is_flat(problem, start, _NEARLY_FLAT):
        assert problem.candidates.points is not None
        start = vertex(
            problem,
            _reweighed(problem, start.rule, problem.candidates.points, context, aim),
            context,
        )
        objective = problem.objective(start.rule)
    floor, tie = (
        objective * (1 - max(_TIE, problem.candidates.noise)),
        1 - max(aim / 2, problem.candidates.noise),
    )
    best, current, gaps = _Incumbent(start.rule, objective, start, floor, tie), start, [np.inf]
    for _ in range(_MAX_ROUNDS):
        least = max(floor, tie * problem.objective(current.rule))
        settled, attempt = _settled(problem, current, context.sooner(search), least)
        bound, violators = _search(problem, settled, context)
        best.offer(settled, problem.objective(settled.rule), bound)
        if best.gap > aim and settled is not current and current.dual is not None:
            # Where the dual is not unique, Gauss-Newton can move it to where it is no bound.
            bound, more = _search(problem, current, context)
            best.offer(current, 0.0, bound)
            violators = np.vstack([violators, more])
        gaps.append(best.gap)
        if _is_over(gaps, aim, enough) or context.expires_within(search):
            break
        if settled.dual is None:
            current = _reweighed(problem, settled.rule, violators, context.sooner(search), aim)
        else:
            added = np.vstack([violators, _with_neighbours(problem, attempt.points, best.gap)])
            current = _solved_again(problem, settled, added, context.sooner(search), aim)
    least = max(floor, min(best.objective, (1 - enough) * best.bound))
    return replace(best.evidence, rule=_without_clusters(problem, best.rule, least))


def _is_over(gaps: list[float], aim: float, enough: float) -> bool:
    is_stalled = len(gaps) > _STALLED_ROUNDS and gaps[-1] > gaps[-_STALLED_ROUNDS] / 2
    is_stalled |= gaps[-2] / 2 < gaps[-1] <= _PASSABLE * enough
    return gaps[-1] <= aim or is_stalled or sum(gap <= enough for gap in gaps) > _EXTRA_ROUNDS


def _settled(
    problem: Problem, solution: Solution, context: Context, least: float
) -> tuple[Solution, Rule]:
    """A local optimum nearby with objective ``least``, or else the solution; and a near miss."""
    attempt = None
    if not _is_flat(problem, solution, _FLAT) or problem.criterion.allows_singular:
        for found in _local_optima(problem, solution, context):
            if problem.objective(found.rule) >= least:
                return found, found.rule
            attempt = attempt or found.rule
    return solution, attempt or problem.candidates.merged(solution.rule, _CLUSTER)


def _is_flat(problem: Problem, solution: Solution, variation: float) -> bool:
    sensitivities = problem.candidates.sensitivities(dual_factor(problem, solution))
    return bool(np.ptp(sensitivities) <= variation * sensitivities.max())


def _local_optima(problem: Problem, solution: Solution, context: Context) -> Iterator[Solution]:
    if not problem.criterion.is_smooth and problem.criterion.pencil is None:
        return
    coarse = problem.candidates.merged(solution.rule, _CLUSTER)
    fine = problem.candidates.merged(solution.rule, _CLUSTER / 20)
    for rule in [fine] if len(coarse.weights) == len(fine.weights) else [coarse, fine]:
        if not problem.criterion.is_smooth:
            yield from _saddles(problem, replace(solution, rule=rule), context)
        elif context.options.solver == "newton":
            yield Solution(ascend(problem, rule, context))
        else:
            moved = problem.candidates.merged(local_optimum(problem, rule, context), SAME_POINT)
            yield Solution(ascend(problem, moved, context))


def _saddles(problem: Problem, start: Solution, context: Context) -> Iterator[Solution]:
    """A pencil of one column is smooth while M is regular, and there scipy can do the moving."""
    pencil = problem.criterion.pencil
    assert pencil is not None
    if pencil.shape[1] == 1 and problem.information.spectrum(start.rule).is_regular:
        moved = problem.candidates.merged(local_optimum(problem, start.rule, context), SAME_POINT)
        yield from saddle_points(problem, replace(start, rule=moved), context)
    yield from saddle_points(problem, start, context)


def _search(problem: Problem, solution: Solution, context: Context) -> tuple[float, Floats]:
    """The bound that a search supports, and the peaks that stand above the design's own points."""
    rule, continuum = solution.rule, problem.continuum
    factors = [dual_factor(problem, solution), *watched_factors(problem, rule)]
    with context.stage("search", "numpy", len(rule.weights)) as outcome:
        highest, violators = [], []
        for factor in factors:
            peaks, sensitivities = continuum.peaks(
                factor, continuum.merged(rule, SAME_POINT).points
            )
            highest.append(float(sensitivities.max()))
            level = float(rule.weights @ problem.information.sensitivities(factor, rule.points))
            above = Rule(peaks, sensitivities).subset(sensitivities >= min(level, highest[-1]))
            violators.append(continuum.merged(above, SAME_POINT).points)
        outcome.size_out = sum(map(len, violators))
    return dual_bound(problem, solution, highest[0]), np.vstack(violators)


def _reweighed(
    problem: Problem, rule: Rule, added: Floats, context: Context, aim: float
) -> Solution:
    """The best weights on the design's points and these, for a smooth criterion."""
    few, start = problem.on(np.vstack([rule.points, added])), np.arange(len(rule.points))
    indices, weights = newton_design(few, context, "weights", aim / 2, (start, rule.weights))
    return Solution(Rule(few.candidates.take(indices), weights))


def _with_neighbours(problem: Problem, points: Floats, gap: float) -> Floats:
    """The points, with close neighbours that force a dual to be nearly stationary at them."""
    offsets = problem.information.frames(points) * np.sqrt(max(gap, 0.0)) / 10
    return np.vstack([points, *star(problem.information.space.domain, points, offsets)[1]])


def _solved_again(
    problem: Problem, solution: Solution, added: Floats, context: Context, aim: float
) -> Solution:
    """The conic program on more points. Earlier ones stay, or its dual could return to them."""
    assert solution.dual_support is not None
    pool = np.unique(np.vstack([solution.rule.points, added, solution.dual_support]), axis=0)
    few = problem.on(pool)
    found = vertex(few, weights_on_few(few, context, aim) or solution, context)
    return replace(found, rule=found.rule._replace(indices=None))


def _without_clusters(problem: Problem, rule: Rule, least: float) -> Rule:
    """Where points could only be exchanged, merge them as long as the objective is ``least``."""
    if not problem.criterion.is_smooth:
        for radius in (_CLUSTER, _CLUSTER / 20, SAME_POINT):
            fewer = problem.candidates.merged(rule, radius)
            if fewer is rule or problem.objective(fewer) >= least:
                return fewer
            if problem.objective(fewer := into_range(problem, fewer)) >= least:
                return fewer
    return rule
