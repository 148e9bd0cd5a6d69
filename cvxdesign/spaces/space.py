"""What a space of functions must offer, and what it gets for free."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Floats, Rule, Values, as_points, brief
from cvxdesign.core.overrides import overridden
from cvxdesign.core.rows import Rows
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.finite import as_finite
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.differences import difference_gradient
from cvxdesign.spaces.moments import Moments

if TYPE_CHECKING:
    from cvxdesign.spaces.given import GivenIntegrals

# A few hundred rounding units: what sums of this package's sizes reach in float64.
DEFAULT_TOL = 1e-13
# However much rounding there is, only the user may call a larger residual exact.
LOOSEST_DEFAULT_TOL = 1e-8
# A domain is shifted if a coordinate is more than this many times its half-width.
_SHIFTED = 8
# A tolerance needs the mean slope only to within a small factor.
SLOPE_POINTS = 128
# Points at which calling a user's space is compared with its ``values``.
_CALL_PROBES = 1024


class Evidence(NamedTuple):
    """The errors in an orthonormal basis's means and Gram matrix. 1 stands for unknown."""

    mean_error: float
    gram_error: float
    findings: tuple[str, ...] = ()


class Space(ABC):
    """The span of ``dimension`` functions on ``domain``. ``space(points)`` has shape ``(N, n)``.

    Where a point gives several ``responses``, that is ``(N, r, n)``, and all other methods put the
    responses side by side, as ``r * n`` columns.
    """

    domain: Domain
    dimension: int
    is_real: bool
    responses: int = 1
    _given: "GivenIntegrals | None" = None

    def __call__(self, points: ArrayLike) -> Values:
        """The functions at points ``(N, dim)``: shape ``(N, dimension)``."""
        values = self.values(as_points(points, self.domain.dim))
        return values if self.responses == 1 else values.reshape(-1, self.responses, self.dimension)

    @abstractmethod
    def values(self, points: Floats) -> Values:
        """As calling the space, for points that are already checked."""

    def jet(self, points: Floats) -> tuple[Values, Values]:
        """Values ``(N, n)`` and gradients ``(N, n, dim)``; by default from differences."""
        values = self.values(points)
        return values, difference_gradient(self.values, self.domain, points, values)

    def rows(self, points: Floats | None = None) -> Rows:
        """The functions at ``points``, or at every point of a finite domain."""
        return Rows(self.values(as_finite(self.domain).points if points is None else points))

    def name_of(self, column: int) -> str:
        """How a message refers to one function."""
        return f"column {column}"

    def landmarks(self) -> Floats:
        """Points ``(K, dim)`` at features that a cover of the domain is known to miss."""
        return np.empty((0, self.domain.dim))

    def squared_norm_bound(self) -> float:
        """A bound on Σ |φⱼ(x)|² over the whole domain; infinite if none is known."""
        return np.inf

    @property
    def predictor(self) -> "Space":
        """The space that knows the user's own columns: this one, unless it wraps another."""
        return self

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the functions take for granted about an experiment, for its report."""
        return ()

    def as_stored(self) -> "Space":
        """The space whose values count as exact numbers, whatever type they are stored in."""
        return self

    @cached_property
    def exact_bases(self) -> dict[int, "OrthonormalSpace"]:
        """Where ``exact_basis`` keeps its results."""
        return {}

    @abstractmethod
    def orthonormal(self) -> "OrthonormalSpace":
        """The same span, in a basis that is orthonormal in μ."""


class OrthonormalSpace(Space):
    """A space whose basis is orthonormal in μ, so that its integrals are known.

    Attributes
    ----------
    integration_error
        An estimate of the error in those integrals, which a certificate adds to its residual.
    rounding
        An estimate of the rounding error in a residual.
    emphasis
        Factors on the functions' errors in a residual. They differ from 1 only in a numerical
        power of a space, whose weak directions are mostly noise and count for as little.
    left_out
        Sentences that name the functions that the basis does not span.
    """

    integration_error: float = 0.0
    rounding: float
    emphasis: Floats | float = 1.0
    left_out: tuple[str, ...] = ()

    def orthonormal(self) -> "OrthonormalSpace":
        return self

    @property
    def default_tol(self) -> float:
        """The residual asked for when the user names none."""
        return min(max(DEFAULT_TOL, 4 * self.rounding, self.shift_rounding), LOOSEST_DEFAULT_TOL)

    @cached_property
    def shift_rounding(self) -> float:
        """The residual that rounding the points can cause, on a domain far from the origin."""
        if self.domain.is_finite:
            return 0.0
        points, weights, _ = self._slope_rule()
        reach = np.abs(points).max(axis=0)
        is_shifted = reach > _SHIFTED * np.abs(self.domain.axes).sum(axis=1)
        # A constant coordinate, as of a flat shape in space, is not rounded.
        is_shifted &= np.ptp(points, axis=0) > 0
        if not is_shifted.any():
            return 0.0
        changes = np.abs(self.jet(points)[1][:, :, is_shifted]) @ np.spacing(reach[is_shifted])
        return float(weights @ np.linalg.norm(changes * self.emphasis, axis=1))

    def _slope_rule(self) -> Rule:
        """A rough rule for the mean slope of the functions."""
        points = self.domain.sample(SLOPE_POINTS, np.random.default_rng(0))
        return Rule(points, np.full(len(points), 1 / len(points)))

    def evidence(self, points: Floats | None = None) -> Evidence:
        """How well the integrals are known: to the search, or to a certificate for these points."""
        return Evidence(self.integration_error, self.integration_error)

    def neglected(self, rule: Rule) -> list[str]:
        """Functions so concentrated that the rule can miss their means with a tiny residual."""
        return []

    def null_values(self, points: Floats) -> Values:
        """The space's functions that vanish wherever μ has mass, shape ``(N, k)``."""
        return np.empty((len(points), 0))

    def null_means(self) -> Values | float:
        """The integrals that a quadrature must give those functions."""
        return 0.0

    @abstractmethod
    def means(self) -> Values:
        """∫ φ dμ for each function, shape ``(n,)``."""

    @abstractmethod
    def moments(self) -> Moments:
        """The equations of an exact quadrature: a real basis of span{1, Re f, Im f}."""

    @abstractmethod
    def product_moments(self) -> Moments:
        """The equations of an exact discretization: a real basis of span{1, f·ḡ}."""

    def fewest_nodes(self) -> int:
        """A lower bound on the number of points of an exact quadrature."""
        return 1

    def product_count(self) -> int:
        """The number of those equations, or an upper bound if they are slow to list."""
        return self.product_moments().count

    def independent_products(self) -> int:
        """So many of them at least, if they are slow to list and seem independent. Else 0."""
        return 0

    @abstractmethod
    def power(self, exponent: int) -> "OrthonormalSpace":
        """The span of the products of ``exponent`` functions."""

    def precise_values(self, points: Floats) -> Values:
        """The values to within ``rounding``, for certificates, even if that is slower."""
        return self.values(points)

    def real_values(self, points: Floats) -> Values:
        """Values in a real orthonormal basis if one is known, which makes conic programs small."""
        return self.values(points)


def require_one_response(space: Space) -> None:
    """Refuse a space that only an optimal design can take."""
    if space.responses > 1:
        raise InvalidInput(
            f"Several responses to a point are for optimal designs only; {space!r} has "
            f"{space.responses}. Give values of shape (N, n), with all the functions side by side."
        )


def as_space(space: object, *, allow_responses: bool = False) -> Space:
    """Refuse anything but a space."""
    if not isinstance(space, Space):
        raise InvalidInput(
            f"space must be a space, such as Polynomials(domain, degree), or Features(matrix) "
            f"for an array; got {brief(space)}."
        )
    if not allow_responses:
        require_one_response(space)
    if "__call__" in overridden(space):
        points = space.domain.sample(_CALL_PROBES, np.random.default_rng(0))
        if not np.array_equal(np.ravel(space(points)), np.ravel(space.values(points))):
            raise InvalidInput(
                f"Calling a space must give its values, which are what a design is for; "
                f"{type(space).__name__}.__call__ gives others. Override values instead."
            )
    return space
