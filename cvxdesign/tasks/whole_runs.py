"""Designs of N whole runs: solve the relaxation, round it, and exchange runs."""

import time
from dataclasses import replace

import numpy as np

from cvxdesign.certificates.optimality import Optimality
from cvxdesign.certificates.whole_runs import WholeRuns
from cvxdesign.core.arrays import EPS, Ints, Rule, brief
from cvxdesign.core.context import Context
from cvxdesign.design.design import Design
from cvxdesign.errors import Infeasible, InvalidInput
from cvxdesign.experiment.problem import Problem
from cvxdesign.solvers.exchange.rounds import runs_on_candidates, runs_on_domain
from cvxdesign.solvers.weights.primal_dual.master import has_structure
from cvxdesign.tasks.approximate import approximate_design, in_order

# Past this, one run more or less changes a criterion by less than the search can see.
_MOST_RUNS = 10**8
# Rounding to whole runs loses far more than this.
_RELAXATION_TOL, _EXCHANGED_TOL = 1e-6, 1e-3
# For more functions, G's semidefinite program would take many times as long as the search.
_LARGEST_MINIMAX = 15
# The same for the primal-dual method, which needs fixed candidates and linear constraints.
_LARGEST_STRUCTURED = 40


def whole_runs(
    problem: Problem, runs: int, replicates: bool, context: Context, effort: float = 1.0
) -> Design:
    """The best design of ``runs`` new runs that is found, with a bound on its efficiency.

    ``effort`` is the part of the usual work that a search on fixed candidates may do.
    """
    runs = int(runs)
    problem, caps = for_whole_runs(problem, runs, replicates, context)
    # Half of a time limit is kept for the search, which finds the design itself.
    halfway = replace(context, deadline=time.perf_counter() + context.remaining() / 2)
    relaxed, relaxation = _relaxation(problem, halfway)
    context.raw = halfway.raw
    if problem.candidates.can_move:
        rule = in_order(runs_on_domain(problem, relaxed, runs, context))
    else:
        rule = runs_on_candidates(problem, relaxed, caps, runs, context, effort)
    if problem.criterion.allows_singular and not problem.objective(rule):
        _require_enough(problem, runs)
    claim = WholeRuns(runs, relaxation, relaxed.points, relaxed.weights)
    counts = np.rint(rule.weights * runs).astype(np.int64)
    return Design._certify(problem.information.space, claim, rule, context, counts=counts)


def for_whole_runs(
    problem: Problem, runs: int, replicates: bool, context: Context, *, is_regular: bool = False
) -> tuple[Problem, Ints]:
    """The relaxation, and the most runs for each candidate. ``is_regular`` asks for a regular M."""
    _require_supported(problem, runs, context)
    if is_regular or not problem.criterion.allows_singular:
        _require_enough(problem, runs)
    if problem.candidates.can_move and not replicates:
        problem = _on_distinct_candidates(problem, context)
    caps = _caps(problem, runs, replicates)
    problem = replace(
        problem, allowed=replace(problem.allowed, upper=None if caps.min() == runs else caps / runs)
    )
    return problem, caps


def _relaxation(problem: Problem, context: Context) -> tuple[Rule, Optimality]:
    """The optimal weights, and the evidence that bounds every design."""
    criterion, tol = problem.simplest().criterion, _RELAXATION_TOL
    if problem.candidates.can_move:
        # The optimal points may be the answer, unless they can only be found by exchanges.
        tol = 0.0 if criterion.is_smooth or criterion.pencil is not None else _EXCHANGED_TOL
    tol = context.options.tol or tol
    equivalent = problem.criterion.equivalent()
    if equivalent is None or problem.rank <= _LARGEST_MINIMAX or context.options.solver != "auto":
        return approximate_design(problem, context, tol=tol, vertex=False)
    # Under caps alone, the stand-in below gives better runs and nearly the same bound.
    is_bound_loose = problem.allowed.region is not None or problem.information.existing is not None
    is_quick = problem.rank <= _LARGEST_STRUCTURED and not problem.candidates.can_move
    if is_bound_loose and is_quick and has_structure(problem):
        direct = replace(context, options=replace(context.options, solver="newton"))
        relaxed, claim = approximate_design(problem, direct, tol=tol, vertex=False)
        if claim.dual_points is not None:  # Otherwise the method has failed.
            context.raw = direct.raw
            return relaxed, claim
    # Its optimum is a good start, and the criterion's universal bound holds under any restriction.
    stand_in = replace(problem, criterion=equivalent)
    relaxed, claim = approximate_design(stand_in, context, tol=tol, vertex=False)
    return relaxed, replace(claim, criterion=problem.criterion.letter)


def _require_supported(problem: Problem, runs: int, context: Context) -> None:
    if runs > _MOST_RUNS:
        raise InvalidInput(
            f"runs must be at most {_MOST_RUNS:,}; got {brief(runs)}. Leave it out, and round the "
            "weights."
        )
    if context.options.size is not None:
        raise InvalidInput(
            f"size= is about weights, and cannot go with runs=; got size={context.options.size!r}. "
            "Leave it out."
        )
    if not problem.allowed.is_linear:
        raise InvalidInput(
            "With runs=, constraints must be linear equations and inequalities in the weights, "
            "such as cost @ w <= 3; some are not. Write abs and max as several inequalities, or "
            "leave runs out."
        )


def _require_enough(problem: Problem, runs: int) -> None:
    needed = problem.information.fewest_points
    if runs < needed:
        spanned = problem.rank - problem.information.missing_rank
        covered = f", of which existing runs cover {spanned}" if spanned else ""
        raise InvalidInput(
            f"runs must be at least {needed}, as the model has {problem.rank} parameters{covered}; "
            f"got {runs}. Add runs, or use a smaller model."
        )


def _on_distinct_candidates(problem: Problem, context: Context) -> Problem:
    """Points that may move would get round the ban on replicates by moving together."""
    if context.options.refine:
        raise InvalidInput(
            "replicates=False needs points that stay on the candidates; got refine=True. Leave "
            "refine out."
        )
    assert problem.candidates.points is not None
    return problem.on(np.unique(problem.candidates.points, axis=0))


def _caps(problem: Problem, runs: int, replicates: bool) -> Ints:
    """The most runs that each candidate may get."""
    count = problem.candidates.count
    if not replicates and runs > count:
        raise InvalidInput(
            f"Without replicates, runs must be at most the {count} candidates; got {runs}. Allow "
            "replicates, or add candidates."
        )
    caps = np.full(count, runs if replicates else 1)
    if problem.allowed.upper is not None:
        # A cap of k/N must allow k runs, however it was rounded.
        caps = np.minimum(caps, (problem.allowed.upper * runs * (1 + 16 * EPS)).astype(np.int64))
    if caps.sum() < runs:
        raise Infeasible(
            f"The caps must leave room for {runs} whole runs; rounded down to multiples of "
            f"1/{runs}, they hold {caps.sum()}. Raise them, or change runs."
        )
    return caps
