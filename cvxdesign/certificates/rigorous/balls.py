"""NumPy arrays of balls: a midpoint and a radius that enclose an exact real or complex number."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.core.context import Context
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.limits import require_memory

flint = LazyModule("flint", extra="rigorous")

Enclosure = Any  # flint.arb or flint.acb. Square one as x * x: x**2 is NaN if it contains zero.
Balls = NDArray[Any]  # of dtype object
Result = TypeVar("Result")

# Added to float64 error bounds. It is more than underflow can take from a sum of squares.
TINY = 1e-150
_FIRST_BITS = 128
# Monomials of degree 1000 in one variable have a Gram matrix that is known to this many bits.
_LAST_BITS = 16384
# One ball as a Python object, with its digits and its copy inside a flint matrix.
_BALL_BYTES = 200
# Balls in one block of work: about a fifth of a second.
_BLOCK_BALLS = 2**16
# flint has one precision for the whole process, so threads take turns.
_turn = threading.RLock()


class Imprecise(Exception):
    """The balls have grown too wide at the working precision. ``bits`` may be enough."""

    def __init__(self, bits: int | None = None) -> None:
        self.bits = bits


class Unprovable(Exception):
    """There is no proof to give. The message says why."""


class OutOfTime(Unprovable):
    """The time limit passed in a step that has no partial result."""


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work with this many bits, once no other thread is working with balls."""
    with _turn, flint.ctx.workprec(bits):
        yield


def with_enough_precision(compute: Callable[[], Result]) -> Result:
    """Run ``compute`` at a higher precision for as long as it raises ``Imprecise``."""
    bits = _FIRST_BITS
    while bits <= _LAST_BITS:
        try:
            with precision(bits):
                return compute()
        except Imprecise as failure:
            bits = max(failure.bits, bits + _FIRST_BITS // 2) if failure.bits else 2 * bits
    raise Unprovable(f"{_LAST_BITS} bits of precision were not enough")


def require_balls(what: str, *shape: int) -> None:
    """Refuse an array of balls that is past the limit on memory."""
    require_memory(f"{what} in ball arithmetic", *shape, itemsize=_BALL_BYTES)


def timed_blocks(
    count: int, width: int, context: Context, entries: int = _BLOCK_BALLS
) -> Iterator[slice]:
    """Slices of ``count`` rows. Past the time limit there is only the first, then an error."""
    for block in blocks(count, width, entries):
        if block.start and context.expired():
            raise OutOfTime("the time limit came first")
        context.progress.step(f"row {block.start} of {count}, at {flint.ctx.prec} bits")
        yield block


def each(function: Callable[[Any], Any], array: ArrayLike) -> Balls:
    """``function`` of every entry."""
    # Arb's inner floating-point work may set the flags that NumPy turns into warnings.
    with np.errstate(all="ignore"):
        return np.frompyfunc(function, 1, 1)(np.asarray(array))


def balls(array: ArrayLike) -> Balls:
    """Floats, integers, decimals or rationals as balls, exact where they fit."""
    array = np.asarray(array)
    if array.size and isinstance(array.flat[0], Decimal):
        array = rationals(array)
    return each(flint.acb if np.iscomplexobj(array) else flint.arb, array)


def rationals(array: Floats) -> Balls:
    """Floats as exact rationals."""
    return each(lambda value: flint.fmpq(*value.as_integer_ratio()), array)


def is_complex(array: Balls) -> bool:
    """Whether any entry is a complex ball."""
    return flint.acb in set(map(type, array.flat))


def real(array: Balls) -> Balls:
    """The real parts."""
    return each(lambda ball: ball.real, array)


def conjugate(array: Balls) -> Balls:
    """The complex conjugates."""
    return each(lambda ball: flint.acb(ball).conjugate(), array) if is_complex(array) else array


def product(left: Balls, right: Balls) -> Balls:
    """The matrix product."""
    matrix = flint.acb_mat if is_complex(left) or is_complex(right) else flint.arb_mat
    result = matrix(left.tolist()) * matrix(right.tolist())
    return np.fromiter(result.entries(), object).reshape(len(left), right.shape[1])


def along_axes(matrix: Balls, array: Balls, axes: Iterable[int]) -> Balls:
    """The array with the matrix applied along each of the axes."""
    for axis in axes:
        moved = np.moveaxis(array, axis, 0)
        changed = product(matrix, moved.reshape(len(moved), -1))
        array = np.moveaxis(changed.reshape(-1, *moved.shape[1:]), 0, axis)
    return array


def squared_norms(rows: Balls) -> Balls:
    """Σ |entry|² along the last axis."""
    return real(rows * conjugate(rows)).sum(axis=-1)


def upper(ball: Enclosure) -> float:
    """The least float that no number in the real ball exceeds."""
    if not ball.is_finite():
        return math.inf
    end = ball.upper()
    nearest = float(end)
    return nearest if flint.arb(nearest) >= end else math.nextafter(nearest, math.inf)


def lower(ball: Enclosure) -> float:
    """The largest float that exceeds no number in the real ball."""
    return 0.0 - upper(-ball)


def text(bound: float) -> str:
    """An upper bound in a message. The factor is more than rounding to three digits takes off."""
    return f"{1.006 * bound:.2e}"


def midpoints_and_radii(array: Balls) -> tuple[Values, Floats]:
    """Floats, and upper bounds on their distances from the numbers in the balls."""
    middles = array.astype(complex if is_complex(array) else float)
    radii = each(lambda ball: ball.rad(), array).astype(float)
    # Each conversion is off by at most one unit in the last place, EPS relative to the result.
    return middles, 2 * (radii + EPS * np.abs(middles)) + TINY
