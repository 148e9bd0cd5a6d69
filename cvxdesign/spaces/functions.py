"""The span of a user's own functions."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Floats, Values, as_values, brief
from cvxdesign.core.limits import require_memory, require_within
from cvxdesign.domains.domain import Domain, as_domain
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.cubature.integrand import NotFinite
from cvxdesign.spaces.given import GivenIntegrals
from cvxdesign.spaces.sampled import NumericalSpace

# Points of the first call, which finds the number of functions.
_PROBES = 7


class Functions(NumericalSpace):
    """The span of your own continuous functions, real or complex, in any scaling.

    Their integrals come from numerical integration, whose estimated error is part of every
    residual. They may have integrable singularities on the boundary.

    Parameters
    ----------
    domain : Domain
    evaluate : callable
        Takes points ``(N, dim)`` and returns values ``(N, n)``. It is called only in the domain.
        For optimal designs it may return ``(N, r, n)``: r responses at each point.
    gradient : callable, optional
        Returns the same shape with a last axis ``dim``. By default it comes from differences.
    means, gram : array_like, shapes (n,) and (n, n), optional
        ∫ φ for a quadrature, and ∫ φφ* for a discretization. They are then the target, whether or
        not a measure has them, and no integral is computed. Criterion I averages by ``gram``.

    Examples
    --------
    >>> space = cd.Functions(cd.Box([(0, 1)]), lambda x: np.exp(x * [0, 1, 2]))
    >>> len(cd.quadrature(space))
    3
    """

    def __init__(
        self,
        domain: Domain,
        evaluate: Callable[[Floats], ArrayLike],
        gradient: Callable[[Floats], ArrayLike] | None = None,
        *,
        means: ArrayLike | None = None,
        gram: ArrayLike | None = None,
    ) -> None:
        self.domain = as_domain(domain)
        for name, function in [("evaluate", evaluate), ("gradient", gradient)]:
            if not callable(function) and (function is not None or name == "evaluate"):
                raise InvalidInput(f"{name} must be a function of points; got {brief(function)}.")
        self._evaluate, self._gradient = evaluate, gradient
        probes = domain.sample(_PROBES, np.random.default_rng(0))
        first = _call(evaluate, "evaluate", probes)
        if first.ndim not in (1, 2, 3) or len(first) != _PROBES or not first.size:
            raise InvalidInput(
                f"evaluate must return shape (N, n), a row for each point; for {_PROBES} points "
                f"it returned shape {first.shape}. Stack the functions with np.column_stack."
            )
        self.responses = first.shape[1] if first.ndim == 3 else 1
        self.dimension = first.size // (_PROBES * self.responses)
        self._shape = first.shape[1:] if first.ndim == 3 else (self.dimension,)
        self.is_real = not np.iscomplexobj(first)
        require_within("dimension", self.dimension, "The number of functions")
        self._given = GivenIntegrals.of(self, means, gram)

    def values(self, points: Floats) -> Values:
        require_memory("the values of the functions", len(points), *self._shape)
        values = self._shaped(self._evaluate, "evaluate", points, self._shape)
        return values.reshape(len(points), self.responses * self.dimension)

    def jet(self, points: Floats) -> tuple[Values, Values]:
        if self._gradient is None:
            return super().jet(points)
        values = self.values(points)
        gradients = self._shaped(
            self._gradient, "gradient", points, (*self._shape, self.domain.dim)
        )
        return values, gradients.reshape(*values.shape, self.domain.dim)

    def _shaped(
        self,
        function: Callable[[Floats], ArrayLike],
        name: str,
        points: Floats,
        trailing: tuple[int, ...],
    ) -> Values:
        result, shape = _call(function, name, points), (len(points), *trailing)
        # A last axis of length 1 may be left out.
        if shape not in (result.shape, (*result.shape, 1)):
            raise InvalidInput(
                f"{name} must return shape {shape} for {len(points)} points; got {result.shape}."
            )
        if self.is_real and np.iscomplexobj(result):
            raise InvalidInput(
                f"{name} must return one type; it gave real values first and complex ones later. "
                "Return complex values everywhere."
            )
        return result.reshape(shape).astype(float if self.is_real else complex, copy=False)

    def __repr__(self) -> str:
        each = "" if self.responses == 1 else f" of {self.responses} responses"
        return f"{type(self).__name__}({self.dimension} functions{each} on {self.domain!r})"


def _call(function: Callable[[Floats], ArrayLike], name: str, points: Floats) -> Values:
    with np.errstate(all="ignore"):
        result = function(points.copy())
    try:
        return as_values(result, f"The result of {name}")
    except InvalidInput as error:
        raise _not_finite(result, name, points) or error from None


def _not_finite(result: ArrayLike, name: str, points: Floats) -> NotFinite | None:
    if not isinstance(result, np.ndarray) or result.dtype.kind not in "fc":
        return None
    if result.shape[:1] != (len(points),) or np.ma.is_masked(result):
        return None
    where = tuple(np.argwhere(~np.isfinite(result))[0])
    error = NotFinite(
        f"{name} must be finite on the whole domain; it gives {result[where]} in row {where[0]}, "
        f"at the point {points[where[0]].tolist()}. Define it there, or shrink the domain."
    )
    error.rows = np.asarray(~np.isfinite(result).reshape(len(points), -1).all(axis=1))
    return error
