"""The problem that an exchange search solves, and the whole runs from which it starts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.context import Context
from cvxdesign.core.parallel import checkpoint
from cvxdesign.core.products import squared_norms
from cvxdesign.core.responses import grouped
from cvxdesign.core.rows import top
from cvxdesign.experiment.allocation import Allocation, Gains, allocate
from cvxdesign.experiment.criteria import Criterion
from cvxdesign.experiment.moment_map import MomentMap
from cvxdesign.experiment.spectrum import spanning_rows
from cvxdesign.solvers.exchange.constraints import Inequalities

# Rows that agree in this many digits count as the same candidate.
_TWIN_DIGITS = 10
# A share of less than this many runs is a solver's zero.
_NEGLIGIBLE_RUNS = 1e-3
# Each run that adds a direction to a singular design costs a factorisation. Past this many
# multiplications for one, a ridge of this part of the longest row's square makes updates do.
_COSTLY_FACTORISATION, _GREEDY_RIDGE = 3e7, 2e-3
# Past this many multiplications for greedy runs that span the space, a time limit has them chosen
# at once, among so many rows for each function. Their singular values must be within this ratio.
_COSTLY_SPAN, _SPANNING_CHOICE, _SPANNED = 2e8, 2, 1e-4


@dataclass(frozen=True, eq=False)
class RunProblem:
    """Place ``runs`` runs on the rows of ``features``, at most ``caps[i]`` on row i.

    The columns are about orthonormal, and ``moments`` takes counts to M.
    """

    features: Values
    moments: MomentMap
    criterion: Criterion
    runs: int
    caps: Ints
    inequalities: Inequalities | None = None

    def allocate(self, counts: Ints | Floats) -> Allocation:
        """The state of a search at these counts."""
        return allocate(self.features, self.moments, self.criterion.ridge, counts)

    @property
    def estimates_moves(self) -> bool:
        """Whether ``move_gains`` only estimates, so that the best few need ``exact_gains``."""
        return self.criterion.estimates_moves or self.features.ndim > 2

    def move_gains(self, state: Allocation) -> Gains:
        """The fall of the loss for every move."""
        if state.has_exact_updates:
            return self.criterion.move_gains(state)
        return self.criterion.estimated_gains(state)

    def exact_gains(self, state: Allocation, sources: Ints, targets: Ints) -> Floats:
        """The same for these moves, without estimates."""
        if state.has_exact_updates:
            return self.criterion.exact_gains(state, sources, targets)
        return self.criterion.recomputed_gains(state, sources, targets)

    def excess(self, counts: Ints) -> float:
        """By how much the counts violate the inequalities."""
        return 0.0 if self.inequalities is None else self.inequalities.excess(counts)

    @property
    def log_designs(self) -> float:
        """The logarithm of the number of designs, without caps or inequalities."""
        count = len(self.features)
        return math.lgamma(count + self.runs) - math.lgamma(count) - math.lgamma(self.runs + 1)

    @cached_property
    def kinds(self) -> Ints:
        """A label that is the same for candidates between which a move changes nothing."""
        rng = np.random.default_rng(0)
        keys = np.linalg.norm(
            grouped(self.features) @ rng.standard_normal(self.features.shape[-1]), axis=1
        )
        if self.inequalities is not None:
            keys += rng.standard_normal(len(self.inequalities.bounds)) @ self.inequalities.matrix
        return np.unique(keys.round(_TWIN_DIGITS), return_inverse=True)[1]


def efficient_rounding(problem: RunProblem, weights: Floats, context: Context) -> Ints:
    """The efficient rounding of Pukelsheim and Rieder (1992), within the caps.

    It gives a run to every point with weight. Where there are too few runs for that, the weights
    are rounded down, and the other runs go where the variance is largest.
    """
    runs = problem.runs
    support = np.flatnonzero(runs * weights > _NEGLIGIBLE_RUNS)
    if len(support) > runs or not len(support):
        # The nudge keeps 0.999… runs from becoming none, and adds up to less than one run.
        nudge = 1 / (2 * np.count_nonzero(weights))
        floors = (runs * weights / weights.sum() + nudge).astype(np.int64)
        return _completed(problem, np.minimum(floors, problem.caps), context)
    shares, caps = weights[support], problem.caps[support]
    taken = np.minimum(np.ceil((runs - len(support) / 2) * shares).astype(np.int64), caps)
    while taken.sum() > runs:
        taken[np.argmax((taken - 1) / shares)] -= 1
    while taken.sum() < min(runs, caps.sum()):
        taken[np.argmin(np.where(taken < caps, taken / shares, np.inf))] += 1
    counts = np.zeros(len(weights), dtype=np.int64)
    counts[support] = taken
    return _completed(problem, counts, context)


def perturbed(problem: RunProblem, counts: Ints, moved: int, context: Context) -> Ints:
    """The counts with ``moved`` runs placed anew: some at random, the others greedily."""
    counts, rng = counts.copy(), context.rng
    support = np.flatnonzero(counts)
    counts[support] -= rng.multivariate_hypergeometric(counts[support], moved)
    room = np.flatnonzero(counts < problem.caps)
    at_random = min(int(rng.integers(1, moved + 1)), len(room))
    counts[rng.choice(room, at_random, replace=False)] += 1
    return _completed(problem, counts, context)


def _completed(problem: RunProblem, counts: Ints, context: Context) -> Ints:
    """The counts with their missing runs, each placed where the variance is then largest."""
    if counts.sum() == problem.runs:
        return counts
    features, ridge = problem.features, problem.criterion.ridge
    rank = features.shape[-1]
    if features.size * rank > _COSTLY_FACTORISATION:
        ridge = max(ridge, _GREEDY_RIDGE * float(squared_norms(features).max()))
    state = allocate(features, problem.moments, ridge, counts)
    may_span = features.size * rank > _COSTLY_SPAN
    for placed in range(problem.runs - counts.sum()):
        checkpoint()
        context.progress.step("placing runs")
        # So many greedy runs span what can be spanned.
        if placed >= rank and context.expired():
            return _filled(problem, state.counts, state.variances)
        if may_span and context.expired():
            if (spanning := _spanned(problem, counts, state.variances)) is not None:
                return _filled(problem, spanning, np.where(spanning, 0.0, state.variances))
            may_span = False
        has_room = state.counts < problem.caps
        state.change(int(np.argmax(np.where(has_room, state.variances, -np.inf))), 1)
    return state.counts


def _spanned(problem: RunProblem, counts: Ints, variances: Floats) -> Ints | None:
    """The counts with a run on each of some rows that span the space, if a few rows hold such."""
    features, room = problem.features, np.flatnonzero(counts < problem.caps)
    rank = features.shape[-1]
    few = room[top(variances[room], _SPANNING_CHOICE * rank)]
    rows = few[spanning_rows(features[few])] if len(few) else few
    if not 0 < len(rows) <= problem.runs - counts.sum():
        return None
    roots = np.linalg.svd(features[rows].reshape(-1, rank), compute_uv=False)
    if len(roots) < rank or roots[-1] < _SPANNED * roots[0]:
        return None
    return counts + np.bincount(rows, minlength=len(counts))


def _filled(problem: RunProblem, counts: Ints, variances: Floats) -> Ints:
    """The same in haste: a run for each of the rows whose variance is largest now."""
    while (missing := problem.runs - counts.sum()) and len(
        room := np.flatnonzero(counts < problem.caps)
    ):
        counts[room[top(variances[room], missing)]] += 1
    return counts
