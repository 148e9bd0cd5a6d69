"""From optimal weights to whole runs, on candidates or on a continuous domain."""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, totals_by_group
from cvxdesign.core.run import Run
from cvxdesign.criteria.problem import Problem
from cvxdesign.solvers.exchange.feasible import feasible_counts
from cvxdesign.solvers.exchange.placement import placed
from cvxdesign.solvers.exchange.pool import HELD, Pool

# Times that the candidates are chosen again, or the points moved, around the best design so far.
_ROUNDS = 3
# A smaller relative gain does not earn another round.
_GAIN = 1e-8
# Where the optimal weights use under 1 in this many candidates, those get this part of the work.
_SPARSE, _SUPPORT_EFFORT = 8, 0.4
# The best design on candidates need not move to the best on the domain. So several short
# searches, each on a sample of this many candidates for each function, beat one long search.
_ATTEMPTS, _ATTEMPT_EFFORT, _SAMPLE_PER_FUNCTION = 4, 0.05, 40


def runs_on_candidates(problem: Problem, relaxed: Rule, caps: Ints, runs: int, run: Run) -> Rule:
    """The best design found with at most ``caps[i]`` runs on candidate i."""
    assert relaxed.indices is not None
    shares = totals_by_group(relaxed.indices, relaxed.weights, len(caps))
    pool = Pool(problem, caps, runs, run)
    start = None
    if _SPARSE * np.count_nonzero(shares) <= len(shares):
        # Good designs lie mostly on the optimal points, and among those alone steps are cheap.
        start = pool.search(shares, None, _SUPPORT_EFFORT, np.flatnonzero(shares))
    counts = pool.search(shares, start, 1 if start is None else 1 - _SUPPORT_EFFORT)
    if counts is None and pool.inequalities is not None:
        start = feasible_counts(pool.inequalities, caps, runs, run)
        counts = None if start is None else pool.search(shares, start)
    if counts is None:
        return pool.rule(pool.latest)  # for the certificate to say what is wrong with it
    for _ in range(_ROUNDS if len(caps) > HELD else 0):
        improved = pool.search(counts / runs, counts, effort=0)
        if improved is None or not _is_better(problem, pool.rule(improved), pool.rule(counts)):
            break
        counts = improved
    return pool.rule(counts)


def runs_on_domain(problem: Problem, relaxed: Rule, runs: int, run: Run) -> Rule:
    """Exchange among candidates and the optimal points, move the runs, and repeat."""
    assert problem.points is not None
    candidates = problem.with_existing(problem.points)
    size = min(len(candidates), _SAMPLE_PER_FUNCTION * problem.rank)
    found = []
    for _ in range(_ATTEMPTS):
        sample = run.rng.choice(candidates, size, replace=False)
        found.append(_exchanged(problem, relaxed, sample, runs, run, _ATTEMPT_EFFORT))
        if run.expired() or not _is_better(problem, relaxed, found[-1]):
            return max(found, key=problem.information)
    best = max(found, key=problem.information)
    for _ in range(_ROUNDS if problem.information(best) else 0):
        improved = _exchanged(problem, best, candidates, runs, run, 0)
        if not _is_better(problem, improved, best):
            break
        best = improved
    return best


def _exchanged(
    problem: Problem, start: Rule, candidates: Floats, runs: int, run: Run, effort: float
) -> Rule:
    """One search from a design, on its points and the candidates, and then a move of the runs."""
    points = np.vstack([start.points, candidates])
    pool = Pool(problem.on(points), np.full(len(points), runs), runs, run)
    shares = np.pad(start.weights, (0, len(candidates)))
    counts = pool.search(shares, None if effort else np.rint(shares * runs).astype(int), effort)
    found = pool.rule(pool.latest)._replace(indices=None)
    if counts is None or run.expired():
        return found
    with run.stage("move runs", "gradient", len(found.weights)) as outcome:
        points, counts = placed(problem, pool.loss, found.points, counts[counts > 0], run)
        outcome.size_out = len(counts)
    moved = Rule(points, counts / runs)
    return found if _is_better(problem, found, moved) else moved


def _is_better(problem: Problem, rule: Rule, other: Rule) -> bool:
    return problem.information(rule) > (1 + _GAIN) * problem.information(other)
