"""Evidence of another kind about a rule for the prior: a sample, which has no gaps by design.

Two rules can agree because both miss a part of the prior, as when a change point passes a run
there. Let r be log det M less its least-squares polynomial on the rule's nodes. The rule says that
r has the mean 0 and some deviation s. If so, its mean over n draws is within a few times s/√n of 0.
"""

import itertools
import math
from functools import partial

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.blocks import blocks
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.measure import measure_of
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.scenarios.ensemble import Ensemble, finite_values
from cvxdesign.experiment.scenarios.prior import next_degree, prior_rule
from cvxdesign.experiment.scenarios.prior_edge import missed_at_edge
from cvxdesign.spaces.parametric import Parametric

_SEED, _DRAWS = 2**127 - 1, 2048
# A mean is this many standard errors from its expectation too seldom to matter.
_STANDARD_ERRORS = 6
# A part of the prior with this mass gets a draw, in all but one case in 3,000.
_SAMPLED_MASS = 8 / _DRAWS
# A higher degree would leave a smaller r, but costs too much in several dimensions.
_MOST_DEGREE = 4


def missed_by_rule(space: Parametric, base: Problem, degree: int, design: Rule) -> float:
    """The error in the mean of log (det M)^(1/n) of the rule that checks this degree's.

    It is 0 if a sample and the prior's edge agree with the rule, and infinite if the design is
    singular on a part of the prior.
    """
    assert isinstance(space.parameters, Domain)
    nodes, weights, _ = prior_rule(space, next_degree(degree))
    draws = measure_of(space.parameters).sample(_DRAWS, np.random.default_rng(_SEED))
    scenarios, count = np.vstack([nodes, draws]), len(nodes)
    logs_at = partial(_log_determinants, space, base, design)
    logs = logs_at(scenarios)
    if not np.isfinite(logs).all():
        return math.inf
    terms, roots = _monomials(scenarios, min(degree // 2, _MOST_DEGREE)), np.sqrt(weights)
    rest = logs - terms @ np.linalg.lstsq(roots[:, None] * terms[:count], roots * logs[:count])[0]
    # Rounding gives a singular M a determinant, but a very small one.
    if Ensemble.of(space, base, scenarios[[rest.argmin()]]).logs(design)[0] == -math.inf:
        return math.inf
    at_edge = missed_at_edge(space.parameters, Rule(nodes, weights), logs_at, _SAMPLED_MASS)
    margin, missed = _STANDARD_ERRORS / math.sqrt(_DRAWS), abs(rest[count:].mean())
    if missed <= margin * np.linalg.norm(roots * rest[:count]):
        return at_edge
    return max(float(missed + margin * rest[count:].std()), at_edge)


def _log_determinants(space: Parametric, base: Problem, design: Rule, scenarios: Floats) -> Floats:
    """Of (det M)^(1/n) in the space's own basis, which is the same in every scenario."""
    points, size = base.information.observed(design.points), space.dimension
    made = np.full(len(points) - len(design.weights), 1 / base.information.new_runs)
    roots, logs = np.sqrt(np.append(design.weights, made))[:, None, None], []
    for part in blocks(len(scenarios), len(points) * space.responses * size):
        rows = roots * finite_values(space, points, scenarios[part])
        triangles = np.asarray(np.linalg.qr(rows.reshape(len(rows), -1, size), mode="r"))
        pivots = triangles.diagonal(0, 1, 2)
        with np.errstate(divide="ignore"):
            logs.append(2 * np.log(np.abs(pivots)).sum(axis=1) / size)
    return np.concatenate(logs)


def _monomials(points: Floats, degree: int) -> Floats:
    spans = np.ptp(points, axis=0)
    scaled = (points - points.mean(axis=0)) / np.where(spans > 0, spans, 1.0)
    padded = np.column_stack([np.ones(len(points)), scaled])
    products = itertools.combinations_with_replacement(range(padded.shape[1]), degree)
    return np.column_stack([padded[:, list(each)].prod(axis=1) for each in products])
