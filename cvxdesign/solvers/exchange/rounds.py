"""From optimal weights to whole runs, on any number of candidates or on a continuous domain."""

from collections.abc import Callable

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, Values
from cvxdesign.core.rows import top
from cvxdesign.core.run import Run
from cvxdesign.criteria.problem import Problem
from cvxdesign.solvers.exchange.criteria import Determinant, Eigenvalue, Loss, Trace, Variance
from cvxdesign.solvers.exchange.feasible import feasible_counts
from cvxdesign.solvers.exchange.placement import placed
from cvxdesign.solvers.exchange.problem import Inequalities, RunProblem
from cvxdesign.solvers.exchange.search import Search
from cvxdesign.solvers.exchange.starts import rounded

_LOSSES: dict[str, Callable[[Values], Loss]] = {
    "D": lambda _: Determinant(),
    "G": lambda _: Variance(),
    "E": Eigenvalue,
    **dict.fromkeys("AIc", Trace),
}
# A search holds at most this many candidates; of more, the promising ones and a random sample.
_HELD = 2**14
# Times that the candidates are chosen again, or the points moved, around the best design so far.
_ROUNDS = 4
# A smaller relative gain does not earn another round.
_GAIN = 1e-7


def runs_on_candidates(problem: Problem, relaxed: Rule, caps: Ints, runs: int, run: Run) -> Rule:
    """The best design found with at most ``caps[i]`` runs on candidate i."""
    assert relaxed.indices is not None
    shares = np.bincount(relaxed.indices, relaxed.weights, minlength=len(caps))
    pool = _Pool(problem, caps, runs, run)
    counts = pool.search(shares, None)
    if counts is None and pool.inequalities is not None:
        start = feasible_counts(pool.inequalities, caps, runs, run)
        counts = None if start is None else pool.search(shares, start)
    if counts is None:
        return pool.rule(pool.latest)  # for the certificate to say what is wrong with it
    for _ in range(_ROUNDS if len(caps) > _HELD else 0):
        improved = pool.search(counts / runs, counts, explore=False)
        if improved is None or not _is_better(problem, pool.rule(improved), pool.rule(counts)):
            break
        counts = improved
    return pool.rule(counts)


def runs_on_domain(problem: Problem, relaxed: Rule, runs: int, run: Run) -> Rule:
    """Exchange among the candidates and the optimal points; then move the runs, and repeat."""
    assert problem.points is not None
    points, shares, best = problem.with_existing(problem.points), relaxed, None
    for _ in range(_ROUNDS):
        points = np.vstack([shares.points, points])
        pool = _Pool(problem.on(points), np.full(len(points), runs), runs, run)
        weights = np.pad(shares.weights, (0, len(points) - len(shares.weights)))
        start = None if best is None else np.rint(weights * runs).astype(np.int64)
        counts = pool.search(weights, start, explore=best is None)
        found = pool.rule(pool.latest if counts is None else counts)._replace(indices=None)
        if counts is not None and not run.expired():
            with run.stage("move runs", "gradient", len(found.weights)) as outcome:
                moved, taken = placed(problem, pool.held, found.points, counts[counts > 0], run)
                outcome.size_out = len(taken)
            if not _is_better(problem, found, Rule(moved, taken / runs)):
                found = Rule(moved, taken / runs)
        if best is not None and not _is_better(problem, found, best):
            break
        shares = best = found
        if counts is None or run.expired():
            break
        if problem.criterion.watches_targets:
            peaks = problem.peaks(problem.spectrum(best).inverse_root, best.points)[0]
            points = np.vstack([peaks, points])
    assert best is not None
    return best


def _is_better(problem: Problem, rule: Rule, other: Rule) -> bool:
    return problem.information(rule) > (1 + _GAIN) * problem.information(other)


class _Pool:
    """All the candidates, of which each search holds as many as it can."""

    held: RunProblem
    latest: Ints

    def __init__(self, problem: Problem, caps: Ints, runs: int, run: Run) -> None:
        self.problem, self.caps, self.runs, self.run = problem, caps, runs, run
        self.inequalities = problem.region and Inequalities.of(problem.region, runs)
        self.loss = _LOSSES[problem.criterion.letter](problem.criterion.weighting)  # type: ignore[arg-type]

    def search(self, shares: Floats, start: Ints | None, *, explore: bool = True) -> Ints | None:
        """The best valid counts, from ``start`` or else from the rounded ``shares``."""
        with self.run.stage("exchange", "tabu", len(shares)) as outcome:
            rows = self._promising(shares, start)
            self.held = self._on(rows)
            counts = rounded(self.held, shares[rows]) if start is None else start[rows]
            search = Search(self.held, self.run)
            if explore:
                ideal = self.held.allocate(self.runs * shares[rows])
                floor = self.loss.true_loss(ideal, self.loss.loss(ideal))
                search.explore(counts, floor if floor < np.inf else -np.inf)
            else:
                search.walk(counts)
            everywhere = np.zeros(len(shares), dtype=np.int64)
            everywhere[rows] = counts if search.counts is None else search.counts
            outcome.status = "no valid design" if search.counts is None else "done"
            outcome.iterations, outcome.size_out = search.steps, np.count_nonzero(everywhere)
        self.latest = everywhere
        return None if search.counts is None else everywhere

    def rule(self, counts: Ints) -> Rule:
        """The design with these counts."""
        rows = np.flatnonzero(counts)
        return self.problem.rule(rows, counts[rows] / self.runs)

    def _promising(self, shares: Floats, start: Ints | None) -> Ints:
        problem, count = self.problem, len(shares)
        if count <= _HELD:
            return np.arange(count)
        support = np.flatnonzero(shares + (0 if start is None else start))
        factor = problem.criterion.gradient(
            problem.spectrum(problem.rule(support, shares[support]))
        )
        scores = problem.sensitivities(factor)
        if not problem.criterion.watches_targets:
            scores[self.caps == 0] = -np.inf
        sample = self.run.rng.choice(count, _HELD // 4, replace=False)
        return np.unique(np.concatenate([support, top(scores, _HELD // 4), sample]))

    def _on(self, rows: Ints) -> RunProblem:
        problem = self.problem
        made = problem.prior_rows * np.sqrt(problem.new_runs)
        limits = self.inequalities and self.inequalities.among(rows)
        features = problem.features(rows)
        return RunProblem(features, made, self.loss, self.runs, self.caps[rows], limits)
