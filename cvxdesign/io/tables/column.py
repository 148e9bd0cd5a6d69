"""What a column holds: numbers, levels, or text that is only carried along.

The column decides, and never the cell: 12E3 beside 7F3A is a name, and 1.10 as a level is not 1.1.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.io.tables.grid import Cells
from cvxdesign.io.tables.numbers import (
    MARKS,
    MISSING,
    MISSING_NUMBER,
    is_ambiguous,
    marks_shown,
    plain_numbers,
    readings,
    to_python,
)
from cvxdesign.spaces.formula.columns import pd

Cell = int | float | str | None

# This many distinct cells stand for a long column.
_SAMPLED = 1000
# Beyond this many cells, finding the distinct ones can cost more than converting them all.
_LONG = 100_000


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells. Its distinct cells are converted once each."""

    cells: Cells

    @cached_property
    def _factorized(self) -> tuple[Ints, Cells]:
        """Codes and distinct cells, which may repeat where repeats seem too rare to look for."""
        sample = self.cells[:: 1 + len(self.cells) // _SAMPLED]
        if len(self.cells) > _LONG and len(set(sample)) > 0.99 * len(sample):
            return np.arange(len(self.cells)), self.cells
        return pd.factorize(self.cells)

    @cached_property
    def marks(self) -> set[str]:
        """Which of the point and the comma occur at all."""
        cells = self._factorized[1].tolist()
        try:
            joined = "".join(cells)
        except TypeError:  # a workbook's numbers have no mark
            joined = "".join(cell for cell in cells if isinstance(cell, str))
        return {mark for mark in MARKS if mark in joined}

    def texts(self, holding: str = "") -> Iterator[str]:
        """The distinct cells that are text, are not missing, and are ``holding`` this mark."""
        if not holding or holding in self.marks:
            for cell in self._factorized[1]:
                if type(cell) is str and holding in cell and cell not in MISSING:
                    yield cell

    @cached_property
    def marks_shown(self) -> set[str]:
        """The decimal marks that some cell must have been written with."""
        return marks_shown(text for mark in MARKS for text in islice(self.texts(mark), _SAMPLED))

    @cached_property
    def looks_numeric(self) -> bool:
        """Whether most of its first distinct texts are numbers."""
        sample = list(islice(self.texts(), _SAMPLED))
        return 2 * sum(bool(readings(text)) for text in sample) > len(sample)

    def ambiguous(self, marks: Iterable[str] = MARKS) -> str | None:
        """A cell with one of these marks that is a different number under each, as 1.234 is."""
        return next(
            (text for mark in marks for text in self.texts(mark) if is_ambiguous(text)), None
        )

    def position(self, text: str) -> int:
        """The first row that holds this text."""
        return int(np.argmax(self.cells == text))

    def as_numbers(self, mark: str | None, *, is_strict: bool) -> Any:
        """Numbers, with any stray words among them, or None if most of the cells are words."""
        codes, distinct = self._factorized
        values = plain_numbers(distinct, mark)
        is_missing = np.isnan(values)
        is_missing[is_missing] = [cell in MISSING_NUMBER for cell in distinct[is_missing]]
        odd = np.flatnonzero(np.isnan(values) & ~is_missing)
        read = [number(distinct[at], mark, is_strict=is_strict) for at in odd]
        values[odd] = np.array(read, float)
        is_word = np.isnan(values) & ~is_missing
        if np.isnan(values).all() and any(self.texts()):
            return None
        if not is_word.any():
            return _whole_if_possible(values)[codes]
        if 2 * is_word[codes].sum() >= (~is_missing)[codes].sum():
            return None
        mixed = np.array(
            [None if np.isnan(value) else to_python(value) for value in values], object
        )
        return np.where(is_word, distinct, mixed)[codes]

    def as_text(self) -> Cells:
        """Every cell as it was typed, and None for one that is missing."""
        codes, distinct = self._factorized
        return np.array([None if cell in MISSING else str(cell) for cell in distinct], object)[
            codes
        ]

    def as_levels(self, mark: str | None) -> Any:
        """Levels as they were typed. Those that are all numbers come in the numbers' order."""
        distinct = [cell for cell in self._factorized[1] if cell not in MISSING]
        values = {str(cell): number(cell, mark) for cell in distinct}
        if None in values.values():
            return self.as_text()
        if len(set(values.values())) == len(values) and _print_as_typed(distinct):
            codes, cells = self._factorized
            return np.array([None if c in MISSING else as_printed(c) for c in cells], object)[codes]
        order = sorted(values, key=lambda text: (values[text], text))
        return pd.Categorical(self.as_text(), order)

    @cached_property
    def is_plain(self) -> bool:
        """Whether its cells can be written as numbers, and look as they did."""
        return _print_as_typed(islice(self.texts(), _SAMPLED))

    @cached_property
    def has_labels(self) -> bool:
        """Whether reading it as numbers would merge cells or drop zeros, as of 1.10 or 007."""
        texts = set(self.texts())
        values = {number(text, None) or text for text in texts}
        padded = (text[0] == "0" and text[1:].isdecimal() for text in texts)
        return len(values) < len(texts) or any(padded)


def number(cell: Cell, mark: str | None, *, is_strict: bool = False) -> int | float | None:
    """The number in a cell, if any. ``is_strict`` allows no other decimal mark than ``mark``."""
    if not isinstance(cell, str):
        return cell
    found = readings(cell)
    if not found or (mark is None and is_ambiguous(cell)) or (is_strict and mark not in found):
        return None
    return to_python(found[mark] if mark in found else next(iter(found.values())))


def as_printed(cell: Cell) -> Cell:
    """The number that prints as this very text, or else the cell."""
    if not isinstance(cell, str) or "." not in readings(cell):
        return cell
    value = readings(cell)["."]
    return next((each for each in (to_python(value), float(value)) if repr(each) == cell), cell)


def _print_as_typed(cells: Iterable[Cell]) -> bool:
    return not any(isinstance(as_printed(cell), str) for cell in cells)


def _whole_if_possible(values: Floats) -> Any:
    """So that messages and levels say 3, and not 3.0."""
    is_whole = (np.abs(values) < 2**53) & (values == np.rint(values))
    return values.astype(np.int64) if is_whole.all() else values
