"""Coordinates in which a built-in set lies in [−1, 1]^k. They know nothing of its measure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxdesign.certificates.rigorous import monomials as mono
from cvxdesign.certificates.rigorous.balls import (
    Balls,
    Unprovable,
    balls,
    each,
    rationals,
    squared_norms,
)
from cvxdesign.certificates.rigorous.monomials import Monomial
from cvxdesign.certificates.rigorous.simplices import cells_of, edge_coordinates
from cvxdesign.core.arrays import Floats
from cvxdesign.core.overrides import exact_type
from cvxdesign.domains.atoms import Atoms
from cvxdesign.domains.ball import Ball
from cvxdesign.domains.box import Box
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.finite import PointSet
from cvxdesign.domains.gaussian import Gaussian
from cvxdesign.domains.line import Line
from cvxdesign.domains.mesh import Mesh
from cvxdesign.domains.polygon import Polygon
from cvxdesign.domains.polytope import Polytope
from cvxdesign.domains.product import Product
from cvxdesign.domains.simplex import Simplex
from cvxdesign.domains.sphere import Sphere
from cvxdesign.domains.torus import Torus

# A coordinate that varies by less than this part of its size is not stretched to [−1, 1]. That
# would make rounding noise look like a variable.
_NEARLY_CONSTANT = 1e-8


class AlgebraicChart(ABC):
    """``variables`` coordinates on a domain, in which polynomials keep their degree."""

    variables: int

    @abstractmethod
    def coordinates(self, points: Floats) -> Balls:
        """Shape ``(N, variables)``."""

    def count(self, degree: int) -> int:
        """The length of ``monomials(degree)``."""
        return math.comb(degree + self.variables, degree)

    def monomials(self, degree: int) -> list[Monomial]:
        """Monomials that span the polynomials of this degree on the domain."""
        return mono.of_degrees(self.variables, range(degree + 1))


class _BoxChart(AlgebraicChart):
    def __init__(self, bounds: Floats) -> None:
        self._low, self._high = rationals(bounds).T
        self.variables = len(bounds)

    def coordinates(self, points: Floats) -> Balls:
        return balls((2 * rationals(points) - self._low - self._high) / (self._high - self._low))


class _SphereChart(AlgebraicChart):
    """A point stands for the nearest one of the sphere."""

    def __init__(self, domain: Sphere) -> None:
        self.variables = domain.dim

    def coordinates(self, points: Floats) -> Balls:
        if not points.any(axis=1).all():
            raise Unprovable("a point is at the centre of the sphere")
        exact = balls(points)
        return exact * each(lambda square: square.rsqrt(), squared_norms(exact))[:, None]

    def count(self, degree: int) -> int:
        return sum(math.comb(m + self.variables - 1, m) for m in self._degrees(degree))

    def monomials(self, degree: int) -> list[Monomial]:
        return mono.of_degrees(self.variables, self._degrees(degree))

    def _degrees(self, degree: int) -> range:
        # Multiplying by |x|² = 1 raises every lower degree to one of the top two.
        return range(max(degree - 1, 0), degree + 1)


class _SimplexChart(AlgebraicChart):
    """A point stands for the nearest one of the simplex's own plane."""

    def __init__(self, domain: Simplex) -> None:
        self._vertices = rationals(domain.vertices)
        self.variables = len(self._vertices) - 1

    def coordinates(self, points: Floats) -> Balls:
        return balls(edge_coordinates(self._vertices, rationals(points)))


class AffineChart(AlgebraicChart):
    """(x − centre) / scale."""

    def __init__(self, centre: Floats, scale: Floats) -> None:
        self.centre, self.scale, self.variables = centre, scale, len(centre)

    def coordinates(self, points: Floats) -> Balls:
        return (balls(points) - balls(self.centre)) / balls(self.scale)


class CellsChart(AffineChart):
    """A union of the simplices ``cells``."""

    def __init__(self, domain: Mesh | Simplex) -> None:
        self.cells = cells_of(domain)
        super().__init__(*_enclosing_box(self.cells.reshape(-1, domain.dim)))


class ProductChart(AlgebraicChart):
    """The coordinates of each factor's chart in turn."""

    def __init__(self, domain: Product, factors: list[AlgebraicChart]) -> None:
        self.factors, self._columns = factors, domain._columns
        ends = np.cumsum([0] + [factor.variables for factor in self.factors]).tolist()
        self.starts, self.variables = ends[:-1], ends[-1]

    def coordinates(self, points: Floats) -> Balls:
        parts = zip(self.factors, self._columns, strict=True)
        return np.hstack([factor.coordinates(points[:, own]) for factor, own in parts])

    def monomials(self, degree: int) -> list[Monomial]:
        # On a sphere, the square of the first coordinate is 1 less the other squares.
        parts = zip(self.factors, self.starts, strict=True)
        firsts = [start for factor, start in parts if isinstance(factor, _SphereChart)]
        return [m for m in super().monomials(degree) if all(m.count(v) < 2 for v in firsts)]


def chart_of(domain: Domain) -> AlgebraicChart:
    """The chart of a domain's set, in which its measure states its moments."""
    shape = domain._underlying_set()
    if (kind := exact_type(shape)) not in CHARTS:
        raise Unprovable(f"the set of {type(shape).__name__} has no exact description")
    return CHARTS[kind](shape)


def _enclosing_box(points: Floats) -> tuple[Floats, Floats]:
    centre = points.min(axis=0) / 2 + points.max(axis=0) / 2
    reach = np.nextafter(np.abs(points - centre).max(axis=0), np.inf)
    return centre, np.maximum(reach, _NEARLY_CONSTANT * np.abs(centre))


# By exact type: a subclass may have changed the set.
CHARTS: dict[type, Callable[[Any], AlgebraicChart]] = {
    Box: lambda domain: _BoxChart(domain.bounds),
    Torus: lambda domain: _BoxChart(np.tile([0.0, 1.0], (domain.dim, 1))),
    Ball: lambda domain: AffineChart(domain.center, np.full(domain.dim, domain.radius)),
    Sphere: _SphereChart,
    Simplex: _SimplexChart,
    Polygon: CellsChart,
    Mesh: CellsChart,
    Polytope: CellsChart,
    Product: lambda domain: ProductChart(domain, list(map(chart_of, domain.factors))),
    Atoms: lambda domain: AffineChart(np.array([domain.loc]), np.array([domain.unit])),
    # These two are unbounded, and so is their chart.
    Line: lambda domain: AffineChart(np.array([domain.loc]), np.array([domain.scale])),
    Gaussian: lambda domain: AffineChart(domain.mean, domain.units),
    PointSet: lambda domain: AffineChart(*_enclosing_box(domain.points)),
}
