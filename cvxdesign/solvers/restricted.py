"""Weights under caps and constraints: their vertex, their last digits, and their evidence."""

from typing import Any

import numpy as np
import scipy.sparse

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.context import Context
from cvxdesign.core.lazy import cp
from cvxdesign.experiment.constraints.feasibility import LINEAR_SLACK
from cvxdesign.experiment.weight_set import WeightSet, auxiliary_of, multipliers_of
from cvxdesign.programs.feasibility import feasibility_program
from cvxdesign.programs.lp import identity_program
from cvxdesign.programs.program import Program
from cvxdesign.programs.support import support_program
from cvxdesign.solvers.conic import solve
from cvxdesign.solvers.vertex import independent_columns, thin

_ACCURACY = 1e-11
# A weight this close to a bound, in proportion, is at it.
_AT_BOUND = 1e-9
# A correction must not push over a constraint with less room than this.
_TIGHT = 1e-7
# One whose room is within this many times all that the others miss by is first tried at its bound.
_IMPLIED = 4
# Past this many entries in the dense equations, the solver's own accuracy must do.
_MOST_ENTRIES = 4_000_000
# At a degenerate vertex, rounding leaves weights like this where there should be none.
_DUST = 1e-12
# Past this many dense entries the simplex method takes seconds, and recombination does not.
_LARGEST_LP = 500_000


def thin_within(
    allowed: WeightSet, values: Floats, rule: Rule, auxiliary: Floats | None, context: Context
) -> tuple[Rule, Floats | None]:
    """Few of the rule's points with the same means of ``values``, and their auxiliary variables.

    A solver's own answer may break the constraints a little. They then come first, and the means
    change as little as they allow.
    """
    is_large = allowed.upper is None and len(rule.weights) * values.shape[1] > _LARGEST_LP
    by_lp = allowed.is_polyhedral and not (is_large and allowed.is_linear)
    if by_lp or allowed.violations(rule, auxiliary):
        rule, auxiliary, values = _nearest_allowed(allowed, values, rule, auxiliary, context)
    if by_lp or allowed.upper is not None:
        return rule, auxiliary
    assert allowed.region is not None
    # Whatever the cones look at must stay as it is, and then the auxiliary variables can too.
    seen = allowed.region.matrix[:, rule.indices].tocsr()
    seen = seen[np.flatnonzero(np.diff(seen.indptr))]
    if seen.shape[0] >= len(rule.weights):
        return rule, auxiliary
    weights = thin(np.hstack([values, seen.toarray().T]), rule.weights, context)
    return rule._replace(weights=weights).subset(weights > 0), auxiliary


def _nearest_allowed(
    allowed: WeightSet, values: Floats, rule: Rule, auxiliary: Floats | None, context: Context
) -> tuple[Rule, Floats | None, Floats]:
    """The identity LP within the set. In a polyhedron the simplex method ends on a vertex."""
    basis = independent_columns(values)
    means = rule.weights @ basis
    free = identity_program(basis, means)
    summing = Program.of(
        free.problem.objective, free.weights, mass=cp.sum(free.weights) == 1, **free.constraints
    )
    program = allowed.among(np.asarray(rule.indices)).restricted(summing)
    weights = solve(program, "vertex", _solver(allowed), context, _ACCURACY)
    if weights is None or not (kept := weights > _DUST).any():
        return rule, auxiliary, values
    found, auxiliary = rule._replace(weights=weights).subset(kept), auxiliary_of(program)
    exact = restored(allowed, found, (basis[kept], means))
    if allowed.violations(exact, auxiliary) or _leaves_polyhedron(allowed, exact, auxiliary):
        exact = restored(allowed, found)
    return exact, auxiliary, values[np.isin(np.asarray(rule.indices), np.asarray(exact.indices))]


def _leaves_polyhedron(allowed: WeightSet, rule: Rule, auxiliary: Floats | None) -> bool:
    """Auxiliary variables earn a conic solver's slack, which the simplex method does not need."""
    return allowed.is_polyhedral and allowed.worst_violation(rule, auxiliary) > LINEAR_SLACK


def auxiliary_for(allowed: WeightSet, rule: Rule, context: Context) -> Floats | None:
    """The auxiliary variables with which the rule comes closest to meeting the constraints."""
    if allowed.region is None or not allowed.region.extra.shape[1]:
        return None
    region = allowed.region.among(np.asarray(rule.indices))
    program = feasibility_program(
        1, len(region.offsets), lambda _, shift: region.constraints(rule.weights, shift)
    )
    solve(program, "auxiliary variables", _solver(allowed), context, _ACCURACY)
    return auxiliary_of(program)


def multipliers_for(allowed: WeightSet, sensitivities: Floats, context: Context) -> Floats | None:
    """The multipliers of the constraints that give these sensitivities their best bound."""
    if allowed.region is None or not (size := sensitivities.max()) > 0:
        return None
    program = allowed.restricted(support_program(sensitivities / size))
    solve(program, "multipliers", _solver(allowed), context, _ACCURACY)
    multipliers = multipliers_of(program)
    return None if multipliers is None else size * multipliers


def _solver(allowed: WeightSet) -> str:
    return "highs" if allowed.is_polyhedral else "clarabel"


def restored(allowed: WeightSet, rule: Rule, kept: tuple[Floats, Floats] | None = None) -> Rule:
    """The least change that meets the sum, the caps and linear constraints to rounding.

    ``kept`` is ``(values, moments)``: further equations ``values.T @ w == moments``.
    """
    floors, caps, (matrix, lower, upper) = _bounds_and_rows(allowed, rule)
    weights = np.where(rule.weights >= caps * (1 - _AT_BOUND), caps, rule.weights)
    weights = np.where(weights <= floors * (1 + _AT_BOUND), floors, weights)
    values, moments = kept or (np.zeros((len(weights), 0)), np.zeros(0))
    for is_early in (True, True, False, False):
        sums, room = matrix @ weights, np.sqrt(np.minimum(weights - floors, caps - weights).clip(0))
        # Where inequalities add up to an equation, one has room only while another is broken.
        missed = np.abs(sums.clip(lower, upper) - sums).sum() + abs(1 - weights.sum())
        reach = _IMPLIED * missed if is_early else 0.0
        aims = np.where(sums > upper - reach, upper, sums.clip(lower, upper))
        tight = np.flatnonzero((sums > upper - max(_TIGHT, reach)) | (lower == upper))
        tight = tight if tight.size * len(weights) <= _MOST_ENTRIES else tight[:0]
        equations = np.vstack([np.ones(len(weights)), values.T, matrix[tight].toarray()])
        misses = (
            [1 - weights.sum()],
            moments - weights @ values,
            (aims - sums)[tight],
        )
        change = np.linalg.lstsq(equations * room, np.concatenate(misses), rcond=1e-11)[0]
        weights = (weights + room * change).clip(floors, caps)
    return rule._replace(weights=weights).subset(weights > 0)


def _bounds_and_rows(
    allowed: WeightSet, rule: Rule
) -> tuple[Floats, Floats, tuple[Any, Floats, Floats]]:
    """Bounds on the rule's weights, and the linear constraints that are more than a bound."""
    count = len(rule.weights)
    floors, caps = np.zeros(count), np.ones(count)
    if allowed.upper is not None:
        caps = allowed.upper[rule.indices]
    linear = allowed.region and allowed.region.among(np.asarray(rule.indices)).linear()
    if not linear:
        return floors, caps, (scipy.sparse.csr_array((0, count)), np.zeros(0), np.zeros(0))
    matrix, lower, upper = linear[0].tocsr(), linear[1], linear[2]
    entries = np.diff(matrix.indptr)
    is_floor = (entries == 1) & (matrix.sum(axis=1) < 0) & (lower < upper)
    single = matrix[np.flatnonzero(is_floor)]
    np.maximum.at(floors, single.indices, upper[is_floor] / single.data)
    others = np.flatnonzero(~is_floor & (entries > 0))
    return floors, caps, (matrix[others], lower[others], upper[others])
