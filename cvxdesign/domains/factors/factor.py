"""One factor: a range, numeric levels, or categories."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cvxdesign.core.arrays import Floats, as_floats, brief
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.names import find_name
from cvxdesign.errors import InvalidInput

pd = LazyModule("pandas", extra="tables")


@dataclass(frozen=True)
class Factor:
    """Its coordinate runs from ``low`` to ``high``: the value, or the position of a category."""

    name: str
    kind: Literal["range", "levels", "categories"]
    low: float
    high: float
    levels: tuple[Any, ...] = ()

    @classmethod
    def parse(cls, name: object, given: object) -> "Factor":
        """A tuple is a range, and a list holds levels."""
        if not isinstance(name, str) or not name.strip():
            raise InvalidInput(f"A factor's name must be text; got {brief(name)}.")
        if isinstance(given, tuple):
            return cls(name, "range", *_ends(name, given))
        levels = _levels(name, given)
        if all(map(_is_number, levels)):
            values = as_floats(levels, f"The levels of {name!r}")
            return cls(name, "levels", float(values.min()), float(values.max()), levels)
        return cls(name, "categories", 0.0, len(levels) - 1.0, levels)

    @cached_property
    def settings(self) -> Floats:
        """The coordinates of the levels, in increasing order; of a range, its ends."""
        if self.kind == "range":
            return np.array([self.low, self.high])
        if self.kind == "levels":
            return np.sort(np.array(self.levels, dtype=float))
        return np.arange(len(self.levels), dtype=float)

    def nearest(self, coordinates: Floats) -> Floats:
        """The nearest values that the factor can take."""
        if self.kind == "range":
            return coordinates.clip(self.low, self.high)
        midpoints = self.settings[:-1] / 2 + self.settings[1:] / 2
        return self.settings[np.searchsorted(midpoints, coordinates)]

    def positions(self, coordinates: Floats) -> Any:
        """The levels at these coordinates, by their place among the ``settings``."""
        if len(strays := coordinates[self.nearest(coordinates) != coordinates]):
            raise InvalidInput(
                f"The coordinate of {self.name!r} must be that of a level, one of "
                f"{brief(self.settings.tolist())}; got {strays[0]}."
            )
        return np.searchsorted(self.settings, coordinates)

    def column(self, coordinates: Floats) -> Any:
        """The coordinates in the user's terms."""
        if self.kind == "categories":
            return pd.Categorical.from_codes(self.positions(coordinates), list(self.levels))
        is_whole = self.kind == "levels" and all(isinstance(each, int) for each in self.levels)
        if is_whole and np.isin(coordinates, self.settings).all():
            return coordinates.astype(np.int64)
        return coordinates.copy()

    def coordinates(self, cells: Any) -> Floats:
        """The inverse of ``column``. Numbers need not be among the levels or in the range."""
        if self.kind != "categories":
            return as_floats(np.asarray(cells).tolist(), f"Column {self.name!r}")
        # A sheet that was read from a file holds its categories as text.
        known = {str(level): at for at, level in enumerate(self.levels)}
        if strays := [cell for cell in cells if str(cell) not in known]:
            raise InvalidInput(
                f"Column {self.name!r} must hold one of {brief(list(self.levels))}; got "
                f"{brief(strays[0])}. Correct it, or add that level to the factor."
            )
        return np.array([known[str(cell)] for cell in cells], dtype=float)

    def __str__(self) -> str:
        if self.kind == "range":
            return f"{self.name}: range {self.low:.12g} to {self.high:.12g}"
        return f"{self.name}: {self.kind} {brief(list(self.levels))}"


def position_of(name: object, names: Sequence[str], user: str) -> int:
    """Where a factor is among ``names``. ``user`` is what names it, for the message."""
    if isinstance(name, str) and (position := find_name(name, names)) is not None:
        return position
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InvalidInput(
        f"{user} names an unknown factor, {brief(name)}.{hint} The factors are "
        f"{', '.join(map(repr, names))}."
    )


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _ends(name: str, given: tuple[Any, ...]) -> tuple[float, float]:
    if len(given) != 2 or not all(map(_is_number, given)):
        raise InvalidInput(
            f"A tuple is a range, and must be two numbers (low, high); {name!r} is "
            f"{brief(given)}. Write levels as a list."
        )
    low, high = as_floats(given, f"The range of {name!r}").tolist()
    if not 0 < high - low < math.inf:
        remedy = f"Write {given[::-1]}." if high < low else "Widen it, or leave the factor out."
        raise InvalidInput(
            f"A range must have low < high and a finite length; {name!r} is {given}. {remedy}"
        )
    return low, high


def _levels(name: str, given: object) -> tuple[Any, ...]:
    if isinstance(given, str | bytes | Mapping | Set) or not isinstance(given, Iterable):
        raise InvalidInput(
            f"A factor must be a tuple (low, high) or a list of levels; {name!r} is {brief(given)}."
        )
    levels = tuple(each.item() if isinstance(each, np.generic) else each for each in given)
    if strays := [each for each in levels if not isinstance(each, str | numbers.Real)]:
        raise InvalidInput(f"Levels must be numbers or text; {name!r} has {brief(strays[0])}.")
    if len(levels) < 2 or min(len(set(levels)), len(set(map(str, levels)))) < len(levels):
        raise InvalidInput(
            f"A factor must have two or more levels, each listed once; {name!r} has "
            f"{brief(list(levels))}. Correct the list, or leave the factor out."
        )
    return levels
