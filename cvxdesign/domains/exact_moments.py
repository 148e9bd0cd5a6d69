"""The means of monomials in a measure, stated without rounding, for proofs to evaluate.

Monomials are in the standard coordinates of the domain's set: those of [−1, 1]^d for a box, of the
unit ball or sphere, and along the edges from the first vertex for a simplex; a distribution
without bounds has its standard variable, as has each coordinate of a multivariate normal one.
The closed forms here are Dirichlet's integral and its analogue on the sphere
(Folland, Amer. Math. Monthly 108, 2001).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from cvxdesign.core.arrays import Floats

# The power of each coordinate that occurs: x₀²x₃ is {0: 2, 3: 1}.
Powers = Mapping[int, int]


@dataclass(frozen=True)
class RationalMoments:
    """A formula for the mean of each monomial."""

    mean: Callable[[Powers], Fraction]


@dataclass(frozen=True)
class PointMoments:
    """Sums over ``points``, weighted in proportion to ``masses``, or equally if that is None."""

    points: Floats
    masses: Floats | None


@dataclass(frozen=True)
class CellMoments:
    """Those of the uniform measure on the simplices of which the set is the union."""


@dataclass(frozen=True)
class LognormalMoments:
    """The mean of the power k is exp(k²σ²/2)."""

    sigma: float


@dataclass(frozen=True)
class ProductMoments:
    """Products of the moments of independent ``factors``."""

    factors: tuple["ExactMoments", ...]


ExactMoments = RationalMoments | PointMoments | CellMoments | LognormalMoments | ProductMoments


def cube_mean(powers: Powers) -> Fraction:
    """The uniform mean on [−1, 1]^d."""
    if any(power % 2 for power in powers.values()):
        return Fraction(0)
    return Fraction(1, math.prod(power + 1 for power in powers.values()))


def sphere_mean(coordinates: int, powers: Powers) -> Fraction:
    """The uniform mean on the unit sphere with this many coordinates."""
    if any(power % 2 for power in powers.values()):
        return Fraction(0)
    degree = sum(powers.values())
    numerator = math.prod(math.prod(range(1, power, 2)) for power in powers.values())
    return Fraction(numerator, math.prod(range(coordinates, coordinates + degree, 2)))


def simplex_mean(dimension: int, powers: Powers) -> Fraction:
    """The uniform mean on the unit simplex of this dimension."""
    degree = sum(powers.values())
    numerator = math.prod(map(math.factorial, powers.values()))
    return Fraction(numerator, math.perm(dimension + degree, degree))


def affine_mean(
    mean: Callable[[Powers], Fraction], slope: Fraction, shift: Fraction, powers: Powers
) -> Fraction:
    """The mean of a power of slope·t + shift, from the ``mean`` of those of one variable t."""
    power = powers.get(0, 0)
    terms = (
        math.comb(power, j) * slope**j * shift ** (power - j) * mean({0: j})
        for j in range(power + 1)
        if shift or j == power
    )
    return sum(terms, Fraction(0))
