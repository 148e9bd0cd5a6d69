"""The moment equations of a rule that a group maps to itself.

With one point xᵢ for each orbit, and the weight wᵢ of the whole orbit, they are

    Σ wᵢ h(xᵢ) = ∫ h dμ    for the functions h of the space that the group leaves invariant.

Such a rule is then exact on the whole space (Sobolev, "On cubature formulas on the sphere invariant
under transformations of finite groups of rotations", 1962, Theorem 1). A group of order g divides
both equations and unknowns by about g. The invariants are found numerically, as the span of means
over random orbits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import Bools, Floats, Ints, Rule, totals_by_group
from cvxdesign.core.blocks import blocks
from cvxdesign.core.limits import limit
from cvxdesign.domains.group import CENTRAL, Group
from cvxdesign.solvers.elimination.geometry import Geometry
from cvxdesign.solvers.elimination.monomials import MonomialSums
from cvxdesign.spaces.moments import Moments

# From this error one or two more steps reach rounding, and local minima are far above it.
_SOLVED = 1e-9
# Under a loose tol this part of it counts as noise, leaving room for the certificate's other norm.
_PART_OF_TOL = 0.03
# Functions that are mostly rounding noise are scaled down until that noise is this small.
_SCALED_NOISE = 3e-4
# A sampled function this much smaller than the largest is zero, up to rounding.
_RANK_TOLERANCE = 1e-9
# Random orbits for each invariant where their number is known, and so many more always.
_ORBITS_PER_INVARIANT, _SPARE_ORBITS = 1.3, 20
# Invariant functions agree along an orbit to rounding; others differ by about their own size.
_INVARIANCE_TOLERANCE = 1e-6
# Sums of monomials are tried if there are at most this many monomials for each moment, and up to
# this degree, past which they keep too few digits on any domain.
_MOST_MONOMIALS, _HIGHEST_MONOMIAL = 8, 30
# They are fitted at this many points for each invariant, and tested at so many others.
_FITTED_POINTS, _TEST_POINTS = 3, 40
# With more noise than this in a residual, local minima could pass for solutions.
_MOST_MONOMIAL_NOISE = 1e-6

# A fixed point whose w‖h‖² is below this is in the rule by name only. About 1 is usual.
_LEAST_SIGNIFICANCE = 1e-6

# Nominal seconds, fitted to one core of a processor of 2023. examples/benchmarks/fit_work.py refits
# them. They decide where a search stops, so a change to them changes seeded results.
_PER_ITERATION = 6e-4
_PER_TRIAL = 2e-5
_PER_POINT = 1.5e-6
_PER_VALUE = 7e-9
_PER_FLOP = 2.5e-11
# The calls that set a group up cost as much as this many iterations, and their values as much as
# this many passes over its sampled orbits. A singular value decomposition takes this times m²n.
_OPENING_ITERATIONS, _OPENING_PASSES, _SVD_FLOPS = 20, 2, 10
# Bytes for each entry of a Jacobian, whose derivatives pass through complex numbers.
_ENTRY_BYTES = 16


class Orbits(NamedTuple):
    """One point of each orbit, the orbit's whole weight, and its stratum. Any leading axes."""

    points: Floats
    weights: Floats
    strata: Ints

    @classmethod
    def of_rule(cls, rule: Rule) -> "Orbits":
        """Each point as an orbit of its own."""
        return cls(rule.points, rule.weights, np.zeros(len(rule.weights), dtype=np.int64))

    def subset(self, keep: Ints | Bools | int) -> "Orbits":
        """The chosen entries along the first axis."""
        return Orbits(self.points[keep], self.weights[keep], self.strata[keep])

    def joined(self, other: "Orbits") -> "Orbits":
        """These orbits, and then the others."""
        points = np.vstack([self.points, other.points])
        weights = np.append(self.weights, other.weights)
        return Orbits(points, weights, np.append(self.strata, other.strata))


@dataclass(frozen=True, eq=False)
class OrbitEquations:
    """Σ wᵢ h(xᵢ) = ``target``, for invariant combinations h of the moments g times ``scale``.

    ``basis`` holds their coefficients as columns, or the numbers of the moments that they are.
    An error below ``solved`` is worth polishing. ``sums`` give h roughly, and cheaply.
    """

    moments: Moments
    geometry: Geometry
    scale: Floats
    equal_weights: bool
    solved: float
    basis: Floats | Ints | None = None
    sums: MonomialSums | None = None

    @classmethod
    def for_search(
        cls, moments: Moments, tol: float | None, *, equal_weights: bool
    ) -> "OrbitEquations":
        """All the equations, scaled to be well conditioned and yet within reach."""
        noise = max(moments.noise, _PART_OF_TOL * (tol or 0))
        cutoff = min(max(noise / _SCALED_NOISE, float(moments.importance.min())), 1)
        scale = np.minimum(moments.importance / cutoff, 1)
        solved = max(_SOLVED, 3 * noise / cutoff)
        return cls(moments, Geometry.of(moments), scale, equal_weights, solved)

    @cached_property
    def target(self) -> Floats:
        return self._reduce(self.moments.target[None])[0]

    @property
    def count(self) -> int:
        return len(self.target)

    @property
    def group(self) -> Group:
        return self.geometry.group

    @property
    def _has_dense_basis(self) -> bool:
        return self.basis is not None and self.basis.ndim == 2

    def values(self, points: Floats) -> Floats:
        """Shape ``(N, count)``."""
        return self._reduce(self.moments.values(points))

    def rough_values(self, points: Floats) -> Floats:
        """``values``, right to well within ``solved``."""
        return self.values(points) if self.sums is None else self.sums.values(points)

    def orbit_means(self, points: Floats) -> Floats:
        """``values`` averaged over each orbit, which cancels the rounding error in ``basis``."""
        if self.group.order == 1:
            return self.values(points)
        total = np.zeros((len(points), self.count))
        for block in blocks(self.group.order, len(points) * self.moments.count):
            images = np.concatenate(self.group.images(points, block))
            if not self.geometry.window:
                images = self.geometry.domain.project(images)
            total += self.values(images).reshape(-1, *total.shape).sum(axis=0)
        return total / self.group.order

    def jet(self, points: Floats) -> Floats:
        """Rough values and then partial derivatives, shape ``(N, 1 + dim, count)``."""
        if self.sums is not None:
            return self.sums.jet(points)
        return self._reduce(self.moments.quick_jet(points))

    def _reduce(self, values: Floats) -> Floats:
        if self.scale.min() < 1:
            values = values * self.scale
        if self.basis is None:
            return values
        if self.basis.ndim == 1:
            return values.take(self.basis.astype(np.intp, copy=False), axis=-1)
        flat = values.reshape(-1, self.moments.count)
        return (flat @ self.basis).reshape(*values.shape[:-1], -1)

    def normalised(self, orbits: Orbits) -> Orbits:
        """The orbits with weights that sum to 1, and are equal on all points if they must be."""
        weights = orbits.weights
        if self.equal_weights:
            weights = np.where(weights > 0, self.group.sizes[orbits.strata], 0)
        return orbits._replace(weights=weights / weights.sum())

    def size(self, orbits: Orbits) -> int:
        """The number of points in all the orbits."""
        return int(self.group.sizes[orbits.strata].sum())

    def rule(self, orbits: Orbits) -> Rule:
        """Every point of every orbit."""
        sizes = self.group.sizes[orbits.strata]
        points = self.group.expand(orbits.points, orbits.strata)
        return Rule(points, np.repeat(orbits.weights / sizes, sizes))

    def orbits(self, rule: Rule) -> Orbits:
        """The inverse of ``rule``. A point whose images are missing stands for its whole orbit."""
        rows, places = np.unique(self.group.orbit_labels(rule.points), return_inverse=True)
        strata = self.group.strata_of(rule.points[rows])
        # A pinned stratum wins, since a free point may have come to rest on a fixed one.
        np.maximum.at(strata, places, self.group.pins_of(rule.points))
        points = self.group.snap(rule.points[rows], strata)
        return Orbits(points, totals_by_group(places, rule.weights), strata)

    def uses_fixed_points(self, orbits: Orbits) -> bool:
        """Whether every fixed point has a weight that matters."""
        if not self.group.pins:
            return True
        pinned = orbits.subset(self.group.is_pinned(orbits.strata))
        if len(pinned.weights) < len(self.group.pins):
            return False
        significances = pinned.weights * np.square(self.values(pinned.points)).sum(axis=1)
        return bool(significances.min() > _LEAST_SIGNIFICANCE)

    def work(self, orbits: int, trials: int = 1) -> float:
        """Nominal seconds for one iteration on several trials; infinite if memory is short."""
        if self.sums is not None:
            return _PER_ITERATION + trials * self._monomial_work(orbits, self.sums)
        return _PER_ITERATION + trials * self._trial_work(orbits, self.count, self._has_dense_basis)

    def typical_work(self, order: int) -> float:
        """Nominal seconds for an iteration on one trial of a likely size, under such a group."""
        count = math.ceil(self.count / order)
        orbits = math.ceil(count / (1 + self.moments.domain.dim))
        return _PER_ITERATION + self._trial_work(orbits, count, order > 1)

    def opening_work(self, order: int) -> float:
        """Nominal seconds to find the invariants of such a group, and its kinds of orbit."""
        points = 2 * self.count // order + _SPARE_ORBITS
        values = _OPENING_PASSES * order * points * self.count * self.moments.effort
        flops = _SVD_FLOPS * points**2 * self.count
        return _OPENING_ITERATIONS * _PER_ITERATION + values * _PER_VALUE + flops * _PER_FLOP

    def _monomial_work(self, orbits: int, sums: MonomialSums) -> float:
        rows = orbits * (1 + self.moments.domain.dim)
        side = min(rows, self.count)
        flops = side**2 * (max(rows, self.count) + side / 2) + 2 * orbits * sums.coefficients.size
        values = orbits * len(sums.exponents) + rows * self.count
        return _PER_TRIAL + orbits * _PER_POINT + values * _PER_VALUE + flops * _PER_FLOP

    def _trial_work(self, orbits: int, count: int, has_dense_basis: bool) -> float:
        rows = orbits * (1 + self.moments.domain.dim)
        entries, side = rows * self.moments.count, min(rows, count)
        if entries * _ENTRY_BYTES > limit("array_bytes"):
            return math.inf
        flops = side**2 * (max(rows, count) + side / 2)
        if has_dense_basis:
            flops += 2 * entries * count
        evaluation = orbits * _PER_POINT + entries * self.moments.effort * _PER_VALUE
        return _PER_TRIAL + evaluation + flops * _PER_FLOP

    def invariant(self, group: Group, draw: Callable[[int], Floats]) -> "OrbitEquations | None":
        """The equations under this symmetry, or None unless the group keeps these."""
        basis: Floats | Ints | None
        if group.name == CENTRAL and self.moments.odd is not None:
            basis = np.flatnonzero(~self.moments.odd)
        else:
            basis = self._invariant_basis(group, draw(self._spanning_orbits(group)))
        if basis is None:
            return None
        return replace(self, geometry=replace(self.geometry, group=group), basis=basis)

    def quickened(self, draw: Callable[[int], Floats]) -> "OrbitEquations":
        """These equations with sums of monomials for their rough values, if such sums fit them."""
        degree, dim = math.ceil(self.moments.degree), self.group.elements.shape[1]
        if self.geometry.window or not self._has_dense_basis or degree > _HIGHEST_MONOMIAL:
            return self
        if math.comb(degree + dim, dim) > _MOST_MONOMIALS * self.moments.count:
            return self
        points = draw(_FITTED_POINTS * int(self.group.invariants(degree).sum()) + 2 * _TEST_POINTS)
        values = self.values(points)
        tested, fitted = slice(_TEST_POINTS), slice(_TEST_POINTS, None)
        sums = MonomialSums.fitted(self.group, degree, points[fitted], values[fitted])
        errors = np.linalg.norm(sums.values(points[tested]) - values[tested], axis=1)
        noise = float(np.mean(errors / np.linalg.norm(values[tested], axis=1))) * self.count**0.5
        if not noise < _MOST_MONOMIAL_NOISE:
            return self
        return replace(self, sums=sums, solved=max(self.solved, 3 * noise))

    def under(self, group: Group, rng: np.random.Generator) -> "OrbitEquations":
        """The equations under a group that is known to keep them."""
        grouped = replace(self, geometry=replace(self.geometry, group=group))
        count = 2 * self.count // group.order + _SPARE_ORBITS
        while group.order > 1 and grouped.basis is None:
            # Not the first points of a larger sample: those of a known rule share few orbits.
            points = rng.permutation(self.moments.sample(max(count, 4 * self.count), rng))[:count]
            means = grouped.orbit_means(points)
            basis = row_space(means / np.linalg.norm(means, axis=1, keepdims=True))
            if 3 * basis.shape[1] <= count:
                grouped = replace(grouped, basis=basis)
            count *= 2
        return grouped

    def _spanning_orbits(self, group: Group) -> int:
        """How many random orbits are likely to span the invariants."""
        likely = 2 * self.count // group.order
        degree, dim = math.ceil(self.moments.degree), group.elements.shape[1]
        if degree <= _HIGHEST_MONOMIAL and math.comb(degree + dim, dim) == self.count:
            # For all the polynomials the number is known, and mirrors can make it far larger.
            likely = math.ceil(_ORBITS_PER_INVARIANT * group.invariants(degree).sum())
        return likely + _SPARE_ORBITS

    def _invariant_basis(self, group: Group, points: Floats) -> Floats | None:
        """Means over orbits span the invariants, provided that the group keeps the span."""
        images = np.concatenate(group.images(points))
        if not self.geometry.contains(images).all():
            return None
        values = self.values(images).reshape(group.order, len(points), -1)
        values /= np.linalg.norm(values[0], axis=1, keepdims=True)
        means = values.mean(axis=0)
        basis = row_space(means)
        errors = (values[0] - means) @ basis, self.target - basis @ (self.target @ basis)
        is_kept = max(np.abs(error).max() for error in errors) < _INVARIANCE_TOLERANCE
        return basis if is_kept and basis.shape[1] < len(points) else None


def row_space(rows: Floats) -> Floats:
    """An orthonormal basis of the span of the rows, as columns."""
    try:
        _, singular, directions = np.linalg.svd(rows, full_matrices=False)
    except np.linalg.LinAlgError:
        # Divide and conquer fails now and then on a matrix of low rank.
        _, singular, directions = scipy.linalg.svd(rows, False, lapack_driver="gesvd")
    return directions[singular > _RANK_TOLERANCE * singular[0]].T
