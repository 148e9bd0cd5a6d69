"""The best design for the mean over a prior. A continuous one gets a rule that is fine enough."""

from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.context import Context
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.measure import measure_of
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.scenarios.duality import ScenarioWitness, tangent
from cvxdesign.experiment.scenarios.ensemble import Ensemble
from cvxdesign.experiment.scenarios.goals import Mean
from cvxdesign.experiment.scenarios.prior import FIRST_DEGREE, next_degree, over_prior
from cvxdesign.experiment.scenarios.prior_sample import missed_by_rule
from cvxdesign.solvers.scenarios.route import Found, robust_design
from cvxdesign.spaces.parametric import Parametric

# The degree rises no further once the rule that checks it would have more nodes than this.
_AFFORDABLE_NODES = 4096
# The rule may be this many times less accurate than the solvers aim to be.
_RULE_SHARE = 8
# A first design comes from a rule of about this many nodes, and is no more accurate than this.
_FIRST_NODES, _FIRST_TOL = 16, 1e-4


class MeanDesign(NamedTuple):
    """The design, the scenarios that it is for, and the degree of their rule if they are one."""

    found: Found
    ensemble: Ensemble
    goal: Mean
    degree: int | None


def mean_design(
    space: Parametric, base: Problem, tol: float, context: Context, start: Rule | None = None
) -> MeanDesign:
    """``base`` is the problem in any one scenario."""
    if not isinstance(space.parameters, Domain):
        ensemble, goal = over_prior(space, base, None)
        return MeanDesign(robust_design(ensemble, goal, tol, context, start), ensemble, goal, None)
    size, degree = measure_of(space.parameters).rule_size, FIRST_DEGREE
    while size(next_degree(degree)) <= _FIRST_NODES:
        degree = next_degree(degree)
    rough = robust_design(*over_prior(space, base, degree), max(tol, _FIRST_TOL), context, start)
    with context.stage("prior", "quadrature", size(degree)) as outcome:
        figures = _figures(space, base, degree, rough)
        while size(next_degree(next_degree(degree))) <= _AFFORDABLE_NODES and not context.expired():
            finer = _figures(space, base, next_degree(degree), rough)
            do_agree = np.abs(finer - figures).max() <= _RULE_SHARE * tol
            if do_agree and missed_by_rule(space, base, degree, rough.rule) <= _RULE_SHARE * tol:
                break
            degree, figures = next_degree(degree), finer
        outcome.status, outcome.size_out = f"degree {degree}", size(degree)
    ensemble, goal = over_prior(space, base, degree)
    return MeanDesign(
        robust_design(ensemble, goal, tol, context, rough.rule), ensemble, goal, degree
    )


def _figures(space: Parametric, base: Problem, degree: int, found: Found) -> Floats:
    """The design's goal, and its sensitivities at its own points, by the rule of this degree."""
    rule = found.rule
    ensemble, goal = over_prior(space, base, degree, rule.points)
    line = tangent(ensemble, goal, ScenarioWitness(rule, np.ones(1)))
    if line is None:
        return np.full(1 + len(rule.weights), np.nan)
    return np.append(line.level, line.at(rule.points))
