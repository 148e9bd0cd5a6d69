"""Robust weights on candidates: column generation, with the interior-point method as its master."""

from dataclasses import dataclass, replace

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints, Rule
from cvxdesign.core.context import Context
from cvxdesign.core.rows import top
from cvxdesign.experiment.scenarios.duality import ScenarioWitness, tangent
from cvxdesign.experiment.scenarios.ensemble import Ensemble
from cvxdesign.experiment.scenarios.goals import Goal
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.solvers.restricted import restored
from cvxdesign.solvers.scenarios.interior_point import robust_weights
from cvxdesign.solvers.weights.columns import Master, Restricted, generate_columns, priorities
from cvxdesign.solvers.weights.feasible import feasible_rows, no_useful_design, require_regular
from cvxdesign.solvers.weights.newton_master import ROUGHNESS, with_room

# Rows that enter in a round: so many, and this many more for each parameter.
_ADDED, _ADDED_PER_COLUMN = 16, 4
# Weights are dropped below the first of these parts of the largest at which that costs nothing.
_DUST = (1e-3, 1e-5, 1e-7, 1e-9)
# Whitened rows span a direction if they have this length in it.
_SPANNED = 1e-6


@dataclass(frozen=True, eq=False)
class _Priced(Restricted):
    witness: ScenarioWitness
    is_idle: Bools
    net: Floats  # the sensitivity of every candidate


@dataclass(frozen=True, eq=False)
class _RobustMaster(Master[_Priced]):
    first_accuracy = 0.01

    ensemble: Ensemble
    goal: Goal
    context: Context
    # Rows that never leave, since the constraints can be met on them. A rough answer may not.
    feasible: Ints

    def solve(self, working: Ints, start: Floats | None, accuracy: float) -> _Priced | None:
        ensemble, base = self.ensemble, self.ensemble.base
        working = working[base.allowed.caps(base.candidates.count)[working] > 0]
        features = ensemble.features(base.candidates.take(working))
        try:
            answer = robust_weights(
                ensemble, self.goal, features, base.allowed.among(working), accuracy, self.context
            )
        except np.linalg.LinAlgError:
            return None
        rule = base.candidates.rule(working, answer.weights)
        witness = ScenarioWitness(rule, answer.of_pieces, answer.of_region)
        if (line := tangent(ensemble, self.goal, witness)) is None:
            return None
        net = line.net(line.at(base.candidates.take()))
        gap = line.bound(base.allowed.support(net).most) - self.goal.value(ensemble.logs(rule))
        # A design that still breaks the constraints can seem better than the bound.
        return _Priced(
            working, answer.weights, max(abs(gap), accuracy), witness, answer.is_idle, net
        )

    def entering(self, answer: _Priced) -> Ints:
        allowed = self.ensemble.base.allowed
        excess = answer.net - allowed.among(answer.rows).support(answer.net[answer.rows]).level
        excess[answer.rows] = 0
        rows = np.flatnonzero((excess > 0) & (allowed.caps(len(excess)) > 0))
        count = _ADDED + _ADDED_PER_COLUMN * self.ensemble.space.dimension
        count = max(count, int(np.count_nonzero(~answer.is_idle)) // 2)
        if len(rows) <= count:
            return rows
        keys = priorities(excess[rows], 0.0, 1 - self.context.rng.random(len(rows)))
        return rows[np.union1d(top(keys, count), top(excess[rows], count // 4))]

    def staying(self, answer: _Priced) -> Bools:
        # Rows with little weight go, but not those that hold the multipliers in place.
        spare = _ADDED + int(np.count_nonzero(~answer.is_idle))
        kept = ~answer.is_idle | np.isin(answer.rows, self.feasible)
        kept[top(answer.weights, 2 * spare)] = True
        return kept

    def tightened(self, accuracy: float, gap: float) -> float:
        return min(accuracy / 2, ROUGHNESS * gap)


def on_candidates(
    ensemble: Ensemble, goal: Goal, tol: float, context: Context, start: Ints | None = None
) -> ScenarioWitness:
    """Weights within ``tol`` of the best, or the best reached. Some of them are only dust."""
    base, count = ensemble.base, ensemble.base.candidates.count
    size = 2 * (_ADDED + _ADDED_PER_COLUMN * ensemble.space.dimension)
    order = context.rng.permutation(count)
    # Feasibility is a question for cvxpy, whichever solver finds the weights.
    conic = replace(context, options=replace(context.options, solver="auto"))
    while True:
        working = order[:size] if start is None else np.union1d(start, order[:size])
        if base.allowed.upper is not None:
            working = np.union1d(working, with_room(order, base.allowed.upper))
        feasible = np.zeros(0, dtype=np.int64)
        if base.allowed.region is not None:
            working = feasible = feasible_rows(base.on_grid(), working, conic)
        with context.stage("weights", "newton", count) as outcome:
            best = generate_columns(
                _RobustMaster(ensemble, goal, context, feasible), working, None, tol, context
            )
            outcome.status = "singular" if best is None else "done"
            outcome.size_out = 0 if best is None else int(np.count_nonzero(~best.is_idle))
        if best is not None:
            return best.witness
        if size >= count:
            require_regular(base.on_grid(), conic)
            raise no_useful_design()
        size *= 4


def on_points(
    ensemble: Ensemble, goal: Goal, points: Floats, tol: float, context: Context
) -> ScenarioWitness:
    """The best weights on a few points of a continuum. Raises ``LinAlgError`` if none serve."""
    answer = robust_weights(ensemble, goal, ensemble.features(points), WeightSet(), tol, context)
    return ScenarioWitness(Rule(points, answer.weights), answer.of_pieces)


def without_dust(ensemble: Ensemble, goal: Goal, rule: Rule, tol: float, context: Context) -> Rule:
    """The design on as few of its points as costs no more than ``tol``."""
    allowed, before = ensemble.base.allowed, goal.value(ensemble.logs(rule))
    # The rest of a design is found even when time has run out: it takes a few small steps.
    unhurried = replace(context, deadline=np.inf)
    for dust in _DUST:
        few = rule.subset(_made_regular(ensemble, rule, rule.weights > dust * rule.weights.max()))
        own = allowed if few.indices is None else allowed.among(few.indices)
        if own.caps(len(few.weights)).sum() < 1:
            continue
        try:
            features = ensemble.features(few.points)
            weights = robust_weights(ensemble, goal, features, own, tol / 4, unhurried).weights
        except np.linalg.LinAlgError:
            continue
        few = _feasible(allowed, few._replace(weights=weights))
        is_allowed = not (allowed.is_restricted and allowed.violations(few, None))
        if is_allowed and goal.value(ensemble.logs(few)) >= before - tol:
            return few
    return _feasible(allowed, rule)


def _made_regular(ensemble: Ensemble, rule: Rule, is_kept: Bools) -> Bools:
    """With the heaviest other points that raise a rank, which a singular optimum needs."""
    if np.isfinite(ensemble.logs(rule.subset(is_kept))).all():
        return is_kept
    features, is_kept = ensemble.features(rule.points), is_kept.copy()

    def total_rank() -> int:
        rows = features[:, is_kept].reshape(len(ensemble), -1, ensemble.space.dimension)
        return int(np.linalg.matrix_rank(np.hstack([rows, ensemble.fixed_rows]), _SPANNED).sum())

    reached = total_rank()
    for row in np.argsort(-rule.weights)[np.count_nonzero(is_kept) :]:
        if reached == len(ensemble) * ensemble.space.dimension:
            break
        is_kept[row] = True
        if (rank := total_rank()) == reached:
            is_kept[row] = False
        reached = rank
    return is_kept


def _feasible(allowed: WeightSet, rule: Rule) -> Rule:
    rule = rule._replace(weights=rule.weights / rule.weights.sum())
    if allowed.is_restricted:
        rule = restored(allowed, rule)
    return rule.subset(rule.weights > 0)
