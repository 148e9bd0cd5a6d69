"""How many orbits of each kind a symmetric rule can use, found by counting unknowns."""

import math
from fractions import Fraction

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.solvers.fewer.equations import Equations, Orbits, row_space
from cvxdesign.solvers.fewer.scatter import Scatter

# A projector keeps a direction whole or removes it; this tells the two apart.
_KEPT = 1e-3
# Points drawn on each stratum, beyond one for each equation.
_SPARE_POINTS = 200
# A random layout has about this part of the short orbits that could be of use.
_SHORT_SHARE = 0.6
# Random layouts drawn in the hope of a given size.
_DRAWS = 40


class Layout:
    """The kinds of orbit that fit in the domain, for one set of equations.

    Attributes
    ----------
    needed
        The number of equations that do not hold of themselves.
    freedom
        The unknowns in one orbit, for each stratum.
    estimate
        The least size at which there can be as many unknowns as equations.
    """

    def __init__(self, equations: Equations, scatter: Scatter, rng: np.random.Generator) -> None:
        self.equations, self._scatter, self._rng = equations, scatter, rng
        group = equations.group
        self.needed = equations.count - equations.equal_weights
        self.freedom = np.zeros(len(group.sizes), dtype=np.int64)
        # For each kind of short orbit: points on it, and how many orbits add independent unknowns.
        self._pools: dict[int, Rule] = {}
        self._quotas: dict[int, int] = {}
        size = Fraction(0)
        seen, covered = np.empty((0, equations.count)), 0
        for kind in sorted(set(group.kinds.tolist()) - {0}, key=lambda kind: group.sizes[kind]):
            pool = self._pool_on(kind)
            if not len(pool.weights):
                continue
            freedom = self._measure_freedom(kind, pool.points[:1])
            span = row_space(equations.values(pool.points)).T
            self._pools[kind], self._quotas[kind] = pool, math.ceil(len(span) / max(freedom, 1))
            if freedom:
                # Short orbits are the cheapest unknowns, for the functions that they tell apart.
                seen = row_space(np.vstack([seen, span])).T
                size += Fraction(int(group.sizes[kind]) * (len(seen) - covered), freedom)
                covered = len(seen)
        point = scatter.draw(1).points
        self.freedom[0] = equations.geometry.domain.tangents(point).shape[-1]
        self.freedom[0] += not equations.equal_weights
        size += Fraction(group.order * max(self.needed - covered, 0), int(self.freedom[0]))
        self.estimate = math.ceil(size)

    def _pool_on(self, stratum: int) -> Rule:
        points, weights, _ = self._scatter.draw(self.equations.count + _SPARE_POINTS)
        points, is_inside = self.equations.geometry.place(points, np.full(len(points), stratum))
        return Rule(points, weights).subset(is_inside)

    def _measure_freedom(self, kind: int, point: Floats) -> int:
        group = self.equations.group
        tangents = self.equations.geometry.domain.tangents(point)[0]
        kept = np.linalg.pinv(tangents) @ group.projectors[kind] @ tangents
        freedom = int(np.linalg.matrix_rank(kept, _KEPT)) + (not self.equations.equal_weights)
        self.freedom[group.kinds == kind] = freedom
        return freedom

    def slack(self, strata: Ints) -> int:
        """Unknowns less equations."""
        return int(self.freedom[strata].sum()) - self.needed

    def open_kinds(self, strata: Ints) -> list[int]:
        """The short kinds that have room for another orbit."""
        kinds = self.equations.group.kinds[strata]
        return [kind for kind, quota in self._quotas.items() if (kinds == kind).sum() < quota]

    def kinds_with_unknowns(self, unknowns: float) -> Ints:
        """Random kinds of orbit with more than so many unknowns."""
        short = self._short_kinds()
        full = (unknowns - self.freedom[short].sum()) / self.freedom[0]
        return np.pad(short, (0, max(math.ceil(full), 0) + 1))

    def kinds_of_size(self, size: int) -> Ints | None:
        """Random kinds of orbit with exactly ``size`` points, and enough unknowns if possible."""
        group, kinds = self.equations.group, None
        for _ in range(_DRAWS):
            short = self._short_kinds()
            full, left = divmod(size - int(group.sizes[short].sum()), group.order)
            if full >= 0 and not left and self.slack(kinds := np.pad(short, (0, full))) >= 0:
                break
        return kinds

    def _short_kinds(self) -> Ints:
        share = self._rng.uniform(2 * _SHORT_SHARE - 1, 1)
        counts = [self._rng.binomial(quota, share) for quota in self._quotas.values()]
        return np.repeat(np.array(list(self._quotas), dtype=np.int64), counts)

    def scatter(self, kinds: Ints) -> Orbits:
        """Random orbits of these kinds."""
        points, weights, _ = self._scatter.draw(len(kinds))
        for kind, pool in self._pools.items():
            count = int(np.count_nonzero(chosen := kinds == kind))
            rows = self._rng.choice(len(pool.weights), count, replace=count > len(pool.weights))
            points[chosen], weights[chosen] = pool.points[rows], pool.weights[rows]
        return self.weighed(Orbits(points, weights * self.equations.group.sizes[kinds], kinds))

    def weighed(self, orbits: Orbits) -> Orbits:
        """The orbits with weights that sum to 1, and are equal on all points if they must be."""
        weights = orbits.weights
        if self.equations.equal_weights:
            weights = self.equations.group.sizes[orbits.strata] * (weights > 0)
        return orbits._replace(weights=weights / weights.sum())
