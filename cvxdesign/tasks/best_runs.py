"""Whole runs that are proved best, or within a gap of it: exchange, then branch and bound."""

import numbers
import time
from dataclasses import replace

import numpy as np

from cvxdesign.certificates.branching import BestRuns, problem_of
from cvxdesign.certificates.whole_runs import WholeRuns
from cvxdesign.core.arrays import Floats, Ints, Rule, brief, totals_by_group
from cvxdesign.core.context import Context
from cvxdesign.core.warn import warn
from cvxdesign.design.delivery import require_certified
from cvxdesign.design.design import Design
from cvxdesign.errors import InvalidInput, NotCertified
from cvxdesign.experiment.counts.problem import CountProblem, require_countable
from cvxdesign.experiment.estimability import checked_objective
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.tolerance import default_tol
from cvxdesign.solvers.branching.search import BranchAndBound
from cvxdesign.solvers.exchange.rounds import runs_on_candidates
from cvxdesign.solvers.weights.route import is_smooth
from cvxdesign.spaces.space import Space
from cvxdesign.tasks.whole_runs import whole_runs

# The search may use this part of tol. The rest is for the certificate's rounding and integrals.
_SEARCH_TOL = 0.25
# A small tree closes sooner than a whole exchange ends. So the first exchange is a single walk, and
# a whole one follows once nodes times candidates pass this number.
_SMALL_TREE = 4e5


def require_gap(gap: float, space: Space, runs: int | None, context: Context) -> None:
    """Raise unless a gap can be asked for."""
    if isinstance(gap, bool) or not isinstance(gap, numbers.Real) or not 0 <= float(gap) < 1:
        raise InvalidInput(
            f"gap, the largest 1 - efficiency, must be from 0 to below 1; got {brief(gap)}. "
            "Pass gap=0 for the best design, or 0.01 for one within 1% of it."
        )
    if runs is None:
        raise InvalidInput(
            f"gap= is about whole runs; got gap={gap} and no runs. Give runs=, or use tol= for "
            "weights."
        )
    if not space.domain.is_finite and not context.options.gave_points:
        raise InvalidInput(
            f"gap= needs finitely many candidates; got gap={gap} on the continuous domain "
            f"{brief(space.domain)}. Give candidates= as points, or leave gap out."
        )


def best_runs(
    problem: Problem, runs: int, replicates: bool, gap: float, context: Context
) -> Design:
    """A design within ``gap`` of the best ``runs`` runs; at a time limit, the best one found."""
    require_countable(problem)
    space, runs = problem.information.space, int(runs)
    options = replace(context.options, strict=False)
    if options.solver == "auto" and is_smooth(problem):
        # The relaxation only starts the tree, and cvxpy would take as long as a small one.
        options = replace(options, solver="newton")
    first = _halfway(replace(context, options=options))
    start = whole_runs(problem, runs, replicates, first, effort=0.0)
    context.raw, whole = first.raw, start._claim
    assert isinstance(whole, WholeRuns)

    problem = problem_of(whole, space)
    counted = CountProblem.of(problem, runs)
    relaxed = problem.candidates.located(Rule(whole.relaxed_points, whole.relaxed_weights))

    def judge(counts: Ints) -> float:
        rule = _rule(problem, counts, runs)
        if problem.allowed.violations(rule, None):
            return 0.0
        return checked_objective(problem, rule) / counted.unit

    slack = _SEARCH_TOL * (context.options.tol or default_tol(problem))
    found = _counts(problem, Rule(start.points, start.weights, start.indices), runs)
    fractional = runs * _shares(problem, relaxed)
    search = BranchAndBound(counted, judge, found, fractional, (1 - gap) * (1 - slack))
    status = search.advance(context, _SMALL_TREE)
    if status == "paused":
        longer = runs_on_candidates(problem, relaxed, counted.caps, runs, _halfway(context))
        search.offer(_counts(problem, longer, runs))
        status = search.advance(context)

    claim = BestRuns(**vars(whole), gap=float(gap), **vars(search.tree()))
    rule, counts = _rule(problem, search.counts, runs), search.counts[search.counts > 0]
    design = Design._judge(space, claim, rule, context, counts=counts)
    return _delivered(design, status, context, is_valid=judge(search.counts) > 0)


def _halfway(context: Context) -> Context:
    return replace(context, deadline=time.perf_counter() + context.remaining() / 2)


def _delivered(design: Design, status: str, context: Context, *, is_valid: bool) -> Design:
    """A valid design whose gap a time limit left open is an answer, with a warning."""
    if design.certificate.holds or not context.options.strict:
        return design
    findings = "; ".join(design.certificate.findings)
    if status == "time limit" and is_valid:
        warn(f"The time limit ended the search: {findings}. Raise time_limit or gap.")
        return design
    if status == "memory limit":
        raise NotCertified(
            f"The tree of the search reached the limit array_bytes: {findings}. Raise gap or the "
            "limit, or pass strict=False to get the best design found, which is also this error's "
            ".design.",
            design,
        )
    require_certified(design, design.certificate, context)
    return design


def _rule(problem: Problem, counts: Ints, runs: int) -> Rule:
    rows = np.flatnonzero(counts)
    return problem.candidates.rule(rows, counts[rows] / runs)


def _shares(problem: Problem, rule: Rule) -> Floats:
    """The weight on each candidate."""
    rows = np.asarray(problem.candidates.located(rule).indices)
    return totals_by_group(rows, rule.weights, problem.candidates.count)


def _counts(problem: Problem, rule: Rule, runs: int) -> Ints:
    return np.rint(runs * _shares(problem, rule)).astype(np.int64)
