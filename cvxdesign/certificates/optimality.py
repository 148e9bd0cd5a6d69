"""The claim that a design is optimal, judged by the equivalence theorem or a dual point."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cvxdesign.certificates.certificate import Certificate, Scope
from cvxdesign.certificates.claim import Claim, measure_findings
from cvxdesign.certificates.sample import is_refuted, miss_on_sample, sample_near, unsearched_notes
from cvxdesign.core.arrays import EPS, Floats, Rule, Values
from cvxdesign.core.report import rounded_up
from cvxdesign.core.responses import stacked
from cvxdesign.domains.peaks import Survey
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.candidates import Continuum, Unsearched
from cvxdesign.experiment.criteria import Criterion, Dual
from cvxdesign.experiment.criteria.interest import SUBSET_CRITERIA, Interest
from cvxdesign.experiment.criteria.matrix_mean import MatrixMean
from cvxdesign.experiment.criteria.mean_variance import MeanVariance
from cvxdesign.experiment.duality import (
    Solution,
    dual_bound,
    dual_factor,
    watched_factors,
)
from cvxdesign.experiment.estimability import checked_objective
from cvxdesign.experiment.posing import pose
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.spectrum import spanning_rows
from cvxdesign.experiment.tolerance import NEWTON_TOL, default_tol
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.spaces.space import Space

# The sum of the weights is held to this even where the efficiency is asked for loosely. It is
# what first-order solvers reach by default.
MASS_TOL = 1e-4
# Sensitivities that differ by less than this part differ by rounding.
_SAME_SENSITIVITY = 1e-12


class Glance(NamedTuple):
    """What is known without a search. ``efficiency`` is a bound on the whole domain, often 0."""

    problem: Problem
    efficiency: float
    on_sample: float
    value: float | None

    def certificate(self, claim: str, findings: list[str]) -> Certificate:
        """The provisional certificate with these figures."""
        return Certificate(
            claim=claim,
            holds=not findings,
            findings=tuple(findings),
            notes=(
                *unsearched_notes(self.efficiency, self.on_sample),
                *problem_notes(self.problem),
            ),
            integration_error=self.problem.criterion.integration_error or None,
            efficiency=self.efficiency,
            value=self.value,
        )


@dataclass(frozen=True, eq=False)
class Optimality(Claim):
    """No design on the candidates that meets the constraints is better by more than ``tol``.

    Attributes
    ----------
    criterion, c, existing, new_runs, upper
        The question. ``existing`` holds points, with repeats.
    candidates
        Points, or None for the whole domain, which is searched if it is continuous.
    constraint_entries, constraint_offsets, constraint_cones
        The constraints, as ``Region.arrays``.
    auxiliary, multipliers, dual_points, dual_values, dual_measure
        Evidence. The dual factor L is held as f L at ``dual_points``, so that it is tied to no
        basis; ``dual_measure`` is on those points too. Wrong evidence only weakens the bound.
    frame
        Whether to check too that the tight frame has equal norms on the support.
    """

    criterion: str = "D"
    c: Values | None = None
    candidates: Floats | None = None
    existing: Floats | None = None
    new_runs: int | None = None
    upper: Floats | None = None
    constraint_entries: Floats | None = None
    constraint_offsets: Floats | None = None
    constraint_cones: Floats | None = None
    auxiliary: Floats | None = None
    multipliers: Floats | None = None
    dual_points: Floats | None = None
    dual_values: Values | None = None
    dual_measure: Floats | None = None
    frame: bool = False

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "Optimality":
        """The claim that a solution solves a problem."""
        upper, entries, offsets, cones = problem.allowed.arrays()
        information = problem.information
        claim = cls.about(problem.criterion)
        claim = replace(
            claim,
            candidates=None if problem.candidates.can_move else problem.candidates.points,
            existing=information.existing,
            new_runs=None if information.existing is None else information.new_runs,
            upper=upper,
            constraint_entries=entries,
            constraint_offsets=offsets,
            constraint_cones=cones,
            auxiliary=solution.auxiliary,
            multipliers=solution.multipliers,
        )
        if solution.dual is None or solution.dual_support is None:
            return claim
        values = stacked(problem.information.features(solution.dual_support)) @ solution.dual.factor
        return replace(
            claim,
            dual_points=solution.dual_support,
            dual_values=values,
            dual_measure=solution.dual.measure,
        )

    @classmethod
    def about(cls, criterion: Criterion) -> "Optimality":
        """The claim for this criterion on the whole domain, with no evidence."""
        if isinstance(criterion, MatrixMean):
            return MatrixMeanOptimality.of_interest(criterion.interest)
        return cls(criterion=criterion.letter, c=criterion.c)

    @property
    def goal(self) -> dict[str, Any]:
        """The arguments of ``optimal_design`` and ``pose`` that name the criterion."""
        return {"criterion": self.criterion, "c": self.c}

    def problem_for(self, space: Space, rule: Rule) -> tuple[Problem, Rule]:
        """The problem, and the part of a rule that counts: positive weights, inside the domain."""
        usable = rule.subset((rule.weights > 0) & space.domain.contains(rule.points))
        known = [part for part in (self.existing, self.dual_points) if part is not None]
        problem = pose(
            space,
            **self.goal,
            points=self.candidates,
            existing=self.existing,
            new_runs=self.new_runs,
            movable=self.candidates is None and not space.domain.is_finite,
            likely=np.vstack([usable.points, *known]),
            for_certificate=True,
        )
        region = self.constraint_entries, self.constraint_offsets, self.constraint_cones
        allowed = WeightSet.from_arrays(problem.candidates.count, self.upper, *region)
        return replace(problem, allowed=allowed), usable

    def efficiency(self, problem: Problem, objective: float, witnesses: list[Rule]) -> float:
        """A lower bound on a design's efficiency, from the best of the witnesses' dual points."""
        best = min(dual_bound(problem, self.solution(problem, one)) for one in witnesses)
        return min(objective / best, 1.0) * max(1 - 2 * problem.criterion.integration_error, 0.0)

    def missed_points(self, space: Space, rule: Rule) -> Floats:
        """Where the certificate's search finds more sensitivity than the design has, highest first.

        For a singular design, points that span the space. None at all if the scope is no search.
        """
        problem, usable = self.problem_for(space, rule)
        if not problem.candidates.can_move:
            return rule.points[:0]
        usable = normalised(usable)
        if not len(usable.weights) or not problem.objective(usable):
            return problem.candidates.take(spanning_rows(problem.candidates.features()))
        factors = [(dual_factor(problem, self.solution(problem, usable)), usable.points)]
        observed = problem.information.observed(usable.points)
        factors += [(factor, observed) for factor in watched_factors(problem.simplest(), usable)]
        missed = []
        for factor, near in factors:
            peaks, sensitivities = problem.continuum.peaks(factor, near)
            order = np.argsort(-sensitivities, kind="stable")
            level = usable.weights @ problem.information.sensitivities(factor, usable.points)
            missed.append(peaks[order[sensitivities[order] > level * (1 + _SAME_SENSITIVITY)]])
        return np.vstack(missed)

    @property
    def singularity(self) -> str:
        """The finding about a design with no information."""
        goal = "c" if self.c is not None else "every parameter"
        return f"the design is singular: it cannot estimate {goal}"

    def infeasibility(self, problem: Problem, rule: Rule) -> list[str]:
        """Which caps and constraints the rule breaks."""
        if not problem.allowed.is_restricted:
            return []
        located = problem.candidates.located(rule)
        if (indices := np.asarray(located.indices)).min() < 0:
            return [f"point {indices.argmin()} is not among the candidates"]
        return problem.allowed.violations(located, self.auxiliary)

    def violation_notes(self, problem: Problem, rule: Rule) -> tuple[str, ...]:
        """By how much the constraints are missed, and what the bound assumes of them."""
        if (region := problem.allowed.region) is None:
            return ()
        if (indices := np.asarray(problem.candidates.located(rule).indices)).min() < 0:
            return ()
        worst = region.violation(indices, rule.weights, self.auxiliary).worst
        return (
            f"the worst violation of a constraint is {worst:.2e} of the size of its terms",
            *region.assumptions(),
        )

    def check(self, space: Space, rule: Rule, tol: float | None) -> Certificate:
        findings = measure_findings(space.domain, rule, min(tol or NEWTON_TOL, MASS_TOL))
        problem, usable = self.problem_for(space, rule)
        tol = tol or default_tol(problem)
        findings += self.infeasibility(problem, rule)
        objective = efficiency = 0.0
        residual = None
        if len(usable.weights):
            usable = normalised(usable)
            objective = checked_objective(problem, usable)
        if objective:
            efficiency = self.efficiency(problem, objective, [usable])
            residual = _norm_error(problem, usable) if self.frame else None
        if not objective:
            findings.append(self.singularity)
        elif not (gap := efficiency_gap(efficiency)) <= tol:
            findings.append(f"1 - efficiency may be {rounded_up(gap):.2e}, above tol={tol:.2g}")
        elif residual is not None and not residual <= tol:
            findings.append(f"squared norms on the support differ by {residual:.2e} of their size")
        return Certificate(
            claim=self._words(),
            holds=not findings,
            findings=tuple(findings),
            notes=(*problem_notes(problem), *self.violation_notes(problem, rule)),
            tol=tol,
            residual=residual,
            integration_error=problem.criterion.integration_error or None,
            efficiency=efficiency,
            value=problem.criterion.value(objective / problem.information.mass),
            scope=self.scope(problem),
            support_bound=_support_bound(problem),
        )

    def provisional(self, space: Space, rule: Rule, tol: float | None) -> Certificate | None:
        if (glance := self.glance(space, rule)) is None:
            return None
        findings = measure_findings(space.domain, rule, min(tol or NEWTON_TOL, MASS_TOL))
        wanted = tol or default_tol(glance.problem)
        if not is_refuted(glance.on_sample, wanted, is_default=tol is None):
            return None
        findings.append(miss_on_sample(wanted))
        certificate = glance.certificate(self._words(), findings)
        return replace(certificate, tol=wanted, support_bound=_support_bound(glance.problem))

    def on_sample(self, space: Space, rule: Rule) -> Problem | None:
        """The problem on a sample that spans the space, if ``check`` searches the domain."""
        is_free = self.candidates is None and self.upper is None and self.constraint_cones is None
        if space.domain.is_finite or not is_free:
            return None
        if not (rule.weights > 0).all() or not space.domain.contains(rule.points).all():
            return None
        try:
            problem = pose(
                space,
                **self.goal,
                points=sample_near(space, rule.points),
                existing=self.existing,
                new_runs=self.new_runs,
                for_certificate=True,
            )
        except InvalidInput:
            return None
        # For other criteria, the rank has been compared with that on the inspection's points.
        may_lack = problem.information.whitening.dependent and problem.criterion.allows_singular
        return None if may_lack else problem

    def glance(self, space: Space, rule: Rule, *witnesses: Rule) -> Glance | None:
        """Bounds for a regular design that need no search, from it and from more witnesses."""
        if (sampled := self.on_sample(space, rule)) is None:
            return None
        information, table, rule = sampled.information, sampled.candidates, normalised(rule)
        spectrum = information.spectrum(rule)
        if not spectrum.is_regular:
            return None
        whole = replace(sampled, candidates=Unsearched(information, table.rows, table.points))
        objective, certain = sampled.objective(rule), whole.objective(rule)
        on_sample = efficiency = 0.0
        for witness in (rule, *witnesses):
            if witness is rule or information.spectrum(witness).is_regular:
                on_sample = max(on_sample, self.efficiency(sampled, objective, [witness]))
                efficiency = max(efficiency, self.efficiency(whole, certain, [witness]))
        is_known = not sampled.criterion.watched(spectrum.inverse_root)
        value = sampled.criterion.value(objective / information.mass) if is_known else None
        survey = Survey(space.domain, space.dimension)
        continuum = Continuum(information, table.rows, table.points, survey)
        return Glance(replace(sampled, candidates=continuum), efficiency, on_sample, value)

    def _words(self) -> str:
        return "equal-norm tight frame" if self.frame else f"{self.criterion}-optimal"

    def scope(self, problem: Problem) -> Scope:
        """What a bound for this problem covers."""
        if self.candidates is not None:
            return "candidates"
        return "search" if problem.candidates.can_move else "domain"

    def solution(self, problem: Problem, rule: Rule) -> Solution:
        """The rule with the claim's evidence, in the problem's own basis."""
        support, values, measure = self.dual_points, self.dual_values, self.dual_measure
        if support is None or values is None or not np.isfinite(values).all():
            return Solution(rule, multipliers=self.multipliers)
        factor = np.linalg.lstsq(stacked(problem.information.features(support)), values)[0]
        if measure is not None:
            # It counts only where the largest variance is taken.
            measure = np.where(problem.candidates.covers(support), measure, 0.0)
        return Solution(rule, Dual(factor, measure), support, self.multipliers)


@dataclass(frozen=True, eq=False)
class MatrixMeanOptimality(Optimality):
    """The same for Ds, L, Es or Φp of the ``combinations`` ``(n, s)``. Only Φp has a ``power``."""

    combinations: Values | None = None
    power: float | None = None

    @classmethod
    def of_interest(cls, interest: Interest) -> "MatrixMeanOptimality":
        """The claim on the whole domain, with no evidence."""
        power = interest.power if interest.name == "Φp" else None
        return cls(criterion=interest.name, combinations=interest.combinations, power=power)

    @property
    def goal(self) -> dict[str, Any]:
        letters = {name: letter for letter, (name, _) in SUBSET_CRITERIA.items()}
        return {
            "criterion": letters.get(self.criterion, self.power),
            "c": self.c,
            "of": self.combinations,
        }

    @property
    def singularity(self) -> str:
        return "the design is singular: it cannot estimate every parameter of interest"


def efficiency_gap(efficiency: float) -> float:
    """1 − efficiency. One that rounds to 1 is no evidence of a gap below float64's precision."""
    return max(1 - efficiency, EPS)


def normalised(rule: Rule) -> Rule:
    """The rule with weights that sum to 1."""
    shares = rule.weights / rule.weights.max(initial=0.0)
    return rule._replace(weights=shares / shares.sum())


def _norm_error(problem: Problem, rule: Rule) -> float:
    factor = problem.criterion.gradient(problem.information.spectrum(rule).inverse_root)
    return float(np.abs(problem.information.sensitivities(factor, rule.points) - 1).max())


def _support_bound(problem: Problem) -> int | None:
    if (extra := problem.allowed.extra_points()) is None:
        return None
    return problem.criterion.support_bound(problem.rank, problem.candidates.rows.is_real) + extra


def problem_notes(problem: Problem) -> tuple[str, ...]:
    """What a reader must know of the problem to understand its criterion and efficiency."""
    notes = list(problem.information.space.assumptions)
    if isinstance(problem.criterion, MeanVariance) and problem.criterion.average:
        notes.append(problem.criterion.average)
    if isinstance(criterion := problem.criterion, MatrixMean):
        notes.append(
            f"the criterion is Φp with p = {criterion.power:g}, of the information about "
            f"{criterion.count} of the {problem.information.space.dimension} parameters or their "
            "combinations"
        )
    if problem.allowed.is_restricted:
        notes.append("the efficiency is relative to the best design that meets the constraints")
    if problem.information.existing is not None:
        notes.append(
            f"the criterion is of {len(problem.information.existing)} existing runs and "
            f"{problem.information.new_runs} new ones together"
        )
    if problem.information.whitening.dependent:
        notes.append(f"the criterion is of the {problem.rank} independent functions")
        notes.append(_left_out(problem))
    return tuple(notes)


def _left_out(problem: Problem) -> str:
    names = ", ".join(
        map(problem.information.space.name_of, problem.information.whitening.dependent)
    )
    where = "the points searched" if problem.candidates.can_move else "the candidates"
    rounding = f"to a rounding of {problem.candidates.rows.precision:.0e}"
    return f"left out, as combinations of earlier functions on {where}, {rounding}: {names}"
