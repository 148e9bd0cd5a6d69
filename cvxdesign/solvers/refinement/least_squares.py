"""An exact design near a rough one: ``least_squares`` on the points and the weights.

The residual is r = Σ wᵢ g(xᵢ) − ∫ g dμ, with derivatives g(xᵢ) in a weight and wᵢ ∇g(xᵢ) in a
point. There are usually more unknowns than equations, and the dogleg method then takes the shortest
Gauss-Newton step, so the design changes as little as it can.
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Rule
from cvxdesign.core.context import GRACE, Context
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.limits import require_memory
from cvxdesign.domains.clusters import merge_clusters
from cvxdesign.solvers.caratheodory.nnls import nonnegative_weights
from cvxdesign.solvers.moments.witness import combination
from cvxdesign.solvers.polish import polish
from cvxdesign.solvers.refinement.unknowns import Unknowns
from cvxdesign.spaces.moments import Moments

optimize = LazyModule("scipy.optimize")

_MAX_ROUNDS = 8
_MAX_EVALUATIONS = 60
# Points this close, in wavelengths, are tried as one. Past so many, finding them is too dear.
_CLUSTER, _MOST_MERGED = 0.02, 1500
# Past this many equations, LSMR finds a step faster than a factorisation does.
_MOST_FACTORISED = 400
# Violators are sought among this many random points for each equation, and as many again.
_SAMPLE_PER_EQUATION = 12
_SPARE_SAMPLE = 1000
# Least squares takes about this time for each equation and each pair of weights.
_POLISH_SECONDS = 1e-10


class _Interruption(Exception):
    """Ends ``least_squares``, which has no callback in the oldest scipy that we support."""


def refine_exact(
    moments: Moments,
    start: Rule,
    accept: Callable[[Rule], bool],
    context: Context,
    *,
    equal_weights: bool = False,
) -> Rule:
    """The first rule that ``accept`` passes, or else the nearest to the equations."""
    best = start
    for rule in _attempts(moments, start, context, equal_weights):
        if accept(rule):
            return rule
        best = min(best, rule, key=lambda each: float(np.linalg.norm(_residual(moments, each))))
        if context.expired():
            break
    return best


def _attempts(
    moments: Moments, rule: Rule, context: Context, equal_weights: bool
) -> Iterator[Rule]:
    """Merge clusters, move the points, add the points that the residual asks for, and repeat."""
    if not equal_weights and len(rule.weights) <= _MOST_MERGED:
        merged = merge_clusters(moments.domain, rule, _wavelengths(moments, rule.points), _CLUSTER)
        if merged is not rule:
            yield _last_digits(
                moments, _moved(moments, merged, context, fixed_weights=False), context
            )
    least = np.inf
    for _ in range(_MAX_ROUNDS):
        rule = _moved(moments, rule, context, fixed_weights=equal_weights)
        if not equal_weights:
            rule = _last_digits(moments, rule, context)
        yield rule
        if not equal_weights:
            yield (rule := _with_violators(moments, rule, context))
        if not (error := float(np.linalg.norm(_residual(moments, rule)))) < least / 2:
            return
        least = error


def _residual(moments: Moments, rule: Rule) -> Floats:
    return (rule.weights @ moments.values(rule.points) - moments.target) * moments.importance


def _wavelengths(moments: Moments, points: Floats) -> Floats:
    """The domain's tangents, shortened until the moments change by about their size along each."""
    require_memory("the gradients of the moments", len(points), moments.count, moments.domain.dim)
    tangents, (values, gradients) = moments.domain.tangents(points), moments.jet(points)
    rates = np.linalg.norm(moments.importance[:, None] * gradients @ tangents, axis=1)
    rates /= np.linalg.norm(moments.importance * values, axis=1, keepdims=True)
    return tangents / np.maximum(rates, 1.0)[:, None]


def _moved(moments: Moments, rule: Rule, context: Context, *, fixed_weights: bool) -> Rule:
    frames = _wavelengths(moments, rule.points)
    unknowns = Unknowns(moments.domain, rule, frames, fixed_weights=fixed_weights)
    if not len(unknowns):
        return rule
    latest = np.zeros(len(unknowns))

    def jacobian(vector: Floats) -> Floats:
        latest[:] = vector  # only a step that was accepted is differentiated
        if context.expired():
            raise _Interruption
        points, weights, _ = unknowns.rule(vector)
        values, gradients = moments.jet(points)
        derivatives = unknowns.derivatives(vector, values, weights[:, None, None] * gradients)
        return (derivatives * moments.importance).T

    with context.stage("refine", "scipy", len(rule.weights)) as outcome:
        outcome.status = "time limit"
        with contextlib.suppress(_Interruption):
            result = optimize.least_squares(
                lambda vector: _residual(moments, unknowns.rule(vector)),
                np.zeros(len(unknowns)),
                jac=jacobian,
                bounds=(unknowns.lower, unknowns.upper),
                method="dogbox",
                tr_solver="exact" if moments.count <= _MOST_FACTORISED else "lsmr",
                xtol=None,
                gtol=4 * EPS,
                max_nfev=_MAX_EVALUATIONS,
            )
            latest[:] = result.x
            outcome.status = "converged" if result.success else "stopped"
            outcome.iterations = int(result.njev)
        moved = unknowns.rule(latest)
        moved = moved.subset(moved.weights > 0)
        outcome.size_out = len(moved.weights)
    return moved


def _last_digits(moments: Moments, rule: Rule, context: Context) -> Rule:
    """The weights make up for the rounding of the points, which is far larger at high frequency."""
    seconds = _POLISH_SECONDS * len(rule.weights) ** 2 * moments.count
    if seconds > GRACE and context.expires_within(seconds):  # A quick one may yet make it exact.
        return rule
    with context.stage("polish", "lstsq", len(rule.weights)) as outcome:
        values = moments.values(rule.points) * moments.importance
        weights = polish(values, moments.target * moments.importance, rule.weights)
        outcome.size_out = int(np.count_nonzero(weights))
    return rule._replace(weights=weights).subset(weights > 0)


def _with_violators(moments: Moments, rule: Rule, context: Context) -> Rule:
    """The best weights on the rule's points and on others that lower the residual."""
    sample = moments.sample(_SAMPLE_PER_EQUATION * moments.count + _SPARE_SAMPLE, context.rng)
    with context.stage("add violators", "nnls", len(sample)) as outcome:
        gains = combination(moments, -_residual(moments, rule) * moments.importance, sample)
        violators = context.rng.permutation(np.flatnonzero(gains > 0))[: 2 * moments.count]
        points = np.vstack([rule.points, sample[violators]])
        values = moments.values(points) * moments.importance
        weights = nonnegative_weights(values, moments.target * moments.importance, context)
        outcome.size_out = int(np.count_nonzero(weights))
    return Rule(points, weights).subset(weights > 0) if weights.any() else rule
