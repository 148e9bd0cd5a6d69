"""The claim that a design consists of whole runs, and how far from the best such it can be."""

from dataclasses import dataclass, replace

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.claim import Claim, measure_findings
from cvxdesign.certificates.optimality import Optimality, normalised, problem_notes
from cvxdesign.core.arrays import EPS, Floats, Rule
from cvxdesign.experiment.estimability import checked_objective
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.spaces.space import Space

# What rounding does to a count divided by the number of runs, and to the sum of such weights.
ROUNDING = 8 * EPS


@dataclass(frozen=True, eq=False)
class WholeRuns(Claim):
    """The weights are counts of ``runs`` runs, they meet the constraints, and a bound was found.

    Every design of that many runs is among the weights that ``relaxation`` allows. So a bound on
    those, which its dual point or the gradient at the relaxed optimum gives, bounds them all. The
    relaxed optimum is only evidence: a poor one weakens the bound, and cannot falsify it.
    """

    runs: int
    relaxation: Optimality
    relaxed_points: Floats
    relaxed_weights: Floats

    def check(self, space: Space, rule: Rule, tol: float | None) -> Certificate:
        claim, relaxed = self.relaxation, Rule(self.relaxed_points, self.relaxed_weights)
        findings = measure_findings(space.domain, rule, ROUNDING) + self._fractions(rule.weights)
        problem, usable = claim.problem_for(space, rule)
        findings += claim.infeasibility(problem, rule)
        objective = checked_objective(problem, normalised(usable)) if len(usable.weights) else 0.0
        efficiency = 0.0
        if not objective:
            findings.append(claim.singularity)
        else:
            is_other = not np.array_equal(relaxed.weights, usable.weights) or not np.array_equal(
                relaxed.points, usable.points
            )
            witnesses = [usable, relaxed] if is_other and problem.objective(relaxed) else [usable]
            efficiency = claim.efficiency(problem, objective, witnesses)
        return Certificate(
            claim=self._words(),
            holds=not findings,
            findings=tuple(findings),
            notes=(
                f"the efficiency is against the best {self.runs} runs; a bound below 1 is usual",
                *problem_notes(replace(problem, allowed=WeightSet())),
                *claim.violation_notes(problem, rule),
            ),
            integration_error=problem.criterion.integration_error or None,
            efficiency=efficiency,
            value=problem.criterion.value(objective / problem.information.mass),
            scope=claim.scope(problem),
        )

    def provisional(self, space: Space, rule: Rule, tol: float | None) -> Certificate | None:
        """The search only sets the bound, on which the verdict does not depend."""
        relaxed = Rule(self.relaxed_points, self.relaxed_weights)
        if (glance := self.relaxation.glance(space, rule, relaxed)) is None:
            return None
        findings = measure_findings(space.domain, rule, ROUNDING) + self._fractions(rule.weights)
        words = self._words() if glance.efficiency else f"{self.runs} whole runs"
        return glance.certificate(words, findings)

    def _words(self) -> str:
        kind = f"{self.relaxation.criterion}-efficiency"
        return f"{self.runs} whole runs, with a bound on their {kind}"

    def _fractions(self, weights: Floats) -> list[str]:
        return fractions(weights, self.runs)


def fractions(weights: Floats, runs: int) -> list[str]:
    """A finding if some weight is no whole number of the runs."""
    counts = weights * runs
    broken = np.flatnonzero(~(np.abs(counts - np.rint(counts)) <= ROUNDING * np.abs(counts)))
    if not len(broken):
        return []
    return [f"point {broken[0]} has {counts[broken[0]]} runs, not a whole number"]
