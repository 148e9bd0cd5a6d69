"""Mixtures whose parts were rounded when they were saved, such as three times 0.333.

Beside an intercept, the error in their total would pass for a factor, and draw runs to itself.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cvxdesign.core.arrays import EPS, Bools, Floats

# A total that varies by less than this share of the parts' range is constant, however they are
# spelt. Single precision, and printing it with six digits, stay well within that.
_CONSTANT = 2e-5
# What arithmetic in single precision may leave in a number, relative to it.
_SINGLE = 2.0**-21
# Parts with fewer digits than this are settings in their own right, whatever their total.
_FEWEST_DIGITS = 2
# Rounding to more digits than this leaves a total that counts as constant.
_MOST_DIGITS = 5
# The parts of one mixture have slopes this close: tightly first, to tell two mixtures apart.
_SLOPE_SPREADS = (1e-3, 0.5)
# Rows that stand for a long table when a group of columns is first tried.
_SAMPLED = 256


def exact_parts(columns: Mapping[int, Any]) -> dict[int, Floats]:
    """The columns that miss a constant total only by their rounding, rescaled to meet it."""
    numeric = np.array([at for at, cells in columns.items() if _is_part(cells)])
    if len(numeric) < 2:
        return {}
    values = np.column_stack([columns[at] for at in numeric])
    exact: dict[int, Floats] = {}
    for group in _groups(values):
        if exact.keys() & set(numeric[group]):
            continue
        parts = values[:, group]
        total = _total(parts)
        if total and len(np.unique(parts, axis=0)) > len(numeric):
            rescaled = parts.T * (total / parts.sum(axis=1))
            exact.update(zip(numeric[group].tolist(), rescaled, strict=True))
    return exact


def _is_part(cells: Any) -> bool:
    """A last part that was found by subtraction may be a little below zero."""
    is_real = isinstance(cells, np.ndarray) and cells.dtype.kind == "f"
    return is_real and bool(-_CONSTANT * cells.max() <= cells.min() < cells.max() < 1 / EPS)


def _groups(values: Floats) -> Iterator[Bools]:
    """Columns that may add up to a constant: they have one slope in the fit of a constant."""
    slopes = np.linalg.lstsq(values, np.ones(len(values)))[0]
    sample = values[:: 1 + len(values) // _SAMPLED]
    for spread in _SLOPE_SPREADS:
        for slope in sorted(slopes, key=abs, reverse=True):
            group = np.abs(slopes - slope) < spread * abs(slope)
            sums = sample @ group
            if group.sum() > 1 and np.ptp(sums) <= group.sum() * sums.mean() / 10**_FEWEST_DIGITS:
                yield group


def _total(parts: Floats) -> float | None:
    """The total that the parts were meant to have, if rounding made them miss it."""
    sums = parts.sum(axis=1)
    middle, whole = float(np.median(sums)), float(np.rint(sums.mean()))
    if np.ptp(sums) <= 16 * EPS * middle:
        return None
    span = np.ptp(parts, axis=0).max()
    # Parts that vary little beside a large total still carry the rounding of that total.
    slack = max(_CONSTANT * span, min(_SINGLE * middle, span / 10**_FEWEST_DIGITS))
    if whole >= 1 and np.abs(sums - whole).max() <= slack + len(parts.T) * _unit(parts, whole) / 2:
        return whole
    # Another total, such as 0.9 or 12.5, shows that it was meant by having fewer digits.
    if unit := _unit(parts, middle):
        meant = float(f"{round(sums.mean() / (10 * unit)) * 10 * unit:.12g}")
        if np.abs(sums - meant).max() <= slack + len(parts.T) * unit / 2:
            return meant
    return middle if np.abs(sums - middle).max() <= slack else None


def _unit(parts: Floats, total: float) -> float:
    """The last place that the parts were rounded to, or 0 if it is too fine or too coarse."""
    leading = int(np.log10(total))
    # With a fixed number of significant digits, small parts have more decimals.
    large = parts[parts >= 10.0 ** (leading - 1)]
    for some in (large, parts):
        for digits in range(_MOST_DIGITS + 1):
            if np.allclose(some, some.round(digits - leading), rtol=_SINGLE, atol=0):
                if digits >= _FEWEST_DIGITS:
                    return 10.0 ** (leading - digits)
                break
    return 0.0
