"""The function that the equivalence theorem bounds."""

from dataclasses import dataclass

import numpy as np

from cvxdesign.certificates.optimality import Optimality
from cvxdesign.certificates.whole_runs import WholeRuns
from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.blocks import blocks
from cvxdesign.design.design import Design
from cvxdesign.experiment.duality import Solution, dual_factor, watched_factors
from cvxdesign.plot.field import Field


@dataclass(frozen=True)
class Variance(Field):
    """A function of points that stays under ``bound`` exactly if the design is optimal.

    ``bound`` is None under caps or constraints, whose prices differ from point to point.
    ``existing`` are the runs already made, which count towards the function.
    """

    existing: Floats | None = None


def variance_of(design: Design) -> Variance | None:
    """None unless the design is for a criterion, and regular enough to have a value in it."""
    claim = design._claim.relaxation if isinstance(design._claim, WholeRuns) else design._claim
    if not isinstance(claim, Optimality) or not design.certificate.efficiency:
        return None
    rule = Rule(design.points, design.weights)
    problem = claim.problem_for(design.space, rule)[0]
    if claim.criterion in ("D", "G"):
        label, factor = (
            "variance",
            problem.information.spectrum(rule).inverse_root * np.sqrt(problem.information.mass),
        )
    else:
        # Whole runs have no dual point of their own: the claim's belongs to their relaxation.
        solution = claim.solution(problem, rule) if claim is design._claim else Solution(rule)
        label, factor = f"{claim.criterion}-sensitivity", dual_factor(problem, solution)
        factor = factor / np.sqrt(
            rule.weights @ problem.information.sensitivities(factor, rule.points)
        )

    def at(points: Floats) -> Floats:
        parts = blocks(len(points), design.space.dimension)
        return np.concatenate(
            [problem.information.sensitivities(factor, points[part]) for part in parts]
        )

    is_bounded = not problem.allowed.is_restricted and not watched_factors(problem.simplest(), rule)
    bound = float(rule.weights @ at(rule.points)) if is_bounded else None
    return Variance(label, at, bound, claim.candidates, existing=claim.existing)
