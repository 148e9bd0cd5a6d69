"""Writing a table that a spreadsheet opens without running any of it."""

import io
import math
import numbers
import re
import traceback
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cvxdesign.core.lazy import LazyModule
from cvxdesign.errors import InvalidInput
from cvxdesign.io.atomic import write_atomically

openpyxl = LazyModule("openpyxl", extra="tables")

Row = Sequence[object]

# What a cell takes in memory, about.
CELL_BYTES = 64
# The title of the tab that a sheet of runs has beside them.
EVALUATION_TAB = "Evaluation"
_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14
# The width in letters of a further tab's first two columns, which hold labels.
_LABEL_WIDTH = 22

# Apostrophes are included, so that taking one off again is never ambiguous.
_FORMULA_START = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")
# Signs alone, and signed numbers, compute nothing.
_HARMLESS = re.compile(r"[+-]+|[+-](\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?%?")
# Whichever separator the reader's locale splits on, a cell stays whole.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_sheet(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Row],
    tabs: Mapping[str, list[Row]] | None = None,
) -> None:
    """Write xlsx or TSV if ``path`` ends that way, and otherwise CSV.

    A cell is a number, which keeps all its digits, or text, or None for empty. A workbook has
    the further ``tabs``, by their titles.
    """
    table = [header, *rows]
    if path.suffix.lower() == ".xlsx":
        content = _workbook(table, tabs or {}, path)
    else:
        separator = "\t" if path.suffix.lower() == ".tsv" else ","
        text = "".join(separator.join(map(_field, row)) + "\n" for row in table)
        # Excel reads UTF-8 only after a byte-order mark.
        content = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")
    write_atomically(path, content)


def unguarded(text: str) -> str:
    """A cell's text without the apostrophe that :func:`write_sheet` put before it."""
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text


def _plain(cell: object) -> int | float | str | None:
    if isinstance(cell, numbers.Integral) and not isinstance(cell, bool):
        return int(cell)
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return None if math.isnan(cell) else float(cell)
    return None if cell is None else str(cell)


def _field(cell: object) -> str:
    text = _plain(cell)
    if not isinstance(text, str):
        return "" if text is None else repr(text)
    if _FORMULA_START.match(text) and not _HARMLESS.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _workbook(table: list[Row], tabs: Mapping[str, list[Row]], path: Path) -> bytes:
    if len(table) > _MOST_ROWS or len(table[0]) > _MOST_COLUMNS:
        raise InvalidInput(
            f"A workbook holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns; {path} "
            f"would have {len(table):,} and {len(table[0]):,}. Write CSV instead."
        )
    book = openpyxl.Workbook()
    _fill(book.active, table)
    for title, rows in tabs.items():
        tab = book.create_sheet(title)
        _fill(tab, rows)
        tab.column_dimensions["A"].width = tab.column_dimensions["B"].width = _LABEL_WIDTH
    buffer = io.BytesIO()
    try:
        book.save(buffer)
    except OSError as error:  # openpyxl writes each sheet to a temporary file first
        # What it leaves open would fail again, with a traceback, when it is collected.
        for frame, _ in traceback.walk_tb(error.__traceback__):
            for name in ("writer", "archive"):
                with suppress(KeyError, AttributeError, OSError):
                    frame.f_locals[name].close()
        raise InvalidInput(
            f"Cannot write {path}: {error.strerror or error}. Make room in the folder for "
            "temporary files, or write CSV."
        ) from error
    return buffer.getvalue()


def _fill(tab: Any, table: list[Row]) -> None:
    for row, cells in enumerate(table, start=1):
        for column, cell in enumerate(map(_plain, cells), start=1):
            if isinstance(cell, str):
                # Left to itself, openpyxl stores text that starts with = as a formula.
                tab.cell(row, column, _NOT_IN_XML.sub(" ", cell)).data_type = "s"
            elif cell is not None and math.isfinite(cell):
                # openpyxl would print 16 digits, and a float may need 17.
                tab.cell(row, column, repr(cell)).data_type = "n"
