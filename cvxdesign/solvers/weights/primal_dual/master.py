"""Column generation, with the central path of a working set as its master.

For G it generates constraints too: the targets, at which the variance is held down.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints
from cvxdesign.core.context import Context
from cvxdesign.experiment.criteria.largest_variance import LargestVariance
from cvxdesign.experiment.problem import Problem
from cvxdesign.solvers.weights.columns import Master, Restricted
from cvxdesign.solvers.weights.newton_master import ADDED_PER_COLUMN, ROUGHNESS, with_room
from cvxdesign.solvers.weights.primal_dual.minimax import Minimax
from cvxdesign.solvers.weights.primal_dual.objective import Smooth
from cvxdesign.solvers.weights.primal_dual.path import Iterate, Path, Start
from cvxdesign.solvers.weights.primal_dual.pencil import Pencil
from cvxdesign.solvers.weights.primal_dual.pricing import Pool, Prices, promising

# Each constraint costs a solve in every step.
_MOST_CONSTRAINTS = 200
_LEAST_ADDED = 30
# A row enters if its excess is this part of the working set's accuracy.
_WORTH_ADDING = 0.1
# A row without weight stays while it is within this part of the gap from deserving some.
_NEAR = 0.25
# A gap within this multiple of the working set's own may be due to that alone.
_EXPLAINED = 2
# Rounds in a row that may end with no feasible weights, each of which adds rows.
_INFEASIBLE_ROUNDS = 20


def has_structure(problem: Problem) -> bool:
    """Whether the criterion has an objective, and any constraints are few and linear."""
    criterion, region = problem.criterion, problem.allowed.region
    if region is not None and not (region.is_linear and len(region.offsets) <= _MOST_CONSTRAINTS):
        return False
    return criterion.is_smooth or criterion.pencil is not None or has_targets(problem)


def has_targets(problem: Problem) -> bool:
    """Whether the criterion is the largest variance."""
    return isinstance(problem.criterion, LargestVariance)


def solved_on(
    problem: Problem,
    rows: Ints,
    targets: Floats,
    earlier: Iterate | None,
    tol: float,
    context: Context,
) -> Iterate:
    """The restricted problem's answer. Raises ``LinAlgError`` if these rows are singular."""
    features = problem.candidates.features(rows)
    start: Start
    if problem.criterion.is_smooth:
        start = partial(Smooth.starting, problem, features)
    elif has_targets(problem):
        start = partial(Minimax.starting, problem, features, problem.information.features(targets))
    else:
        start = partial(Pencil.starting, problem, features)
    return Path(problem.allowed.among(rows), len(rows), tol).followed(start, earlier, context)


@dataclass(frozen=True, eq=False)
class Answer(Restricted):
    """The ``iterate`` on the rows. Its measure, if it has one, is on the points ``targets``."""

    iterate: Iterate
    targets: Floats
    prices: Prices
    accuracy: float


class _Tenure:
    """Which rows may still leave a set. One that comes back stays, so the set cannot cycle."""

    def __init__(self, count: int, kept: Ints) -> None:
        self._stays = np.zeros(count, bool)
        self._stays[kept] = True

    def staying(self, rows: Ints, is_used: Bools, excess: Floats, gap: float) -> Bools:
        if gap == np.inf:
            return np.ones(len(rows), bool)
        stays = is_used | self._stays[rows] | (excess > -_NEAR * min(gap, ROUGHNESS))
        self._stays[rows[~stays]] = True
        return stays


class PrimalDualMaster(Master[Answer]):
    """The ``kept`` rows never leave the working set, nor the targets. They must span the space."""

    first_accuracy = ROUGHNESS

    def __init__(self, problem: Problem, kept: Ints, tol: float, context: Context) -> None:
        self.problem, self.tol, self.context = problem, tol, context
        candidates, caps = problem.candidates, problem.allowed.upper
        self._pool = self._all = Pool.of_all(problem)
        self._of_weights, self._of_targets = (_Tenure(candidates.count, kept) for _ in range(2))
        self._targets, self._runs = kept[:0], np.zeros((0, problem.information.space.domain.dim))
        if has_targets(problem):
            self._targets = kept
            self._runs = np.unique(problem.information.observed(self._runs), axis=0)
        self._measure: Floats | None = None
        # A larger support than this only shows that the optimum is not unique.
        self._needed = problem.criterion.support_bound(problem.rank, candidates.rows.is_real)
        self._needed += 0 if caps is None else len(with_room(np.argsort(-caps), caps))
        self._latest: Answer | None = None
        self._infeasible_rounds = 0

    def solve(self, working: Ints, start: Floats | None, accuracy: float) -> Answer | None:
        targets = self._runs
        if len(self._targets):
            targets = np.vstack([targets, self.problem.candidates.take(self._targets)])
        try:
            earlier = self._earlier(start)
            found = solved_on(self.problem, working, targets, earlier, accuracy, self.context)
        except np.linalg.LinAlgError:
            return None
        is_feasible = found.gap < np.inf
        self._infeasible_rounds = 0 if is_feasible else self._infeasible_rounds + 1
        if self._infeasible_rounds > _INFEASIBLE_ROUNDS:
            return None
        prices = self._pool.priced(working, found, targets)
        is_last = accuracy <= self.tol or not is_feasible
        is_spent = prices.gap <= self.tol or (is_last and prices.gap <= _EXPLAINED * found.gap)
        if is_spent and self._pool is not self._all:
            self._pool, prices = self._all, self._all.priced(working, found, targets)
        self._pool = self._pool.narrowed(prices, np.append(working, self._targets))
        reached = max(accuracy, found.gap) if is_feasible else 0.0
        self._latest = Answer(working, found.weights, prices.gap, found, targets, prices, reached)
        return self._latest

    def _earlier(self, start: Floats | None) -> Iterate | None:
        """The last iterate, on the rows and targets of this round."""
        if (latest := self._latest) is None or start is None or latest.gap == np.inf:
            return None
        assert latest.iterate.dual is not None
        dual = latest.iterate.dual._replace(measure=self._measure)
        return latest.iterate._replace(weights=start / start.sum(), dual=dual, gap=latest.gap)

    def entering(self, answer: Answer) -> Ints:
        return self._best(answer, answer.prices.of_weights, answer.rows, answer.iterate.is_used)

    def staying(self, answer: Answer) -> Bools:
        excess = answer.prices.of_weights[answer.prices.at(answer.rows)]
        return self._of_weights.staying(answer.rows, answer.iterate.is_used, excess, answer.gap)

    def added_constraints(self, answer: Answer) -> bool:
        dual, old = answer.iterate.dual, self._targets
        if dual is None or dual.measure is None:
            return False
        of_runs, measure = np.split(dual.measure, [len(self._runs)])
        excess = answer.prices.of_targets[answer.prices.at(old)]
        is_used = len(old) * measure > -excess
        stays = self._of_targets.staying(old, is_used, excess, answer.gap)
        added = self._best(answer, answer.prices.of_targets, old, is_used)
        self._targets = np.concatenate([old[stays], added])
        self._measure = np.concatenate([of_runs, measure[stays], np.zeros(len(added))])
        return bool(len(added))

    def tightened(self, accuracy: float, gap: float) -> float:
        return ROUGHNESS * min(gap, 1.0)

    def _best(self, answer: Answer, excess: Floats, present: Ints, is_used: Bools) -> Ints:
        """Rows with an excess that are not ``present``: the highest, and a sample of the others."""
        used, own_gap = int(is_used.sum()), answer.iterate.gap
        # Among ties, and where rounding has won, more rows would only make the next solve slower.
        is_futile = used > self._needed or own_gap >= answer.accuracy
        if is_futile and answer.gap <= _EXPLAINED * own_gap < np.inf:
            return present[:0]
        is_above = excess > _WORTH_ADDING * answer.accuracy
        is_above[answer.prices.at(present)] = False
        above = np.flatnonzero(is_above)
        count = max(
            _LEAST_ADDED, ADDED_PER_COLUMN * self.problem.rank, min(used, self._needed) // 2
        )
        return answer.prices.rows[above[promising(excess[above], count, self.context)]]
