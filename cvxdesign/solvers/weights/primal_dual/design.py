"""The structured solver's whole solve: a first working set, its columns, and a sparse design."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.core.context import Context
from cvxdesign.core.rows import top
from cvxdesign.experiment.duality import Solution
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.spectrum import spanning_rows
from cvxdesign.experiment.tolerance import default_tol
from cvxdesign.solvers.restricted import restored
from cvxdesign.solvers.weights.columns import generate_columns
from cvxdesign.solvers.weights.feasible import spanning
from cvxdesign.solvers.weights.newton_master import with_room
from cvxdesign.solvers.weights.primal_dual.master import (
    Answer,
    PrimalDualMaster,
    has_targets,
    solved_on,
)
from cvxdesign.solvers.weights.primal_dual.pricing import promising

# So few candidates are a working set as they are.
_FEW_CANDIDATES = 150
_FIRST_PER_COLUMN, _LEAST_FIRST = 3, 40
# Times that the support is solved again on its own, and loses the weights that still vanish.
_PRUNINGS = 2


class Structured(NamedTuple):
    """A solution, and the solver's own estimate of its gap."""

    solution: Solution
    gap: float


def structured_design(problem: Problem, context: Context, tol: float) -> Structured | None:
    """A feasible design with 1 − efficiency ≤ ``tol``, or the best reached. None on failure."""
    count = problem.candidates.count
    with context.stage("weights", "newton", count) as outcome:
        if count <= _FEW_CANDIDATES:
            working = kept = np.arange(count)
        else:
            working, kept = _first_working_set(problem, context)
        master = PrimalDualMaster(problem, kept, tol, context)
        working = working[problem.allowed.caps(count)[working] > 0]
        answer = generate_columns(master, working, None, tol, context)
        is_feasible = answer is not None and answer.gap < np.inf
        rule = _sparse(problem, answer, context, tol) if answer and is_feasible else None
        if answer is None or rule is None:
            outcome.status = "not converged"
            return None
        outcome.size_out = len(rule.weights)
    held = answer.targets
    if not has_targets(problem):
        held = problem.information.observed(problem.candidates.take(np.union1d(answer.rows, kept)))
    multipliers = None if problem.allowed.region is None else answer.iterate.multipliers
    return Structured(Solution(rule, answer.iterate.dual, held, multipliers), answer.gap)


def _first_working_set(problem: Problem, context: Context) -> tuple[Ints, Ints]:
    """Long rows, with room under their caps; and a few of them that span the space."""
    candidates, upper = problem.candidates, problem.allowed.upper
    lengths = candidates.sensitivities(np.eye(problem.rank))
    if upper is not None:
        lengths[upper == 0] = 0.0
    count = max(_LEAST_FIRST, _FIRST_PER_COLUMN * problem.rank)
    working = promising(lengths, count, context)
    if len(helpful := _long_and_cheap(problem, working, lengths, count)):
        working = np.union1d(promising(lengths, count // 2, context), helpful)
    if upper is not None:
        working = spanning(problem, working, upper > 0)
        keys = lengths / (1 - context.rng.random(len(lengths)))
        working = np.union1d(working, with_room(np.argsort(-keys), upper))
    working = spanning(problem, working)
    kept = working[spanning_rows(candidates.features(working))]
    if upper is not None:
        free = working[upper[working] > 0]
        kept = np.union1d(kept, free[spanning_rows(candidates.features(free))])
    return working, kept


def _long_and_cheap(problem: Problem, working: Ints, lengths: Floats, count: int) -> Ints:
    """Long rows that lower the terms of the constraints which even weights on ``working`` break."""
    if problem.allowed.region is None or (linear := problem.allowed.region.linear()) is None:
        return working[:0]
    matrix, lower, upper = linear
    means = matrix[:, working] @ np.full(len(working), 1 / len(working))
    terms = matrix.T @ (means - means.clip(lower, upper))
    if not (spread := terms.std()) > 0:
        return working[:0]
    return top(lengths - terms * (lengths.std() / spread), count)


def _sparse(problem: Problem, answer: Answer, context: Context, tol: float) -> Rule | None:
    """The first design without vanishing weights that is about as good as the answer, if any is."""
    few = problem.on(answer.targets) if has_targets(problem) else problem
    dense = problem.candidates.rule(answer.rows, answer.weights / answer.weights.sum())
    loss = max(tol - answer.gap, tol / 2, answer.gap)
    if context.options.tol is None:  # Tiny weights are not worth digits that nobody asked for.
        loss = max(loss, default_tol(problem) / 100)
    enough = (1 - loss) * few.objective(dense)
    for rough in _prunings(problem, answer, context, tol):
        rule = restored(problem.allowed, rough)
        if not problem.allowed.violations(rule, None) and few.objective(rule) >= enough:
            return rule
    rule = restored(problem.allowed, dense)
    return None if problem.allowed.violations(rule, None) or not few.objective(rule) else rule


def _prunings(problem: Problem, answer: Answer, context: Context, tol: float) -> Iterator[Rule]:
    rows, found = answer.rows, answer.iterate
    for solves in range(_PRUNINGS + 1):
        if not (used := found.is_used).any():
            return
        rows, weights = rows[used], found.weights[used] / found.weights[used].sum()
        yield problem.candidates.rule(rows, weights)
        if used.all() or solves == _PRUNINGS or context.expired():
            return
        try:
            earlier = found._replace(weights=weights)
            found = solved_on(problem, rows, answer.targets, earlier, tol / 2, context)
        except np.linalg.LinAlgError:
            return
        if not found.is_used.all():
            yield problem.candidates.rule(rows, found.weights / found.weights.sum())
