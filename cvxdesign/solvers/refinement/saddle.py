"""Gauss-Newton on the optimality conditions of a criterion with a pencil, such as c or E.

It maximises t subject to M ⪰ t W W*. With the dual factor L as a further unknown, the
conditions are smooth, even for a singular M or a repeated eigenvalue:

    (M − t W W*) L = 0,   ‖W* L‖ = 1,   Σ wᵢ = 1,
    ‖f L‖² takes one level on the support, and is stationary wherever a point can move.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import Floats, Rule, Values
from cvxdesign.core.context import Context
from cvxdesign.core.responses import grouped
from cvxdesign.core.tall import gram
from cvxdesign.experiment.criteria import Dual
from cvxdesign.experiment.duality import Solution
from cvxdesign.experiment.problem import Problem
from cvxdesign.solvers.refinement.motion import SAME_POINT, Motion, too_many_unknowns

_MAX_STEPS = 40
_STALLED_STEPS = 6
# A step is progress if it leaves no more than this part of the least residual so far.
_PROGRESS = 0.7
_CONVERGED = 3e-14
_LONGEST_STEP = 0.5
# Columns of L shorter than one of these parts of the longest are taken to be a solver's zeros.
_RANK_CUTS = (2e-2, 1e-3, 1e-5)
# The conditions are singular along rotations of L, and along any optima that are not unique.
_LEAST_DAMPING = 1e-9
# The damping is this times the root of the residual, and grows when a step fails.
_FIRST_DAMPING_FACTOR = 0.1
# With a residual above this the support is still wrong, and any step is taken.
_FAR = 1e-2


def saddle_points(problem: Problem, start: Solution, context: Context) -> Iterator[Solution]:
    """The solutions reached from ``start``, for each likely rank of its dual."""
    assert start.dual is not None and problem.criterion.pencil is not None
    weighting = problem.criterion.pencil
    _, sizes, turn = np.linalg.svd(weighting.conj().T @ start.dual.factor, full_matrices=False)
    factor = start.dual.factor @ turn.conj().T / np.linalg.norm(sizes)
    for rank in sorted({int(np.sum(sizes > cut * sizes[0])) for cut in _RANK_CUTS}):
        name = "refine" if problem.candidates.can_move else "polish"
        with context.stage(name, "newton", len(start.rule.weights)) as outcome:
            rule, found = _converge(
                problem, start.rule, factor[:, :rank], gram(weighting.conj().T), context
            )
            outcome.size_out = len(rule.weights)
        yield replace(start, rule=rule, dual=Dual(found))


def _converge(
    problem: Problem, rule: Rule, factor: Values, metric: Values, context: Context
) -> tuple[Rule, Values]:
    factor = factor.astype(
        np.result_type(factor, metric, problem.information.features(rule.points[:1]))
    )
    best, least = (rule, factor), np.inf
    step_from, before, damping_factor, stalled = None, np.inf, _FIRST_DAMPING_FACTOR, 0
    for _ in range(_MAX_STEPS):
        if context.expired() or too_many_unknowns(problem, rule, _real(factor).size):
            break
        motion = Motion(problem, rule, factor)
        residual, jacobian = _conditions(problem, motion, factor, metric)
        size, stalled = float(np.linalg.norm(residual)), stalled + 1
        if size < least:
            if size <= _PROGRESS * least:
                stalled = 0
            best, least = (rule, factor), size
        if size < _CONVERGED or stalled == _STALLED_STEPS or not np.isfinite(size):
            break
        # Losing a point or reaching a face changes the equations, and may raise the residual.
        if (
            size < before
            or before > _FAR
            or step_from is None
            or len(residual) != step_from.unknowns
        ):
            step_from, before = _Steps(motion, factor, residual, jacobian), size
            damping_factor = max(damping_factor / 3, _FIRST_DAMPING_FACTOR / 100)
        else:
            damping_factor *= 10
        rule, factor = step_from.take(max(damping_factor * np.sqrt(before), _LEAST_DAMPING))
        rule = problem.candidates.merged(rule, SAME_POINT)
    return best


class _Steps:
    """Damped least-squares steps from one point."""

    def __init__(self, motion: Motion, factor: Values, residual: Floats, jacobian: Floats) -> None:
        self.unknowns = len(residual)
        self._motion, self._factor = motion, factor
        left, self._singular, self._right = np.linalg.svd(jacobian)
        self._residual = left.T @ residual

    def take(self, damping: float) -> tuple[Rule, Values]:
        step = -self._residual * self._singular / (self._singular**2 + damping**2) @ self._right
        step *= _LONGEST_STEP / max(_LONGEST_STEP, np.abs(step[:-2]).max())
        variables, factor = len(self._motion.owner), self._factor
        change = step[variables:-2].view(factor.dtype).reshape(factor.shape)
        return self._motion.moved(step[:variables]), factor + change


def _real(values: Values) -> Floats:
    return np.ascontiguousarray(values).view(float)


def _conditions(
    problem: Problem, motion: Motion, factor: Values, metric: Values
) -> tuple[Floats, Floats]:
    """The residual and its Jacobian in (z, L, t, level), at the t and level that fit best."""
    weights, variables = motion.rule.weights, len(motion.owner)
    matrix = problem.information.moments.matrix(motion.features, weights)
    pulled = metric @ factor
    norm = np.vdot(factor, pulled).real
    slack = matrix - np.vdot(factor, matrix @ factor).real / norm * metric
    is_weight = (np.arange(variables) < len(weights)).astype(float)
    level = weights @ motion.gradient[: len(weights)]
    residual = np.concatenate(
        [motion.gradient - level * is_weight, 2 * _real(slack @ factor).ravel(), [1 - norm, 0]]
    )
    a, b = grouped(motion.left), grouped(motion.right)
    pushed = np.einsum("pri,prj->pij", a.conj(), b @ factor)
    pushed += np.einsum("pri,prj->pij", b.conj(), a @ factor)
    coupling = 2 * _real(pushed).reshape(variables, -1)
    units = np.eye(coupling.shape[1]).view(factor.dtype).reshape(-1, *factor.shape)
    inner = 2 * _real(slack @ units).reshape(len(units), -1)
    borders = scipy.linalg.block_diag(-is_weight[:, None], -2 * _real(pulled).reshape(-1, 1))[
        :, ::-1
    ]
    body = np.block([[motion.hessian, coupling], [coupling.T, inner]])
    # Points with little weight must still reach their peaks.
    scale = np.ones(len(residual))
    scale[len(weights) : variables] = 1 / weights[motion.owner[len(weights) :]]
    jacobian = np.block([[body, borders], [borders.T, np.zeros((2, 2))]])
    return scale * residual, scale[:, None] * jacobian
