"""The claim that a design is the best over scenarios, in the mean or in the worst of them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.claim import Claim, measure_findings
from cvxdesign.certificates.optimality import (
    MASS_TOL,
    Optimality,
    efficiency_gap,
    normalised,
    problem_notes,
)
from cvxdesign.certificates.sample import is_refuted, miss_on_sample, unsearched_notes
from cvxdesign.certificates.whole_runs import ROUNDING, fractions
from cvxdesign.core.arrays import Floats, Ints, Rule, as_choice
from cvxdesign.core.report import rounded_up
from cvxdesign.domains.domain import Domain
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.scenarios.duality import ScenarioWitness, dual_bound
from cvxdesign.experiment.scenarios.efficiencies import OwnOptimum, log_efficiencies, own_logs
from cvxdesign.experiment.scenarios.ensemble import Ensemble, first_scenario
from cvxdesign.experiment.scenarios.goals import KINDS, Goal, Mean, Worst
from cvxdesign.experiment.scenarios.prior import next_degree, over_prior
from cvxdesign.experiment.scenarios.prior_sample import missed_by_rule
from cvxdesign.experiment.scenarios.search import worse_scenarios
from cvxdesign.experiment.tolerance import CONIC_TOL, LOOSEST_TOL, NEWTON_TOL
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.spaces.parametric import Parametric, as_uncertain, scenario_text
from cvxdesign.spaces.space import Space


class _RobustFindings(NamedTuple):
    """``shortfall`` bounds −log efficiency. ``error`` is the estimated one of integrals."""

    shortfall: float
    value: float
    error: float
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Robustness(Claim):
    """No allowed design is better by more than ``tol``; or, with ``runs``, a bound was found.

    Attributes
    ----------
    question, robust, runs
        The criterion, candidates and restrictions, with the region's multipliers; the goal.
    witness_points, witness_weights, multipliers
        A design whose gradients are the dual point, and the multipliers of the goal's pieces.
    degree, scenarios
        Of a continuous set of parameters: the prior's rule, and the scenarios looked at.
    own_points, own_weights, owners, own_multipliers
        Each scenario's own best design, one after the other. Poor ones weaken the bound.
    own_are_free
        Whether those are the best without the caps and constraints.
    """

    question: Optimality
    robust: str
    witness_points: Floats
    witness_weights: Floats
    multipliers: Floats
    own_points: Floats
    own_weights: Floats
    owners: Ints
    own_multipliers: Floats | None = None
    own_are_free: bool = False
    degree: int | None = None
    scenarios: Floats | None = None
    runs: int | None = None

    @classmethod
    def of(
        cls,
        question: Optimality,
        robust: str,
        witness: ScenarioWitness,
        ensemble: Ensemble,
        optima: list[OwnOptimum],
        degree: int | None = None,
    ) -> "Robustness":
        """The claim with this evidence. ``optima`` belong to the ``ensemble``'s scenarios."""
        rules, of_region = zip(*optima, strict=True)
        has_multipliers = all(each is not None for each in of_region)
        return cls(
            replace(question, multipliers=witness.of_region),
            robust,
            witness.rule.points,
            witness.rule.weights,
            witness.of_pieces,
            own_points=np.vstack([rule.points for rule in rules]),
            own_weights=np.concatenate([rule.weights for rule in rules]),
            owners=np.repeat(np.arange(len(rules)), [len(rule.weights) for rule in rules]),
            own_multipliers=np.array(of_region) if has_multipliers else None,
            degree=degree,
            scenarios=ensemble.scenarios if isinstance(ensemble.space.parameters, Domain) else None,
        )

    @property
    def witness(self) -> ScenarioWitness:
        """The evidence about the robust optimum."""
        rule = Rule(self.witness_points, self.witness_weights)
        return ScenarioWitness(rule, self.multipliers, self.question.multipliers)

    def ensemble_for(self, space: Space, rule: Rule) -> tuple[Ensemble, Rule]:
        """The scenarios that have an own design, and the part of a rule that counts."""
        space = as_uncertain(space)
        base, usable = self.question.problem_for(space.at(first_scenario(space)), rule)
        return Ensemble.of(space, base, self._scenarios(space)), normalised(usable)

    def own_optima(self, ensemble: Ensemble) -> list[OwnOptimum]:
        """Each scenario's design, with no weights at all where it is not an allowed one."""
        base, optima = self._own_ensemble(ensemble).base, []
        is_usable = (self.own_weights > 0) & ensemble.space.domain.contains(self.own_points)
        if self.question.candidates is not None:
            own = base.candidates.located(Rule(self.own_points, self.own_weights))
            is_usable &= np.asarray(own.indices) >= 0
        for row in range(len(ensemble)):
            rule = Rule(self.own_points, self.own_weights).subset(is_usable & (self.owners == row))
            rule = normalised(rule)
            if len(rule.weights) and self.question.infeasibility(base, rule):
                rule = rule.subset(np.zeros(len(rule.weights), dtype=bool))
            multipliers = None if self.own_multipliers is None else self.own_multipliers[row]
            optima.append(OwnOptimum(rule, multipliers))
        return optima

    def goal_for(self, ensemble: Ensemble) -> tuple[Ensemble, Goal]:
        """The scenarios that the goal is about, and the goal."""
        if self.robust == "mean":
            return over_prior(ensemble.space, ensemble.base, self.degree, known=ensemble)
        return ensemble, Worst(own_logs(ensemble, self.own_optima(ensemble)))

    def log_efficiencies(self, ensemble: Ensemble, rule: Rule, *, is_searched: bool) -> Floats:
        """A lower bound in each scenario. Unless it ``is_searched``, on the grid alone."""
        own, optima = self._own_ensemble(ensemble), self.own_optima(ensemble)
        return log_efficiencies(own, rule, optima, is_searched=is_searched)

    def check(self, space: Space, rule: Rule, tol: float | None) -> Certificate:
        as_choice(self.robust, "robust", KINDS)
        mass_tol = ROUNDING if self.runs else min(tol or NEWTON_TOL, MASS_TOL)
        findings = measure_findings(space.domain, rule, mass_tol)
        ensemble, usable = self.ensemble_for(space, rule)
        base = ensemble.base
        findings += self.question.infeasibility(base, rule)
        if not len(usable.weights):
            verdict = _RobustFindings(math.inf, math.nan, 0.0, ())
        elif self.robust == "mean":
            verdict = self._mean(ensemble, usable)
        else:
            verdict = self._worst(ensemble, usable, CONIC_TOL if self.runs else tol or CONIC_TOL)
        efficiency = math.exp(-max(verdict.shortfall, 0.0)) * max(1 - 2 * verdict.error, 0.0)
        goal = f"{self.question.criterion}-optimal " + GOAL_WORDS[self.robust]
        if verdict.shortfall == math.inf:
            findings.append("the design is singular in some scenario, or its evidence is of no use")
        if self.runs:
            kind = f"{self.question.criterion}-efficiency {GOAL_WORDS[self.robust]}"
            goal, tol = f"{self.runs} whole runs, with a bound on their {kind}", None
            findings += fractions(rule.weights, self.runs)
        else:
            tol = tol or max(CONIC_TOL, min(4 * verdict.error, LOOSEST_TOL))
            if not (gap := efficiency_gap(efficiency)) <= tol:
                findings.append(f"1 - efficiency may be {rounded_up(gap):.2e}, above tol={tol:.2g}")
        is_set_searched = self.robust == "worst" and self.scenarios is not None
        return Certificate(
            claim=goal,
            holds=not findings,
            findings=tuple(findings),
            notes=(
                *verdict.notes,
                *problem_notes(base),
                *self.question.violation_notes(base, rule),
            ),
            tol=tol,
            integration_error=verdict.error or None,
            efficiency=efficiency,
            value=verdict.value,
            scope="search" if is_set_searched else self.question.scope(base),
        )

    def provisional(self, space: Space, rule: Rule, tol: float | None) -> Certificate | None:
        space, is_listed = as_uncertain(space), self.scenarios is None
        if self.runs and not is_listed:
            return None  # Only a search of the parameters shows that the runs are never singular.
        if (base := self.question.on_sample(space.at(first_scenario(space)), rule)) is None:
            return None
        ensemble, goal = self.goal_for(Ensemble.of(space, base, self._scenarios(space)))
        reached = goal.value(ensemble.logs(normalised(rule)))
        bound = dual_bound(ensemble, goal, self.witness)
        if self.robust == "worst":
            logs = self.log_efficiencies(ensemble, normalised(rule), is_searched=False)
            reached, bound = min(reached, logs.min()), min(bound, 0.0)
        if not np.isfinite([reached, bound]).all():
            return None
        on_sample = math.exp(min(reached - bound, 0.0))
        mass_tol = ROUNDING if self.runs else min(tol or NEWTON_TOL, MASS_TOL)
        findings = measure_findings(space.domain, rule, mass_tol)
        is_exact = is_listed and not ensemble.integration_error
        if self.runs:
            words, tol = f"{self.runs} whole runs", None
            findings += fractions(rule.weights, self.runs)
        else:
            words = f"{self.question.criterion}-optimal {GOAL_WORDS[self.robust]}"
            tol = tol or (CONIC_TOL if is_exact else LOOSEST_TOL)
            if not is_refuted(on_sample, tol, is_default=False):
                return None
            findings.append(miss_on_sample(tol))
        # The worst case needs a search in each scenario, and integrals an estimate of their error.
        value = None
        if isinstance(goal, Mean) and is_exact:
            value = goal.criterion(reached - math.log(base.information.mass))
        return Certificate(
            claim=words,
            holds=not findings,
            findings=tuple(findings),
            notes=(
                *unsearched_notes(0.0, None if value is None else on_sample),
                *problem_notes(base),
            ),
            tol=tol,
            efficiency=0.0,
            value=value,
        )

    def _mean(self, listed: Ensemble, rule: Rule) -> _RobustFindings:
        """A continuous prior is integrated by two rules and a sample, which estimate the error."""
        space, base = listed.space, listed.base
        degrees = [None] if self.scenarios is None else [self.degree, next_degree(self.degree or 0)]
        values, shortfalls = [], []
        for degree in degrees:
            ensemble, goal = over_prior(space, base, degree, known=listed)
            values.append(goal.value(ensemble.logs(rule)))
            shortfalls.append(dual_bound(ensemble, goal, self.witness) - values[-1])
        value = goal.criterion(values[-1] - math.log(base.information.mass))
        if not np.isfinite(shortfalls).all():
            return _RobustFindings(math.inf, value, 0.0, ())
        missed = (
            0.0 if self.scenarios is None else missed_by_rule(space, base, self.degree or 0, rule)
        )
        if missed == math.inf:
            return _RobustFindings(math.inf, goal.criterion(-math.inf), 0.0, ())
        error = float(max(np.ptp(values), np.ptp(shortfalls), missed) + ensemble.integration_error)
        logs = self.log_efficiencies(listed, rule, is_searched=False)
        how = "scenarios" if self.scenarios is None else "nodes of a rule for the prior"
        notes = (
            f"the value is the mean of the criterion over {len(ensemble)} {how}",
            f"the efficiency in the worst of {len(listed)} scenarios is about "
            f"{math.exp(logs.min()):.3f}, at {scenario_text(listed.scenarios[logs.argmin()])}",
        )
        return _RobustFindings(max(shortfalls), value, error, notes)

    def _worst(self, ensemble: Ensemble, rule: Rule, tol: float) -> _RobustFindings:
        """The design is held against bounds on the own optima, and its rivals against designs."""
        optima = self.own_optima(ensemble)
        own, scenarios = own_logs(ensemble, optima), ensemble.scenarios
        logs = self.log_efficiencies(ensemble, rule, is_searched=True)
        if not np.isfinite([own, logs]).all():
            return _RobustFindings(math.inf, 0.0, 0.0, ())
        among = f"{len(ensemble)} scenarios"
        if self.scenarios is not None:
            ends, found = self._searched(ensemble, rule, optima, logs.min() - tol)
            logs, scenarios = np.append(logs, found), np.vstack([scenarios, ends])
            among = f"the scenarios that a search of {ensemble.space.parameters!r} found"
        worst = math.exp(logs.min())
        notes = [
            f"the value is the efficiency in the worst of {among}: {worst:.6f}, at "
            f"{scenario_text(scenarios[logs.argmin()])}"
        ]
        if self.own_are_free:
            notes.append("each scenario's own optimum is the best design without the constraints")
        shortfall = min(dual_bound(ensemble, Worst(own), self.witness), 0.0) - logs.min()
        return _RobustFindings(shortfall, worst, ensemble.integration_error, tuple(notes))

    def _searched(
        self, ensemble: Ensemble, rule: Rule, optima: list[OwnOptimum], least: float
    ) -> tuple[Floats, Floats]:
        """Scenarios that may be the worst, and log efficiencies there: bounds, below ``least``."""
        own = self._own_ensemble(ensemble)
        _, ends, logs, rivals = worse_scenarios(own, rule, [one.rule for one in optima])
        if logs.min() >= least:
            return ends, logs
        # A ratio to a rival is above the efficiency. It refutes optimality, but is no bound.
        there, guesses = Ensemble.of(own.space, own.base, ends), [*map(OwnOptimum, rivals)]
        return ends, log_efficiencies(there, rule, guesses, is_searched=True)

    def _scenarios(self, space: Parametric) -> Floats:
        if not isinstance(space.parameters, Domain):
            if self.scenarios is None and self.owners.max() + 1 == len(space.parameters):
                return space.parameters
        elif self.scenarios is not None and space.parameters.contains(self.scenarios).all():
            return self.scenarios
        raise InvalidInput(f"space must have the scenarios that the design is for; got {space!r}.")

    def _own_ensemble(self, ensemble: Ensemble) -> Ensemble:
        if not self.own_are_free:
            return ensemble
        base: Problem = replace(ensemble.base, allowed=WeightSet())
        return replace(ensemble, base=base)


GOAL_WORDS = {"mean": "in the mean over scenarios", "worst": "in the worst scenario"}
