"""How many orbits of each kind a symmetric rule can use, found by counting unknowns."""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.solvers.equations import Equations, Orbits, row_space
from cvxdesign.solvers.scatter import Scatter, Window

# A direction this much shorter than the longest is rounding.
_FLAT = 1e-9


class Layout:
    """The kinds of orbit that fit in the domain, for one set of equations.

    Attributes
    ----------
    freedom
        The unknowns in one orbit, for each stratum.
    quota
        For each kind, the most orbits that still add independent unknowns.
    estimate
        About the size at which unknowns and equations balance.
    """

    def __init__(
        self, equations: Equations, scatter: Scatter | Window, rng: np.random.Generator
    ) -> None:
        self.equations, self._scatter, self._rng = equations, scatter, rng
        group = equations.group
        self.needed = equations.count - equations.equal_weights
        self.freedom = np.zeros(len(group.sizes), int)
        self.quota: dict[int, int] = {}
        self.estimate = 0.0
        seen, covered = np.empty((0, equations.count)), 0
        for kind in sorted(set(group.kinds) - {0}, key=lambda kind: group.sizes[kind]):
            points = self._points_on(kind, 2 * equations.count + 8)
            if not len(points):
                continue
            freedom = self._set_freedom(kind, points[:1])
            values = row_space(equations.values(points)).T
            seen = row_space(np.vstack([seen, values])).T
            self.quota[kind] = -(-len(values) // max(freedom, 1))
            if freedom:
                self.estimate += group.sizes[kind] * (len(seen) - covered) / freedom
                covered = len(seen)
        freedom = self._set_freedom(0, scatter.draw(1).points)
        self.estimate += group.order * max(self.needed - covered, 0) / freedom

    def _points_on(self, stratum: int, count: int) -> Floats:
        strata = np.full(count, stratum)
        with np.errstate(all="ignore"):  # the center of a sphere has no nearest point
            points = self.equations.place(self._scatter.draw(count).points, strata)
        points = points[np.isfinite(points).all(axis=1)]
        return (
            points if self.equations.unwrapped else points[self.equations.domain.contains(points)]
        )

    def _set_freedom(self, kind: int, point: Floats) -> int:
        whole = self.equations.domain.tangents(point)[0]
        along = np.linalg.pinv(whole) @ self.equations.tangents(point, np.array([kind]))[0]
        freedom = np.linalg.matrix_rank(along, 1e-3) + (not self.equations.equal_weights)
        self.freedom[self.equations.group.kinds == kind] = freedom
        return int(freedom)

    def slack(self, strata: Ints) -> int:
        """Unknowns less equations."""
        return int(self.freedom[strata].sum()) - self.needed

    def open_kinds(self, strata: Ints) -> list[int]:
        """The special kinds that have room for another orbit."""
        kinds = self.equations.group.kinds[strata]
        return [kind for kind, quota in self.quota.items() if (kinds == kind).sum() < quota]

    def special_strata(self) -> Ints:
        """A random choice of short orbits."""
        counts = [self._rng.binomial(quota, 0.6) for quota in self.quota.values()]
        return np.repeat(np.array(list(self.quota), int), counts)

    def strata_with_unknowns(self, unknowns: float) -> Ints:
        """A random layout with at least so many unknowns."""
        special = self.special_strata()
        general = np.ceil((unknowns - self.freedom[special].sum()) / self.freedom[0])
        return np.append(special, np.zeros(max(int(general), int(not len(special))), int))

    def strata_of_size(self, size: int) -> Ints | None:
        """A random layout of exactly ``size`` points, or None if a few draws find none."""
        group = self.equations.group
        for _ in range(30):
            special = self.special_strata()
            general, left = divmod(size - int(group.sizes[special].sum()), group.order)
            if general >= 0 and not left:
                return np.append(special, np.zeros(general, int))
        return None

    def scatter(self, strata: Ints) -> Orbits:
        """Random orbits on these strata."""
        points, weights, _ = self._scatter.draw(len(strata))
        points = self.equations.place(points, strata) if strata.any() else points
        return self.weighed(Orbits(points, weights * self.equations.group.sizes[strata], strata))

    def weighed(self, orbits: Orbits) -> Orbits:
        """The orbits with weights that sum to 1, and are equal on all points if they must be."""
        weights = orbits.weights
        if self.equations.equal_weights:
            weights = self.equations.group.sizes[orbits.strata] * (weights > 0)
        return orbits._replace(weights=weights / weights.sum())
