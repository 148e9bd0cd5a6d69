"""The scenarios that stand for a space's parameters: its rows, or a rule for its prior."""

from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.measure import measure_of
from cvxdesign.errors import InvalidInput, TooLarge
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.scenarios.ensemble import Ensemble
from cvxdesign.experiment.scenarios.goals import Mean
from cvxdesign.spaces.parametric import Parametric

FIRST_DEGREE = 3
# Past this, a rule of a third of the degree has a third of the digits: enough to locate peaks.
_GUIDED_DEGREE = 20
# Every node is a scenario, with its own basis and information matrix.
MOST_NODES = 20_000
# A continuous set of scenarios starts as so many for each of the corners of a cube.
_PER_CORNER, _MOST_COVERING = 8, 128


def over_prior(
    space: Parametric,
    base: Problem,
    degree: int | None,
    likely: Floats | None = None,
    known: Ensemble | None = None,
) -> tuple[Ensemble, Mean]:
    """The scenarios of the prior, as for ``Ensemble.of``, and the mean over them."""
    scenarios, weights, _ = prior_rule(space, degree)
    ensemble = Ensemble.of(space, base, scenarios, likely, known)
    goal = Mean.of(ensemble, weights)
    is_searched = base.candidates.can_move and likely is None
    if degree is not None and is_searched and degree > _GUIDED_DEGREE:
        scenarios, weights, _ = prior_rule(space, degree // 3)
        guide = Ensemble.of(space, base, scenarios)
        goal = replace(goal, guide=(guide, Mean.of(guide, weights)))
    return ensemble, goal


def prior_rule(space: Parametric, degree: int | None) -> Rule:
    """Scenarios with positive weights. ``degree`` is that of the rule for a continuous prior."""
    if not isinstance(space.parameters, Domain):
        rows = np.atleast_2d(space.parameters)
        rule = Rule(rows, np.ones(len(rows)) if space.prior is None else space.prior)
    elif degree is None or degree < 1:
        raise InvalidInput(f"A continuous prior needs a rule of positive degree; got {degree}.")
    elif (size := measure_of(space.parameters).rule_size(degree)) > MOST_NODES:
        raise TooLarge(
            f"A rule for the prior may have {MOST_NODES:,} nodes; that of degree {degree} on "
            f"{space.parameters!r} has {size:,}. Give a sample of the prior as rows of parameters."
        )
    else:
        rule = measure_of(space.parameters).rule(degree)
    return rule.subset(rule.weights > 0)


def next_degree(degree: int) -> int:
    """The degree of the rule that checks this one: Gauss rules get about a third more nodes."""
    return degree + 2 * (1 + degree // 6)


def covering(space: Parametric, rng: np.random.Generator) -> Floats:
    """Every row of the parameters, or a grid on a continuous set of them."""
    if not isinstance(space.parameters, Domain):
        return np.atleast_2d(space.parameters)
    count = min(_PER_CORNER * 2**space.parameters.dim, _MOST_COVERING)
    return space.parameters.candidates(count, rng)
