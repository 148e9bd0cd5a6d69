"""Tabu search over exchanges of single runs.

Each step makes the best move of one run, even a bad one, and forbids undoing it for a few steps,
so that the search walks out of local optima (Glover, 1989). Inequalities enter as a penalty that
rises while they are violated and falls while they hold, so that it walks along their boundary.
The search is bounded by counted work and not by the clock: a seed fixes its result.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.core.budget import Budget
from cvxdesign.core.context import Context
from cvxdesign.core.parallel import checkpoint, in_parallel
from cvxdesign.experiment.allocation import Allocation
from cvxdesign.solvers.exchange.starts import RunProblem, perturbed

# Work is counted in pairs of candidates compared; this much takes a second or two.
_WORK = 1.5e8
# What a step costs whatever its size, and how many multiplications cost as much as a pair.
_STEP_WORK = 6e3
_PRODUCTS_PER_PAIR = 60
# A walk that is still improving may go on until this many times that work is done.
_OVERDRAFT = 5
# Pairs compared at once: they fit in the cache, and a large design need not scan all for a move.
_BLOCK_PAIRS = 2**16
# From this many pairs in a step, NumPy's loops outweigh Python's, and restarts gain by running at
# once. Their number is fixed, so that the result does not depend on the cores.
_SHARED_PAIRS, _STRANDS = 2**15, 2
# Moves judged exactly in a step, for a criterion that only estimates them.
_SHORTLIST = 48
# Steps without a new best before a walk ends, and walks that must end at the best loss before the
# search does. Both grow with the logarithm of the number of designs, within these ranges.
_PATIENCE = (12, 40)
_CONFIRMATIONS = (6, 25)
# A smaller difference of losses is rounding, or the ridge.
_TIE = 1e-9
# The factor by which the penalty changes in a step, and how far it may go either way.
_PENALTY_STEP = 1.5
_PENALTY_RANGE = 1e6


class Move(NamedTuple):
    """One run goes from ``source`` to ``target``."""

    score: float
    source: int
    target: int


@dataclass
class TabuSearch:
    """The best valid ``counts`` seen so far, None before there are any."""

    problem: RunProblem
    context: Context
    budget: Budget
    counts: Ints | None = None
    loss: float = math.inf
    steps: int = 0
    confirmations: int = 0  # walks from random starts that have ended at the best loss

    @classmethod
    def of(cls, problem: RunProblem, context: Context, effort: float) -> "TabuSearch":
        """A search that may do this part of the usual work."""
        return cls(
            problem, context, Budget(context, _WORK * effort, overdraft_limit=_WORK * _OVERDRAFT)
        )

    def explore(self, start: Ints, floor: float) -> None:
        """Walk from ``start``, then from random starts. No loss can be below ``floor``."""
        self.walk(start)
        is_shared = np.count_nonzero(start) * len(start) >= _SHARED_PAIRS
        # A random start takes longer than the first did, and each strand should finish one.
        is_shared &= self.budget.covers(2 * _STRANDS * self.budget.spent)
        while not self._is_over(floor):
            if is_shared:
                self._gather(in_parallel(lambda one: one._restart(start, floor), self._strands()))
            else:
                self._restart(start, floor)

    def _is_over(self, floor: float) -> bool:
        needed = np.clip(self.problem.log_designs, *_CONFIRMATIONS)
        is_settled = self.loss <= floor + _TIE or self.confirmations >= needed
        return is_settled or self.spent() or self.context.expired()

    def _restart(self, start: Ints, floor: float) -> "TabuSearch":
        """One walk from far away, and one from near the best design."""
        problem, rng = self.problem, self.context.rng
        size = problem.features.shape[-1]
        for is_far in (True, False):
            if self._is_over(floor):
                break
            before = self.loss
            if is_far or self.counts is None:
                moved = min(problem.runs, 4 * size)
                if self.walk(perturbed(problem, start, moved, self.context)) <= before + _TIE:
                    self.confirmations += 1
            else:
                moved = int(rng.integers(1, min(problem.runs, 2 * size) // 2 + 2))
                self.walk(perturbed(problem, self.counts, min(moved, problem.runs), self.context))
            if self.loss < before - _TIE:
                self.confirmations = 0
        return self

    def _strands(self) -> list["TabuSearch"]:
        """Copies with random numbers of their own, and equal parts of the work that is left."""
        budget, generators = self.budget, self.context.rng.spawn(_STRANDS)
        parts = budget.left / _STRANDS, (budget.overdraft_limit - budget.spent) / _STRANDS
        return [
            replace(self, context=context, budget=Budget(context, *parts), steps=0)
            for context in (replace(self.context, rng=rng) for rng in generators)
        ]

    def _gather(self, strands: list["TabuSearch"]) -> None:
        """Take over the best design of these, and count their work."""
        best = min(strands, key=lambda strand: strand.loss)
        known = 0 if best.loss < self.loss - _TIE else self.confirmations
        if best.loss < self.loss - _TIE:
            self.counts, self.loss = best.counts, best.loss
        self.confirmations = known + sum(
            strand.confirmations - known for strand in strands if strand.loss <= self.loss + _TIE
        )
        self.steps += sum(strand.steps for strand in strands)
        self.budget.spend(sum(strand.budget.spent for strand in strands))

    def walk(self, start: Ints) -> float:
        """One tabu search. Returns the least loss that it met."""
        walk = _Walk(self, self.problem.allocate(start))
        self.budget.spend(self.problem.features.size * len(walk.state.inverse) / _PRODUCTS_PER_PAIR)
        idle, patience = 0, np.clip(2 * self.problem.log_designs, *_PATIENCE)
        while True:
            idle = 0 if walk.record() else idle + 1
            if idle > patience or self.spent(overdraft=not idle) or not walk.step():
                return walk.best

    def spent(self, *, overdraft: bool = False) -> bool:
        """Whether the work has run out, or the time has and there is something to show."""
        if self.counts is None:
            return not self.budget.covers(overdraw=overdraft)
        return not self.budget.affords(overdraw=overdraft)


@dataclass
class _Walk:
    search: TabuSearch
    state: Allocation
    best: float = math.inf
    loss: float = math.inf
    excess: float = math.inf
    least_excess: float = math.inf
    penalty: float = 1.0
    # The steps until which a kind of candidate may not be entered, and may not be left.
    no_entry: Ints = field(init=False)
    no_exit: Ints = field(init=False)

    def __post_init__(self) -> None:
        self.no_entry, self.no_exit = np.zeros((2, len(self.state.counts)), dtype=np.int64)

    def record(self) -> bool:
        """Note the present design, and say whether it is the best of this walk."""
        search, problem = self.search, self.search.problem
        self.loss = problem.criterion.loss(self.state)
        self.excess = problem.excess(self.state.counts)
        if self.excess:
            self.penalty = min(self.penalty * _PENALTY_STEP, _PENALTY_RANGE)
            is_nearer = self.excess < self.least_excess
            self.least_excess = min(self.excess, self.least_excess)
            return is_nearer
        self.penalty = max(self.penalty / _PENALTY_STEP, 1 / _PENALTY_RANGE)
        if self.loss < search.loss - _TIE:
            loss = problem.criterion.true_loss(self.state, self.loss)
            if loss < search.loss - _TIE:
                search.counts, search.loss = self.state.counts.copy(), loss
        is_better = self.loss < self.best - _TIE
        self.best, self.least_excess = min(self.loss, self.best), 0.0
        return is_better

    def step(self) -> bool:
        """Make a move, unless every one is forbidden."""
        checkpoint()
        search, kinds = self.search, self.search.problem.kinds
        move = self._choose()
        if move.score == -math.inf:
            return False
        self.state.change(move.target, 1)
        self.state.change(move.source, -1)
        search.steps += 1
        search.context.progress.step("exchanging runs")
        # Random tenures break cycles; they must leave some moves open in a small problem.
        entry_tenure, exit_tenure = search.context.rng.random(2)
        self.no_entry[kinds[move.source]] = (
            search.steps + 1 + int(entry_tenure * min(len(kinds) / 3, 12))
        )
        self.no_exit[kinds[move.target]] = search.steps + int(
            exit_tenure * min(search.problem.runs / 2, 8)
        )
        return True

    def _choose(self) -> Move:
        """The best move in the first block of runs that has a good one, or else the best of all."""
        state = self.state
        gains = self.search.problem.move_gains(state)
        support = np.flatnonzero(state.counts)
        limits = self.search.problem.inequalities
        height = max(2, _BLOCK_PAIRS // max(len(state.counts), limits.size // 4 if limits else 0))
        if len(support) > height:
            support = self.search.context.rng.permutation(support)
        best = Move(-math.inf, 0, 0)
        for first in range(0, len(support), height):
            rows = support[first : first + height]
            best = max(best, self._best_out_of(rows, gains(rows)))
            if best.score > _TIE or self.search.spent(overdraft=True):
                break
        return best

    def _best_out_of(self, rows: Ints, gains: Floats) -> Move:
        search, problem, state = self.search, self.search.problem, self.state
        kinds = problem.kinds
        effort = problem.criterion.move_cost * (1 + len(state.inverse) / _PRODUCTS_PER_PAIR)
        search.budget.spend(effort * (_STEP_WORK + gains.size))
        scores = gains
        if problem.inequalities is not None:
            search.budget.spend(_STEP_WORK + len(rows) * problem.inequalities.size)
            relief = self.excess - problem.inequalities.excess_after(state.counts, rows)
            scores = gains + relief * (self.penalty / problem.runs)
        scores[:, state.counts >= problem.caps] = -np.inf
        scores[kinds[rows, None] == kinds] = -np.inf
        if not problem.estimates_moves and problem.inequalities is None:
            move = _largest(rows, scores)
            if self.loss - move.score < self.best - _TIE:
                return move  # a new best is worth breaking a taboo for
        scores[:, self.no_entry[kinds] > search.steps] = -np.inf
        scores[self.no_exit[kinds[rows]] > search.steps] = -np.inf
        if not problem.estimates_moves:
            return _largest(rows, scores)
        return self._best_of_shortlist(rows, scores, gains)

    def _best_of_shortlist(self, rows: Ints, scores: Floats, gains: Floats) -> Move:
        length = min(_SHORTLIST, scores.size)
        listed = np.argpartition(scores, -length, axis=None)[-length:]
        listed = listed[scores.flat[listed] > -np.inf]
        if not len(listed):
            return Move(-math.inf, 0, 0)
        sources, targets = np.divmod(listed, scores.shape[1])
        exact = self.search.problem.exact_gains(self.state, rows[sources], targets)
        self.search.budget.spend(_SHORTLIST * scores.shape[1])
        exact += scores.flat[listed] - gains.flat[listed]
        choice = np.argmax(exact)
        return Move(exact[choice], rows[sources[choice]], targets[choice])


def _largest(rows: Ints, scores: Floats) -> Move:
    source, target = divmod(int(scores.argmax()), scores.shape[1])
    return Move(scores[source, target], rows[source], target)
