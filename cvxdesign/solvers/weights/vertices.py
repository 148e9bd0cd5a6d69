"""Thinning an optimal design to a vertex, with the same M and within the same constraints."""

from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.context import Context
from cvxdesign.core.responses import response_count, stacked, summed_by_point
from cvxdesign.experiment.constraints.feasibility import LINEAR_SLACK
from cvxdesign.experiment.duality import Solution, net_sensitivities, violations
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.programs.vertex import vertex_program
from cvxdesign.solvers.conic import solve
from cvxdesign.solvers.restricted import restored, thin_within
from cvxdesign.solvers.vertex import independent_columns, thin

_OTHER_VERTICES = 24
# Points whose f* f have a Gram matrix this well conditioned are a vertex beyond doubt.
_INDEPENDENT = 1e-10
# A thinned design may lose this part of its information to rounding.
_LOSS = 1e-11
# At a degenerate vertex, rounding leaves weights like this where there should be none.
_DUST = 1e-12
_MOST_POINTS = 3000
# A candidate whose sensitivity is this close to the support's could be in another optimal design.
_TIED = 1e-7
_TIES_PER_POINT = 4


def vertex(problem: Problem, solution: Solution, context: Context) -> Solution:
    """The solution on a vertex, with fewer points if its weights are not unique."""
    if solution.is_stand_in:
        return solution
    if solution.rule.weights.min() <= _DUST:
        solution = _if_as_good(problem, solution, solution.rule.weights)
    rule = solution.rule
    if context.expired() or _is_too_large(problem, rule):
        return solution
    if _is_vertex(problem, rule) and not violations(problem, solution):
        return solution
    values = _invariants(problem, rule)
    if not problem.allowed.is_restricted:
        weights = thin(values, rule.weights, context)
        return solution if weights is rule.weights else _if_as_good(problem, solution, weights)
    thinned, auxiliary = thin_within(problem.allowed, values, rule, solution.auxiliary, context)
    return _accepted(problem, solution, replace(solution, rule=thinned, auxiliary=auxiliary))


def smallest_vertex(problem: Problem, solution: Solution, context: Context) -> Solution:
    """The first vertex, or the smallest of several where ``size=`` asks for fewer points."""
    best, size = vertex(problem, solution, context), context.options.size
    is_large = len(solution.rule.weights) > _MOST_POINTS
    if size is None or solution.is_stand_in or is_large or context.expired():
        return best
    wider = replace(solution, rule=_with_ties(problem, solution, context))
    basis = independent_columns(_kept_values(problem, wider.rule))
    for _ in range(_OTHER_VERTICES):
        if context.expired() or len(best.rule.weights) <= (
            problem.rank if size == "fewest" else size
        ):
            break
        other = _other_vertex(problem, wider, basis, context)
        best = min(best, other, key=lambda found: len(found.rule.weights))
    return best


def _with_ties(problem: Problem, solution: Solution, context: Context) -> Rule:
    """The design, and with no weight some other candidates that an optimal design may use."""
    rule, net = solution.rule, net_sensitivities(problem, solution)
    most, level = problem.allowed.support(net)
    tied = np.flatnonzero(net >= level - _TIED * abs(most))
    if rule.indices is not None:
        tied = np.setdiff1d(tied, rule.indices)
    tied = context.rng.permutation(tied)[: _TIES_PER_POINT * len(rule.weights)]
    indices = None if rule.indices is None else np.concatenate([rule.indices, tied])
    points = np.vstack([rule.points, problem.candidates.take(tied)])
    return Rule(points, np.pad(rule.weights, (0, len(tied))), indices)


def _is_too_large(problem: Problem, rule: Rule) -> bool:
    """Whether the points times their independent equations are past what thinning is worth."""
    count = len(rule.weights)
    equations = problem.criterion.support_bound(problem.rank, problem.candidates.rows.is_real)
    return count * min(count, equations) > _MOST_POINTS**2


def _is_vertex(problem: Problem, rule: Rule) -> bool:
    """A quick test, which may miss a vertex."""
    most = problem.criterion.support_bound(problem.rank, problem.candidates.rows.is_real)
    if problem.criterion.allows_singular or len(rule.weights) > most:
        return False
    features = problem.information.features(rule.points)
    products = np.abs(stacked(features) @ stacked(features).conj().T) ** 2
    kernel = summed_by_point(products, response_count(features)) + problem.rank**2
    try:
        pivots = np.linalg.cholesky(kernel).diagonal() ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > _INDEPENDENT * kernel.diagonal()).all())


def _invariants(problem: Problem, rule: Rule) -> Floats:
    features = problem.information.features(rule.points)
    root = problem.information.moments.spectrum(features, rule.weights).inverse_root
    return problem.criterion.invariants(features, root)


def _kept_values(problem: Problem, rule: Rule) -> Floats:
    """Functions whose means must not change: the criterion's, and what cones look at."""
    values = _invariants(problem, rule)
    if problem.allowed.region is None or problem.allowed.is_linear:
        return values
    used = problem.allowed.region.matrix[:, rule.indices].tocsr()
    return np.hstack([values, used[np.flatnonzero(np.diff(used.indptr))].toarray().T])


def _other_vertex(
    problem: Problem, solution: Solution, basis: Floats, context: Context
) -> Solution:
    """The vertex that a random cost picks, among weights that meet caps and linear constraints."""
    rule = solution.rule
    if basis.shape[1] == len(basis):
        return solution
    moments = rule.weights @ basis
    program = vertex_program(basis, moments, context.rng.random(len(basis)))
    if problem.allowed.is_restricted:
        bounds = problem.allowed if problem.allowed.is_linear else WeightSet(problem.allowed.upper)
        program = bounds.among(np.asarray(rule.indices)).restricted(program)
    found = solve(program, "vertex", "highs", context, accuracy=1e-10)
    if found is None or not found.any():
        return solution
    kept = found > _DUST
    thinned = restored(
        problem.allowed, rule._replace(weights=found).subset(kept), (basis[kept], moments)
    )
    thinned = thinned.subset(thinned.weights > _DUST)
    return _accepted(problem, solution, replace(solution, rule=thinned))


def _if_as_good(problem: Problem, solution: Solution, weights: Floats) -> Solution:
    rule = solution.rule._replace(weights=weights).subset(weights > _DUST)
    return _accepted(problem, solution, replace(solution, rule=restored(problem.allowed, rule)))


def _accepted(problem: Problem, solution: Solution, thinned: Solution) -> Solution:
    """The thinned solution if it is as good, or if it alone meets the constraints."""
    if violations(problem, thinned):
        return solution
    enough = (1 - _LOSS) * problem.objective(solution.rule)
    if problem.objective(thinned.rule) >= enough:
        return thinned
    # Weights that miss a constraint, even by what is tolerated, gain information by it.
    is_stricter = _miss(problem, thinned) <= LINEAR_SLACK < _miss(problem, solution)
    return thinned if is_stricter or violations(problem, solution) else solution


def _miss(problem: Problem, solution: Solution) -> float:
    return problem.allowed.worst_violation(solution.rule, solution.auxiliary)
