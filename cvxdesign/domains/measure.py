"""The probability measure μ of a domain, as an object apart from the set.

``measure_of(domain)`` is where every integral, orthonormal basis, exact moment and symmetry comes
from. A closed form belongs to a measure and not to a set, so no client infers one from a domain's
class: a subclass that replaces ``rule`` keeps its set and gets a ``DeclaredMeasure``.
"""

import inspect
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, Values
from cvxdesign.core.overrides import exact_type, library_class, overridden
from cvxdesign.domains.arnoldi_basis import ArnoldiBasis
from cvxdesign.domains.audit import (
    audit,
    finer_rule,
    fixed_rule_error,
    positive_rule,
    require_inside,
)
from cvxdesign.domains.cubes import Cubes
from cvxdesign.domains.exact_moments import ExactMoments
from cvxdesign.domains.group import Group
from cvxdesign.domains.symmetry import likely_groups

if TYPE_CHECKING:
    from cvxdesign.domains.domain import Domain

# Methods that guide a search or a budget. Neither the set nor μ depends on them.
_HINTS = {"axes", "candidates", "displacement", "project", "reflect", "rule_size", "tangents"}
# Methods that must agree with the rule, but do not change it.
_AUDITED = {"contains", "sample"}


class PolynomialBasis(Protocol):
    """Polynomials that are orthonormal in μ, the constant first.

    Attributes
    ----------
    degrees
        The degree of each, in increasing order.
    error
        How far rounding leaves them from orthonormal.
    effort
        The cost of a value, relative to that of a three-term recurrence.
    is_extended
        Whether values at real points are computed in extended precision.
    """

    degrees: Ints
    error: float
    effort: float
    is_extended: bool

    def __call__(self, points: Values) -> Values:
        """Shape ``(n, N)``, for real or complex points."""

    def precise(self, points: Floats) -> Floats:
        """The same, computed in extended precision."""


class PowerMeans(NamedTuple):
    """The means of the powers 0, 1, … of (x − ``origin``) / ``scale``, which may keep one sign."""

    origin: Any
    scale: float
    means: Values
    is_one_sided: bool


class Measure:
    """The μ that a built-in domain's ``rule`` and ``sample`` describe.

    The rule alone gives a basis and likely symmetries. A subclass overrides what it knows in closed
    form. A measure is built at each request, so it must be cheap to build.

    Parameters
    ----------
    moments
        The means of monomials, exactly. Without them nothing is proved about polynomials.
    cubes
        μ in parameters. Without them other functions are integrated by rules of growing degree.
    """

    # Whether the domain offers integrals at all.
    has_rule = True
    # Whether ``rule`` is known to be exact to its degree, so that no second rule need confirm it.
    is_rule_exact = True
    # Whether ``basis`` is built without a rule, and so is cheap in any dimension.
    has_recurrence = False
    # Past this order moments do not exist. ``basis`` is then orthonormal in another measure, which
    # has the same moments so far.
    highest_moment = math.inf
    # Whether the weights of a good rule can span many orders of magnitude.
    has_tails = False

    def __init__(
        self, domain: "Domain", moments: ExactMoments | None = None, cubes: Cubes | None = None
    ) -> None:
        self.domain, self._moments, self._cubes = domain, moments, cubes

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """``count`` points distributed as μ."""
        return self.domain.sample(count, rng)

    def spread(self, orders: Callable[[], Ints], count: int, rng: np.random.Generator) -> Floats:
        """``count`` points that reach as far into the tails as polynomials of some orders do.

        ``orders()`` draws those, shape ``(count, dim)``. Without tails a sample will do.
        """
        return self.sample(count, rng)

    def power_means(self, degree: int) -> PowerMeans | None:
        """For an unbounded measure of one coordinate, its moments to past twice the degree."""
        return None

    def rule(self, degree: int) -> Rule:
        """A positive rule of ``degree``, with weights of sum 1."""
        self.require_consistent()
        points, weights = self.domain.rule(degree)
        return Rule(points, weights / np.sum(weights))

    def rule_size(self, degree: int) -> int:
        """The number of points in ``rule(degree)``."""
        return self.domain.rule_size(degree)

    def centred_rule(self, degree: int) -> tuple[Floats, Values, Floats]:
        """``rule`` as an origin, offsets from it in the best precision at hand, and weights."""
        points, weights, _ = positive_rule(self.domain, degree)
        return points[0], points.astype(np.longdouble) - points[0], weights

    def factors(self) -> list["Measure"]:
        """Measures on consecutive coordinates whose product is μ, as many as are known."""
        return [self]

    def atoms(self) -> Rule:
        """Every point of a finite domain with its mass, which is its rule of any degree."""
        return self.rule(0)

    def basis(self, degree: int) -> PolynomialBasis:
        """Orthonormal polynomials of total degree at most ``degree``."""
        return ArnoldiBasis(self, degree)

    def most_polynomials(self, degree: int) -> int:
        """An upper bound on the size of ``basis(degree)``. With a recurrence it is the size."""
        count = math.comb(degree + self.domain.dim, self.domain.dim)
        return min(count, self.rule_size(degree)) if self.domain.is_finite else count

    def exact_moments(self) -> ExactMoments | None:
        """What a proof may rest on; None if a user's code has any part in the domain."""
        return None if exact_type(self.domain) is None else self._moments

    def cubes(self) -> Cubes | None:
        """μ in parameters; None if only the domain's own methods know its set and measure."""
        return self._cubes if is_built_in(self.domain) else None

    def reflect(self, points: Floats) -> Floats | None:
        """The images of points under the central symmetry of μ, or None if it has none."""
        return self.domain.reflect(points)

    def groups(self) -> Iterator[Group]:
        """Groups that seem to preserve μ. A caller checks each on its own functions."""
        return likely_groups(self)

    def require_consistent(self) -> None:
        """Refuse a user's ``contains``, ``sample`` and ``rule`` if they disagree. Checked once."""
        if not is_built_in(self.domain) and not self.domain._is_audited:
            audit(self.domain, inherits_rule=_has_built_in_measure(self.domain))
            vars(self.domain)["_is_audited"] = True


class DeclaredMeasure(Measure):
    """The μ that a user's ``rule`` describes. Each rule is checked before it is handed out."""

    def __init__(self, domain: "Domain") -> None:
        super().__init__(domain)
        self.has_rule = "rule" in overridden(domain) or _extends_built_in(domain)
        self.is_rule_exact = domain.is_finite

    def rule(self, degree: int) -> Rule:
        domain = self.domain
        rule = positive_rule(domain, degree)
        self.require_consistent()
        source = f"{type(domain).__name__}.rule({degree})"
        require_inside(domain, rule.points[rule.weights > 0], source)
        is_size_inherited = _extends_built_in(domain) and not domain.is_finite
        is_small = is_size_inherited and len(rule.weights) < domain.rule_size(degree)
        # Callers take agreement between two sizes for convergence, so the rule must grow.
        if is_small and finer_rule(domain, degree, rule) is None:
            raise fixed_rule_error(domain, rule)
        return rule

    def reflect(self, points: Floats) -> Floats | None:
        # An inherited symmetry is that of another measure.
        return super().reflect(points) if "reflect" in overridden(self.domain) else None


def measure_of(domain: "Domain") -> Measure:
    """The measure that the domain's class hands out, unless a user has replaced its rule."""
    return domain._built_in_measure() if _has_built_in_measure(domain) else DeclaredMeasure(domain)


def is_built_in(domain: "Domain") -> bool:
    """Whether the set, μ and the sample are all those of a built-in class."""
    return _extends_built_in(domain) and overridden(domain) <= _HINTS


def _has_built_in_measure(domain: "Domain") -> bool:
    return _extends_built_in(domain) and overridden(domain) <= _HINTS | _AUDITED


def _extends_built_in(domain: "Domain") -> bool:
    return not inspect.isabstract(library_class(domain))
