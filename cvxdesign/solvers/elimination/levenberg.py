"""Levenberg-Marquardt on points and weights together.

For the residual r = Σ wᵢ h(xᵢ) − ∫ h dμ, with Jacobian J, a step is

    s = argmin ‖r + J s‖² + λ ‖r‖ ‖s‖².

A ridge that falls with ‖r‖ keeps convergence quadratic where solutions are not isolated: Yamashita
and Fukushima (2001) showed that for ‖r‖², and Fan and Yuan for other powers. With ρ the actual over
the predicted decrease, a good step multiplies the damping λ by max(1/5, 1 − (2ρ − 1)³), after
Nielsen, "Damping parameter in Marquardt's method" (1999).

The unknowns are √w, which keeps weights positive, and √w times each point's displacement in local
wavelengths. In those units J Jᵀ is close to a Gram matrix of the moments, so it is well conditioned
on every domain. Several trials advance together, and share the cost of each call.
``examples/benchmarks/step_cases.py`` compares this with ``scipy.optimize.least_squares``.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from cvxdesign.core.arrays import EPS, Bools, Floats, Ints, Rule
from cvxdesign.core.budget import Budget
from cvxdesign.core.context import Context
from cvxdesign.solvers.elimination.equations import OrbitEquations, Orbits

# A trial has stalled if this many steps leave more than this part of its error.
_PATIENCE = 8
_STALLED = 0.85
_MOST_STEPS = 150
_FIRST_DAMPING = 0.3
# The least factor on the damping after a good step, and the factor after a failed one.
_SHRINK, _GROW = 0.2, 4.0
# A smaller ridge than this part of the diagonal is lost in rounding.
_LEAST_RIDGE = 30 * EPS
# This part of the typical squared slope is added to each, so that no wavelength is infinite.
_LEAST_SLOPE = 0.05
# When a point meets an edge, its later steps along the normal are shortened by this part.
_EDGE_DAMPING = 0.6
# The damping at edges decays by this part in each step, so that a point can leave an edge again.
_EDGE_DECAY = 0.15
# In a tail no edge stops a light point, so it moves at most this many wavelengths in a step.
_LONGEST_SHIFT = 1.0
# A polish ends after this many steps that fail to halve the error.
_MOST_SLOW_STEPS = 2
# Guards divisions. Its square is still a normal number.
_TINY = float(np.finfo(float).tiny) ** 0.5


class _TrialBatch:
    """Rules with the same number of orbits, each on its own way to a solution.

    Every array has the trials along its first axis. ``wavelengths`` and ``edge_damping`` hold a
    matrix for each point, which scale its steps. ``precise`` asks for values to their last digit.
    """

    def __init__(
        self, equations: OrbitEquations, starts: Sequence[Orbits], *, precise: bool
    ) -> None:
        self.equations, self.precise = equations, precise
        self.points, self.weights, self.strata = map(np.array, zip(*starts, strict=True))
        self.jets, self.residuals, self.errors = self._evaluate(self.points, self.weights)
        self.damping = np.full(len(starts), _FIRST_DAMPING)
        self.wavelengths = self._wavelengths()
        self.edge_damping = np.zeros_like(self.wavelengths)

    def best(self) -> Orbits:
        """The trial with the least error, without its weightless orbits."""
        orbits = Orbits(self.points, self.weights, self.strata).subset(int(self.errors.argmin()))
        return orbits.subset(orbits.weights > 0)

    def keep(self, chosen: Bools) -> None:
        """Give up the other trials."""
        self.points, self.weights = self.points[chosen], self.weights[chosen]
        self.strata, self.jets = self.strata[chosen], self.jets[chosen]
        self.residuals, self.errors = self.residuals[chosen], self.errors[chosen]
        self.damping, self.edge_damping = self.damping[chosen], self.edge_damping[chosen]
        self.wavelengths = self.wavelengths[chosen]

    def step(self) -> None:
        """One damped step for each trial, taken if it lowers the error."""
        shifts, weights, predicted = self._propose()
        points = self._moved(shifts)
        jets, residuals, errors = self._evaluate(points, weights)
        predicted_decrease = np.maximum(self.errors**2 - predicted**2, _TINY)
        ratio = np.clip((self.errors**2 - errors**2) / predicted_decrease, 0, 1)
        failed = ~(errors < self.errors)
        self.damping *= np.where(failed, _GROW, np.maximum(_SHRINK, 1 - (2 * ratio - 1) ** 3))
        state = points, weights, jets, residuals, errors
        before = self.points, self.weights, self.jets, self.residuals, self.errors
        for new, old in zip(state, before, strict=True):
            new[failed] = old[failed]
        self.points, self.weights, self.jets, self.residuals, self.errors = state

    def _propose(self) -> tuple[Floats, Floats, Floats]:
        """Shifts of the points, new weights, and the errors that the linear model predicts."""
        roots = np.sqrt(self.weights)
        directions = self._tangents() @ (self.wavelengths - self.wavelengths @ self.edge_damping)
        dim, k = directions.shape[2:]
        # Each orbit's unknowns, as combinations of its values and partial derivatives.
        mix = np.zeros((*roots.shape, k + 1, 1 + dim))
        mix[..., :k, 1:], mix[..., k, 0] = directions.mT, 1
        if self.equations.equal_weights:
            mix = mix[:, :, :k]
        mix = mix * roots[..., None, None]
        columns = (mix @ self.jets).reshape(len(roots), -1, self.equations.count)
        ridges = self.damping * self.errors
        steps = np.array(list(map(_damped_step, columns, self.residuals, ridges)))
        predicted = np.linalg.norm(self.residuals + (steps[:, None] @ columns)[:, 0], axis=1)
        steps = steps.reshape(*roots.shape, -1)
        divisors = np.maximum(roots, _TINY)
        if self.equations.moments.has_tails:
            divisors = np.maximum(
                divisors, np.linalg.norm(steps[..., :k], axis=-1) / _LONGEST_SHIFT
            )
        shifts = (directions @ steps[..., :k, None])[..., 0] / divisors[..., None]
        if self.equations.equal_weights:
            return shifts, self.weights, predicted
        # (√w + step / 2)², in a form that rounds small changes less.
        weights = self.weights + steps[..., k] * (roots + steps[..., k] / 4)
        return shifts, np.maximum(weights, 0), predicted

    def _moved(self, shifts: Floats) -> Floats:
        here, strata = self._flat()
        geometry, shifts = self.equations.geometry, shifts.reshape(here.shape)
        if self.precise:
            shifts = geometry.representable_shifts(here, shifts)
        there, rows, normals = geometry.move(here, shifts, strata)
        self.edge_damping *= 1 - _EDGE_DECAY
        if rows.size:
            where = np.unravel_index(rows, self.strata.shape)
            across = normals[:, None] @ self.wavelengths[where]
            across /= np.linalg.norm(across, axis=2, keepdims=True)
            self.edge_damping[where] += (
                _EDGE_DAMPING * across.mT @ (across - across @ self.edge_damping[where])
            )
        return there.reshape(self.points.shape)

    def _evaluate(self, points: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        flat = points.reshape(weights.size, -1)
        jets = self.equations.jet(flat)
        if self.precise:
            jets[:, 0] = self.equations.orbit_means(flat)
        jets = jets.reshape(*weights.shape, *jets.shape[1:])
        residuals = (weights[:, None] @ jets[:, :, 0])[:, 0] - self.equations.target
        return jets, residuals, np.linalg.norm(residuals, axis=1)

    def _flat(self) -> tuple[Floats, Ints]:
        return self.points.reshape(self.strata.size, -1), self.strata.ravel()

    def _tangents(self) -> Floats:
        return self.equations.geometry.tangents(*self._flat()).reshape(*self.points.shape, -1)

    def _wavelengths(self) -> Floats:
        """For each point, the matrix that makes a unit step change h by about its own length."""
        slopes = self._tangents().mT @ self.jets[:, :, 1:]
        lengths = np.square(self.jets[:, :, 0]).sum(axis=-1)
        metric = slopes @ slopes.mT / lengths[..., None, None]
        own = np.trace(metric, axis1=2, axis2=3)
        floor = _LEAST_SLOPE * max(float(np.median(own)) / metric.shape[-1], 1) + _LEAST_RIDGE * own
        metric += floor[..., None, None] * np.eye(metric.shape[-1])
        return np.linalg.inv(np.linalg.cholesky(metric)).mT


def _damped_step(columns: Floats, residual: Floats, ridge: float) -> Floats:
    """argmin ‖residual + step @ columns‖² + ridge ‖step‖², from the smaller normal equations."""
    is_wide = len(columns) >= len(residual)
    gram = dsyrk(1.0, columns.T, trans=not is_wide, lower=True)
    diagonal = np.einsum("ii->i", gram)
    diagonal += max(ridge, _LEAST_RIDGE * diagonal.max())
    right = residual if is_wide else columns @ residual
    _, solution, failed = dposv(gram, right, lower=True, overwrite_a=True)
    if failed:
        return np.zeros(len(columns))
    return -(columns @ solution) if is_wide else -solution


def first_solution(
    equations: OrbitEquations, starts: Sequence[Orbits], budget: Budget
) -> Orbits | None:
    """Advance the starts together until one solves the equations roughly, or all have stalled."""
    orbits = len(starts[0].weights)
    if not budget.affords(2 * equations.work(orbits, len(starts))):
        return None
    trials = _TrialBatch(equations, starts, precise=False)
    history = trials.errors[None]
    for _ in range(_MOST_STEPS):
        work = equations.work(orbits, len(trials.errors))
        budget.spend(work)
        if trials.errors.min() < equations.solved:
            found = trials.best()
            return found if equations.uses_fixed_points(found) else None
        if len(history) > _PATIENCE:
            is_improving = history[-1] < _STALLED * history[0]
            if not is_improving.all():
                trials.keep(is_improving)
                history = history[:, is_improving]
        if not len(trials.errors) or not budget.affords(work):
            break
        trials.step()
        history = np.vstack([history[-_PATIENCE:], trials.errors])
    return None


def polished(required: OrbitEquations, rough: Rule, context: Context) -> Rule:
    """A rough solution in the domain proper, after steps on the precise, unscaled errors.

    It keeps the symmetry and the fixed points of the ``required`` equations, and no others.
    """
    geometry = required.geometry
    if geometry.window and not required.group.pins:
        rough = rough._replace(points=geometry.window.translated(rough.points))
    equations = required
    if required.basis is None:
        equations = replace(required, scale=required.moments.importance)
    trials = _TrialBatch(equations, [required.orbits(geometry.in_domain(rough))], precise=True)
    slow_steps, rounding = 0, EPS * np.sqrt(equations.count)
    while slow_steps < _MOST_SLOW_STEPS and trials.errors[0] > rounding and not context.expired():
        error = trials.errors[0]
        trials.step()
        if not trials.errors[0] < error / 2:
            slow_steps += 1
    return geometry.in_domain(required.rule(trials.best()))
