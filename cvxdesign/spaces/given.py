"""Functions whose integrals the user states: ``means=`` and ``gram=``.

A design must then meet Σ wᵢ φ = means, or Σ wᵢ φφ* = gram, with weights that sum to 1. Nothing is
integrated, and no measure need have these integrals. A sample of the domain only decides which of
the equations are independent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import EPS, Floats, Rule, Values, as_values, read_only
from cvxdesign.core.limits import require_within
from cvxdesign.core.outer import outer_coordinates, outer_count, real_coordinates
from cvxdesign.domains.finite import as_finite
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.combined import CombinedSpace
from cvxdesign.spaces.cubature.integrand import Evaluate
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
from cvxdesign.spaces.span import Jet, SampledMoments, combine

# What rounding explains in a Gram matrix with a unit diagonal, for each function.
_ROUNDING = 16 * EPS
# A user's functions on a continuum are rounded by an unknown amount. This is their usual ``tol``.
_FUNCTIONS_TOL = 1e-10
# That rounding, which must not be taken for one more independent function.
_FUNCTIONS_NOISE = 1e-13
# Points that show which equations are independent: so many, and so many more for each.
_SAMPLE, _SAMPLE_PER_EQUATION = 2000, 4


@dataclass(frozen=True, eq=False)
class GivenIntegrals:
    """∫ φ, shape ``(n,)``, and ∫ φφ*, shape ``(n, n)``. One may be missing."""

    means: Values | None
    gram: Values | None

    @classmethod
    def of(
        cls, space: Space, means: ArrayLike | None, gram: ArrayLike | None
    ) -> "GivenIntegrals | None":
        """The user's arguments, checked; None if there are none."""
        if means is None and gram is None:
            return None
        require_one_response(space)
        n = space.dimension
        given = cls(_checked(means, "means", (n,), space), _checked(gram, "gram", (n, n), space))
        if given.gram is not None:
            _require_semidefinite(given.gram)
        return given


def given_rows(space: Space) -> Values | None:
    """Independent rows, like values of the functions, whose Gram matrix is the given one if any."""
    if space._given is None or space._given.gram is None:
        return None
    scaled, norms = _unit_diagonal(space._given.gram)
    squares, vectors = np.linalg.eigh(scaled)
    is_kept = squares > _ROUNDING * len(scaled)
    return (vectors[:, is_kept] * np.sqrt(squares[is_kept])).T * norms


def _checked(
    value: ArrayLike | None, name: str, shape: tuple[int, ...], space: Space
) -> Values | None:
    if value is None:
        return None
    array = as_values(value, name)
    if array.shape != shape:
        raise InvalidInput(
            f"{name} must have shape {shape}, for {shape[0]} functions; got shape {array.shape}."
        )
    if space.is_real and np.abs(array.imag).max() > 0:
        raise InvalidInput(
            f"{name} must be real, as the functions are; got an imaginary part of "
            f"{np.abs(array.imag).max():.3g}."
        )
    return read_only(array.real.astype(float) if space.is_real else array.astype(complex))


def _unit_diagonal(gram: Values) -> tuple[Values, Floats]:
    norms = np.sqrt(np.abs(gram.diagonal()))
    norms = np.where(norms > 0, norms, norms.max() or 1.0)
    return gram / norms / norms[:, None], norms


def _require_semidefinite(gram: Values) -> None:
    scaled, slack = _unit_diagonal(gram)[0], _ROUNDING * len(gram)
    skew = np.abs(scaled - scaled.conj().T)
    if skew.max() > slack:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InvalidInput(
            f"gram must be Hermitian; entry ({i}, {j}) is {gram[i, j]}, and entry ({j}, {i}) is "
            f"{gram[j, i]}. Pass (gram + gram.conj().T) / 2 if that is rounding."
        )
    if np.linalg.eigvalsh(scaled)[0] < -slack or not gram.any():
        raise InvalidInput(
            f"gram must be positive semidefinite and not zero, as every ∫ φφ* is; its least "
            f"eigenvalue is {np.linalg.eigvalsh(gram)[0]:.3g}. Check its entries."
        )


class GivenSpace(CombinedSpace):
    """A basis that is orthonormal for the given Gram matrix, or else on a sample of the domain.

    Combinations of norm zero are ``null_values``, which a discretization must make vanish.
    """

    def __init__(self, space: Space, given: GivenIntegrals) -> None:
        self._raw, self._stated = space, given
        self.domain, self.is_real = space.domain, space.is_real
        self.left_out = ("the integrals were given, and not checked against any measure",)
        gram = given.gram
        if gram is None:
            assert given.means is not None
            values = np.vstack([space.values(self._sample(space.dimension).points), given.means])
            gram = values.T @ values.conj() / len(values)
            self.left_out += ("without gram, the residual is in norms on a sample of the domain",)
        scaled, norms = _unit_diagonal(gram)
        squares, vectors = np.linalg.eigh(scaled.conj())
        is_kept = squares > _ROUNDING * len(gram)
        self._mix = vectors[:, is_kept] / np.sqrt(squares[is_kept]) / norms[:, None]
        self._null = vectors[:, ~is_kept] / norms[:, None]
        self.dimension = int(is_kept.sum())
        condition = float(squares.max() / squares[is_kept].min(initial=1))
        self.rounding = EPS * (2 * np.sqrt(len(gram)) + np.sqrt(condition))
        # The basis is orthonormal only to the rounding of the eigenvectors.
        self._skew = 0.0 if given.gram is None else _skew(self._mix, gram)

    def _sample(self, equations: int) -> Rule:
        if self.domain.is_finite:
            points = as_finite(self.domain).points
        else:
            count, rng = _SAMPLE + _SAMPLE_PER_EQUATION * equations, np.random.default_rng(0)
            points = self.domain.sample(count, rng)
        # With no more points than equations, a rank would be cut at their number.
        points = np.tile(points, (2 if len(points) <= equations else 1, 1))
        return Rule(points, np.full(len(points), 1 / len(points)))

    @property
    def default_tol(self) -> float:
        least = DEFAULT_TOL if self.domain.is_finite else _FUNCTIONS_TOL
        return min(max(least, 32 * self.rounding, 4 * self._skew), LOOSEST_DEFAULT_TOL)

    def evidence(self, points: Floats | None = None) -> Evidence:
        return Evidence(0.0, self._skew)

    def null_values(self, points: Floats) -> Values:
        if not self._null.size:
            return super().null_values(points)
        return self._raw.values(points) @ self._null

    def independent_products(self) -> int:
        # Only the listed moments refuse a missing Gram matrix, and hold the null functions.
        is_plain = self._stated.gram is not None and not self._null.size
        return super().independent_products() if is_plain else 0

    def null_means(self) -> Values:
        assert self._stated.means is not None
        return self._stated.means @ self._null

    def means(self) -> Values:
        if self._stated.means is None:
            raise self._missing("A quadrature, or a log det program,", "means", "gram")
        return self._stated.means @ self._mix

    def power(self, exponent: int) -> OrthonormalSpace:
        if exponent > 1:
            raise InvalidInput(
                f"p must be 2 where the integrals are given, since gram holds no higher powers; "
                f"got p={2 * exponent}. Give the products as functions, or leave gram out."
            )
        return self

    def moments(self) -> Moments:
        return self._moments

    def product_moments(self) -> Moments:
        return self._product_moments

    def _missing(self, job: str, needed: str, given: str) -> InvalidInput:
        return InvalidInput(
            f"{job} needs {needed}= once integrals are given, since none is then computed; "
            f"{self._raw!r} has only {given}=. Give both, or neither."
        )

    def _all_values(self, points: Floats) -> Values:
        return self._raw.values(points) @ np.hstack([self._mix, self._null])

    def _all_jets(self, points: Floats) -> tuple[Values, Values]:
        values, gradients = self._raw.jet(points)
        both = np.hstack([self._mix, self._null])
        return values @ both, combine(gradients, both)

    @cached_property
    def _moments(self) -> Moments:
        def jet(points: Floats) -> tuple[Floats, Floats]:
            values, gradients = self._all_jets(points)
            return real_coordinates(values), real_coordinates(gradients)

        target = real_coordinates(np.append(self.means(), self.null_means())[None])[0]
        return self._equations(lambda x: real_coordinates(self._all_values(x)), jet, target)

    @cached_property
    def _product_moments(self) -> Moments:
        if self._stated.gram is None:
            raise self._missing("A discretization", "gram", "means")
        width = outer_count(self._raw.dimension, self.is_real)
        require_within("moments", width, "The number of moments")

        def jet(points: Floats) -> tuple[Floats, Floats]:
            values, gradients = self._all_jets(points)
            values = values[:, :, None]
            slopes = outer_coordinates(values, gradients) + outer_coordinates(gradients, values)
            return outer_coordinates(values)[:, :, 0], slopes

        target = np.zeros(width)
        target[: self.dimension] = 1
        return self._equations(lambda x: outer_coordinates(self._all_values(x)), jet, target)

    def _equations(self, evaluate: Evaluate, jet: Jet, target: Floats) -> Moments:
        noise = max(self.rounding, 32 * EPS if self.domain.is_finite else _FUNCTIONS_NOISE)
        sample = self._sample(len(target))
        return GivenMoments(self, evaluate, jet, sample, target, noise)


def _skew(mix: Values, gram: Values) -> float:
    """How far rounding has left the basis from orthonormal, if that is worth a mention."""
    wide = mix.astype(np.clongdouble)
    error = (wide.T @ gram @ wide.conj() - np.eye(mix.shape[1])).astype(complex)
    skew = float(np.linalg.norm(error, 2))
    return skew if skew > _ROUNDING * np.sqrt(len(gram)) else 0.0


class GivenMoments(SampledMoments):
    """The equations Σ wᵢ h(xᵢ) = ``means``, which need have no solution.

    Where the means break a dependence among the h and 1, the functions h − means span the constant
    too. They are then taken as they are, so that the contradiction is one of the equations.
    """

    is_given = True

    def __init__(
        self,
        space: GivenSpace,
        evaluate: Evaluate,
        jet: Jet,
        sample: Rule,
        means: Floats,
        noise: float,
    ) -> None:
        own = rule_means(evaluate, sample, len(means))
        super().__init__(space.domain, evaluate, jet, sample, noise=noise, means=own)
        directions = self._mix / np.linalg.norm(self._mix, axis=0)
        offset = means - own
        if np.linalg.norm(offset - directions @ (offset @ directions)) <= space.default_tol / 2:
            self.target[1:] = offset @ self._mix
        else:
            super().__init__(space.domain, evaluate, jet, sample, noise=noise, means=means)

    def known_rule(self, at_most: int) -> Rule | None:
        return None
