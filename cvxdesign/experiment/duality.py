"""How good any design can be: the bound of weak duality, which holds whatever the evidence.

For any N = L L* and allowed weights w, Φ(M(w)) Φ∞(N) ≤ trace(M(w) N). The right side is linear in
w, with the sensitivities ‖fᵢ L‖² as coefficients, so the weight set's support function bounds it.
This is the general equivalence theorem (Pukelsheim, Optimal Design of Experiments, chapter 7).
"""

import math
from dataclasses import dataclass

from cvxdesign.core.arrays import Floats, Rule, Values
from cvxdesign.core.responses import weighted_rows
from cvxdesign.experiment.criteria import Dual
from cvxdesign.experiment.problem import Problem

# The squares in a smaller polar, and in its sensitivities, may have lost digits to underflow.
_LEAST_POLAR = 1e-290


@dataclass(frozen=True, eq=False)
class Solution:
    """A design, and evidence about the optimum. None of the evidence is taken on trust.

    Attributes
    ----------
    dual, dual_support
        N, unless the design's own gradient serves; and points that span the space, on which
        the dual's measure lies if it has one.
    multipliers, auxiliary
        y and u of the weight set's region.
    is_stand_in
        No solver answered, and the design only fills the place of a result.
    """

    rule: Rule
    dual: Dual | None = None
    dual_support: Floats | None = None
    multipliers: Floats | None = None
    auxiliary: Floats | None = None
    is_stand_in: bool = False


def dual_factor(problem: Problem, solution: Solution) -> Values:
    """L: the solution's own, or else the gradient at its design."""
    if solution.dual is not None:
        return solution.dual.factor
    return problem.criterion.gradient(problem.information.spectrum(solution.rule).inverse_root)


def watched_factors(problem: Problem, rule: Rule) -> list[Values]:
    """The factors whose largest sensitivity is part of the design's own criterion."""
    return problem.criterion.watched(problem.information.spectrum(rule).inverse_root)


def net_sensitivities(problem: Problem, solution: Solution) -> Floats:
    """Each candidate's sensitivity, less the term of the constraints' multipliers."""
    sensitivities = problem.candidates.sensitivities(dual_factor(problem, solution))
    return problem.allowed.net(sensitivities, solution.multipliers)


def dual_bound(problem: Problem, solution: Solution, largest: float | None = None) -> float:
    """An upper bound on Φ for feasible designs. ``largest`` is the top sensitivity, if known."""
    factor = dual_factor(problem, solution)
    known = problem.criterion.universal_bound(problem.information.mass)
    polar = problem.criterion.polar(factor, _measure_rows(problem, solution))
    if not _LEAST_POLAR < polar < math.inf:
        return known
    if problem.allowed.is_restricted:
        largest = problem.allowed.support(net_sensitivities(problem, solution)).most
    elif largest is None:
        largest = problem.candidates.largest(factor, solution.rule.points)
    bound = (largest + problem.information.moments.fixed_sensitivity(factor)) / polar
    return min(known, bound) if bound > 0 else known


def duality_gap(problem: Problem, solution: Solution) -> float:
    """1 − efficiency, as far as the evidence shows it."""
    objective = problem.objective(solution.rule)
    return 1 - objective / dual_bound(problem, solution) if objective else 1.0


def violations(problem: Problem, solution: Solution) -> list[str]:
    """Which of the caps and constraints the design breaks. It must know its ``indices``."""
    return problem.allowed.violations(solution.rule, solution.auxiliary)


def _measure_rows(problem: Problem, solution: Solution) -> Values | None:
    if solution.dual is None or solution.dual.measure is None or solution.dual_support is None:
        return None
    measure = solution.dual.measure.clip(0)
    if not 0 < measure.sum() < math.inf:
        return None
    features = problem.information.features(solution.dual_support)
    return weighted_rows(features, measure / measure.sum())
