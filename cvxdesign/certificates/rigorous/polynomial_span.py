"""Polynomials in ball arithmetic, as monomials: precision makes up for their conditioning."""

from collections.abc import Iterator

import numpy as np

from cvxdesign.certificates.rigorous import monomials as mono
from cvxdesign.certificates.rigorous.balls import (
    Balls,
    Imprecise,
    Unprovable,
    balls,
    flint,
    product,
    squared_norms,
    text,
    timed_blocks,
    upper,
)
from cvxdesign.certificates.rigorous.charts import (
    AffineChart,
    AlgebraicChart,
    CellsChart,
    ProductChart,
    chart_of,
)
from cvxdesign.certificates.rigorous.matrices import spanning_columns
from cvxdesign.certificates.rigorous.means import monomial_means
from cvxdesign.certificates.rigorous.span import Span
from cvxdesign.core.arrays import EPS, Floats, Rule, Values
from cvxdesign.core.context import Context
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.exact_moments import CellMoments, ExactMoments, ProductMoments
from cvxdesign.domains.finite import as_finite
from cvxdesign.domains.measure import measure_of
from cvxdesign.domains.product import Product
from cvxdesign.domains.simplex import Simplex
from cvxdesign.spaces.polynomials import Polynomials

# A monomial is left out only if the space's dimension calls for it, and the others come this close.
_NEGLIGIBLE = 1e-10
# And this close in the design's own measure, where a nearly constant coordinate magnifies rounding.
_NEGLIGIBLE_IN_DESIGN = 1e-6


class PolynomialSpan(Span):
    """Monomials in a chart's coordinates, up to ``exponent`` times the space's degree."""

    def __init__(self, space: Polynomials, exponent: int, context: Context) -> None:
        self.degree, power = exponent * space.degree, space.power(exponent)
        if not power._has_norms:
            raise Unprovable("the squares of the polynomials have no mean")
        self.chart, self._moments = _description(
            space.domain, along_axes=power.exponents is not None
        )
        if power.exponents is None:
            super().__init__(self.chart.count(self.degree), context)
            self._monomials = self.chart.monomials(self.degree)
        else:
            super().__init__(len(power.exponents), context)
            axes = np.arange(space.domain.dim)
            self._monomials = [tuple(np.repeat(axes, row).tolist()) for row in power.exponents]
        self.size, self._every = len(self._monomials), self._monomials
        if (rank := power.dimension) < self.size:
            if _has_points_without_mass(space.domain):
                raise Unprovable("the polynomials are not determined at the points without mass")
            self._leave_out_dependent(rank)

    def _gram(self) -> Balls:
        products, places = mono.pair_products(self._monomials)
        return monomial_means(self._moments, self.chart, products, self.context)[places]

    def values(self, points: Floats) -> Balls:
        return self.at(self.chart.coordinates(points))

    def at(self, coordinates: Balls) -> Balls:
        """The values at points given in the chart's coordinates."""
        return mono.evaluate(self._monomials, coordinates)

    def means(self) -> Balls:
        return monomial_means(self._moments, self.chart, self._monomials, self.context)

    def rough_values(self, points: Floats) -> tuple[Values, float]:
        if not isinstance(self.chart, AffineChart):
            raise Unprovable("the points of a product of finite sets are not listed in one table")
        coordinates = (points - self.chart.centre) / self.chart.scale
        # Each factor brings three roundings of EPS/2.
        return mono.evaluate(self._monomials, coordinates), 2 * self.degree * EPS

    def _leave_out_dependent(self, rank: int) -> None:
        gram = self.gram
        kept = spanning_columns(gram, rank, _NEGLIGIBLE)
        squares = np.delete(self._keep(gram, kept), kept)
        self._monomials = [self._monomials[column] for column in kept]
        if len(squares):
            # Each column holds the coefficients of a monomial less its projection on those kept.
            remainders = balls(np.eye(len(gram)))
            remainders[kept] -= product(self.whitening, product(self.whitening.T, gram[kept]))
            self._remainders = np.delete(remainders, kept, axis=1)
            distance = max(upper(square.abs_upper().sqrt()) for square in squares)
            self.left_out = (
                f"the proof is about the span of {len(kept)} monomials, scaled to the domain; the "
                f"other {len(squares)} lie within {text(distance)} of it in L2"
            )

    def _blocks(self, rule: Rule) -> Iterator[tuple[Balls, Balls]]:
        if self.left_out:
            self._require_dependent_on(rule)
        return super()._blocks(rule)

    def _require_dependent_on(self, rule: Rule) -> None:
        """A design may put its weight where μ has next to none, and a remainder is not small."""
        square = flint.arb(0)
        for block in timed_blocks(len(rule.weights), len(self._every), self.context):
            values = mono.evaluate(self._every, self.chart.coordinates(rule.points[block]))
            rests = product(values, self._remainders)
            square += balls(np.abs(rule.weights[block])) @ squared_norms(rests)
        if square > _NEGLIGIBLE_IN_DESIGN**2:
            raise Unprovable(
                "a polynomial that is negligible in the measure is not so in the design"
            )
        if not square <= _NEGLIGIBLE_IN_DESIGN**2:
            raise Imprecise


def _has_points_without_mass(domain: Domain) -> bool:
    factors = domain.factors if isinstance(domain, Product) else [domain]
    return any(factor.is_finite and not as_finite(factor).weights.all() for factor in factors)


def _description(domain: Domain, *, along_axes: bool) -> tuple[AlgebraicChart, ExactMoments]:
    """A chart and the moments in it. A set of exponents needs a chart that keeps the axes."""
    if along_axes and isinstance(domain, Simplex):
        return CellsChart(domain), CellMoments()
    if along_axes and isinstance(domain, Product):
        parts = [_description(factor, along_axes=True) for factor in domain.factors]
        moments = ProductMoments(tuple(own for _, own in parts))
        return ProductChart(domain, [chart for chart, _ in parts]), moments
    found = measure_of(domain).exact_moments()
    assert found is not None
    return chart_of(domain), found
