"""Moving whole runs within a continuous domain, by spectral projected gradients.

The method is that of Birgin, Martínez and Raydan (2000): steps of Barzilai and Borwein's length,
each projected onto the domain, and accepted if it beats the worst of the last few.
"""

from dataclasses import dataclass

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.run import Run
from cvxdesign.criteria.problem import Problem
from cvxdesign.solvers.exchange.criteria import Loss
from cvxdesign.solvers.exchange.state import Allocation

_STEPS, _MEMORY, _BACKTRACKS = 100, 8, 12
# Progress below this over the remembered steps is rounding.
_STALL = 1e-14
_FIRST_LENGTH, _LONGEST = 0.1, 1e4
# Rows whose distance is below this part of their length belong to one point.
_SAME_POINT = 1e-3
# For G: points watched beside the peaks, and the digits in which two of them must differ.
_TARGETS_PER_FUNCTION, _TARGET_DIGITS = 40, 7


def placed(
    problem: Problem, loss: Loss, points: Floats, counts: Ints, run: Run
) -> tuple[Floats, Ints]:
    """The points at a local optimum for their counts, merged where they have met."""
    targets = np.zeros((0, problem.rank))
    made = problem.prior_rows * np.sqrt(problem.new_runs)
    for smooth in loss.smoothings():
        if problem.criterion.watches_targets:
            targets = np.vstack(
                [targets, _worst_rows(problem, Rule(points, counts / counts.sum()))]
            )
        points = _Landscape(problem, smooth, targets, made, counts).descend(points, run)
        points, counts = _merged(problem.features_at(points), points, counts)
    return points, counts


def _worst_rows(problem: Problem, rule: Rule) -> Values:
    """Where the variance has its peaks, and a sample of other places where it may come to."""
    peaks = problem.peaks(problem.spectrum(rule).inverse_root, rule.points)[0]
    sample = np.linspace(0, problem.rows.count - 1, _TARGETS_PER_FUNCTION * problem.rank)
    rows = np.vstack([problem.features_at(peaks), problem.features(sample.astype(np.int64))])
    return np.unique(rows.round(_TARGET_DIGITS), axis=0)


@dataclass(frozen=True, eq=False)
class _Landscape:
    problem: Problem
    loss: Loss
    targets: Values
    made: Values
    counts: Ints

    def descend(self, points: Floats, run: Run) -> Floats:
        domain, metric = self.problem.space.domain, self._metric(points)
        state = self._state(points)
        history, best = [self.loss.smooth_loss(state)], points
        slope, length = self._slope(points, state), _FIRST_LENGTH
        for _ in range(_STEPS):
            downhill = -metric * self._along(points, slope)
            for _ in range(_BACKTRACKS):
                moved = domain.project(points + length * downhill)
                state = self._state(moved)
                if (height := self.loss.smooth_loss(state)) < max(history[-_MEMORY:]):
                    break
                length /= 4
            else:
                break
            best = moved if height < min(history) else best
            history.append(height)
            if run.expired() or np.ptp(history[-_MEMORY:]) < _STALL:
                break
            step, new_slope = domain.displacement(points, moved), self._slope(moved, state)
            bend, descent = np.vdot(step, new_slope - slope), -np.vdot(step, slope)
            # length × descent is the squared length of the step in the metric, or more.
            length = min(length * (descent / bend if min(bend, descent) > 0 else 4), _LONGEST)
            points, slope = moved, new_slope
        return best

    def _state(self, points: Floats) -> Allocation:
        rows = self.problem.features_at(points) * np.sqrt(self.counts[:, None])
        none = np.zeros(len(self.targets), dtype=np.int64)
        return Allocation(self.targets, np.vstack([rows, self.made]), self.loss.ridge, none)

    def _slope(self, points: Floats, state: Allocation) -> Floats:
        """The gradient of the loss in the points, shape ``(N, dim)``."""
        values, gradients = self.problem.space.jet(points)
        apply, direction = self.problem.whitening.apply, self.loss.direction(state)
        changes = apply(gradients.transpose(0, 2, 1).reshape(-1, values.shape[1])) @ direction
        changes = changes.reshape(*points.shape, -1)
        slopes = np.einsum("nds,ns->nd", changes, (apply(values) @ direction).conj()).real
        return -2 * self.counts[:, None] * slopes

    def _along(self, points: Floats, slope: Floats) -> Floats:
        tangents = self.problem.space.domain.tangents(points)
        return np.einsum("ndk,nek,ne->nd", tangents, tangents, slope)

    def _metric(self, points: Floats) -> Floats:
        """One scale for each point: short steps where the functions change fast."""
        frames, tangents = self.problem.frames(points), self.problem.space.domain.tangents(points)
        shortening = (frames**2).sum(axis=(1, 2)) / (tangents**2).sum(axis=(1, 2))
        return (shortening * self.counts.sum() / self.counts)[:, None]


def _merged(rows: Values, points: Floats, counts: Ints) -> tuple[Floats, Ints]:
    reach = _SAME_POINT**2 * squared_norms(rows)
    owners = np.arange(len(rows))
    for point, row in enumerate(rows):
        owners[point] = owners[np.argmax(squared_norms(rows[: point + 1] - row) <= reach[point])]
    kept, group = np.unique(owners, return_inverse=True)
    return points[kept], np.bincount(group, counts).astype(np.int64)
