"""Exact designs on a finite set in which some points have no mass.

A function that vanishes wherever μ has mass has no place in an orthonormal basis. Yet a design may
use the other points, and must give that function its integral, zero, too.
"""

from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.outer import outer_coordinates, real_coordinates
from cvxdesign.core.whitening import whiten
from cvxdesign.domains.finite import PointSet, as_finite
from cvxdesign.domains.measure import measure_of
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.cubature.integrand import Evaluate, NotFinite
from cvxdesign.spaces.functions import Functions
from cvxdesign.spaces.given import GivenSpace
from cvxdesign.spaces.integration import rule_means
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.polynomials import Polynomials
from cvxdesign.spaces.sampled import SampledSpace, Whitened, dependence_notes
from cvxdesign.spaces.space import Evidence, OrthonormalSpace, Space, require_one_response
from cvxdesign.spaces.span import SampledMoments

# A point with less than this part of the largest mass may be lost in a decision about rank.
_NEGLIGIBLE = EPS


def exact_basis(space: Space, exponent: int = 1) -> OrthonormalSpace:
    """The basis in which an exact design is judged, for products of ``exponent`` functions."""
    require_one_response(space)
    if exponent not in space.exact_bases and space._given is not None:
        space.exact_bases[exponent] = GivenSpace(space, space._given).power(exponent)
    if exponent not in space.exact_bases:
        basis = space.as_stored().orthonormal().power(exponent)
        if isinstance(basis, Polynomials) and not space.domain.is_finite:
            _require_determined_levels(basis)
        if (everywhere := _on_every_point(space)) is not None:
            wide = everywhere.power(exponent)
            if wide.dimension > basis.dimension or not as_finite(space.domain).weights.all():
                basis = _WithNullFunctions(basis, wide)
        space.exact_bases[exponent] = basis
    return space.exact_bases[exponent]


def left_out_notes(space: Space, basis: OrthonormalSpace) -> tuple[str, ...]:
    """What a certificate must say of functions that it does not cover."""
    if isinstance(basis, _WithNullFunctions):
        basis = basis.wide
    if not isinstance(space, Polynomials) or not isinstance(basis, Polynomials):
        return basis.left_out
    return basis._notes()


def _require_determined_levels(space: Polynomials) -> None:
    """In a product with a continuous factor there is no finite set to decide a rank on."""
    for factor, degree in space._factor_degrees():
        if factor.domain.is_finite:
            own = Polynomials(factor.domain, degree)
            wide = _on_every_point(own)
            if wide is not None and wide.dimension > own.dimension:
                raise InvalidInput(
                    "In a product with a continuous factor, the levels that have mass must "
                    f"determine the polynomials at the others; those of {factor.domain!r} do not "
                    f"at degree {degree}. Remove the levels without mass, or lower the degree."
                )


def _on_every_point(space: Space) -> OrthonormalSpace | None:
    """The same functions with equal mass on all points, if some have next to none."""
    if not space.domain.is_finite or not isinstance(space, Polynomials | Functions):
        return None
    finite = as_finite(space.domain)
    points, weights = finite.points, finite.weights
    if weights.min() > _NEGLIGIBLE * weights.max():
        return None
    if isinstance(space, Polynomials) and space.orthonormal() is space:
        if space.exponents is None:
            return Polynomials(PointSet(points), space.degree)
        return Polynomials(PointSet(points), exponents=space.exponents)
    try:
        space.values(points)
    except NotFinite as error:  # a point may have no mass because the functions fail there
        points = points[~error.rows]
    uniform = Functions(PointSet(points), space.values)
    whitening = whiten(uniform.rows())
    wide = SampledSpace(Whitened(uniform, whitening), 0.0)
    wide.left_out = dependence_notes(space, whitening)
    return wide


class _WithNullFunctions(OrthonormalSpace):
    """``basis``, and the functions of ``wide`` that it lacks, with unit size on the whole set."""

    def __init__(self, basis: OrthonormalSpace, wide: OrthonormalSpace) -> None:
        self._basis, self.wide = basis, wide
        self.domain, self.dimension, self.is_real = basis.domain, basis.dimension, basis.is_real
        self.rounding, self.emphasis = max(basis.rounding, wide.rounding), basis.emphasis
        self.integration_error = basis.integration_error
        rule = measure_of(self.domain).atoms()
        self._rule = rule.subset(rule.weights > 0)
        weighted = np.sqrt(self._rule.weights)[:, None] * self._wide_values(self._rule.points)
        directions = np.linalg.svd(np.linalg.qr(weighted, mode="r"))[2]
        self._null = directions[basis.dimension :].conj().T

    @property
    def default_tol(self) -> float:
        return max(self._basis.default_tol, self.wide.default_tol)

    def values(self, points: Floats) -> Values:
        return self._basis.values(points)

    def precise_values(self, points: Floats) -> Values:
        return self._basis.precise_values(points)

    def null_values(self, points: Floats) -> Values:
        return self._wide_values(points) @ self._null

    def name_of(self, column: int) -> str:
        return self._basis.name_of(column)

    def means(self) -> Values:
        return self._basis.means()

    def evidence(self, points: Floats | None = None) -> Evidence:
        return self._basis.evidence(points)

    def power(self, exponent: int) -> OrthonormalSpace:
        return _WithNullFunctions(self._basis.power(exponent), self.wide.power(exponent))

    def moments(self) -> Moments:
        return self._moments

    def product_moments(self) -> Moments:
        return self._product_moments

    @cached_property
    def _moments(self) -> Moments:
        narrow = self._basis.moments()
        if self.wide.moments().count <= narrow.count:
            return narrow
        return self._on_whole_set(lambda points: real_coordinates(self._all_values(points)))

    @cached_property
    def _product_moments(self) -> Moments:
        narrow = self._basis.product_moments()
        if self.wide.product_moments().count <= narrow.count:
            return narrow
        return self._on_whole_set(lambda points: outer_coordinates(self._all_values(points)))

    def _wide_values(self, points: Floats) -> Values:
        return self.wide.precise_values(points) * self.wide.emphasis

    def _all_values(self, points: Floats) -> Values:
        return np.column_stack([self.values(points) * self.emphasis, self.null_values(points)])

    def _on_whole_set(self, evaluate: Evaluate) -> Moments:
        """Equations whose rank is decided on all points, and whose targets come from μ."""

        def jet(points: Floats) -> tuple[Floats, Floats]:
            values = evaluate(points)
            return values, np.zeros((*values.shape, self.domain.dim))

        width = evaluate(self._rule.points[:1]).shape[1]
        means = rule_means(evaluate, self._rule, width)
        seen = as_finite(self.wide.domain).points
        return SampledMoments(
            self.domain, evaluate, jet, self._rule, noise=self.rounding, means=means, seen=seen
        )

    def __getstate__(self) -> dict[str, object]:
        # The cached moments hold closures, which pickle refuses; they are rebuilt on demand.
        return {name: value for name, value in vars(self).items() if not name.endswith("moments")}
