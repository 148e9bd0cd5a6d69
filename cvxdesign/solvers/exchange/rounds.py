"""From optimal weights to whole runs, on candidates or on a continuous domain.

Round the weights, exchange runs among a few thousand promising candidates, and on a domain move
them. Then choose the candidates again around the best design, while that gains.
"""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, totals_by_group
from cvxdesign.core.context import Context
from cvxdesign.core.rows import top
from cvxdesign.experiment.duality import Solution, dual_factor, watched_factors
from cvxdesign.experiment.problem import Problem
from cvxdesign.solvers.exchange.constraints import Inequalities, feasible_counts
from cvxdesign.solvers.exchange.starts import RunProblem, efficient_rounding
from cvxdesign.solvers.exchange.tabu import TabuSearch
from cvxdesign.solvers.refinement.runs import moved_runs

# Times that the candidates are chosen again, or the points moved, around the best design so far.
_ROUNDS = 3
# A smaller relative gain does not earn another round.
_GAIN = 1e-8
# Where the optimal weights use under 1 in this many candidates, those get this part of the work.
_SPARSE, _SUPPORT_EFFORT = 8, 0.4
# The best design on candidates need not move to the best on the domain. So several short
# searches, each on a sample of this many candidates for each function, beat one long search.
_ATTEMPTS, _ATTEMPT_EFFORT, _SAMPLE_PER_FUNCTION = 4, 0.05, 40
# A search holds at most this many candidates; of more, the promising ones and a random sample.
HELD = 2**14


class Exchanges:
    """All the candidates, of which each search holds as many as it can.

    ``latest`` are the counts of the last search, or its start if it found nothing valid.
    """

    latest: Ints

    def __init__(self, problem: Problem, caps: Ints, runs: int, context: Context) -> None:
        self.problem, self.caps, self.runs, self.context = problem, caps, runs, context
        self.inequalities = (
            None
            if problem.allowed.region is None
            else Inequalities.of(problem.allowed.region, runs)
        )

    def search(
        self, shares: Floats, start: Ints | None, effort: float = 1.0, rows: Ints | None = None
    ) -> Ints | None:
        """The best valid counts, from ``start`` or else from the rounded ``shares``.

        ``effort`` is the part of the usual work to spend on further starts. ``rows`` are the
        candidates to use, by default the promising ones.
        """
        with self.context.stage("exchange", "tabu", len(shares)) as outcome:
            rows = self._promising(shares, start) if rows is None else rows
            held = self.among(rows)
            counts = (
                efficient_rounding(held, shares[rows], self.context)
                if start is None
                else start[rows]
            )
            search = TabuSearch.of(held, self.context, effort or 1.0)
            if effort:
                ideal = held.allocate(self.runs * shares[rows])
                floor = held.criterion.true_loss(ideal, held.criterion.loss(ideal))
                search.explore(counts, floor if floor < np.inf else -np.inf)
            else:
                search.walk(counts)
            everywhere = np.zeros(len(shares), dtype=np.int64)
            everywhere[rows] = counts if search.counts is None else search.counts
            outcome.status = "no valid design" if search.counts is None else "done"
            outcome.iterations, outcome.size_out = search.steps, int(np.sum(everywhere > 0))
        self.latest = everywhere
        return None if search.counts is None else everywhere

    def rule(self, counts: Ints) -> Rule:
        """The design with these counts."""
        rows = np.flatnonzero(counts)
        return self.problem.candidates.rule(rows, counts[rows] / self.runs)

    def _promising(self, shares: Floats, start: Ints | None) -> Ints:
        problem, count = self.problem, len(shares)
        if count <= HELD:
            return np.arange(count)
        support = np.flatnonzero(shares + (0 if start is None else start))
        rule = problem.candidates.rule(support, shares[support])
        sensitivities = problem.candidates.sensitivities(dual_factor(problem, Solution(rule)))
        # A candidate that may have no run still counts if the criterion watches it.
        if not watched_factors(problem, rule):
            sensitivities[self.caps == 0] = -np.inf
        sample = self.context.rng.choice(count, HELD // 4, replace=False)
        return np.unique(np.concatenate([support, top(sensitivities, HELD // 4), sample]))

    def among(self, rows: Ints) -> RunProblem:
        """The problem on these candidates, held in memory."""
        problem = self.problem
        moments = problem.information.moments.for_counts(self.runs)
        limits = self.inequalities and self.inequalities.among(rows)
        features = problem.candidates.features(rows)
        return RunProblem(features, moments, problem.criterion, self.runs, self.caps[rows], limits)


def runs_on_candidates(
    problem: Problem, relaxed: Rule, caps: Ints, runs: int, context: Context, effort: float = 1.0
) -> Rule:
    """The best design found with at most ``caps[i]`` runs on candidate i."""
    assert relaxed.indices is not None
    shares = totals_by_group(relaxed.indices, relaxed.weights, len(caps))
    exchanges = Exchanges(problem, caps, runs, context)
    start = None
    if _SPARSE * np.count_nonzero(shares) <= len(shares):
        # Good designs lie mostly on the optimal points, and among those alone steps are cheap.
        start = exchanges.search(shares, None, effort * _SUPPORT_EFFORT, np.flatnonzero(shares))
    if start is not None and context.expired():
        return exchanges.rule(start)
    counts = exchanges.search(shares, start, effort * (1 if start is None else 1 - _SUPPORT_EFFORT))
    if counts is None and exchanges.inequalities is not None:
        start = feasible_counts(exchanges.inequalities, caps, runs, context)
        counts = None if start is None else exchanges.search(shares, start)
    if counts is None:
        return exchanges.rule(exchanges.latest)  # for the certificate to say what is wrong with it
    for _ in range(_ROUNDS if len(caps) > HELD else 0):
        if context.expired():
            break
        improved = exchanges.search(counts / runs, counts, effort=0)
        if improved is None or not _is_better(
            problem, exchanges.rule(improved), exchanges.rule(counts)
        ):
            break
        counts = improved
    return exchanges.rule(counts)


def runs_on_domain(problem: Problem, relaxed: Rule, runs: int, context: Context) -> Rule:
    """Exchange among candidates and the optimal points, move the runs, and repeat."""
    assert problem.candidates.points is not None
    candidates = problem.information.observed(problem.candidates.points)
    size = min(len(candidates), _SAMPLE_PER_FUNCTION * problem.rank)
    found = []
    for _ in range(_ATTEMPTS):
        sample = context.rng.choice(candidates, size, replace=False)
        found.append(_exchanged(problem, relaxed, sample, runs, context, _ATTEMPT_EFFORT))
        if context.expired() or not _is_better(_judge(problem, context), relaxed, found[-1]):
            return max(found, key=_judge(problem, context, len(found)).objective)
    best = max(found, key=_judge(problem, context, len(found)).objective)
    for _ in range(_ROUNDS if _judge(problem, context).objective(best) else 0):
        if context.expired():
            break
        improved = _exchanged(problem, best, candidates, runs, context, 0)
        if not _is_better(_judge(problem, context), improved, best):
            break
        best = improved
    return best


def _exchanged(
    problem: Problem, start: Rule, candidates: Floats, runs: int, context: Context, effort: float
) -> Rule:
    """One search from a design, on its points and the candidates, and then a move of the runs."""
    points = np.vstack([start.points, candidates])
    exchanges = Exchanges(problem.on(points), np.full(len(points), runs), runs, context)
    shares = np.pad(start.weights, (0, len(candidates)))
    counts = exchanges.search(
        shares, None if effort else np.rint(shares * runs).astype(int), effort
    )
    found = exchanges.rule(exchanges.latest)._replace(indices=None)
    if counts is None or context.expired():
        return found
    moved = moved_runs(problem, found, runs, context)
    return found if _is_better(_judge(problem, context), found, moved) else moved


def _judge(problem: Problem, context: Context, designs: int = 2) -> Problem:
    """G's value takes a search of the domain. Without time for those, the grid must tell."""
    return (
        problem if context.remaining() > designs * context.certifying_seconds else problem.on_grid()
    )


def _is_better(problem: Problem, rule: Rule, other: Rule) -> bool:
    return problem.objective(rule) > (1 + _GAIN) * problem.objective(other)
