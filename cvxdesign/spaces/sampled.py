"""Orthonormal bases for functions that are known only through their values."""

import itertools
import math
from abc import ABC
from dataclasses import replace
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Rule, Values
from cvxdesign.core.limits import require_memory, require_within
from cvxdesign.core.outer import outer_coordinates, outer_count, real_coordinates
from cvxdesign.core.products import unit_scale
from cvxdesign.core.rows import Rows
from cvxdesign.core.warn import warn
from cvxdesign.core.whitening import Whitening, whiten
from cvxdesign.domains.finite import as_finite
from cvxdesign.domains.measure import measure_of
from cvxdesign.spaces.combined import CombinedSpace
from cvxdesign.spaces.cubature.integrand import Evaluate
from cvxdesign.spaces.evidence import Audit, Integrals, Looks, orthonormalise, rounding_of
from cvxdesign.spaces.indicators import Indicators, products_separate
from cvxdesign.spaces.integration import rule_means
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.space import (
    DEFAULT_TOL,
    LOOSEST_DEFAULT_TOL,
    Evidence,
    OrthonormalSpace,
    Space,
    require_one_response,
)
from cvxdesign.spaces.span import Jet, SampledMoments, combine, principal_basis

# The default residual where moments come from numerical integration.
INTEGRATED_TOL = 1e-10
# Past this many points, a numerical rank is worth avoiding.
_SLOW_SVD = 500


class NumericalSpace(Space, ABC):
    """A space with no closed forms: its orthonormal basis is computed, once."""

    is_quiet = False  # about dependent functions, where they are to be expected

    def orthonormal(self) -> OrthonormalSpace:
        require_one_response(self)
        return self._orthonormal

    def _survey(self) -> Rows:
        """The rows of a finite domain, with a Gram matrix near that in μ."""
        finite = as_finite(self.domain)
        points, weights = finite.points, finite.weights
        # Powers of two, so that data stay exact.
        scales = 1 / unit_scale(np.sqrt(len(weights) * weights[weights > 0] / 2))
        return Rows(scales[:, None] * self.values(points[weights > 0]))

    @cached_property
    def _orthonormal(self) -> OrthonormalSpace:
        basis: SampledSpace
        if self.domain.is_finite:
            # Here the values are data. Elsewhere they are rounded samples of functions.
            whitening = whiten(self._survey())
            basis = SampledSpace(Whitened(self, whitening), 0.0)
        else:
            whitening, integrals = orthonormalise(Looks(self))
            basis = IntegratedSpace(Whitened(self, whitening), EPS * whitening.condition, integrals)
        if whitening.dependent and not self.is_quiet:
            names = ", ".join(map(self.name_of, whitening.dependent))
            warn(
                f"The functions are linearly dependent: {names} on those before. "
                f"Working in their span, of dimension {whitening.rank}."
            )
        basis.left_out = (*dependence_notes(self, whitening), *basis.left_out)
        return basis


def dependence_notes(space: Space, whitening: Whitening) -> tuple[str, ...]:
    """A sentence that names the functions that a whitening leaves out, if there are any."""
    if not whitening.dependent:
        return ()
    names = ", ".join(map(space.name_of, whitening.dependent))
    return (f"left out as dependent on earlier functions, to rounding: {names}",)


class SampledSpace(CombinedSpace):
    """An orthonormal basis for ``raw``, whose values have about unit size and error ``noise``.

    For a power of a space (``is_power``) and ‖f‖₂ = 1, fᵏ has raw coefficients of norm 1, and
    ‖fᵏ‖₂ ≥ 1. So its coefficients in the basis scaled by ``emphasis`` have norm at most ‖fᵏ‖₂, and
    the scaled residual still bounds the relative error of ∫|f|²ᵏ.
    """

    def __init__(self, raw: Space, noise: float, *, is_power: bool = False) -> None:
        self.domain, self.is_real, self._raw = raw.domain, raw.is_real, raw
        self.rounding = rounding_of(noise, raw.dimension)
        self._rule, norm_rule = self._rules()
        self._mix, strengths = principal_basis(raw.values, norm_rule, raw.dimension, self.rounding)
        self.dimension = len(strengths)
        # Powers of heavy-tailed functions are far from unit size, and so are their errors.
        self.rounding = max(self.rounding, 2 * EPS * strengths.max(initial=0))
        self.emphasis = np.ones(self.dimension)
        if is_power:
            self.emphasis = math.sqrt(2) * np.minimum(strengths, 1)
        elif self.dimension < raw.dimension:
            lost = raw.dimension - self.dimension
            self.left_out = (f"left out as lost in rounding: {lost} combinations of the functions",)
        self._means = rule_means(raw.values, self._rule, raw.dimension) @ self._mix
        self._powers: dict[int, OrthonormalSpace] = {1: self}

    def _rules(self) -> tuple[Rule, Rule]:
        """The rules for means and for norms."""
        rule = measure_of(self.domain).atoms()
        rule = rule if rule.weights.all() else rule.subset(rule.weights > 0)
        return rule, rule

    @property
    def default_tol(self) -> float:
        # Truncating a numerical rank costs a few times the rounding error.
        return min(max(DEFAULT_TOL, 32 * self.rounding), LOOSEST_DEFAULT_TOL)

    def means(self) -> Values:
        return self._means

    def moments(self) -> Moments:
        return self._moments

    def product_moments(self) -> Moments:
        return self._product_moments

    def power(self, exponent: int) -> OrthonormalSpace:
        if exponent not in self._powers:
            power = self._power(_Power(self, exponent), exponent * self.rounding)
            power.left_out = self.left_out
            self._powers[exponent] = power
        return self._powers[exponent]

    def _power(self, products: Space, noise: float) -> OrthonormalSpace:
        return SampledSpace(products, noise, is_power=True)

    def _sampled_moments(self, evaluate: Evaluate, jet: Jet, *, of_products: bool) -> Moments:
        return SampledMoments(self.domain, evaluate, jet, self._rule, noise=self.rounding)

    @cached_property
    def _moments(self) -> Moments:
        def jet(points: Floats) -> tuple[Floats, Floats]:
            values, gradients = self.jet(points)
            return real_coordinates(values), real_coordinates(gradients)

        return self._sampled_moments(
            lambda points: real_coordinates(self.values(points)), jet, of_products=False
        )

    @cached_property
    def _product_moments(self) -> Moments:
        width = outer_count(self.dimension, self.is_real)
        most = min(width, len(self._rule.weights)) if self.domain.is_finite else width
        require_within("moments", most, "The number of moments")
        emphasis = np.asarray(self.emphasis)
        is_crowded = self.domain.is_finite and _SLOW_SVD < len(self._rule.weights) <= width
        if is_crowded and products_separate(self.values(self._rule.points) * emphasis):
            return Indicators(self.domain, self._rule)

        def jet(points: Floats) -> tuple[Floats, Floats]:
            values, gradients = self.jet(points)
            values, gradients = (values * emphasis)[:, :, None], gradients * emphasis[:, None]
            slopes = outer_coordinates(values, gradients) + outer_coordinates(gradients, values)
            return outer_coordinates(values)[:, :, 0], slopes

        return self._sampled_moments(
            lambda points: outer_coordinates(self.values(points) * emphasis), jet, of_products=True
        )


class IntegratedSpace(SampledSpace):
    """The same on a continuous domain, where the ``integrals`` of ``raw`` are estimates."""

    def __init__(
        self, raw: Space, noise: float, integrals: Integrals, *, is_power: bool = False
    ) -> None:
        self._integrals = integrals
        super().__init__(raw, noise, is_power=is_power)
        gain = float(np.linalg.norm(self._mix * self.emphasis, 2))
        errors = np.maximum(integrals.errors * [gain, gain**2], self.rounding / 4)
        self._estimate = integrals.evidence(errors)
        moments = np.diag(np.append(1, self.emphasis) ** 2).astype(self._means.dtype)
        moments[0, 1:] = self._means * self.emphasis
        self._audit = Audit(integrals, self._emphasised, moments, errors, self.rounding)

    def _rules(self) -> tuple[Rule, Rule]:
        return self._integrals.cubature.rule, self._integrals.norm_rule

    def _emphasised(self, points: Floats) -> Values:
        return self.values(points) * self.emphasis

    @cached_property
    def integration_error(self) -> float:  # type: ignore[override]
        return self.evidence(np.empty((0, self.domain.dim))).gram_error

    def evidence(self, points: Floats | None = None) -> Evidence:
        return self._estimate if points is None else self._audit.evidence(points)

    def neglected(self, rule: Rule) -> list[str]:
        return self._integrals.neglected(rule)

    @property
    def default_tol(self) -> float:
        # The nodes of the integrals are rounded too, for the search and for the certificate.
        least = max(INTEGRATED_TOL, super().default_tol, 16 * self.shift_rounding)
        return min(least, LOOSEST_DEFAULT_TOL)

    def _power(self, products: Space, noise: float) -> OrthonormalSpace:
        rounding = rounding_of(noise, products.dimension)
        found = Integrals.of(self._integrals.looks, products.values, products.dimension, rounding)
        if self._estimate.gram_error >= 1:
            found = replace(found, errors=np.ones(2))
        return IntegratedSpace(products, noise, found, is_power=True)

    def _sampled_moments(self, evaluate: Evaluate, jet: Jet, *, of_products: bool) -> Moments:
        def error(points: Floats) -> float:
            evidence = self.evidence(points)
            if (bound := evidence.gram_error if of_products else evidence.mean_error) >= 1:
                return math.inf
            # The products' errors are the entries of a matrix, whose spectral norm is known.
            return bound * math.sqrt(self.dimension) if of_products else bound

        # A rule may have just enough nodes for its integrals, and too few to tell functions apart.
        seen = self._integrals.seen_points()
        if (missing := 2 * evaluate(seen[:1]).shape[1] - len(seen)) > 0:
            seen = np.vstack([seen, self.domain.sample(missing, np.random.default_rng(0))])
        return SampledMoments(
            self.domain, evaluate, jet, self._rule, noise=self.rounding, seen=seen, error=error
        )


class _Derived(Space, ABC):
    """Functions made from those of another space, on the way to an orthonormal basis."""

    def __init__(self, space: Space, dimension: int) -> None:
        self._space = space
        self.domain, self.is_real, self.dimension = space.domain, space.is_real, dimension

    def orthonormal(self) -> OrthonormalSpace:
        return SampledSpace(self, 0.0)


class Whitened(_Derived):
    """The independent functions of a space, in another basis."""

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
