"""Orthonormal bases for functions that are known only through their values."""

import itertools
import math
from abc import ABC
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.limits import require_memory, require_within
from cvxdesign.core.outer import outer_coordinates, outer_count, real_coordinates
from cvxdesign.core.rows import Rows
from cvxdesign.core.warn import warn
from cvxdesign.core.whitening import Whitening, whiten
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.indicators import Indicators, products_separate
from cvxdesign.spaces.integration import gram_rule, rule_means, survey
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.space import DEFAULT_TOL, LOOSEST_DEFAULT_TOL, OrthonormalSpace, Space
from cvxdesign.spaces.span import SampledMoments, combine, principal_basis

# The default residual where moments come from numerical integration.
INTEGRATED_TOL = 1e-10
# Past this many points, a numerical rank is worth avoiding.
_SLOW_SVD = 500


class NumericalSpace(Space, ABC):
    """A space with no closed forms: its orthonormal basis is computed, once."""

    def orthonormal(self) -> OrthonormalSpace:
        return self._orthonormal

    def _survey(self) -> Rows:
        return Rows(survey(self.domain, self.values))

    @cached_property
    def _orthonormal(self) -> OrthonormalSpace:
        whitening = whiten(self._survey())
        if not whitening.rank:
            raise InvalidInput(f"The functions must not all be zero; those of {self!r} are.")
        if whitening.dependent:
            names = ", ".join(map(self.name_of, whitening.dependent))
            warn(
                f"The functions are linearly dependent: {names} on those before. "
                f"Working in their span, of dimension {whitening.rank}."
            )
        # On a finite domain the values are data. Elsewhere they are rounded samples of functions.
        amplification = 0 if self.domain.is_finite else whitening.condition
        return SampledSpace(_Whitened(self, whitening), EPS * amplification)


class SampledSpace(OrthonormalSpace):
    """An orthonormal basis for ``raw``, whose values have about unit size and error ``noise``."""

    def __init__(self, raw: Space, noise: float) -> None:
        self.domain, self.is_real, self._raw = raw.domain, raw.is_real, raw
        self.rounding = noise + EPS * (4 * math.sqrt(raw.dimension) + 8)
        width = raw.dimension + 1

        def with_constant(points: Floats) -> Values:
            return np.column_stack([np.ones(len(points)), raw.values(points)])

        self._rule, error = gram_rule(self.domain, with_constant, width, 8 * self.rounding)
        self._mix, strengths = principal_basis(raw.values, self._rule, width - 1, self.rounding)
        self.dimension = len(strengths)
        # Powers of heavy-tailed functions are far from unit size, and so are their errors.
        self.rounding = max(self.rounding, 2 * EPS * strengths[0])
        self.emphasis = self._emphasis(strengths)
        self._means = rule_means(raw.values, self._rule, width) @ self._mix
        into_basis = np.pad(self._mix * self.emphasis, ((1, 0), (1, 0)))
        into_basis[0, 0] = 1
        self.integration_error = float(np.linalg.norm(into_basis.conj().T @ error @ into_basis, 2))
        self._powers: dict[int, OrthonormalSpace] = {1: self}

    def _emphasis(self, strengths: Floats) -> Floats:
        return np.ones(len(strengths))

    @property
    def default_tol(self) -> float:
        # Truncating a numerical rank costs a few times the rounding error.
        least = DEFAULT_TOL if self.domain.is_finite else INTEGRATED_TOL
        return min(max(least, 32 * self.rounding), LOOSEST_DEFAULT_TOL)

    def values(self, points: Floats) -> Values:
        return self._raw.values(points) @ self._mix

    def jet(self, points: Floats) -> tuple[Values, Values]:
        values, gradients = self._raw.jet(points)
        return values @ self._mix, combine(gradients, self._mix)

    def name_of(self, column: int) -> str:
        return f"orthonormal function {column}"

    def means(self) -> Values:
        return self._means

    def moments(self) -> Moments:
        return self._moments

    def product_moments(self) -> Moments:
        return self._product_moments

    def power(self, exponent: int) -> OrthonormalSpace:
        if exponent not in self._powers:
            self._powers[exponent] = _SampledPower(_Power(self, exponent), exponent * self.rounding)
        return self._powers[exponent]

    @cached_property
    def _moments(self) -> Moments:
        def jet(points: Floats) -> tuple[Floats, Floats]:
            values, gradients = self.jet(points)
            return real_coordinates(values), real_coordinates(gradients)

        return SampledMoments(
            self.domain,
            lambda points: real_coordinates(self.values(points)),
            jet,
            self._rule,
            noise=self.rounding,
        )

    @cached_property
    def _product_moments(self) -> Moments:
        width = outer_count(self.dimension, self.is_real)
        require_within("moments", min(width, len(self._rule.weights)), "The number of moments")
        emphasis = np.asarray(self.emphasis)
        is_crowded = self.domain.is_finite and _SLOW_SVD < len(self._rule.weights) <= width
        if is_crowded and products_separate(self.values(self._rule.points) * emphasis):
            return Indicators(self.domain, self._rule)

        def jet(points: Floats) -> tuple[Floats, Floats]:
            values, gradients = self.jet(points)
            values, gradients = (values * emphasis)[:, :, None], gradients * emphasis[:, None]
            slopes = outer_coordinates(values, gradients) + outer_coordinates(gradients, values)
            return outer_coordinates(values)[:, :, 0], slopes

        return SampledMoments(
            self.domain,
            lambda points: outer_coordinates(self.values(points) * emphasis),
            jet,
            self._rule,
            noise=self.rounding,
        )

    def __getstate__(self) -> dict[str, object]:
        # The cached moments hold closures, which pickle refuses; they are rebuilt on demand.
        return {name: value for name, value in vars(self).items() if not name.endswith("moments")}


class _SampledPower(SampledSpace):
    def _emphasis(self, strengths: Floats) -> Floats:
        """For ‖f‖₂ = 1, fᵏ has raw coefficients of norm 1, and ‖fᵏ‖₂ ≥ 1.

        So its coefficients in the basis scaled by these factors have norm at most ‖fᵏ‖₂, and the
        scaled residual still bounds the relative error of ∫|f|²ᵏ.
        """
        return math.sqrt(2) * np.minimum(strengths, 1)


class _Derived(Space, ABC):
    """Functions made from those of another space, on the way to an orthonormal basis."""

    def __init__(self, space: Space, dimension: int) -> None:
        self._space = space
        self.domain, self.is_real, self.dimension = space.domain, space.is_real, dimension

    def orthonormal(self) -> OrthonormalSpace:
        return SampledSpace(self, 0.0)


class _Whitened(_Derived):
    def __init__(self, space: Space, whitening: Whitening) -> None:
        super().__init__(space, whitening.rank)
        self._whitening = whitening

    def values(self, points: Floats) -> Values:
        return self._whitening.apply(self._space.values(points))

    def jet(self, points: Floats) -> tuple[Values, Values]:
        values, gradients = self._space.jet(points)
        return self._whitening.apply(values), combine(gradients, self._whitening.transform)


class _Power(_Derived):
    """All monomials of one degree in a basis, scaled so that fᵏ has coefficients of norm ‖f‖ᵏ."""

    def __init__(self, space: Space, exponent: int) -> None:
        count = math.comb(space.dimension + exponent - 1, exponent)
        require_within("dimension", count, f"The number of products of {exponent} functions")
        require_memory("the products' factors", count, exponent)
        super().__init__(space, count)
        choices = list(itertools.combinations_with_replacement(range(space.dimension), exponent))
        self._factors = np.array(choices).T
        repeats = [sum(math.lgamma(c.count(j) + 1) for j in set(c)) for c in choices]
        self._scales = np.exp((math.lgamma(exponent + 1) - np.array(repeats)) / 2)

    def values(self, points: Floats) -> Values:
        base = self._space.values(points)
        return math.prod((base[:, factor] for factor in self._factors), start=self._scales)

    def jet(self, points: Floats) -> tuple[Values, Values]:
        base, slopes = self._space.jet(points)
        values, gradients = self._scales[:, None], np.zeros(1)
        for factor in self._factors:
            gradients = gradients * base[:, factor, None] + values * slopes[:, factor]
            values = values * base[:, factor, None]
        return values[:, :, 0], gradients
