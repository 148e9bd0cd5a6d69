"""Recognising a candidate's cells in a sheet that has been through a spreadsheet."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cvxdesign.core.names import folded
from cvxdesign.io.tables.column import number

# Spreadsheets keep 15 digits, and save as few as ten to CSV.
_SAME_NUMBER = 1e-9


def same_numbers(cells: Iterable[Any], known: Any) -> list[Any]:
    """Each cell as the nearest of the ``known`` numbers, if it is that but for the last digits."""
    values = np.unique(np.asarray(known, float))

    def nearest(cell: Any) -> Any:
        if cell is None or isinstance(cell, str):
            return cell
        above = int(np.searchsorted(values, cell))
        closest = min(values[max(above - 1, 0) : above + 1], key=lambda value: abs(value - cell))
        return float(closest) if abs(closest - cell) <= _SAME_NUMBER * abs(closest) else cell

    return list(map(nearest, cells))


def same_levels(cells: Sequence[Any], levels: list[Any]) -> list[Any]:
    """Each cell as the level that is spelt like it, or else the only one that is its number."""
    by_text = {folded(level): level for level in levels}
    by_number: dict[float | None, list[Any]] = {}
    for text, level in by_text.items():
        by_number.setdefault(number(text, None), []).append(level)
    by_number.pop(None, None)

    def level_of(cell: Any) -> Any:
        if (text := folded(cell)) in by_text:
            return by_text[text]
        equal = by_number.get(number(text, None), [])
        return equal[0] if len(equal) == 1 else cell

    spelt = {cell: level_of(cell) for cell in set(cells)}
    return [spelt[cell] for cell in cells]
