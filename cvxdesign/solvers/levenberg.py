"""Levenberg-Marquardt on points and weights together.

The unknowns are s = √w, which keeps weights positive, and √w times each point's displacement in
local wavelengths. In those units J Jᵀ is close to a Gram matrix of the moments, so it is well
conditioned on every domain. Several trials advance together, and share the cost of each call.
"""

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from cvxdesign.core.arrays import EPS, Bools, Floats, Rule
from cvxdesign.core.run import Run
from cvxdesign.domains.group import Group
from cvxdesign.solvers.budget import Budget
from cvxdesign.solvers.equations import Equations, Orbits
from cvxdesign.spaces.moments import Moments


class P:
    solved = 1e-9
    mu0 = 0.3
    reach = 1.0
    wscale = 1.0
    ridge = 0.05
    window = 8
    gain = 0.85
    most = 150
    approach = 0.7
    brake = 0.6
    relax = 0.15
    power = 1.0
    local = True
    down = 0.33
    up = 4.0
    its = 0
    calls = 0


class Trials:
    """Rules with the same number of orbits, each on its own way to a solution."""

    def __init__(self, equations: Equations, starts: Orbits) -> None:
        self.equations = equations
        self.points, self.weights, self.strata = (part.copy() for part in starts)
        self.jets, self.residuals, self.errors = self._evaluate(self.points, self.weights)
        self.damping = np.full(len(self.errors), P.mu0)
        self.wavelengths = self._wavelengths()
        self.brakes = np.zeros_like(self.wavelengths)

    def orbits(self, trial: int) -> Orbits:
        """Where one trial stands."""
        return Orbits(self.points, self.weights, self.strata).subset(trial)

    def keep(self, chosen: Bools) -> None:
        """Give up the other trials."""
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(self, name, value[chosen])

    def step(self) -> None:
        """One damped step for each trial, taken if it lowers the error."""
        trials, count = self.weights.shape
        roots = np.sqrt(self.weights)
        mobility = self.wavelengths - self.wavelengths @ self.brakes
        directions = self._tangents() @ mobility
        free = not self.equations.equal_weights
        columns = np.zeros((trials, count, 1 + mobility.shape[-1], self.jets.shape[2]))
        columns[..., 0, 0] = P.wscale * roots
        columns[..., 1:, 1:] = directions.mT * roots[..., None, None]
        columns = columns[:, :, 1 - free :]
        jacobians = (columns @ self.jets).reshape(trials, -1, self.equations.count)
        ridges = self.damping * self.errors
        steps = np.array(list(map(_damped_step, jacobians, self.residuals, ridges)))
        predicted = np.linalg.norm(self.residuals + (steps[:, None] @ jacobians)[:, 0], axis=1)
        steps = steps.reshape(trials, count, -1)
        weights = np.square(roots + P.wscale * steps[..., 0] / 2) if free else self.weights
        shifts = (directions @ steps[..., free:, None])[..., 0]
        shifts /= np.maximum(roots, EPS)[..., None]
        points, blocked = self._move(shifts)
        jets, residuals, errors = self._evaluate(points, weights)
        better = errors < self.errors
        gain = (self.errors**2 - errors**2) / np.maximum(self.errors**2 - predicted**2, 1e-300)
        factor = np.where(better, np.maximum(P.down, 1 - (2 * gain.clip(0, 1) - 1) ** 3), P.up)
        self.damping *= np.where(blocked, np.minimum(factor, 2.0), factor)
        worse = ~better
        for name, new in dict(
            points=points, weights=weights, jets=jets, residuals=residuals, errors=errors
        ).items():
            new[worse] = getattr(self, name)[worse]
            setattr(self, name, new)

    def _evaluate(self, points: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        jets = self.equations.jet(points.reshape(weights.size, -1))
        jets = jets.reshape(*weights.shape, *jets.shape[1:])
        residuals = (weights[:, None] @ jets[:, :, 0])[:, 0] - self.equations.target
        return jets, residuals, np.linalg.norm(residuals, axis=1)

    def _tangents(self) -> Floats:
        flat = self.points.reshape(self.strata.size, -1)
        tangents = self.equations.tangents(flat, self.strata.ravel())
        return tangents.reshape(*self.points.shape, -1)

    def _wavelengths(self) -> Floats:
        """For each point, the matrix that makes a unit step change h by about its own length."""
        slopes = self._tangents().mT @ self.jets[:, :, 1:]
        lengths = np.square(self.jets[:, :, 0]).sum(axis=-1)
        metric = slopes @ slopes.mT / lengths[..., None, None]
        typical = np.median(np.trace(metric, axis1=2, axis2=3), axis=1) / metric.shape[-1]
        floor = np.maximum(typical, 1.0)[:, None, None, None] * np.eye(metric.shape[-1])
        metric = metric + P.ridge * floor if P.local else floor + 0 * metric
        return P.reach * np.linalg.inv(np.linalg.cholesky(metric)).mT

    def _move(self, shifts: Floats) -> tuple[Floats, Bools]:
        """The points after a step. One that would leave stops short, and is braked that way."""
        equations, domain = self.equations, self.equations.domain
        here, strata = self.points.reshape(self.strata.size, -1), self.strata.ravel()
        there = here + shifts.reshape(here.shape)
        blocked = np.zeros(self.strata.shape, bool)
        if not equations.is_bounded:
            return equations.place(there, strata).reshape(shifts.shape), blocked[:, 0]
        there = equations.group.snap(there, strata)
        self.brakes *= 1 - P.relax
        out = np.flatnonzero(~domain.contains(there))
        if out.size:
            edge = equations.place(there[out], strata[out])
            normals = (np.linalg.pinv(domain.tangents(edge)) @ (there[out] - edge)[..., None]).mT
            there[out] = edge
            wall = np.linalg.norm(normals[:, 0], axis=1) > 1e-13
            out, edge, normals = out[wall], edge[wall], normals[wall]
            where = np.unravel_index(out, blocked.shape)
            normals = normals @ self.wavelengths[where]
            normals /= np.linalg.norm(normals, axis=2, keepdims=True)
            brakes = self.brakes[where]
            self.brakes[where] += P.brake * normals.mT @ (normals - normals @ brakes)
            short = here[out] + P.approach * (edge - here[out])
            there[out] = np.where(domain.contains(short)[:, None], short, here[out])
            blocked[where] = True
        return there.reshape(shifts.shape), blocked.any(axis=1)


def _damped_step(columns: Floats, residual: Floats, ridge: float) -> Floats:
    """argmin ‖residual + step @ columns‖² + ridge ‖step‖², from the smaller normal equations."""
    is_wide = len(columns) >= len(residual)
    gram = dsyrk(1.0, columns.T, trans=not is_wide, lower=True)
    diagonal = np.einsum("ii->i", gram)
    diagonal += max(ridge, 30 * EPS * diagonal.max())
    right = residual if is_wide else columns @ residual
    _, solution, failed = dposv(gram, right, lower=True, overwrite_a=True)
    if failed:
        return np.zeros(len(columns))
    return -(columns @ solution) if is_wide else -solution


def first_solution(equations: Equations, starts: Orbits, budget: Budget) -> Orbits | None:
    """Advance the trials ``starts`` until one solves the equations, or all have stalled."""
    count = starts.weights.shape[1]
    if not budget.affords(equations.work(count, len(starts.weights))):
        return None
    trials = Trials(equations, starts)
    history = trials.errors[None]
    for _ in range(P.most):
        work = equations.work(count, len(trials.errors))
        budget.spend(work)
        P.its += len(trials.errors)
        P.calls += 1
        if trials.errors.min() < P.solved:
            return trials.orbits(int(trials.errors.argmin()))
        if len(history) > P.window:
            alive = trials.errors < P.gain * history[-P.window - 1]
            if not alive.all():
                trials.keep(alive)
                history = history[:, alive]
        if not len(trials.errors) or not budget.affords(work):
            return None
        trials.step()
        history = np.vstack([history[-P.window :], trials.errors])
    return None


def converge(moments: Moments, rule: Rule, run: Run, *, equal_weights: bool = False) -> Rule:
    """Move points and weights until the error stops falling, and return the best rule reached."""
    group = Group.trivial(moments.domain.dim)
    equations = Equations(moments, group, moments.importance, equal_weights=equal_weights)
    start = Orbits(rule.points[None], rule.weights[None], np.zeros((1, len(rule.weights)), int))
    trials = Trials(equations, start)
    history = [trials.errors[0]]
    while len(history) < P.most and not run.expired():
        trials.step()
        history.append(trials.errors[0])
        patience = 1 if history[-1] < 1e-13 else P.window
        if len(history) > patience and history[-1] >= P.gain * history[-1 - patience]:
            break
    points, weights, _ = trials.orbits(0)
    return Rule(points, weights).subset(weights > 0)
