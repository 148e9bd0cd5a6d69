"""The claim that runs keep to their blocks, and how far from the best such plan they can be."""

from dataclasses import dataclass

import numpy as np

from cvxdesign.certificates.certificate import Certificate, Scope
from cvxdesign.certificates.claim import Claim, measure_findings
from cvxdesign.core.arrays import EPS, Floats, Ints, Rule, as_choice
from cvxdesign.core.report import counted
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.criteria.mean_variance import MeanVariance
from cvxdesign.experiment.plans.bound import Bound
from cvxdesign.experiment.plans.layout import Layout
from cvxdesign.experiment.plans.places import Places, factors_of
from cvxdesign.experiment.plans.plan import LETTERS, Plan
from cvxdesign.spaces.space import Space

# Neither the seed of a search, nor one that users are likely to give.
_SEED = 2**107 - 1
# What rounding does to a count divided by the number of runs, and to the sum of such weights.
_ROUNDING = 8 * EPS
# The relative rounding in Φ and in the bound, which an efficiency gives away.
_MARGIN = 1e-12


@dataclass(frozen=True, eq=False)
class RunPlan(Claim):
    """``runs`` runs, of which run i is at point ``order[i]``, with a bound on their efficiency.

    Attributes
    ----------
    block_sizes, variance_ratio
        Runs are listed block by block. Without a ratio, the blocks' effects are fixed.
    held, has_units
        Positions of factors, or of a table's columns. They are constant in each block. With
        ``has_units`` they were given instead, and rival plans have the same values of them.
    existing
        The runs already made, as points with repeats.
    candidates
        The points that rival plans may use, or None for the whole domain.
    relaxed_points, relaxed_weights
        Evidence. Poor weights weaken the bound, and cannot falsify it.
    """

    runs: int
    criterion: str
    order: Ints
    block_sizes: Ints | None
    variance_ratio: float | None
    held: Ints
    has_units: bool
    existing: Floats | None
    candidates: Floats | None
    relaxed_points: Floats
    relaxed_weights: Floats

    @property
    def layout(self) -> Layout:
        """The blocks, and the held factors."""
        held = tuple(self.held.tolist())
        if self.block_sizes is None:
            return Layout(np.array([self.runs]), 0.0, held, self.has_units)
        return Layout(self.block_sizes, self.variance_ratio, held, self.has_units)

    def check(self, space: Space, rule: Rule, tol: float | None) -> Certificate:
        self._require_consistent(space, len(rule.weights))
        layout, points, rng = self.layout, rule.points[self.order], np.random.default_rng(_SEED)
        findings = measure_findings(space.domain, rule, _ROUNDING)
        shares = np.bincount(self.order, minlength=len(rule.weights)) / self.runs
        if not np.allclose(rule.weights, shares, rtol=_ROUNDING, atol=0):
            findings.append("the weights are not the shares of the runs")
        places = Places(space, layout, self.candidates, points if self.has_units else None)
        known = places.sample(rng) if places.listed is None else places.listed
        plan = Plan(places, self.criterion, np.vstack([known, points]), self.existing)
        keys = places.keys(points)
        if (
            layout.has_plots
            and (varies := (keys != keys[layout.firsts[layout.labels]]).any(axis=1)).any()
        ):
            findings.append(
                f"a hard-to-change factor varies in block {layout.labels[varies][0] + 1}"
            )
        matrix, efficiency = plan.spectrum(points), 0.0
        if objective := plan.objective(matrix):
            own = Bound(plan, matrix, Rule(points, np.full(self.runs, 1 / self.runs)))
            bounds = [own, self._relaxed(plan)]
            best = min(bound.value(rng) for bound in bounds if bound is not None)
            efficiency = min(objective / best, 1.0) * max(
                1 - 2 * plan.criterion.integration_error - _MARGIN, 0.0
            )
        else:
            findings.append("the design is singular: it cannot estimate every parameter")
        total = self.runs + len(plan.fixed_rows)
        return Certificate(
            claim=f"{self._what()}, with a bound on their {self.criterion}-efficiency",
            holds=not findings,
            findings=tuple(findings),
            notes=self._notes(plan),
            integration_error=plan.criterion.integration_error or None,
            efficiency=efficiency,
            value=plan.criterion.value(objective / total),
            scope=self._scope(places),
        )

    def _relaxed(self, plan: Plan) -> Bound | None:
        evidence = Rule(self.relaxed_points, self.relaxed_weights)
        usable = (evidence.weights > 0) & (evidence.weights <= 1)
        evidence = evidence.subset(usable & plan.space.domain.contains(evidence.points))
        return Bound.relaxed(plan, evidence) if len(evidence.weights) else None

    def _require_consistent(self, space: Space, count: int) -> None:
        """The verb sees to all this, but a file goes round it."""
        as_choice(self.criterion, "criterion", LETTERS)
        layout = self.layout
        if not (
            self.order.shape == (layout.runs,) == (self.runs,)
            and 0 <= self.order.min() <= self.order.max() < count
            and layout.sizes.min() > 0
            and 0 <= (layout.ratio or 0.0) < np.inf
            and not (self.has_units and self.block_sizes is not None)
            and (self.candidates is not None or space.domain.is_finite or factors_of(space))
        ):
            raise InvalidInput("its plan must give each run a point and a block, and does not.")
        if space.responses > 1 or not space.is_real:
            raise InvalidInput(f"its plan must be for one real response; got {space!r}.")

    def _what(self) -> str:
        if self.has_units:
            return f"{self.runs} runs on given units"
        if self.block_sizes is None:
            return f"{self.runs} whole runs"
        kind = "whole plot" if len(self.held) else "block"
        return f"{self.runs} runs in {counted(len(self.block_sizes), kind)}"

    def _scope(self, places: Places) -> Scope:
        if self.candidates is not None:
            return "candidates"
        return "search" if places.listed is None else "domain"

    def _notes(self, plan: Plan) -> tuple[str, ...]:
        notes = [f"the efficiency is against the best {self._what()}; a bound below 1 is usual"]
        notes += plan.space.assumptions
        if plan.layout.ratio is None:
            notes.append(
                "block effects are fixed, so the criterion is of differences within blocks"
            )
        elif self.block_sizes is not None:
            notes.append(
                f"block effects are random, with a variance ratio of {self.variance_ratio:g}"
            )
        if self.existing is not None:
            block = "" if self.block_sizes is None else ", which are a block of their own"
            notes.append(f"the criterion includes {len(self.existing)} existing runs{block}")
        if isinstance(plan.criterion, MeanVariance) and plan.criterion.average:
            notes.append(plan.criterion.average)
        if plan.dependent:
            names = ", ".join(map(plan.space.name_of, plan.dependent))
            notes.append(f"left out, as combinations of earlier functions: {names}")
        return tuple(notes)
