"""The moment equations of a rule that a group maps to itself.

Such a rule is exact as soon as it integrates the invariant functions, and for those one point
stands for its whole orbit. A group of order g divides both equations and unknowns by about g.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints, Rule
from cvxdesign.domains.group import Group
from cvxdesign.spaces.moments import Moments

# A sampled function this much smaller than the largest is zero, up to rounding.
_RANK_TOLERANCE = 1e-9
# Invariant functions agree along an orbit to rounding; others differ by about their own size.
_INVARIANCE_TOLERANCE = 1e-6

# Nominal seconds, fitted to one core of a recent processor.
_PER_CALL = 5e-4
_PER_POINT = 1e-6
_PER_VALUE = 6e-9
_PER_FLOP = 2.2e-11


class Orbits(NamedTuple):
    """One point of each orbit, the orbit's whole weight, and its stratum. Any leading axes."""

    points: Floats
    weights: Floats
    strata: Ints

    def subset(self, keep: Ints | Bools | int) -> "Orbits":
        """The chosen entries along the first axis."""
        return Orbits(*(part[keep] for part in self))

    def joined(self, other: "Orbits") -> "Orbits":
        """These orbits, and then the others."""
        return Orbits(*map(np.concatenate, zip(self, other, strict=True)))


class Equations:
    """Σ wᵢ h(xᵢ) = ``target``, where h = (g · ``scale``) @ ``basis`` for the moments g.

    With ``unwrapped``, trigonometric moments are solved on the whole of R^d.
    """

    def __init__(
        self,
        moments: Moments,
        group: Group,
        scale: Floats,
        basis: Floats | None = None,
        *,
        equal_weights: bool = False,
        unwrapped: bool = False,
    ) -> None:
        self.moments = moments
        self.domain = moments.domain
        self.group = group
        self.equal_weights = equal_weights
        self.unwrapped = unwrapped
        self._scale, self._is_scaled = scale, bool((scale != 1).any())
        self._basis = basis
        # Where each invariant function is one of the moments, picking them beats a product.
        self._columns = None
        if basis is not None:
            share = np.square(basis).sum(axis=1)
            if np.allclose(share, share.round(), rtol=0, atol=_INVARIANCE_TOLERANCE**2):
                self._columns = np.flatnonzero(share.round())
        self.target = self._reduce(moments.target[None])[0]
        self.count = len(self.target)

    def _reduce(self, values: Floats) -> Floats:
        if self._is_scaled:
            values = values * self._scale
        if self._columns is not None:
            return values.take(self._columns, axis=-1)
        if self._basis is None:
            return values
        flat = values.reshape(-1, self.moments.count)
        return (flat @ self._basis).reshape(*values.shape[:-1], -1)

    def values(self, points: Floats) -> Floats:
        """Shape ``(N, count)``."""
        return self._reduce(self.moments.values(points))

    def jet(self, points: Floats) -> Floats:
        """Values and then partial derivatives, shape ``(N, 1 + dim, count)``."""
        values, gradients = self.moments.jet(points)
        return self._reduce(np.concatenate([values[:, None], gradients.mT], axis=1))

    def tangents(self, points: Floats, strata: Ints) -> Floats:
        """The directions ``(N, dim, k)`` in which each point can move on its stratum."""
        tangents = self.domain.tangents(points)
        return self.group.projectors[strata] @ tangents if strata.any() else tangents

    def place(self, points: Floats, strata: Ints) -> Floats:
        """Near points that lie on their strata and in the domain."""
        points = self.group.snap(points, strata)
        return points if self.unwrapped else self.group.snap(self.domain.project(points), strata)

    def size(self, orbits: Orbits) -> int:
        """The number of points in all the orbits."""
        return int(self.group.sizes[orbits.strata].sum())

    def rule(self, orbits: Orbits) -> Rule:
        """Every point of every orbit."""
        sizes = self.group.sizes[orbits.strata]
        points = self.group.expand(orbits.points, orbits.strata)
        return Rule(points, np.repeat(orbits.weights / sizes, sizes))

    @cached_property
    def is_bounded(self) -> bool:
        """Whether a long step along the domain ever meets an edge."""
        points = self.domain.sample(8, np.random.default_rng(0))
        far = points + 10 * self.domain.tangents(points)[..., 0]
        near = self.domain.project(far)
        lost = self.domain.displacement(near, far)[..., None]
        return bool(np.abs(np.linalg.pinv(self.domain.tangents(near)) @ lost).max() > 1e-6)

    def work(self, orbits: int, trials: int = 1) -> float:
        """The cost of one iteration on several trials at once, in nominal seconds."""
        is_dense = self._basis is not None and self._columns is None
        return _PER_CALL + trials * self._trial_work(orbits, self.count, is_dense)

    def typical_work(self, order: int) -> float:
        """The same for one trial of a likely size, under a group of this order."""
        count = -(-self.count // order)
        return _PER_CALL + self._trial_work(count // (1 + self.domain.dim) + 1, count, order > 1)

    def _trial_work(self, orbits: int, count: int, is_dense: bool) -> float:
        rows, whole = orbits * (1 + self.domain.dim), self.moments.count
        side = min(rows, count)
        flops = side**2 * (max(rows, count) + side / 2) + is_dense * 2 * rows * whole * count
        return orbits * _PER_POINT + rows * whole * _PER_VALUE + flops * _PER_FLOP

    def invariant(self, group: Group, draw: Callable[[int], Floats]) -> "Equations | None":
        """The equations of a rule with this symmetry, or None unless the group keeps these."""
        # Twice as many points as there are likely to be invariant functions.
        points = draw(2 * self.count // group.order + 20)
        single = self.values(points)
        lengths = np.linalg.norm(single, axis=1, keepdims=True)
        others = self.values(np.concatenate(group.images(points)[1:])).reshape(-1, *single.shape)
        means = (single + others.sum(axis=0)) / (group.order * lengths)
        basis = row_space(means)
        errors = (single / lengths - means) @ basis, self.target - basis @ (self.target @ basis)
        if len(basis.T) == len(points) or max(abs(e).max() for e in errors) > _INVARIANCE_TOLERANCE:
            return None
        return Equations(
            self.moments,
            group,
            self._scale,
            basis,
            equal_weights=self.equal_weights,
            unwrapped=self.unwrapped,
        )


def row_space(rows: Floats) -> Floats:
    """An orthonormal basis of the span of the rows, as columns."""
    _, singular, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[singular > _RANK_TOLERANCE * singular[0]].T
