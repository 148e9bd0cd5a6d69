"""Where a design may put its points: a table, or a continuum. Each maximises a sensitivity."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from cvxdesign.core.arrays import EPS, Bools, Floats, Ints, Rule, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import PLAIN_CONDITION
from cvxdesign.domains.chart import Chart
from cvxdesign.domains.clusters import merge_clusters
from cvxdesign.domains.finite import FiniteDomain, PointSet, as_finite
from cvxdesign.domains.peaks import Survey, climb
from cvxdesign.experiment.information import Information
from cvxdesign.experiment.inspection import inspection_cost

_CLIMB_COST = 80  # Evaluations for each axis, to climb one peak.
_CLIMBS_PER_FUNCTION = 8  # Designs on a continuum rarely have more points.


@dataclass(frozen=True, eq=False)
class Candidates:
    """A table. ``rows`` is the space at ``points``, which is None for a whole finite domain."""

    can_move: ClassVar[bool] = False

    information: Information
    rows: Rows
    points: Floats | None

    @property
    def count(self) -> int:
        """The number of rows."""
        return self.rows.count

    @property
    def noise(self) -> float:
        """The relative rounding in a sensitivity as points move."""
        return 0.0

    def take(self, indices: Ints | None = None) -> Floats:
        """The points in these rows, or in all."""
        chosen = np.arange(self.count) if indices is None else indices
        return self._as_domain().take(chosen) if self.points is None else self.points[chosen]

    def features(self, indices: Ints | None = None) -> Values:
        """The whitened rows of some candidates, or of all."""
        chosen = np.arange(self.count) if indices is None else indices
        return self.information.whitening.apply(self.rows.take(chosen))

    def rule(self, indices: Ints, weights: Floats) -> Rule:
        """These weights on these candidates."""
        return Rule(self.take(indices), weights, indices)

    def located(self, rule: Rule) -> Rule:
        """The rule with its rows among the candidates; −1 for a point that is none."""
        return self._as_domain().located(rule)

    def among(self, indices: Ints) -> "Candidates":
        """A table of a few of the rows."""
        return Candidates(self.information, Rows(self.rows.take(indices)), self.take(indices))

    def on_grid(self) -> "Candidates":
        """The table alone, whose points stay where they are."""
        return self

    def targets(self) -> Floats:
        """The points at which predictions count: the table's, and those of existing runs."""
        return self.information.observed(self.take())

    def covers(self, points: Floats) -> Bools:
        """Which points are among the targets."""
        if self.points is None:
            return self._is_observable(points)
        return PointSet(self.targets()).contains(points)

    def sensitivities(self, factor: Values) -> Floats:
        """‖f L‖² for every row."""
        norms = self.information.whitening.squared_norms
        return np.concatenate(self.rows.map_blocks(lambda block, _: norms(block, factor, 0.0)))

    def largest(self, factor: Values, near: Floats) -> float:
        """The largest ‖f L‖² on the candidates and at the points ``near``."""
        on_rows = self.information.whitening.largest_squared_norm(self.rows, factor)[0]
        if self.points is None and self.information.space.domain.contains(near).all():
            return on_rows  # They are among the rows.
        return float(self.information.sensitivities(factor, near).max(initial=on_rows))

    def search_cost(self, near: int) -> int:
        """About how many sensitivities a certificate's ``largest`` takes, near so many points."""
        return self.count + (0 if self.points is None else near)

    def chart(self, points: Floats) -> Chart | None:
        """Coordinates in which these points can move, if they may."""
        return None

    def merged(self, rule: Rule, radius: float) -> Rule:
        """The design with each cluster within ``radius`` local units as one point, if they may."""
        return rule

    def _is_observable(self, points: Floats) -> Bools:
        """Which points are in the domain, or are existing runs, which may lie outside it."""
        inside, existing = self.information.space.domain.contains(points), self.information.existing
        return inside if existing is None else inside | PointSet(existing).contains(points)

    def _as_domain(self) -> FiniteDomain:
        if self.points is not None:
            return PointSet(self.points)
        return as_finite(self.information.space.domain)


@dataclass(frozen=True, eq=False)
class Unsearched(Candidates):
    """All of a continuous domain, with a bound on a sensitivity in the place of its maximum."""

    def covers(self, points: Floats) -> Bools:
        return self._is_observable(points)

    def largest(self, factor: Values, near: Floats) -> float:
        whitening, most = self.information.whitening, self.information.space.squared_norm_bound()
        if most == math.inf or whitening.condition > PLAIN_CONDITION:
            return math.inf
        rounding = 4 * EPS * PLAIN_CONDITION * len(factor)
        return most * (1 + rounding) * float(np.linalg.norm(whitening.transform @ factor, 2)) ** 2


@dataclass(frozen=True, eq=False)
class Continuum(Candidates):
    """All of a continuous domain. The table is a grid on it, and searches start from ``survey``."""

    can_move = True

    survey: Survey

    @cached_property
    def noise(self) -> float:
        # At the boundary, a polynomial's slope is up to about its number of terms.
        of_points = self.survey.grain * self.information.rank / 4
        return max(EPS * self.information.whitening.condition, of_points)

    def on_grid(self) -> Candidates:
        return Candidates(self.information, self.rows, self.points)

    def covers(self, points: Floats) -> Bools:
        return self._is_observable(points)

    def largest(self, factor: Values, near: Floats) -> float:
        return float(self.peaks(factor, near)[1].max())

    def search_cost(self, near: int) -> int:
        dim, rank = self.information.space.domain.dim, self.information.rank
        climbs = min(near, _CLIMBS_PER_FUNCTION * rank) + 2 * rank
        return inspection_cost(dim, rank) + _CLIMB_COST * dim * climbs

    def peaks(self, factor: Values, near: Floats) -> tuple[Floats, Floats]:
        """Local maxima of ‖f L‖², from the survey and from ``near``; and its values there."""
        information = self.information
        sensitivity = partial(information.sensitivities, factor)
        surveyed = squared_norms(self._surveyed @ factor)
        promising = self.survey.starts(sensitivity, surveyed, information.rank)
        highest = np.array([information.whitening.largest_squared_norm(self.rows, factor)[1]])
        starts = np.vstack([near, promising, self.take(highest)])
        starts = information.space.domain._across_levels(sensitivity, starts, information.rank)
        return climb(information.space.domain, sensitivity, information.frames, starts)

    def chart(self, points: Floats) -> Chart:
        return Chart(self.information.space.domain, points, self.information.frames(points))

    def merged(self, rule: Rule, radius: float) -> Rule:
        frames = self.information.frames(rule.points)
        return merge_clusters(self.information.space.domain, rule, frames, radius)

    @cached_property
    def _surveyed(self) -> Values:
        if self.points is self.survey.points:
            return self.features()
        return self.information.features(self.survey.points)
