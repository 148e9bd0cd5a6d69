"""The kinds of orbit under one group, their unknowns, and random starts made of them.

Kind 0 is the full orbit, and the others are called short.
"""

import math
from fractions import Fraction

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.core.blocks import blocks
from cvxdesign.solvers.elimination.equations import OrbitEquations, Orbits, row_space

# Starts are drawn from a sample of this many points, and this many more for each moment.
_SAMPLE = 1000
_SAMPLE_PER_MOMENT = 4
# The singular values of a projector are 0 or at least 1, and this tells the two apart.
_PROJECTOR_RANK_TOLERANCE = 1e-3
# Points drawn on each stratum, beyond one for each equation.
_SPARE_POINTS = 200
# So many of those spare points are enough to span the functions on the stratum.
_SPANNING = 20
# A random start has about this part of the short orbits that could be of use.
_SHORT_SHARE = 0.6
# Random combinations of kinds that are drawn in search of a given size.
_DRAWS = 40


class StartSampler:
    """Random starting points, with a density ∝ ‖h(x)‖ and weights inverse to it.

    The nodes of a good rule are spread like that: h is large near an edge and in a tail.
    """

    def __init__(self, equations: OrbitEquations, rng: np.random.Generator) -> None:
        self._rng = rng
        self._source = equations.geometry.window or equations.moments.domain
        is_homogeneous = not equations.geometry.has_edge and not equations.moments.has_tails
        self._is_uniform = equations.equal_weights or is_homogeneous
        if not self._is_uniform:
            self._sample = self._source.sample(_SAMPLE + _SAMPLE_PER_MOMENT * equations.count, rng)
            parts = (self._sample[block] for block in blocks(len(self._sample), equations.count))
            lengths = np.concatenate([np.linalg.norm(equations.values(x), axis=1) for x in parts])
            self._density = lengths / lengths.sum()

    def draw(self, count: int) -> Rule:
        """Points, with weights in about the right proportions."""
        if self._is_uniform or 2 * count > len(self._sample):
            return Rule(self._source.sample(count, self._rng), np.ones(count))
        rows = self._rng.choice(len(self._sample), count, replace=False, p=self._density)
        return Rule(self._sample[rows], 1 / (len(self._sample) * self._density[rows]))


class OrbitStructure:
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

    def __init__(
        self, equations: OrbitEquations, sampler: StartSampler, rng: np.random.Generator
    ) -> None:
        self.equations, self._sampler, self._rng = equations, sampler, rng
        group = equations.group
        # Equal weights have the right sum of themselves, and are not unknowns.
        self.needed = equations.count - 1 if equations.equal_weights else equations.count
        self._weight_unknowns = 0 if equations.equal_weights else 1
        self.freedom = np.zeros(len(group.sizes), dtype=np.int64)
        # For each kind of short orbit: points on it, and how many orbits add independent unknowns.
        self._points_on: dict[int, Rule] = {}
        self._quotas: dict[int, int] = {}
        # How many functions are told apart by each kind together with the shorter ones.
        self._covered: dict[int, int] = {}
        size = Fraction(0)
        seen, covered = np.empty((0, equations.count)), 0
        self._pinned = np.array(list(group.pins), dtype=np.int64)
        if group.pins:
            self.freedom[self._pinned] = self._weight_unknowns
            size += len(group.fixed_points)
            if self._weight_unknowns:
                seen = row_space(equations.values(group.fixed_points)).T
                covered = len(seen)
        short_kinds = set(group.kinds.tolist()) - {0, *group.pins}
        for kind in sorted(short_kinds, key=lambda kind: group.sizes[kind]):
            sample = self._sample_on(kind)
            if not len(sample.weights):
                continue
            freedom = self._measure_freedom(kind, sample.points[:1])
            span = row_space(equations.values(sample.points[: equations.count + _SPANNING])).T
            self._points_on[kind] = sample
            self._quotas[kind] = math.ceil(len(span) / max(freedom, 1))
            if freedom:
                # Short orbits are the cheapest unknowns, for the functions that they tell apart.
                seen = row_space(np.vstack([seen, span])).T
                size += Fraction(int(group.sizes[kind]) * (len(seen) - covered), freedom)
                covered = self._covered[kind] = len(seen)
        point = sampler.draw(1).points
        self.freedom[0] = equations.geometry.domain.tangents(point).shape[-1]
        self.freedom[0] += self._weight_unknowns
        size += Fraction(group.order * max(self.needed - covered, 0), int(self.freedom[0]))
        self.estimate = math.ceil(size)

    def _sample_on(self, stratum: int) -> Rule:
        points, weights, _ = self._sampler.draw(self.equations.count + _SPARE_POINTS)
        group, strata = self.equations.group, np.full(len(points), stratum)
        if self.equations.moments.has_tails:
            # Projection alone would leave no start in the tails of an axis.
            points = group.turned_onto(points, strata)
        points, is_inside = self.equations.geometry.place(points, strata)
        return Rule(points, weights).subset(is_inside)

    def _measure_freedom(self, kind: int, point: Floats) -> int:
        group = self.equations.group
        tangents = self.equations.geometry.domain.tangents(point)[0]
        kept = np.linalg.pinv(tangents) @ group.projectors[kind] @ tangents
        directions = int(np.linalg.matrix_rank(kept, _PROJECTOR_RANK_TOLERANCE))
        freedom = directions + self._weight_unknowns
        self.freedom[group.kinds == kind] = freedom
        return freedom

    def slack(self, strata: Ints) -> int:
        """Unknowns less equations."""
        return int(self.freedom[strata].sum()) - self.needed

    def has_room_below(self, size: float) -> bool:
        """Whether orbits add up to fewer points than this, and yet to at least the ``estimate``."""
        group = self.equations.group
        totals = {len(group.fixed_points)}
        for kind, quota in self._quotas.items():
            step = int(group.sizes[kind])
            totals = {total + step * n for total in totals for n in range(quota + 1)}
        least = (
            max(total, self.estimate + (total - self.estimate) % group.order) for total in totals
        )
        return min(least) < size

    def open_kinds(self, strata: Ints) -> list[int]:
        """The short kinds that have room for another orbit."""
        kinds = self.equations.group.kinds[strata]
        return [kind for kind, quota in self._quotas.items() if (kinds == kind).sum() < quota]

    def kinds_with_unknowns(self, unknowns: float, *, crowd: bool) -> Ints:
        """Random kinds of orbit with more than so many unknowns, which may ``crowd`` the strata."""
        short = self._short_kinds()
        if crowd:
            for kind, quota in self._quotas.items():
                if self.freedom[kind] > self._weight_unknowns:  # else the orbits would coincide
                    short = np.append(short, np.full(quota, kind))
        useful = float(self.freedom[self._pinned].sum())
        for kind, covered in self._covered.items():
            # Short orbits do nothing for the functions that vanish on all of them.
            useful += self.freedom[kind] * np.count_nonzero(short == kind)
            useful = min(useful, covered * unknowns / max(self.needed, 1))
        full = (unknowns - useful) / self.freedom[0]
        return np.pad(short, (0, max(math.ceil(full), 0) + 1))

    def kinds_of_size(self, size: int) -> Ints | None:
        """Random kinds of orbit with exactly ``size`` points, and enough unknowns if possible."""
        group, kinds = self.equations.group, None
        for _ in range(_DRAWS):
            short = self._short_kinds()
            full, left = divmod(size - int(group.sizes[short].sum()), group.order)
            if full >= 0 and not left:
                kinds = np.pad(short, (0, full))
                if self.slack(kinds) >= 0:
                    break
        return kinds

    def _short_kinds(self) -> Ints:
        share = self._rng.uniform(2 * _SHORT_SHARE - 1, 1)
        counts = [self._rng.binomial(quota, share) for quota in self._quotas.values()]
        short = np.repeat(np.array(list(self._quotas), dtype=np.int64), counts)
        return np.append(self._pinned, short)

    def random_orbits(self, kinds: Ints) -> Orbits:
        """Random orbits of these kinds."""
        points, weights, _ = self._sampler.draw(len(kinds))
        for kind, sample in self._points_on.items():
            chosen = kinds == kind
            count = int(np.count_nonzero(chosen))
            rows = self._rng.choice(len(sample.weights), count, replace=count > len(sample.weights))
            points[chosen], weights[chosen] = sample.points[rows], sample.weights[rows]
        is_pinned = self.equations.group.is_pinned(kinds)
        points[is_pinned] = self.equations.group.snap(points[is_pinned], kinds[is_pinned])
        weights = weights * self.equations.group.sizes[kinds]
        return self.equations.normalised(Orbits(points, weights, kinds))
