"""How good any design can be over scenarios: each one's polar inequality, summed with shares.

For any Lₖ, Φₖ(w) ≤ trace(Mₖ(w) Lₖ Lₖ*) / Φₖ∞(Lₖ Lₖ*), which is linear in w. A goal is concave and
homogeneous, so with its shares yₖ at any design v, and its multipliers λ on the pieces,

    e^goal(w) ≤ Σ yₖ aₖ Φₖ(w) / Φₖ(v),

where aₖ is e^goal(v) for a mean, and the efficiency of v in scenario k for the worst case. The
weight set's support function then bounds every design at once.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from cvxdesign.core.arrays import Floats, Rule, Values
from cvxdesign.domains.peaks import climb
from cvxdesign.experiment.scenarios.ensemble import Ensemble
from cvxdesign.experiment.scenarios.goals import Goal

# A scenario whose term is below this part of the total only has to be counted, not looked at.
_IDLE = 1e-12


@dataclass(frozen=True, eq=False)
class ScenarioWitness:
    """A design whose gradients are the dual point, with multipliers of the pieces and the region.

    It need not be feasible. A poor one weakens the bound, and cannot falsify it.
    """

    rule: Rule
    of_pieces: Floats
    of_region: Floats | None = None


@dataclass(frozen=True, eq=False)
class Tangent:
    """goal(w) ≤ ``level`` + log(``fixed`` + Σ wᵢ Σₖ ‖fₖ(xᵢ) Lₖ‖²), with Lₖ in ``factors``."""

    ensemble: Ensemble
    witness: ScenarioWitness
    factors: Values
    level: float
    fixed: float
    guide: "Tangent | None" = None

    def at(self, points: Floats) -> Floats:
        """The sensitivity. Its mean under the witness is 1 − ``fixed``."""
        return self.ensemble.total_sensitivities(self.factors, points)

    def net(self, sensitivities: Floats) -> Floats:
        """The candidates' sensitivities, less the term of the constraints."""
        return self.ensemble.base.allowed.net(sensitivities, self.witness.of_region)

    def bound(self, largest: float) -> float:
        """The most that the goal can be, if no allowed weights have a larger mean sensitivity."""
        total = largest + self.fixed
        return self.level + math.log(total) if total > 0 else math.inf

    def peaks(self, near: Floats) -> tuple[Floats, Floats]:
        """Local maxima of the sensitivity on a continuous domain, and its values there."""
        starts = self.starts(near)
        line = replace(self, ensemble=self.ensemble.for_search(starts))
        frames = (self.guide or line).ensemble.frames
        return climb(self.ensemble.space.domain, line.at, frames, starts)

    def starts(self, near: Floats) -> Floats:
        """These points, and the promising ones of the domain's survey."""
        survey, at = self.ensemble.base.continuum.survey, (self.guide or self).at
        space = self.ensemble.space
        found = survey.starts(at, at(survey.points), space.dimension)
        width = len(self.ensemble) * space.dimension
        return space.domain._across_levels(at, np.vstack([near, found]), width)

    def largest(self) -> float:
        """The largest mean sensitivity of allowed weights; on a continuum, as far as is found."""
        base = self.ensemble.base
        if base.candidates.can_move:
            return float(self.peaks(self.witness.rule.points)[1].max())
        return self.largest_on_grid()

    def largest_on_grid(self) -> float:
        """The same on the candidates' table."""
        base = self.ensemble.base
        return base.allowed.support(self.net(self.at(base.candidates.take()))).most


def tangent(ensemble: Ensemble, goal: Goal, witness: ScenarioWitness) -> Tangent | None:
    """The linear bound that a witness gives, or None if it gives none."""
    rule, multipliers = witness.rule, witness.of_pieces
    if not len(rule.weights) or not (np.isfinite(rule.weights).all() and rule.weights.min() >= 0):
        return None
    roots, vectors = ensemble.spectra(ensemble.features(rule.points), rule.weights)
    if not np.isfinite(logs := ensemble.log_objectives(roots, vectors)).all():
        return None
    pieces = goal.pieces(logs)
    if multipliers.shape != pieces.shape or not 0 < multipliers.max() < math.inf:
        return None
    # The bound holds for any multipliers that sum to 1, so the negligible ones may as well be 0.
    multipliers = np.where(multipliers > _IDLE * multipliers.max(), multipliers, 0.0)
    terms = multipliers / multipliers.sum() * np.exp(pieces - pieces.min())
    shares = goal.shares(logs, terms / terms.sum())
    active = np.flatnonzero(shares)
    ensemble = ensemble if len(active) == len(ensemble) else ensemble.among(active)
    factors = ensemble.gradients(roots[active], vectors[active])
    polars = np.array([c.polar(f, None) for c, f in zip(ensemble.criteria, factors, strict=True)])
    if not ((polars > 0) & (polars < math.inf)).all():
        return None
    factors = factors * np.sqrt(shares[active] / (polars * np.exp(logs[active])))[:, None, None]
    fixed = float(np.linalg.norm(ensemble.fixed_rows @ factors)) ** 2
    level = float(pieces.min() + np.log(terms.sum()))
    return Tangent(
        ensemble, witness, factors, level, fixed, goal.guide and tangent(*goal.guide, witness)
    )


def dual_bound(ensemble: Ensemble, goal: Goal, witness: ScenarioWitness) -> float:
    """An upper bound on the goal, for every allowed design."""
    found = tangent(ensemble, goal, witness)
    return math.inf if found is None else found.bound(found.largest())
