"""Polynomials of bounded total degree, or with any downward closed set of exponents."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import EPS, Floats, Ints, Rule, Values, as_integer, read_only
from cvxdesign.core.blocks import blocks
from cvxdesign.core.limits import limit, limits, require_memory, require_within
from cvxdesign.domains.arnoldi_basis import ArnoldiBasis
from cvxdesign.domains.audit import finer_rule, fixed_rule_error, positive_rule
from cvxdesign.domains.domain import Domain, as_domain
from cvxdesign.domains.finite import PointSet
from cvxdesign.domains.lower_set_basis import lower_set_basis
from cvxdesign.domains.measure import DeclaredMeasure, Measure, measure_of
from cvxdesign.domains.mesh import CellMeasure
from cvxdesign.domains.product import product_rule
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.closed_form import ClosedFormSpace
from cvxdesign.spaces.exponents import as_exponents, half_count, per_axis, sums
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.space import DEFAULT_TOL, LOOSEST_DEFAULT_TOL, SLOPE_POINTS
from cvxdesign.spaces.tails import MOMENT_TOL, Tails

# Entries evaluated at once: the recurrences then run in the cache.
_CACHE_ENTRIES = 2**17
# A complex step this small has no truncation error, and no subtraction rounds it.
_COMPLEX_STEP = 2.0**-100
# On very thin shapes the basis itself is inexact. Past this, the residual shows that.
_NOTABLE_ERROR = 2e-14
# Two exact rules differ by this many times the rounding of a residual and of their nodes.
_RULE_ROUNDING = 4
# The error of a rule that converges slowly is several times its distance from the next.
_RULE_SAFETY = 8
# Past this many nodes a user's rule is checked against a coarser one, which costs less.
_MANY_NODES = 50_000
# Random points, beyond one for each function, on which a missing polynomial would show.
_SPARE_POINTS = 64
# Candidates in a tail follow polynomials of up to this part of the degree.
_REACH = 0.65


class Polynomials(ClosedFormSpace):
    """Polynomials of bounded degree, in a basis that is orthonormal in μ.

    The functions are real and ordered by degree, the constant first. On a sphere they are the
    spherical harmonics. Polynomials that vanish on the domain are left out.

    Parameters
    ----------
    domain : Domain
    degree : int or sequence of int
        The total degree, or a degree for each coordinate.
    exponents : array_like of int, shape (n, dim)
        In place of ``degree``, those of the monomials that span the space. With each row they
        must hold every smaller one.

    Attributes
    ----------
    degree : int
        The highest total degree.
    exponents : ndarray or None
        None if the space has all of that degree.

    Examples
    --------
    >>> cd.Polynomials(cd.Box([(0, 1), (0, 1)]), (3, 7)).dimension
    32
    >>> cd.Polynomials(cd.Sphere(2), 3).dimension
    16
    >>> cd.Polynomials(cd.Box([(-1, 1)]), 1)([1.0]).round(4).tolist()
    [[1.0, 1.7321]]
    """

    is_real = True

    def __init__(
        self,
        domain: Domain,
        degree: int | Sequence[int] | None = None,
        *,
        exponents: ArrayLike | None = None,
    ) -> None:
        self.domain = self._built_for = as_domain(domain)
        self.degree, self.exponents = _index_set(degree, exponents, domain.dim)
        measure = measure_of(domain)
        if self.exponents is None:
            most = measure.most_polynomials(self.degree)
            require_within("dimension", most, f"The dimension of {self!r}")
            self._basis = measure.basis(self.degree)
        else:
            self._basis = lower_set_basis(measure, self.exponents)
        self.dimension = len(self._basis.degrees)
        reached = int(self._basis.degrees[-1])
        self.rounding = EPS * (2 * math.sqrt(self.dimension) + reached) + self._basis.error
        self._powers = {1: self}

    @cached_property
    def integration_error(self) -> float:  # type: ignore[override]
        measure = measure_of(self.domain)
        measure.require_consistent()
        error = self._basis.error if self._basis.error > _NOTABLE_ERROR else 0.0
        if measure.is_rule_exact:
            return error
        if isinstance(self._basis, ArnoldiBasis):
            return error + self._rule_error(measure)
        # The basis was made from the factors' rules, so those are checked.
        doubtful = [(f, top) for f, top in self._factor_degrees() if not f.is_rule_exact]
        return error + sum(Polynomials(f.domain, top).integration_error for f, top in doubtful)

    def _factor_degrees(self) -> list[tuple[Measure, int]]:
        """The factors of μ, each with the highest degree in its own coordinates."""
        factors = measure_of(self.domain).factors()
        if self.exponents is None:
            return [(factor, self.degree) for factor in factors]
        starts = np.cumsum([0] + [factor.domain.dim for factor in factors])[:-1]
        tops = np.add.reduceat(self.exponents, starts, axis=1).max(axis=0)
        return list(zip(factors, tops.tolist(), strict=True))

    @cached_property
    def _has_norms(self) -> bool:
        """Whether the squares of the functions have means, which heavy tails can deny them."""
        if measure_of(self.domain).highest_moment >= 2 * self.degree:
            return True
        return all(factor.highest_moment >= 2 * top for factor, top in self._factor_degrees())

    @cached_property
    def _tails(self) -> Tails:
        return Tails(measure_of(self.domain), self.degree, self.exponents)

    def neglected(self, rule: Rule) -> list[str]:
        if self.domain._is_bounded:
            return []
        return self._tails.missed(rule, max(MOMENT_TOL, self.degree * self.default_tol))

    def _notes(self) -> tuple[str, ...]:
        """What a certificate must say of polynomials that its residual does not cover."""
        notes = [] if self.domain._is_bounded else list(self._tails.notes())
        if not self._has_norms:
            notes.append(
                "the squares of some polynomials have no mean, so the residual is relative to "
                "their norms in a measure with lighter tails and the same moments to this degree"
            )
        if self.exponents is None:
            count = math.comb(self.degree + self.domain.dim, self.degree)
        else:
            count = len(self.exponents)
        # On a sphere or a flat shape, the missing polynomials are known to vanish exactly.
        is_known = (
            self.exponents is None and measure_of(self.domain._underlying_set()).has_recurrence
        )
        if self.dimension < count and not is_known:
            notes.append(
                f"left out as vanishing on the domain, to rounding: {count - self.dimension} of "
                f"the {count} polynomials of degree up to {self.degree}"
            )
        return (*notes, *self._given_rules)

    @cached_property
    def _given_rules(self) -> list[str]:
        """A note for each rule of a user's that no second rule can confirm."""
        notes = []
        for factor, top in self._factor_degrees():
            if factor.is_rule_exact or not isinstance(factor, DeclaredMeasure):
                continue
            rule = factor.rule(2 * top + 2)
            if finer_rule(factor.domain, 2 * top + 2, rule) is None:
                notes.append(
                    f"the integrals were given, and not checked: they are the sums over the "
                    f"{len(rule.weights)} points that {type(factor.domain).__name__}.rule has for "
                    "every degree"
                )
        return notes

    def _rule_error(self, measure: Measure) -> float:
        """The basis is orthonormal in one of a user's rules. If that is exact, so it is in all."""
        assert isinstance(self._basis, ArnoldiBasis)
        domain, degree = self.domain, 2 * self.degree + 2
        rule = other = measure.rule(degree)
        if self.dimension < measure.most_polynomials(self.degree):
            self._require_rank(rule)
        if len(rule.weights) > _MANY_NODES:
            other = positive_rule(domain, degree - 2)
        if np.array_equal(other.points, rule.points):
            finer = finer_rule(domain, degree, rule)
            # A user's fixed rule is taken as given, and the notes say so. Ours must converge.
            if finer is None and not isinstance(measure, DeclaredMeasure):
                raise fixed_rule_error(domain, rule)
            other = rule if finer is None else finer
        distance = self._basis.distance_in(other)
        # Nodes are rounded, and a polynomial amplifies that by up to degree².
        rounding = _RULE_ROUNDING * (self.rounding + self._basis.grain * self.degree**2)
        if distance > max(rounding, LOOSEST_DEFAULT_TOL):
            raise InvalidInput(
                f"{type(domain).__name__}.rule(degree) must be exact to that degree; on "
                f"polynomials of degree {2 * self.degree}, rule({degree}) and the next rule differ "
                f"by {distance:.2g}. Give it more points: n Gauss points are exact to 2n − 1."
            )
        if distance > rounding:
            return _RULE_SAFETY * distance
        return distance if distance > DEFAULT_TOL else 0.0

    def _require_rank(self, rule: Rule) -> None:
        """Polynomials that vanish at the nodes were left out. They must vanish on a sample too."""
        sample = self.domain._survey[: self.dimension + _SPARE_POINTS]
        weights = np.append(rule.weights, np.full(len(sample), 1 / len(sample)))
        both = PointSet(np.vstack([rule.points, sample]), weights)
        if len(measure_of(both).basis(self.degree).degrees) > self.dimension:
            raise InvalidInput(
                f"{type(self.domain).__name__}.rule(degree) must be exact to that degree; a "
                f"polynomial of degree {self.degree} vanishes at all {len(rule.weights)} points of "
                f"rule({2 * self.degree + 2}), and not on the domain. Give the rule more points."
            )

    @property
    def default_tol(self) -> float:
        # Rounding a point near the boundary to float64 costs up to degree² units.
        reached = int(self._basis.degrees[-1])
        return min(max(super().default_tol, EPS * reached**2 / 3), LOOSEST_DEFAULT_TOL)

    def _slope_rule(self) -> Rule:
        # On a few cells their own rule has fewer points than a sample, and is cheaper to make.
        measure, degree = measure_of(self.domain), max(self.degree, 2)
        if isinstance(measure, CellMeasure) and measure.rule_size(degree) <= SLOPE_POINTS:
            return measure.rule(degree)
        return super()._slope_rule()

    def values(self, points: Floats) -> Floats:
        return self._in_blocks(self._basis, points)

    def precise_values(self, points: Floats) -> Floats:
        return self._in_blocks(self._basis.precise, points)

    def _in_blocks(self, basis: Callable[[Floats], Floats], points: Floats) -> Floats:
        require_memory("the values of a basis", len(points), self.dimension)
        values = np.empty((len(points), self.dimension))
        for block in blocks(len(points), min(self.dimension, 2048), _CACHE_ENTRIES):
            values[block] = basis(points[block]).T
        return values

    def _closed_jet(self, points: Floats) -> tuple[Floats, Floats]:
        jets = self._quick_jet(points)
        values = Polynomials.values(self, points) if self._basis.is_extended else jets[:, 0].copy()
        return values, jets[:, 1:].mT

    def _quick_jet(self, points: Floats) -> Floats:
        count, dim = points.shape
        require_memory("the gradients of a basis", count, self.dimension, dim, itemsize=16)
        steps = _COMPLEX_STEP * np.linalg.norm(self.domain.axes, axis=1).clip(1e-150)
        stepped = points + 1j * np.diag(steps)[:, None]
        both = self._basis(stepped.reshape(-1, dim)).reshape(-1, dim, count).T
        jets = np.empty((count, 1 + dim, self.dimension))
        jets[:, 0], jets[:, 1:] = both[:, 0].real, both.imag
        jets[:, 1:] /= steps[:, None]
        return jets

    def name_of(self, column: int) -> str:
        return f"column {column} (degree {self._basis.degrees[column]})"

    def means(self) -> Values:
        return np.eye(1, self.dimension)[0]

    def moments(self) -> Moments:
        require_within("moments", self.dimension, "The number of moments")
        return PolynomialMoments(self)

    def product_moments(self) -> Moments:
        if self.exponents is None:
            most = measure_of(self.domain).most_polynomials(2 * self.degree)
            require_within("moments", most, "The number of moments")
        with limits(dimension=limit("moments")):
            return self.power(2).moments()

    def fewest_nodes(self) -> int:
        if self.exponents is not None:
            return half_count(self.exponents) if self.dimension == len(self.exponents) else 1
        # A rule of degree 2m discretizes the polynomials of degree m.
        return int(np.sum(self._basis.degrees <= self.degree // 2))

    def product_count(self) -> int:
        measure = measure_of(self.domain)
        if self.exponents is not None or not self._has_norms:
            return super().product_count()
        if self.domain.is_finite or self.dimension < measure.most_polynomials(self.degree):
            return super().product_count()
        return measure.most_polynomials(2 * self.degree)

    def power(self, exponent: int) -> "Polynomials":
        if exponent not in self._powers:
            if self.exponents is None:
                power = Polynomials(self.domain, exponent * self.degree)
            else:
                power = Polynomials(self.domain, exponents=sums(self.exponents, exponent))
            self._powers[exponent] = power
        return self._powers[exponent]

    def __repr__(self) -> str:
        if self.exponents is None:
            return f"Polynomials({self.domain!r}, {self.degree})"
        tops = tuple(self.exponents.max(axis=0).tolist())
        if math.prod(top + 1 for top in tops) == len(self.exponents):
            return f"Polynomials({self.domain!r}, {tops})"
        return f"Polynomials({self.domain!r}, {len(self.exponents)} exponents)"


def _index_set(degree: object, exponents: ArrayLike | None, dim: int) -> tuple[int, Ints | None]:
    """The highest total degree, and the exponents unless they are all of that degree."""
    if exponents is not None and degree is not None:
        raise InvalidInput(f"Give either degree or exponents; got both, with degree={degree}.")
    if exponents is not None:
        rows = as_exponents(exponents, dim)
    elif isinstance(degree, list | tuple) or (isinstance(degree, np.ndarray) and degree.ndim):
        rows = per_axis(degree, dim)
    else:
        return as_integer(degree, "degree", 0), None
    top = int(rows[-1].sum())
    return top, None if len(rows) == math.comb(top + dim, dim) else read_only(rows)


class PolynomialMoments(Moments):
    """The orthonormal polynomials themselves: the first has mean 1, and the rest mean 0."""

    def __init__(self, space: Polynomials) -> None:
        super().__init__(space.domain, space.dimension, space.degree)
        self._space, self._measure = space, measure_of(space.domain)
        self.effort, self.has_tails = space._basis.effort, self._measure.has_tails
        if (image := self._measure.reflect(np.zeros((1, self.domain.dim)))) is not None:
            self.odd = space._basis.degrees % 2 == 1
        if image is not None and space.exponents is None:
            # Möller's bound for degree 2k + 1, which a node at the center lowers for even k.
            k, degrees = (space.degree - 1) // 2, space._basis.degrees
            self.least_points = int(2 * np.sum((degrees <= k) & (degrees % 2 == k % 2)))
            if k % 2 == 0 and self.domain.contains(image / 2)[0]:
                self.least_points -= 1

    def values(self, points: Floats) -> Floats:
        return self._space.values(points)

    def jet(self, points: Floats) -> tuple[Floats, Floats]:
        return self._space.jet(points)

    def quick_jet(self, points: Floats) -> Floats:
        return self._space._quick_jet(points)

    def known_rule(self, at_most: int) -> Rule | None:
        return self._rule(1, 0, at_most)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        # Uniform points are too sparse near the boundary at high degree; Gauss points are not.
        finer = self._rule(2, 1, count)
        nodes = np.empty((0, self.domain.dim)) if finer is None else finer.points
        rest = count - len(nodes)
        return np.vstack([nodes, self._measure.spread(partial(self._orders, rest, rng), rest, rng)])

    def _orders(self, count: int, rng: np.random.Generator) -> Ints:
        """Random exponents, to a little over half of the space's: Gauss nodes reach that far."""
        space, dim = self._space, self.domain.dim
        if space.exponents is not None:
            return (rng.choice(space.exponents, count) * _REACH + rng.random((count, dim))).astype(
                int
            )
        totals = rng.integers(0, int(_REACH * space.degree) + 2, count)
        return rng.multinomial(totals, rng.dirichlet(np.ones(dim), count))

    def _rule(self, times: int, more: int, at_most: int) -> Rule | None:
        """A known rule for so many ``times`` the degree and ``more``, unless it is too large."""
        parts = [(self._measure, self._space.degree)]
        if self._space.exponents is not None:
            parts = self._space._factor_degrees()
        measures = [measure for measure, _ in parts]
        degrees = [int(min(times * top + more, m.highest_moment)) for m, top in parts]
        if math.prod(m.rule_size(top) for m, top in zip(measures, degrees, strict=True)) > at_most:
            return None
        return measures[0].rule(degrees[0]) if len(parts) == 1 else product_rule(measures, degrees)
