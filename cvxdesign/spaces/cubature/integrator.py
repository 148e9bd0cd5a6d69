"""One look at some functions, with its own random points, and integrals that respect it."""

import copy
from typing import Self

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import Whitening, whiten
from cvxdesign.domains.cubes import Cubes, Intervals
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.measure import measure_of
from cvxdesign.domains.outskirts import outskirts
from cvxdesign.spaces.cubature.cells import cell_cubature
from cvxdesign.spaces.cubature.integrand import Cubature, Evaluate, Integrand, NotFinite
from cvxdesign.spaces.cubature.ladder import first_nodes, ladder_cubature, unseen, worst_fitted
from cvxdesign.spaces.cubature.product import kinked_axes, product_cubature
from cvxdesign.spaces.cubature.survey import (
    Probes,
    breakpoints,
    climb,
    corners,
    covering_rows,
    long_rows,
    rows_of_five,
    survey,
)

# Random points on a domain that has no parameters, where they are the only other evidence.
_SAMPLE = 8192
# Of more extra points than this a random part is examined, to bound the cost.
_MOST_EXTRA_POINTS = 20_000
# An error that is well under the default tolerance.
CONVERGED = 1e-11


class Integrator:
    """Surveys the functions ``evaluate``, and integrates functions made from them.

    Attributes
    ----------
    points
        Where the functions were seen.
    whitening
        A basis of all that were independent there.
    """

    points: Floats
    whitening: Whitening

    def __init__(self, domain: Domain, evaluate: Evaluate, width: int, seed: int) -> None:
        self._domain, self._evaluate, self._seed = domain, evaluate, seed
        self._cubes = measure_of(domain).cubes()
        rng = np.random.default_rng([seed, 0])
        if self._cubes is None:
            self._sample = domain.sample(max(_SAMPLE, 2 * width), rng)
            self._others = self._finite(
                np.vstack(
                    [domain.candidates(_SAMPLE // 4, rng), outskirts(domain, _SAMPLE // 4, rng)]
                )
            )
            self.points = np.vstack([self._sample, self._others, first_nodes(domain)])
            self._see(evaluate(self.points))
            return
        rows = survey(self._cubes, evaluate, width, rng)
        self.points = rows.points[::5]
        self._see(rows.values)
        self._breakpoints, self._smooth = self._breakpoints_among(self._cubes, rows, None)
        if self._cubes.order > 1:
            self._find_rims(self._cubes, np.random.default_rng([seed, 3]))
        if len(self._breakpoints.t):
            self._climb(self._cubes, rng)

    def rank_with(self, points: Floats) -> int:
        """The number of independent functions, if they are seen at these points too."""
        if not self.whitening.dependent:
            return self.whitening.rank
        # The survey keeps just off the boundary, and a layer may be thinner still.
        points = np.vstack([points, self._finite(self._special_points())])
        values = np.vstack([self._values, self._evaluate(points)])
        return max(whiten(Rows(values)).rank, self.whitening.rank)

    def through(self, points: Floats) -> Self:
        """An integrator that also heeds what these points show; this one if that is nothing."""
        rng = np.random.default_rng([self._seed, 1])
        if len(points) > _MOST_EXTRA_POINTS:
            points = rng.choice(points, _MOST_EXTRA_POINTS, replace=False)
        wider = copy.copy(self)
        if self._cubes is None:
            wider._others = np.vstack([self._others, points])
            return wider
        rows = rows_of_five(self._cubes, self._evaluate, *self._cubes.locate(points), rng)
        found = self._breakpoints_among(self._cubes, rows, self._smooth)[0]
        if not len(found.t):
            return self
        wider._breakpoints = found.plus(self._breakpoints)
        return wider

    def integrate(
        self, evaluate: Evaluate, width: int, noise: float, known: Cubature | None = None
    ) -> Cubature:
        """A rule for the means and the Gram matrix of functions of about unit size.

        The domain's own rules do not depend on the seed, so one that is ``known`` is not sought
        again, only checked.
        """
        rng = np.random.default_rng([self._seed, 2])

        def ladder() -> Cubature:
            if known is not None and known.is_domains_own:
                return known
            return ladder_cubature(self._domain, evaluate, width, noise)

        if self._cubes is None:
            found = ladder()
            missed = unseen(found.rule, evaluate, self._sample, self._others, noise, rng)
            return found._replace(errors=found.errors + missed)
        integrand = Integrand(self._cubes, evaluate, width, noise, rng)
        if len(self._cubes.shares) > 1:
            return cell_cubature(integrand, self._breakpoints, first_size=2 + self._seed % 2)
        if isinstance(self._cubes, Intervals) or self._cubes.order == 1:
            return product_cubature(integrand, 0, self._breakpoints.t)
        if len(self._breakpoints.t) or kinked_axes(integrand, self._breakpoints.t):
            # A kink across a coordinate is easy if that coordinate is one of the parameters.
            suspects = self._suspects(evaluate, rng)
            choices = [
                (Integrand(cubes, evaluate, width, noise, rng), cubes.locate(suspects)[1])
                for cubes in self._cubes.turned()
            ]
            integrand, through = min(choices, key=lambda choice: kinked_axes(*choice))
            return product_cubature(integrand, 0, through)
        if self._cubes.order == 2:
            return product_cubature(integrand, 0, self._breakpoints.t)
        # In more dimensions, a round or pointed domain's own rules suit smooth functions best.
        if (found := ladder()).errors.max() <= max(CONVERGED, 8 * noise):
            return found
        through = self._cubes.locate(self._suspects(evaluate, rng))[1]
        return min(found, product_cubature(integrand, 0, through), key=_largest_error)

    def _suspects(self, evaluate: Evaluate, rng: np.random.Generator) -> Floats:
        """The points that lines must pass through, on a round or pointed domain.

        In curved parameters even a linear function has fourth differences, which can hide a cap.
        Two parameters are probed densely enough; with more, a fit in the coordinates looks too.
        """
        if self._breakpoints.t.shape[1] <= 2:
            return self._breakpoints.points
        points = self._finite(self._domain.candidates(_SAMPLE, rng))
        return np.vstack([self._breakpoints.points, worst_fitted(evaluate, points)])

    def require_finite(self) -> None:
        """Raise if a function is not finite at a corner or a landmark."""
        if len(points := self._special_points()):
            self._evaluate(points)

    def _special_points(self) -> Floats:
        if self._cubes is None:
            return np.empty((0, self._domain.dim))
        tips = corners(self._cubes, _SAMPLE, np.random.default_rng(0))
        t = np.vstack([tips, self._cubes.landmarks()])
        return self._cubes.place(np.zeros(len(t), dtype=np.int64), t)

    def _see(self, values: Values) -> None:
        self.whitening = whiten(Rows(values))
        self._values = values

    def _breakpoints_among(
        self, cubes: Cubes, rows: Probes, smooth: float | None
    ) -> tuple[Probes, float]:
        noise = EPS * self.whitening.condition
        return breakpoints(cubes, rows, self.whitening.apply(rows.values), noise, smooth)

    def _find_rims(self, cubes: Cubes, rng: np.random.Generator) -> None:
        """Add breakpoints for the bumps without tails that only long rows meet."""
        rows = long_rows(cubes, self._evaluate, rng)
        if self.whitening.dependent:
            self.points = np.vstack([self.points, rows.points])
            self._see(np.vstack([self._values, rows.values]))
        basis, noise = self.whitening.apply, EPS * self.whitening.condition
        if (short := covering_rows(cubes, self._evaluate, rows, basis, noise)) is not None:
            found = self._breakpoints_among(cubes, short, self._smooth)[0]
            self._breakpoints = self._breakpoints.plus(found)

    def _climb(self, cubes: Cubes, rng: np.random.Generator) -> None:
        """A peak may have been seen only by its far tail, which says little of its size."""
        whitening, starts = self.whitening, self._breakpoints
        # Each breakpoint follows the function that is largest there.
        followed = np.abs(whitening.apply(starts.values)).argmax(axis=1)

        def magnitude(values: Values) -> Floats:
            columns = np.repeat(whitening.transform.T[followed], len(values) // len(followed), 0)
            with np.errstate(all="ignore"):
                return np.nan_to_num(np.abs((values * columns).sum(axis=1)), nan=np.inf)

        tops, near = climb(cubes, self._evaluate, starts, magnitude, rng)
        has_risen = magnitude(tops.values) / 2 > magnitude(starts.values)
        risen = tops.take(np.flatnonzero(has_risen))
        # Searches from several sides of one peak meet at its top.
        self._breakpoints = risen.take(np.unique(followed[has_risen], return_index=True)[1]).plus(
            starts
        )
        self.points = np.vstack([self.points, near.points])
        self._see(np.vstack([self._values, near.values]))

    def _finite(self, points: Floats) -> Floats:
        try:
            if len(points):
                self._evaluate(points)
        except NotFinite as error:
            return points[~error.rows]
        return points


def _largest_error(cubature: Cubature) -> float:
    return float(cubature.errors.max())
