"""Searches on any number of candidates, a promising few thousand at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.core.rows import top
from cvxdesign.core.run import Run
from cvxdesign.criteria.problem import Problem
from cvxdesign.solvers.exchange.criteria import Determinant, Eigenvalue, Loss, Trace, Variance
from cvxdesign.solvers.exchange.problem import Inequalities, RunProblem
from cvxdesign.solvers.exchange.search import Search
from cvxdesign.solvers.exchange.starts import rounded

# From a criterion's letter and weighting to its loss.
_LOSSES: dict[str, Callable[[Any], Loss]] = {
    "D": lambda _: Determinant(),
    "G": lambda _: Variance(),
    "E": Eigenvalue,
    **dict.fromkeys("AIc", Trace),
}
# A search holds at most this many candidates; of more, the promising ones and a random sample.
HELD = 2**14


class Pool:
    """All the candidates, of which each search holds as many as it can.

    ``latest`` are the counts of the last search, or its start if it found nothing valid.
    """

    latest: Ints

    def __init__(self, problem: Problem, caps: Ints, runs: int, run: Run) -> None:
        self.problem, self.caps, self.runs, self.run = problem, caps, runs, run
        self.inequalities = (
            None if problem.region is None else Inequalities.of(problem.region, runs)
        )
        self.loss = _LOSSES[problem.criterion.letter](problem.criterion.weighting)

    def search(
        self, shares: Floats, start: Ints | None, effort: float = 1.0, rows: Ints | None = None
    ) -> Ints | None:
        """The best valid counts, from ``start`` or else from the rounded ``shares``.

        ``effort`` is the part of the usual work to spend on further starts. ``rows`` are the
        candidates to use, by default the promising ones.
        """
        with self.run.stage("exchange", "tabu", len(shares)) as outcome:
            rows = self._promising(shares, start) if rows is None else rows
            held = self.among(rows)
            counts = rounded(held, shares[rows]) if start is None else start[rows]
            search = Search(held, self.run, effort or 1.0)
            if effort:
                ideal = held.allocate(self.runs * shares[rows])
                floor = self.loss.true_loss(ideal, self.loss.loss(ideal))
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
        return self.problem.rule(rows, counts[rows] / self.runs)

    def _promising(self, shares: Floats, start: Ints | None) -> Ints:
        problem, count = self.problem, len(shares)
        if count <= HELD:
            return np.arange(count)
        support = np.flatnonzero(shares + (0 if start is None else start))
        factor = problem.criterion.gradient(
            problem.spectrum(problem.rule(support, shares[support]))
        )
        scores = problem.sensitivities(factor)
        if not problem.criterion.watches_targets:
            scores[self.caps == 0] = -np.inf
        sample = self.run.rng.choice(count, HELD // 4, replace=False)
        return np.unique(np.concatenate([support, top(scores, HELD // 4), sample]))

    def among(self, rows: Ints) -> RunProblem:
        """The problem on these candidates, held in memory."""
        problem = self.problem
        made = problem.prior_rows * np.sqrt(problem.new_runs)
        limits = self.inequalities and self.inequalities.among(rows)
        features = problem.features(rows)
        return RunProblem(features, made, self.loss, self.runs, self.caps[rows], limits)
