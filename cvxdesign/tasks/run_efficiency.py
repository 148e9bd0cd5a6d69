"""Lower bounds on the efficiency of anyone's runs, at one guess or in each scenario."""

import math
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from cvxdesign.certificates.optimality import Optimality
from cvxdesign.certificates.robust import Robustness
from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.context import running
from cvxdesign.core.options import Options
from cvxdesign.domains.domain import spatial
from cvxdesign.experiment.appraisal.model import CodedModel, Runs
from cvxdesign.experiment.appraisal.strata import Blocking, Fit, Strata
from cvxdesign.experiment.plans.places import factors_of
from cvxdesign.experiment.scenarios.efficiencies import log_efficiencies
from cvxdesign.solvers.scenarios.optima import Optima
from cvxdesign.spaces.parametric import Parametric, has_uneven_weights
from cvxdesign.spaces.space import Space
from cvxdesign.tasks.robust import REPORTED_TOL, pose_scenarios, reported_scenarios
from cvxdesign.tasks.run_plan import judge_runs
from cvxdesign.tasks.verify import optimal_weights

# From this many factors on, a grid covers too little for its optimal weights to bound well.
_MANY_FACTORS = 6
# With more scenarios, their own optima stay on the grid, and the bounds are a little looser.
_MOST_REFINED = 32


class Benchmark(NamedTuple):
    """Weights, and a lower bound on their D-efficiency."""

    rule: Rule
    efficiency: float


def lazy_benchmark(space: Space) -> Callable[[], Benchmark]:
    """The optimal weights at one guess, which are found when they are first needed."""
    return cache(partial(_benchmark, space))


def scenario_benchmarks(space: Parametric) -> tuple[Floats, list[Benchmark]]:
    """The scenarios that stand for the space's parameters, and the optimal weights in each."""
    with running("evaluate", Options()) as context:
        ensemble = reported_scenarios(space, pose_scenarios(space, context), context)
        optima = _refined(Optima(ensemble, REPORTED_TOL, context))
        rules = [own.rule for own in optima.designs]
        return ensemble.scenarios, list(map(Benchmark, rules, _efficiencies(optima, rules)))


def scenario_efficiencies(
    space: Space, claim: Robustness, rule: Rule
) -> tuple[Floats, list[float]]:
    """A robust design's scenarios, and its efficiency in each under its own criterion."""
    with running("evaluate", Options()) as context:
        ensemble, rule = claim.ensemble_for(space, rule)
        optima = _refined(Optima(ensemble, REPORTED_TOL, context, claim.own_optima(ensemble)))
        return ensemble.scenarios, _efficiencies(optima, [rule] * len(ensemble))


def d_efficiency(
    model: CodedModel, runs: Runs, blocking: Blocking | None, benchmark: Callable[[], Benchmark]
) -> float:
    """Against the optimal weights, as blocks only take information away."""
    observed, width = model.observed(runs), len(model.names)
    fit = Strata(model, observed, blocking).fit
    if fit.rank < width:
        return 0.0
    if not (parameters := _parameters(model, blocking)):
        return 1.0
    (points, weights, _), efficiency = benchmark()
    roots = np.sqrt(weights).repeat(model.space.responses)
    best = Fit.of(model.rows(points) * roots[:, None], model.scale)
    if best.rank < width or not efficiency:
        return 0.0
    count = len(observed.rows) // model.space.responses
    largest = best.log_det + width * math.log(count / efficiency)
    return math.exp(min(fit.log_det - largest, 0.0) / parameters)


def planned_efficiency(model: CodedModel, runs: Runs, blocking: Blocking | None) -> float | None:
    """From the bound of a plan, where there is one and it is the sharper; or else None."""
    space, width = model.space, len(model.names)
    is_wide = space.domain.dim >= _MANY_FACTORS and factors_of(space) is not None
    is_possible = space.responses == 1 and not (blocking and has_uneven_weights(space))
    if not (is_possible and (blocking or is_wide)):
        return None
    observed, parameters = model.observed(runs), _parameters(model, blocking)
    if (fit := Strata(model, observed, blocking).fit).rank < width or not parameters:
        return None
    near = _near(model, observed.rows, runs.points)
    if (known := Strata(model, model.observed(Runs(near)), blocking).fit).rank < width:
        return None
    largest = known.log_det - parameters * math.log(_certified(space, near, blocking))
    return math.exp(min(fit.log_det - largest, 0.0) / parameters)


def _parameters(model: CodedModel, blocking: Blocking | None) -> int:
    """Fixed blocks absorb a constant. With even weights all designs know as much about it."""
    is_absorbed = blocking and blocking.variance_ratio is None and model.has_constant
    if is_absorbed and not has_uneven_weights(model.space):
        return len(model.names) - 1
    return len(model.names)


def _near(model: CodedModel, rows: Floats, points: Floats | None) -> Floats:
    """Points of the domain at or near the runs, which is what a certificate can judge."""
    domain = model.space.domain
    if points is not None and domain.contains(points).all():
        return points
    if points is not None and not domain.is_finite:
        return domain.project(points)
    return model.cover[spatial.KDTree(model.cover_rows).query(rows)[1]]


def _certified(space: Space, points: Floats, blocking: Blocking | None) -> float:
    if blocking is None:
        certificate = judge_runs(space, points)
    else:
        certificate = judge_runs(
            space, points, blocking.labels, blocking.variance_ratio, blocking.hard_to_change
        )
    return max(certificate.efficiency or 0.0, sys.float_info.min)


def _benchmark(space: Space) -> Benchmark:
    best = optimal_weights(space, Optimality())
    rule, certificate = Rule(best.points, best.weights), best.certificate
    if certificate.scope == "candidates":
        certificate = Optimality().check(space, rule, None)
    return Benchmark(rule, certificate.efficiency or 0.0)


def _refined(optima: Optima) -> Optima:
    if len(optima.ensemble) <= _MOST_REFINED:
        optima.refine(range(len(optima.ensemble)))
    return optima


def _efficiencies(optima: Optima, rules: list[Rule]) -> list[float]:
    """Each scenario has a whole search of its own, since every bound is shown."""
    ensemble, certain = optima.ensemble, max(1 - 2 * optima.ensemble.integration_error, 0.0)
    logs = (
        log_efficiencies(ensemble.among([row]), rule, [own], is_searched=True)[0]
        for row, (rule, own) in enumerate(zip(rules, optima.designs, strict=True))
    )
    return [certain * math.exp(log) for log in logs]
