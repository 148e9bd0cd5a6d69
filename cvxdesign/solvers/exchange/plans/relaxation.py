"""Weights whose gradient gives a good bound on a plan.

They maximise Φ when a block may hold any distribution of runs. The multiplicative algorithm
(Silvey, Titterington and Torsney, 1978) multiplies each weight by a power of its sensitivity; here
the power grows for as long as Φ does. Between rounds, the highest peaks join the points.
"""

import math

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, totals_by_group
from cvxdesign.core.budget import Budget
from cvxdesign.core.context import Context
from cvxdesign.core.rows import top
from cvxdesign.experiment.plans.bound import Bound, group_means, relaxed_rows, sensitivities
from cvxdesign.experiment.plans.places import groups_of
from cvxdesign.experiment.plans.plan import Plan
from cvxdesign.experiment.spectrum import Spectrum

# Rounding to whole runs loses far more than this.
GAP = 1e-4
_ROUNDS, _STEPS = 3, 150
# Multiplications in all, which take about a second; but never fewer steps than this.
_WORK, _FEWEST_STEPS = 1e10, 5
_POWER_GROWTH, _POWER_DECAY = 1.25, 0.4
# A point that joins starts with this part of the weight, shared among all that do.
_NEW_SHARE, _MOST_NEW = 0.05, 1024
# A point with less than this part of its group's largest weight is dropped, and no weight is less.
_NEGLIGIBLE, _LEAST = 1e-5, 1e-100


def relaxed_weights(plan: Plan, context: Context) -> tuple[Rule, float]:
    """The weights, and the bound on Φ that a search finds for them."""
    points = plan.places.sample(context.rng)
    if not Spectrum.of(np.vstack([plan.features(points), plan.fixed_rows])).is_regular:
        points = plan.known
    rule, budget = Rule(points, np.full(len(points), 1 / len(points))), Budget(context, _WORK)
    best, least = rule, math.inf
    with context.stage("weights", "multiplicative", len(points)) as outcome:
        for _ in range(_ROUNDS):
            rule, objective = _improved(plan, rule, budget)
            if (bound := Bound.relaxed(plan, rule)) is None:
                break
            context.progress.step("searching for peaks of the sensitivity")
            peaks, values = bound.peaks(context.rng)
            if (value := bound.from_trace(bound.total(peaks, values))) < least:
                best, least = rule, value
            if objective > (1 - GAP) * least or not budget.affords():
                break
            new = np.unique(peaks[top(values, _MOST_NEW)], axis=0)
            weights = np.append(rule.weights, np.full(len(new), _NEW_SHARE / len(new)))
            points, same = np.unique(np.vstack([rule.points, new]), axis=0, return_inverse=True)
            rule = Rule(points, totals_by_group(same.ravel(), weights))
        outcome.size_out = len(best.weights)
    return best, least


def _improved(plan: Plan, rule: Rule, budget: Budget) -> tuple[Rule, float]:
    places, rows = plan.places, plan.features(rule.points)
    keys = places.keys(rule.points)
    groups, units = groups_of(keys, keys[:0] if places.units is None else places.keys(places.units))

    def normalised(weights: Floats) -> Floats:
        weights = (weights / weights.max()).clip(_LEAST)
        if not len(units):
            return weights / weights.sum()
        return (
            weights * (np.bincount(units) / len(units) / totals_by_group(groups, weights))[groups]
        )

    weights, power = normalised(rule.weights), 1.0
    objective, psi = _evaluated(plan, rows, groups, weights)
    for step in range(_STEPS):
        level = _largest(psi, groups)[groups] if len(units) else np.full(len(psi), psi.max())
        if weights @ psi >= (1 - GAP / 2) * (weights @ level):
            break
        if step >= _FEWEST_STEPS and not budget.affords():
            break
        budget.context.progress.step(f"multiplying the weights of {len(rows)} points")
        budget.spend(2 * rows.size * (plan.rank + 20))
        trial = normalised(weights * (psi / level.clip(_LEAST)) ** power)
        reached, slopes = _evaluated(plan, rows, groups, trial)
        if reached >= objective:
            weights, objective, psi, power = trial, reached, slopes, power * _POWER_GROWTH
        else:
            power *= _POWER_DECAY
    kept = weights >= _NEGLIGIBLE * _largest(weights, groups)[groups]
    return Rule(rule.points, weights).subset(kept), objective


def _evaluated(plan: Plan, rows: Floats, groups: Ints, weights: Floats) -> tuple[float, Floats]:
    """Φ, and the sensitivities."""
    stacked = relaxed_rows(plan, rows, groups, weights)
    squares, vectors = np.linalg.eigh(stacked.T @ stacked)
    if not squares[0] > 1e-14 * squares[-1]:
        return 0.0, np.ones(len(rows))
    matrix = Spectrum(np.sqrt(squares), vectors)
    images = rows @ plan.criterion.gradient(matrix.inverse_root)
    centres = images if plan.layout.ratio == 0 else group_means(images, groups, weights)[groups]
    return plan.objective(matrix), sensitivities(plan, images, centres)


def _largest(values: Floats, groups: Ints) -> Floats:
    largest = np.zeros(groups.max() + 1)
    np.maximum.at(largest, groups, values)
    return largest
