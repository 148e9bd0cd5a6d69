"""Robust designs on a continuous domain.

SLSQP moves the points and weights, with a constraint for each piece of the goal. The peaks of the
sensitivity then join the support, the weights are found again, and that is repeated until no peak
is too high. The last weights, on the support and its neighbours, are the witness.
"""

from functools import lru_cache, partial

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.context import Context
from cvxdesign.core.lazy import LazyModule
from cvxdesign.domains.chart import star
from cvxdesign.domains.clusters import merge_clusters
from cvxdesign.experiment.scenarios.duality import ScenarioWitness, tangent
from cvxdesign.experiment.scenarios.ensemble import Ensemble, sensitivities
from cvxdesign.experiment.scenarios.goals import Goal
from cvxdesign.solvers.refinement.unknowns import Unknowns
from cvxdesign.solvers.scenarios.weights import on_points, without_dust
from cvxdesign.spaces.differences import difference_gradient

optimize = LazyModule("scipy.optimize")

_ROUNDS, _STALLED_ROUNDS = 16, 3
_SETTINGS = {"ftol": 1e-13, "maxiter": 100}
# Each piece of a singular design. The line search steps back from it, and would not from infinity.
_SINGULAR_LOSS = 50.0
# SLSQP's steps cost the cube of its unknowns. With more, exchanges of points must do alone.
_MOST_UNKNOWNS = 400
# In frames: points this close are one, and neighbours this close tell the pieces' slopes apart.
_CLUSTER, _NEIGHBOUR = 0.05, 1e-3
# A lighter point than this part of the heaviest is not worth moving.
_LIGHT = 1e-5


def on_domain(
    ensemble: Ensemble, goal: Goal, start: Rule, tol: float, context: Context
) -> tuple[Rule, ScenarioWitness]:
    """A design within ``tol`` of the best, or the best reached, from one that is regular."""
    domain, spread = ensemble.space.domain, start._replace(indices=None)
    ensemble, best, stalled = ensemble.for_search(start.points), None, 0
    for _ in range(_ROUNDS):
        rule = merged(
            ensemble, goal, moved(ensemble, goal, merged(ensemble, goal, spread), context)
        )
        with context.stage("search", "newton", len(rule.weights)) as outcome:
            around = star(domain, rule.points, _NEIGHBOUR * ensemble.frames(rule.points))[1]
            points = np.vstack([rule.points, around.reshape(-1, domain.dim), spread.points])
            witness = on_points(ensemble, goal, np.unique(points, axis=0), tol / 8, context)
            line = tangent(ensemble, goal, witness)
            assert line is not None
            peaks, values = line.peaks(rule.points)
            bound = line.bound(values.max())
            if rule.weights.min() < _LIGHT * rule.weights.max():
                rule = without_dust(ensemble, goal, rule, tol / 4, context)
            if goal.value(ensemble.logs(rule)) < bound - tol:
                reweighed = without_dust(ensemble, goal, rule, tol / 4, context)
                rule = max(rule, reweighed, key=lambda each: goal.value(ensemble.logs(each)))
            gap = bound - goal.value(ensemble.logs(rule))
            outcome.size_out, stalled = len(rule.weights), stalled + 1
            if best is None or gap < best[0]:
                best, stalled = (gap, rule, witness), 0
            if gap <= tol or stalled == _STALLED_ROUNDS or context.expired():
                break
            high = _distinct(ensemble, peaks[values + line.fixed > 1])
            points = np.unique(np.vstack([witness.rule.points, high]), axis=0)
            spread = on_points(ensemble, goal, points, tol / 8, context).rule
            spread = _heavy(ensemble, spread)
    assert best is not None
    return best[1:]


def moved(
    ensemble: Ensemble, goal: Goal, rule: Rule, context: Context, *, fixed_weights: bool = False
) -> Rule:
    """A local optimum in the points, and in the weights unless they are fixed."""
    domain = ensemble.space.domain
    unknowns = Unknowns(domain, rule, ensemble.frames(rule.points), fixed_weights=fixed_weights)
    start = goal.value(ensemble.logs(rule))
    if not 0 < len(unknowns) <= _MOST_UNKNOWNS or start == -np.inf or context.expired():
        return rule
    count = len(goal.pieces(np.zeros(len(ensemble))))

    @lru_cache(maxsize=1)
    def state(key: bytes) -> tuple[Rule, float, tuple[Floats, Floats], Floats]:
        trial = unknowns.rule(np.frombuffer(key)[:-1])
        total = trial.weights.sum() or 1.0
        trial = trial._replace(weights=trial.weights / total)
        spectra = ensemble.spectra(ensemble.features(trial.points), trial.weights)
        return trial, total, spectra, ensemble.log_objectives(*spectra)

    def surplus(vector: Floats) -> Floats:
        if not np.isfinite(logs := state(vector.tobytes())[3]).all():
            return np.full(count, -_SINGULAR_LOSS)
        return goal.pieces(logs) - start - vector[-1]

    def jacobian(vector: Floats) -> Floats:
        (points, weights, _), total, spectra, logs = state(vector.tobytes())
        slopes = np.zeros((len(unknowns), count))
        context.progress.step(f"moving {len(weights)} points")
        # Without slopes SLSQP takes the point for an optimum, and stops.
        if np.isfinite(logs).all() and not context.expired():
            factors = ensemble.gradients(*spectra)

            def rates(at: Floats) -> Floats:
                return goal.slopes(logs, sensitivities(ensemble.features(at), factors)).T

            here = rates(points)
            by_point = weights[:, None, None] * difference_gradient(rates, domain, points, here)
            slopes = unknowns.derivatives(vector[:-1], (here - weights @ here) / total, by_point)
        return np.column_stack([slopes.T, -np.ones(count)])

    last = np.eye(len(unknowns) + 1)[-1]
    with context.stage("refine", "scipy", len(rule.weights)) as outcome:
        result = optimize.minimize(
            partial(np.dot, -last),
            np.zeros(len(last)),
            jac=lambda _: -last,
            method="SLSQP",
            bounds=optimize.Bounds([*unknowns.lower, -np.inf], [*unknowns.upper, np.inf]),
            constraints={"type": "ineq", "fun": surplus, "jac": jacobian},
            options=_SETTINGS,
        )
        found, _, _, logs = state(result.x.tobytes())
        outcome.status = "converged" if result.success else "stopped"
        outcome.iterations, outcome.size_out = int(result.nit), int(np.count_nonzero(found.weights))
    return found.subset(found.weights > 0) if goal.value(logs) > start else rule


def _heavy(ensemble: Ensemble, rule: Rule) -> Rule:
    """Without its light points, unless the design is singular then."""
    heavy = rule.subset(rule.weights > _LIGHT * rule.weights.max())
    heavy = heavy._replace(weights=heavy.weights / heavy.weights.sum())
    return heavy if np.isfinite(ensemble.logs(heavy)).all() else rule


def merged(ensemble: Ensemble, goal: Goal, rule: Rule) -> Rule:
    """With a point for each cluster. Points that are close may still both be needed."""
    rule = _heavy(ensemble, rule)
    frames, before = ensemble.frames(rule.points), goal.value(ensemble.logs(rule))
    for radius in (_CLUSTER, _NEIGHBOUR):
        joined = merge_clusters(ensemble.space.domain, rule, frames, radius)
        if goal.value(ensemble.logs(joined)) >= before - radius**2:
            return joined
    return rule


def _distinct(ensemble: Ensemble, points: Floats) -> Floats:
    """Many searches end on one peak."""
    if not len(points):
        return points
    rule = Rule(points, np.ones(len(points)))
    return merge_clusters(
        ensemble.space.domain, rule, ensemble.frames(points), _NEIGHBOUR**2
    ).points
