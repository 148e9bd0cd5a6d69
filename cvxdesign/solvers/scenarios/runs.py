"""Whole runs for many scenarios: round the weights, and move one run at a time while that gains.

Each scenario ranks all moves by its criterion's own update formulas. The goal combines them, and
the best few are recomputed. Further descents start from the best design, with runs placed anew.
"""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, totals_by_group
from cvxdesign.core.context import Context
from cvxdesign.core.rows import top
from cvxdesign.experiment.scenarios.duality import ScenarioWitness, tangent
from cvxdesign.experiment.scenarios.ensemble import Ensemble
from cvxdesign.experiment.scenarios.goals import Goal
from cvxdesign.solvers.exchange.constraints import Inequalities, feasible_counts
from cvxdesign.solvers.exchange.starts import RunProblem, efficient_rounding, perturbed
from cvxdesign.solvers.scenarios.motion import merged, moved

# Candidates that a search holds beside the support: half the most sensitive, half at random.
_HELD = 256
# Descents, and the steps that all but the first may take in all, times the scenarios.
_DESCENTS, _WORK = 40, 6000
_RECOMPUTED, _MOST_MOVED = 4, 4
_GAIN = 1e-10


def robust_runs(
    ensemble: Ensemble,
    goal: Goal,
    relaxed: Rule,
    witness: ScenarioWitness,
    caps: Ints,
    runs: int,
    context: Context,
) -> Rule:
    """The best design found with at most ``caps[i]`` runs on candidate i, or on a continuum."""
    base = ensemble.base
    line = tangent(ensemble, goal, witness)
    assert line is not None
    net = np.where(caps > 0, line.net(line.at(base.candidates.take())), -np.inf)
    sample = context.rng.permutation(len(caps))[: len(caps) if len(caps) <= _HELD else _HELD // 2]
    rows = np.union1d(top(net, _HELD // 2), sample)
    if base.candidates.can_move:
        points = np.vstack([relaxed.points, base.candidates.take(rows)])
        padded = np.append(relaxed.weights, np.zeros(len(rows)))
        search = _RobustExchange(ensemble, goal, points, np.full(len(points), runs), runs, None)
        counts = search.best(efficient_rounding(search.problems[0], padded, context), context)
        rule = Rule(points, counts / runs).subset(counts > 0)
        rule = moved(ensemble, goal, rule, context, fixed_weights=True)
        joined = moved(ensemble, goal, merged(ensemble, goal, rule), context, fixed_weights=True)
        if goal.value(ensemble.logs(joined)) >= goal.value(ensemble.logs(rule)) - _GAIN:
            rule = joined
        return rule._replace(weights=np.rint(rule.weights * runs) / runs)
    shares = totals_by_group(np.asarray(relaxed.indices), relaxed.weights, len(caps))
    limits = None if base.allowed.region is None else Inequalities.of(base.allowed.region, runs)
    start = None
    for _ in range(2):
        rows = np.union1d(rows, np.flatnonzero(shares if start is None else start))
        points = base.candidates.take(rows)
        search = _RobustExchange(
            ensemble, goal, points, caps[rows], runs, limits and limits.among(rows)
        )
        first = (
            efficient_rounding(search.problems[0], shares[rows], context)
            if start is None
            else start[rows]
        )
        counts = search.best(first, context)
        if limits is None or not search.problems[0].excess(counts):
            break
        if (start := feasible_counts(limits, caps, runs, context)) is None:
            break
    return base.candidates.rule(rows[counts > 0], counts[counts > 0] / runs)


class _RobustExchange:
    def __init__(
        self,
        ensemble: Ensemble,
        goal: Goal,
        points: Floats,
        caps: Ints,
        runs: int,
        limits: Inequalities | None,
    ) -> None:
        self.ensemble, self.goal, self.runs, self.steps = ensemble, goal, runs, 0
        self.features = ensemble.features(points)
        self.problems = []
        for row in range(len(ensemble)):
            own = ensemble.problem(row, points)
            moments = own.information.moments.for_counts(runs)
            self.problems.append(
                RunProblem(own.candidates.features(), moments, own.criterion, runs, caps, limits)
            )

    def best(self, start: Ints, context: Context) -> Ints:
        """The best counts of several descents. They may break the constraints if all do."""
        with context.stage("exchange", "descent", len(start)) as outcome:
            best, score = self._descended(start, context)
            first_steps = self.steps
            for _ in range(_DESCENTS):
                if context.expired() or (self.steps - first_steps) * len(self.problems) > _WORK:
                    break
                guide = self.problems[context.rng.integers(len(self.problems))]
                count = int(context.rng.integers(1, min(self.runs, _MOST_MOVED) + 1))
                found = self._descended(perturbed(guide, best, count, context), context)
                if found[1] > score:
                    best, score = found
            outcome.iterations, outcome.size_out = self.steps, int(np.count_nonzero(best))
        return best

    def _score(self, counts: Ints) -> tuple[float, float]:
        """Meeting the constraints comes before the goal."""
        rows = np.flatnonzero(counts)
        spectra = self.ensemble.spectra(self.features[:, rows], counts[rows] / self.runs)
        return -self.problems[0].excess(counts), self.goal.value(
            self.ensemble.log_objectives(*spectra)
        )

    def _descended(self, counts: Ints, context: Context) -> tuple[Ints, tuple[float, float]]:
        score = self._score(counts)
        while not context.expired():
            self.steps += 1
            context.progress.step("exchanging runs")
            trials = [(self._score(trial), trial) for trial in self._promising(counts)]
            found, trial = max(trials, key=lambda pair: pair[0], default=(score, counts))
            if not found > (score[0], score[1] + _GAIN):
                break
            counts, score = trial, found
        return counts, score

    def _promising(self, counts: Ints) -> list[Ints]:
        sources, first = np.flatnonzero(counts), self.problems[0]
        logs = np.empty((len(sources), len(counts), len(self.problems)))
        for row, problem in enumerate(self.problems):
            state = problem.allocate(counts)
            logs[:, :, row] = problem.move_gains(state)(sources) - problem.criterion.loss(state)
        values = self.goal.pieces(logs).min(axis=2)
        values[:, counts >= first.caps] = -np.inf
        values[np.arange(len(sources)), sources] = -np.inf
        if first.inequalities is not None:
            excess = first.inequalities.excess_after(counts, sources)
            values[excess > excess[values > -np.inf].min(initial=np.inf)] = -np.inf
        trials = []
        for move in top(values.ravel(), _RECOMPUTED):
            source, target = np.unravel_index(move, values.shape)
            if values[source, target] > -np.inf:
                trials.append(trial := counts.copy())
                trial[sources[source]] -= 1
                trial[target] += 1
        return trials
