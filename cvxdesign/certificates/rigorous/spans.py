"""Which spaces have an exact description."""

from collections.abc import Callable
from typing import Any

from cvxdesign.certificates.rigorous.balls import Unprovable
from cvxdesign.certificates.rigorous.charts import CHARTS
from cvxdesign.certificates.rigorous.feature_span import feature_span
from cvxdesign.certificates.rigorous.polynomial_span import PolynomialSpan
from cvxdesign.certificates.rigorous.span import Span
from cvxdesign.certificates.rigorous.trigonometric_span import TrigonometricSpan
from cvxdesign.core.context import Context
from cvxdesign.core.overrides import exact_type
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.finite import RowNumbers, as_finite
from cvxdesign.domains.kept_rows import KeptRows
from cvxdesign.domains.measure import measure_of
from cvxdesign.spaces.closed_form import ClosedFormSpace
from cvxdesign.spaces.features import Features
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.polynomials import Polynomials
from cvxdesign.spaces.space import Space
from cvxdesign.spaces.trigonometric import Trigonometric

# By exact type: a subclass may have changed the functions.
_SPANS: dict[type, Callable[[Any, int, Context], Span]] = {
    Trigonometric: TrigonometricSpan,
    Polynomials: PolynomialSpan,
    Features: feature_span,
    Formula: feature_span,
}


def require_known(space: Space) -> None:
    """Raise ``Unprovable`` unless the space and its domain are defined by their data alone."""
    if exact_type(space) not in _SPANS:
        raise Unprovable(
            f"the functions of {type(space).__name__} are a black box; proofs need exactly one of "
            f"the types {', '.join(kind.__name__ for kind in _SPANS)}"
        )
    if not _has_own_domain(space):
        raise Unprovable(f"the domain of {type(space).__name__} was replaced after it was made")
    if space._given is not None:
        raise Unprovable("there is no proof for integrals that were given")
    if space.responses > 1:
        raise Unprovable("there is no proof for several responses to a point")
    if type(space) is Polynomials and not _is_exactly_known(space.domain):
        raise Unprovable(
            f"the set and the measure of {type(space.domain).__name__} are a black box; proofs "
            "need a built-in domain whose moments have a closed form, and not a subclass of one"
        )


def _has_own_domain(space: Space) -> bool:
    if isinstance(space, ClosedFormSpace):
        return space._is_unchanged()
    # A matrix is averaged over all its rows, with equal masses.
    is_uniform = exact_type(space.domain) in (RowNumbers, KeptRows)
    return is_uniform and as_finite(space.domain).count == space.rows().count


def _is_exactly_known(domain: Domain) -> bool:
    has_moments = measure_of(domain).exact_moments() is not None
    return has_moments and exact_type(domain._underlying_set()) in CHARTS


def span_of(space: Space, exponent: int, context: Context) -> Span:
    """The products of ``exponent`` functions of a known space, at the working precision."""
    return _SPANS[type(space)](space, exponent, context)
