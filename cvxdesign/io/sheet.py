"""Writing a table that a spreadsheet opens without running any of it."""

import io
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from cvxdesign.core.lazy import LazyModule
from cvxdesign.io.atomic import write_atomically

openpyxl = LazyModule("openpyxl", extra="tables")

Row = Sequence[object]

# What a cell takes in memory, about.
CELL_BYTES = 64

# Apostrophes are included, so that taking one off again is never ambiguous.
_FORMULA_START = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")
# Signs alone, and signed numbers, compute nothing.
_HARMLESS = re.compile(r"[+-]+|[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?")
# Whichever separator the reader's locale splits on, a cell stays whole.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Row]) -> None:
    """Write xlsx or TSV if ``path`` ends that way, and otherwise CSV.

    A cell is a number, which keeps all its digits in CSV and TSV, or text, or None for empty.
    """
    table = [header, *rows]
    if path.suffix.lower() == ".xlsx":
        content = _workbook(table)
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


def _workbook(table: list[Row]) -> bytes:
    book = openpyxl.Workbook()
    for row, cells in enumerate(table, start=1):
        for column, cell in enumerate(map(_plain, cells), start=1):
            if isinstance(cell, str):
                # Left to itself, openpyxl stores text that starts with = as a formula.
                book.active.cell(row, column, _NOT_IN_XML.sub(" ", cell)).data_type = "s"
            else:
                book.active.cell(row, column, cell)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
