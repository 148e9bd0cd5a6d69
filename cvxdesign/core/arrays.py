"""Array types, and the checks that turn a user's values into them."""

import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cvxdesign.errors import InvalidInput

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Values = NDArray[Any]  # float64 or complex128

EPS = float(np.finfo(np.float64).eps)


class Rule(NamedTuple):
    """Points ``(N, dim)`` and weights ``(N,)``, with their rows among the candidates if known."""

    points: Floats
    weights: Floats
    indices: Ints | None = None

    def subset(self, keep: Ints | Bools) -> "Rule":
        """The chosen points, with their weights unchanged."""
        indices = None if self.indices is None else self.indices[keep]
        return Rule(self.points[keep], self.weights[keep], indices)


def brief(value: object) -> str:
    """A value as it should appear in a message: on one line, and short."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 256:
        return f"about 1e{math.log10(abs(value)):.0f}"
    return " ".join(reprlib.repr(value).split())


def as_values(values: ArrayLike, name: str, *, real: bool = False) -> Values:
    """A finite float64 or complex128 array, without a copy where it is one already."""
    if np.ma.is_masked(values):
        raise InvalidInput(f"{name} must have no masked entries; fill them or drop their rows.")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            is_complex = any(isinstance(entry, complex) for entry in array.flat)
            array = array.astype(complex if is_complex else float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidInput(
            f"{name} must be a rectangular array of numbers; got {brief(values)}."
        ) from error
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        kind = "real numbers" if real else "numbers"
        raise InvalidInput(f"{name} must hold {kind}; got values of type {array.dtype}.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    require_finite(array, name)
    return array


def as_floats(values: ArrayLike, name: str) -> Floats:
    """A finite float64 array."""
    return as_values(values, name, real=True)


def require_finite(array: Values, name: str, first_row: int = 0) -> None:
    """Name the first row with a NaN or an infinity, counting from ``first_row``."""
    finite = np.isfinite(array)
    if not finite.all():
        where = tuple(np.argwhere(~np.atleast_1d(finite))[0])
        raise InvalidInput(
            f"{name} must be finite; row {first_row + where[0]} holds "
            f"{np.atleast_1d(array)[where]}. Remove or correct it."
        )


def as_points(points: ArrayLike, dim: int, name: str = "points") -> Floats:
    """Points of shape ``(N, dim)``. A flat array is N points if ``dim`` is 1, else one point."""
    array = as_floats(points, name)
    if array.ndim < 2 and (dim == 1 or array.size == dim):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise InvalidInput(
            f"{name} must have shape (N, {dim}), one point to a row; got shape {array.shape}."
        )
    return array


def as_weights(weights: ArrayLike, count: int, name: str = "weights") -> Floats:
    """A measure: ``count`` weights that are not negative and not all zero."""
    array = as_floats(weights, name)
    if array.shape != (count,):
        raise InvalidInput(f"{name} must have shape ({count},); got shape {array.shape}.")
    if array.min() < 0:
        row = int(np.argmax(array < 0))
        raise InvalidInput(f"{name} must not be negative; row {row} holds {array[row]}.")
    if not array.any():
        raise InvalidInput(f"{name} must have a positive sum; all {count} are zero.")
    with np.errstate(over="ignore"):
        if np.isinf(array.sum()):
            raise InvalidInput(
                f"{name} must have a finite sum; the largest is {array.max():g}. Scale them down."
            )
    return array


def as_integer(value: object, name: str, minimum: int) -> int:
    """A whole number of at least ``minimum``. A bool is not one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InvalidInput(f"{name} must be an integer of at least {minimum}; got {brief(value)}.")
    return int(value)


def as_number(value: object, name: str, above: float) -> float:
    """A finite real number greater than ``above``."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number: Any = value.item() if isinstance(value, np.generic) else value
        if above < number < np.finfo(float).max.item():
            return float(number)
    raise InvalidInput(f"{name} must be a finite number above {above:g}; got {brief(value)}.")


def as_flag(value: object, name: str) -> bool:
    """True or False, and nothing that merely converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise InvalidInput(f"{name} must be True or False; got {brief(value)}.")
    return bool(value)


def as_choice(value: object, name: str, choices: Collection[str]) -> str:
    """One of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        known = ", ".join(map(repr, choices))
        raise InvalidInput(f"{name} must be one of {known}; got {brief(value)}.")
    return value


def read_only(array: ArrayLike) -> NDArray[Any]:
    """A copy that cannot be written to."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


def totals_by_group(groups: Ints, amounts: Floats | Ints, count: int = 0) -> Floats:
    """The sum of the amounts in each of at least ``count`` groups."""
    return np.bincount(groups, amounts, count).astype(np.float64, copy=False)
