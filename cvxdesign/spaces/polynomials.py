"""Polynomials of bounded total degree."""

import math
from collections.abc import Callable

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Rule, Values, as_integer
from cvxdesign.core.blocks import blocks
from cvxdesign.core.limits import limit, limits, require_memory, require_within
from cvxdesign.domains.collapsed import CollapsedDomain
from cvxdesign.domains.domain import Domain, as_domain, reference_rule
from cvxdesign.spaces.arnoldi_basis import ArnoldiBasis
from cvxdesign.spaces.jacobi_basis import JacobiBasis
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.space import LOOSEST_DEFAULT_TOL, OrthonormalSpace

# Entries evaluated at once: the recurrences then run in the cache.
_CACHE_ENTRIES = 2**17
# A complex step this small has no truncation error, and no subtraction rounds it.
_COMPLEX_STEP = 2.0**-100
# On very thin shapes the basis itself is inexact. Past this, the residual shows that.
_NOTABLE_ERROR = 2e-14


class Polynomials(OrthonormalSpace):
    """Polynomials of total degree at most ``degree``, in a basis that is orthonormal in μ.

    The functions are real and ordered by degree, the constant first. On a sphere they are the
    spherical harmonics. Polynomials that vanish on the domain are left out.

    Examples
    --------
    >>> cd.Polynomials(cd.Sphere(2), 3).dimension
    16
    >>> cd.Polynomials(cd.Box([(-1, 1)]), 1)([1.0]).round(4).tolist()
    [[1.0, 1.7321]]
    """

    is_real = True

    def __init__(self, domain: Domain, degree: int) -> None:
        self.domain = as_domain(domain)
        self.degree = as_integer(degree, "degree", 0)
        require_within("dimension", _most(domain, self.degree), f"The dimension of {self!r}")
        self._basis = (
            JacobiBasis(domain, self.degree)
            if isinstance(domain, CollapsedDomain)
            else ArnoldiBasis(domain, self.degree)
        )
        self.dimension = len(self._basis.degrees)
        reached = int(self._basis.degrees[-1])
        self.rounding = EPS * (2 * math.sqrt(self.dimension) + reached) + self._basis.error
        if self._basis.error > _NOTABLE_ERROR:
            self.integration_error = self._basis.error
        self._powers = {1: self}

    @property
    def default_tol(self) -> float:
        # Rounding a point near the boundary to float64 costs up to degree² units.
        reached = int(self._basis.degrees[-1])
        return min(max(super().default_tol, EPS * reached**2 / 3), LOOSEST_DEFAULT_TOL)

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

    def jet(self, points: Floats) -> tuple[Floats, Floats]:
        jets = self._quick_jet(points)
        return self.values(points) if self._basis.is_extended else jets[:, 0].copy(), jets[:, 1:].mT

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
        require_within("moments", _most(self.domain, 2 * self.degree), "The number of moments")
        with limits(dimension=limit("moments")):
            return self.power(2).moments()

    def fewest_nodes(self) -> int:
        # A rule of degree 2m discretizes the polynomials of degree m.
        return int(np.sum(self._basis.degrees <= self.degree // 2))

    def product_count(self) -> int:
        if self.domain.is_finite or self.dimension < _most(self.domain, self.degree):
            return super().product_count()
        return _most(self.domain, 2 * self.degree)

    def power(self, exponent: int) -> "Polynomials":
        if exponent not in self._powers:
            self._powers[exponent] = Polynomials(self.domain, exponent * self.degree)
        return self._powers[exponent]

    def __repr__(self) -> str:
        return f"Polynomials({self.domain!r}, {self.degree})"


def _most(domain: Domain, degree: int) -> int:
    """The dimension if it has a closed form, else an upper bound."""
    if isinstance(domain, CollapsedDomain):
        free = sum(not level.two_valued for level in domain._levels)
        on_sphere = free < len(domain._levels) and degree > 0
        odd_in_first = math.comb(degree - 1 + free, free) if on_sphere else 0
        return math.comb(degree + free, free) + odd_in_first
    most = math.comb(degree + domain.dim, domain.dim)
    return min(most, domain.rule_size(0)) if domain.is_finite else most


class PolynomialMoments(Moments):
    """The orthonormal polynomials themselves: the first has mean 1, and the rest mean 0."""

    def __init__(self, space: Polynomials) -> None:
        super().__init__(space.domain, space.dimension, space.degree)
        self._space = space
        self.effort = space._basis.effort
        if (image := self.domain.reflect(np.zeros((1, self.domain.dim)))) is not None:
            self.odd = space._basis.degrees % 2 == 1
            # Möller's bound for degree 2k + 1, which a node at the center lowers for even k.
            k, degrees = (space.degree - 1) // 2, space._basis.degrees
            saved = k % 2 == 0 and self.domain.contains(image / 2)[0]
            self.least_points = int(2 * np.sum((degrees <= k) & (degrees % 2 == k % 2)) - saved)

    def values(self, points: Floats) -> Floats:
        return self._space.values(points)

    def jet(self, points: Floats) -> tuple[Floats, Floats]:
        return self._space.jet(points)

    def quick_jet(self, points: Floats) -> Floats:
        return self._space._quick_jet(points)

    def known_rule(self, at_most: int) -> Rule | None:
        return self._rule(self._space.degree, at_most)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        # Uniform points are too sparse near the boundary at high degree; Gauss points are not.
        finer = self._rule(2 * self._space.degree + 1, count)
        nodes = np.empty((0, self.domain.dim)) if finer is None else finer.points
        return np.vstack([nodes, self.domain.sample(count - len(nodes), rng)])

    def _rule(self, degree: int, at_most: int) -> Rule | None:
        fits = self.domain.rule_size(degree) <= at_most
        return reference_rule(self.domain, degree) if fits else None
