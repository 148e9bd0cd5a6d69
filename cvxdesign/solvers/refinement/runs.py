"""Moving whole runs within a continuous domain, by L-BFGS-B.

The counts are fixed, so the loss has the slope −2 nᵢ Re⟨∇f S, f S⟩ in point i, where S is the
criterion's direction. Each round frees the points that would leave their faces, and then minimises
along the faces that the points are on.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Ints, Rule, Values
from cvxdesign.core.context import Context
from cvxdesign.core.products import squared_norms
from cvxdesign.core.responses import weighted_rows
from cvxdesign.domains.chart import PROBE
from cvxdesign.experiment.allocation import Allocation, allocate
from cvxdesign.experiment.criteria import Criterion
from cvxdesign.experiment.duality import watched_factors
from cvxdesign.experiment.information import sensitivity_slopes
from cvxdesign.experiment.moment_map import MomentMap
from cvxdesign.experiment.problem import Problem
from cvxdesign.solvers.refinement.quasi_newton import minimised
from cvxdesign.solvers.refinement.unknowns import Unknowns

# Rounds in all, which a criterion's smoothings share.
_ROUNDS = 6
_SETTINGS = {"gtol": 1e-8, "ftol": 1e-14, "maxiter": 30, "maxfun": 40, "maxcor": 20}
# A round that lowers the loss by less than this is the last.
_STALL = 1e-7
# A step this long, in local units, takes a point far enough from a face to be free of it.
_RELEASE = 10 * PROBE
# Rows whose distance is below this part of their length belong to one point.
_SAME_POINT = 1e-3
# Points watched beside the peaks, and the digits in which two of them must differ.
_TARGETS_PER_FUNCTION, _TARGET_DIGITS = 40, 7


def moved_runs(problem: Problem, rule: Rule, runs: int, context: Context) -> Rule:
    """The points at a local optimum for their counts, merged where they have met."""
    points, counts = rule.points, np.rint(rule.weights * runs).astype(np.int64)
    targets, moments = (
        problem.information.features(points[:1])[:0],
        problem.information.moments.for_counts(runs),
    )
    with context.stage("move runs", "scipy", len(counts)) as outcome:
        smoothings = problem.criterion.smoothings()
        for smooth in smoothings:
            if context.expired():
                break
            watched = _watched_rows(problem, Rule(points, counts / runs), context)
            targets = np.vstack([targets, *watched])
            landscape = _Landscape(problem, smooth, targets, moments, counts)
            points = landscape.descend(points, math.ceil(_ROUNDS / len(smoothings)), context)
            points, counts = _merged(problem.information.features(points), points, counts)
        outcome.size_out = len(counts)
    return Rule(points, counts / runs)


def _watched_rows(problem: Problem, rule: Rule, context: Context) -> Iterator[Values]:
    """Where the criterion's maxima are, and a sample of other places where they may come to."""
    for factor in watched_factors(problem, rule):
        has_time = context.remaining() > context.certifying_seconds
        places = problem.continuum.peaks(factor, rule.points)[0] if has_time else rule.points
        peaks = problem.information.features(places)
        sample = np.linspace(0, problem.candidates.count - 1, _TARGETS_PER_FUNCTION * problem.rank)
        rows = np.vstack([peaks, problem.candidates.features(sample.astype(np.int64))])
        yield np.unique(rows.round(_TARGET_DIGITS), axis=0)


@dataclass(frozen=True, eq=False)
class _Landscape:
    problem: Problem
    criterion: Criterion
    targets: Values
    moments: MomentMap
    counts: Ints

    def descend(self, points: Floats, rounds: int, context: Context) -> Floats:
        least = self.criterion.smooth_loss(self._state(points))
        for _ in range(rounds):
            moved, loss = self._along_faces(points, context)
            if loss < least:
                points = moved
            if not loss < least - _STALL or context.expired():
                break
            least = loss
        return points

    def _along_faces(self, points: Floats, context: Context) -> tuple[Floats, float]:
        information = self.problem.information
        domain, frames = information.space.domain, information.frames(points)
        downhill = -np.einsum("ndk,nd->nk", frames, self._slope(points, self._state(points)))
        downhill /= np.maximum(np.linalg.norm(downhill, axis=1, keepdims=True), EPS)
        released = domain.project(points + _RELEASE * np.einsum("ndk,nk->nd", frames, downhill))
        start = Rule(released, self.counts / self.counts.sum())
        unknowns = Unknowns(domain, start, frames, fixed_weights=True)
        if not len(unknowns):
            return released, self.criterion.smooth_loss(self._state(released))

        def loss(vector: Floats) -> tuple[float, Floats]:
            moved = unknowns.rule(vector).points
            state = self._state(moved)
            by_point = self._slope(moved, state)[:, None]
            gradient = unknowns.derivatives(vector, np.zeros((len(moved), 1)), by_point)[:, 0]
            return self.criterion.smooth_loss(state), gradient

        result = minimised(loss, unknowns, _SETTINGS, context)
        return unknowns.rule(result.x).points, float(result.fun)

    def _state(self, points: Floats) -> Allocation:
        rows = weighted_rows(self.problem.information.features(points), self.counts.astype(float))
        none = np.zeros(len(self.targets), dtype=np.int64)
        return allocate(self.targets, self.moments.including(rows), self.criterion.ridge, none)

    def _slope(self, points: Floats, state: Allocation) -> Floats:
        """The gradient of the loss in the points, shape ``(N, dim)``."""
        jet = self.problem.information.jet(points)
        return -self.counts[:, None] * sensitivity_slopes(*jet, self.criterion.direction(state))


def _merged(rows: Values, points: Floats, counts: Ints) -> tuple[Floats, Ints]:
    reach = _SAME_POINT**2 * squared_norms(rows)
    owners = np.arange(len(rows))
    for point, row in enumerate(rows):
        owners[point] = owners[np.argmax(squared_norms(rows[: point + 1] - row) <= reach[point])]
    kept, group = np.unique(owners, return_inverse=True)
    return points[kept], np.bincount(group, counts).astype(np.int64)
