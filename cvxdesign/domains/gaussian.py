"""The normal distribution in several dimensions: x = mean + root @ z, for independent z."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import EPS, Bools, Floats, Ints, Values, as_points, read_only
from cvxdesign.core.limits import require_memory
from cvxdesign.domains.barycentric import EXTENDED_EPS, extended, to_double
from cvxdesign.domains.domain import ROUNDING_SLACK, Domain, as_coordinate_count
from cvxdesign.domains.exact_moments import Powers, RationalMoments
from cvxdesign.domains.families import NORMAL
from cvxdesign.domains.jacobi import gauss_size, tensor_grid
from cvxdesign.domains.line import Law, Line
from cvxdesign.domains.measure import Measure, measure_of
from cvxdesign.domains.product import product_rule
from cvxdesign.domains.product_basis import ProductBasis
from cvxdesign.errors import InvalidInput

# An eigenvalue of the correlations this small, for each coordinate, is a rounded zero.
_SINGULAR = 8 * EPS
# Candidates are this many times as far out as a sample, at the most.
_WIDEST = 3.0


def _bell(t: Floats) -> Floats:
    return np.exp(-t * t / 2)


def _bell_edges() -> Floats:
    return np.linspace(-37, 37, 75)


def _normal(mean: float, deviation: float) -> Line:
    law = Law(_bell, (-math.inf, math.inf), _bell_edges)
    return Line("the normal distribution", law, mean, deviation, NORMAL)


_STANDARD = _normal(0.0, 1.0)


class Gaussian(Domain):
    """The whole space, or with a singular ``covariance`` a plane in it."""

    volume = 1.0
    _is_bounded = False

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self.dim = as_coordinate_count(len(mean))
        self.mean, self.covariance = read_only(mean), read_only(covariance)
        self._root, self._whitening = _factors(covariance)
        self._k = self._root.shape[1]
        # In the standard coordinates (x − mean) / units, no monomial is small by its units alone.
        self.units = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))

    def contains(self, points: ArrayLike) -> Bools:
        array = as_points(points, self.dim)
        if self._k == self.dim:
            return np.ones(len(array), dtype=bool)
        with np.errstate(all="ignore"):
            size = np.abs(self._standard(array)).sum(axis=1, keepdims=True) + 1
            slack = ROUNDING_SLACK * size * np.sqrt(self.covariance.diagonal())
            return np.all(np.abs(self.project(array) - array) <= slack + 4 * EPS * np.abs(array), 1)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self._placed(rng.standard_normal((count, self._k)))

    def candidates(self, count: int, rng: np.random.Generator) -> Floats:
        """The mean, and random points that reach far into the tails."""
        reach = np.linspace(0, _WIDEST, count)[:, None]
        return self._placed(reach * rng.standard_normal((count, self._k)))

    def rule(self, degree: int) -> tuple[Floats, Floats]:
        """The product of Gauss rules, or up to degree 5 a far smaller rule by symmetry."""
        k, nodes = self._k, gauss_size(degree)
        require_memory("a rule of the normal distribution", self.rule_size(degree), self.dim)
        if nodes == 2:
            z, weights = math.sqrt(k) * _cross(k), np.full(2 * k, 1 / (2 * k))
        elif nodes == 3 and k > 2:
            z, weights = _cross_and_cube(k)
        else:
            z, weights, _ = product_rule([measure_of(_STANDARD)] * k, [degree] * k)
        return self._placed(z), weights

    def rule_size(self, degree: int) -> int:
        k, nodes = self._k, gauss_size(degree)
        if nodes == 2:
            return 2 * k
        if nodes == 3 and k > 2:
            return 2 * k + 2**k
        return _STANDARD.rule_size(degree) ** k

    def project(self, points: Floats) -> Floats:
        return points.copy() if self._k == self.dim else self._placed(self._standard(points))

    def reflect(self, points: Floats) -> Floats:
        return 2 * self.mean - points

    @cached_property
    def axes(self) -> Floats:
        return 2 * to_double(self._root)

    def _outwards(self, points: Floats, factor: float) -> Floats:
        return self.mean + factor * (points - self.mean)

    def _built_in_measure(self) -> "GaussianMeasure":
        return GaussianMeasure(self)

    def _standard(self, points: Values) -> Values:
        if np.iscomplexobj(points):  # for derivatives, which need no extra precision
            return (points - self.mean) @ to_double(self._whitening)
        return ((extended(points) - self.mean) @ self._whitening).astype(points.dtype)

    def _placed(self, z: Floats) -> Floats:
        return to_double(self.mean + z @ self._root.T)


def _cross(k: int) -> Floats:
    return np.vstack([np.eye(k), -np.eye(k)])


def _cross_and_cube(k: int) -> tuple[Floats, Floats]:
    """Degree 5 (Stroud and Secrest, 1963). Symmetry leaves 1, x², x⁴ and x²y² to be matched."""
    corners = tensor_grid([np.array([-1.0, 1.0])] * k)
    z = np.vstack([math.sqrt((k + 2) / 2) * _cross(k), math.sqrt((k + 2) / (k - 2)) * corners])
    return z, np.repeat([4, (k - 2) ** 2 / 2**k], [2 * k, 2**k]) / (k + 2) ** 2


class GaussianMeasure(Measure):
    """Products of Hermite polynomials in z."""

    has_recurrence = has_tails = True

    def __init__(self, gaussian: Gaussian) -> None:
        super().__init__(gaussian, RationalMoments(_Isserlis(gaussian.covariance, gaussian.units)))
        self._gaussian = gaussian

    def factors(self) -> list[Measure]:
        variances = self._gaussian.covariance.diagonal()
        if not variances.all() or np.count_nonzero(self._gaussian.covariance) > len(variances):
            return [self]
        pairs = zip(self._gaussian.mean.tolist(), np.sqrt(variances).tolist(), strict=True)
        return [measure_of(_normal(*pair)) for pair in pairs]

    def basis(self, degree: int) -> "_HermiteProducts":
        return _HermiteProducts(self._gaussian, degree)

    def most_polynomials(self, degree: int) -> int:
        return math.comb(degree + self._gaussian._k, degree)

    def spread(self, orders: Callable[[], Ints], count: int, rng: np.random.Generator) -> Floats:
        own, line = orders()[:, : self._gaussian._k], measure_of(_STANDARD)
        z = [line.spread(column[:, None].copy, count, rng) for column in own.T]
        return self._gaussian._placed(np.hstack(z))


class _HermiteProducts:
    is_extended = False
    effort = 1.0

    def __init__(self, gaussian: Gaussian, degree: int) -> None:
        self._standard, k = gaussian._standard, gaussian._k
        require_memory("the exponents of a basis", math.comb(degree + k, k), k)
        bases, columns = (
            [measure_of(_STANDARD).basis(degree)] * k,
            [slice(j, j + 1) for j in range(k)],
        )
        self._products = ProductBasis.of_total_degree(bases, columns, degree)
        self.degrees = self._products.degrees
        # The whitened covariance is the identity only to rounding times its condition.
        sizes = np.abs(gaussian._whitening)
        self.error = (
            EXTENDED_EPS * degree * float((sizes.T @ np.abs(gaussian.covariance) @ sizes).max())
        )

    def __call__(self, points: Values) -> Values:
        return self._products(self._standard(points))

    def precise(self, points: Floats) -> Floats:
        return self._products.precise(self._standard(extended(points)))


class _Isserlis:
    """Means of monomials in (x − mean) / units, from E xᵢ f = Σⱼ Cᵢⱼ E ∂ⱼf."""

    def __init__(self, covariance: Floats, units: Floats) -> None:
        self._covariance, self._units = covariance, units
        self._mean_of = cache(self._paired)

    def __call__(self, powers: Powers) -> Fraction:
        variables = tuple(sorted(v for v in powers for _ in range(powers[v])))
        return self._mean_of(variables) / math.prod(Fraction(self._units[v]) for v in variables)

    def _paired(self, variables: tuple[int, ...]) -> Fraction:
        if not variables or len(variables) % 2:
            return Fraction(0 if variables else 1)
        total, rest = Fraction(0), variables[1:]
        for other in set(rest):
            if entry := self._covariance[variables[0], other]:
                place = rest.index(other)
                lower = self._mean_of(rest[:place] + rest[place + 1 :])
                total += rest.count(other) * Fraction(entry) * lower
        return total


def _factors(covariance: Floats) -> tuple[Values, Values]:
    """R and W of shape ``(dim, k)`` in extended precision, with R Rᵀ = C and Wᵀ C W = I."""
    if not np.isfinite(covariance).all() or not np.array_equal(covariance, covariance.T):
        raise InvalidInput(
            f"A covariance must be finite and symmetric; it differs from its transpose by "
            f"{np.abs(covariance - covariance.T).max():.3g}. Pass (cov + cov.T) / 2."
        )
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    deviations[deviations == 0] = 1
    strengths, directions = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    zero = _SINGULAR * len(covariance)
    if strengths[0] < -zero or strengths[-1] <= zero:
        raise InvalidInput(
            f"A covariance must be positive semidefinite, and not zero; its least eigenvalue is "
            f"{np.linalg.eigvalsh(covariance)[0]:.3g}."
        )
    whitening = directions[:, strengths > zero] / np.sqrt(strengths[strengths > zero])
    if strengths[0] > zero:
        whitening = whitening @ directions.T  # uncorrelated coordinates stay as they are
    precise = extended(whitening) / deviations[:, None]
    for _ in range(3):
        precise = precise @ (3 * np.eye(precise.shape[1]) - precise.T @ covariance @ precise) / 2
    return covariance @ precise, precise
