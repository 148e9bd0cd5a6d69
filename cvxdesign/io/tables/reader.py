"""Reading a table of candidates from CSV, TSV or xlsx, however it was saved."""

import os
import re
from collections.abc import Collection

import numpy as np

from cvxdesign.core.arrays import brief
from cvxdesign.core.limits import require_memory
from cvxdesign.core.names import tidy
from cvxdesign.core.warn import warn
from cvxdesign.errors import InvalidInput
from cvxdesign.io.tables.column import Column, number
from cvxdesign.io.tables.excel import is_workbook, workbook_grid
from cvxdesign.io.tables.grid import Grid, TableLine
from cvxdesign.io.tables.layout import LINES_SAMPLED, find_header, hits, is_numeric, split_text
from cvxdesign.io.tables.numbers import MISSING, MISSING_NUMBER, readings
from cvxdesign.io.tables.table import Table
from cvxdesign.io.text import decode, read_bytes

_DECIMAL_COMMA = re.compile(r"(^|,)-?\d+,\d+(,|$)")
_RULE = re.compile(r"(?=...):?[-=]+:?")
_UNIT = re.compile(r"\[[^\d\]][^\]]*\]|\([^\d$€£)][^)]*\)")
# Longer than a unit's symbol, so perhaps a level, as "none" is.
_WORD = re.compile(r"[^\W\d]{4}|^#")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)


def read_table(
    path: str | os.PathLike[str],
    wanted: Collection[str] = (),
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table with a header. The ``wanted`` names help to find that among other lines."""
    content, name = read_bytes(path), str(path)
    if is_workbook(content, name):
        grid, separator, unit = workbook_grid(content, name, sheet, wanted), "", "row"
    elif sheet is not None:
        raise InvalidInput(f"Only an xlsx workbook has sheets; {name} is text. Leave --sheet out.")
    else:
        grid, separator = split_text(decode(content, name, encoding, wanted), name, wanted)
        unit = "line"
    sample = grid.head(LINES_SAMPLED) or [TableLine(1, [""])]
    start = find_header(sample, wanted) if len(grid) else 0
    header = sample[start]
    body = _rows(grid.take(slice(start + 1, None)), header)
    body = _without_units(body, name, unit)
    body = _without_summary(_without_notes(body, name, unit), name, unit)
    if len(grid) and not hits(header, wanted) and _is_a_row(header, body.head(LINES_SAMPLED)):
        raise InvalidInput(
            f"{name} must have a header that names its columns; {unit} {header.number} holds the "
            f"values {brief(header.cells)}. Add one."
        )
    if not hits(header, wanted) and _is_a_title(header, rows := body.head(LINES_SAMPLED)):
        raise InvalidInput(
            f"{name} must have a header that names its columns; below {brief(header.cells[0])}, "
            f"{unit} {rows[0].number} holds the values {brief(rows[0].cells[0])}. Add one."
        )
    if not len(body):
        raise InvalidInput(f"{name} must hold a header and at least one row; it has no rows.")
    titles = header.cells
    if separator:
        if _has_row_names(header, body, separator, content):
            titles = ["", *titles]
        _require_aligned(titles, body, name)
    named = {column: tidy(title) for column, title in enumerate(titles) if title}
    kept = sorted(named)
    if not named.keys() >= set(range(body.ends.max())):
        kept = sorted(named.keys() | body.occupied())
    require_memory(f"the cells of {name}", len(body), len(kept))
    names = [named.get(column) or f"column {column + 1}" for column in kept]
    columns = [Column(body.column(column)) for column in kept]
    return Table(name, names, columns, body.numbers, separator, decimal)


def _rows(body: Grid, header: TableLine) -> Grid:
    """The lines that are not a comment, the header again, or the units or rule beneath it."""
    while len(body) > 1 and header.filled > 1 and _continues_header(body):
        body = body.take(slice(1, None))
    is_header = body.filled == header.filled
    for column, title in enumerate(header.cells):
        if title and is_header.any():
            is_header[is_header] = body.take(is_header).column(column) == title
    is_comment = body.filled < max(header.filled, 2)
    firsts = body.take(is_comment).column(0)
    is_comment[is_comment] = [str(cell).startswith(("# ", "```")) for cell in firsts]
    return body.take(~is_header & ~is_comment)


def _continues_header(body: Grid) -> bool:
    first, *others = ([cell for cell in line.cells if cell] for line in body.head(LINES_SAMPLED))
    if all(map(_RULE.fullmatch, first)):
        return not any(_RULE.fullmatch(cell) for cells in others[:-1] for cell in cells)
    return all(map(_UNIT.fullmatch, first)) and not any(map(_UNIT.fullmatch, others[0]))


def _without_units(body: Grid, name: str, unit: str) -> Grid:
    """Drop a first line that has no number, and signs such as mm above two columns of them."""
    if len(body) < 3 or any(map(readings, body.line(0).cells)):
        return body
    first, *others = body.head(LINES_SAMPLED)
    symbols = []
    for column, cell in enumerate(first.cells):
        below = {line.cells[column] for line in others if column < len(line.cells)} - MISSING
        if cell not in MISSING_NUMBER and below and all(map(readings, below)):
            symbols.append(cell)
    if len(symbols) < 2 or any(map(_WORD.search, symbols)):
        return body
    warn(f"Left out {unit} {first.number} of {name}, which seems to hold units: {brief(symbols)}.")
    return body.take(slice(1, None))


def _without_notes(body: Grid, name: str, unit: str) -> Grid:
    """Drop lone texts that stand apart below the table, which could pass for levels."""
    full = np.flatnonzero(body.filled > 1)
    end = len(full)
    if not 0 < end < len(body) or full[-1] >= end or body.numbers[end] == body.numbers[end - 1] + 1:
        return body
    table, notes = body.take(slice(end)), body.take(slice(end, None))
    texts = set(notes.column(0))
    if any(number(text, ".") is not None for text in texts) or texts & set(table.column(0)) - {""}:
        return body
    line, text = notes.numbers[0], brief(max(notes.line(0).cells))
    warn(f"Left out the notes below the table in {name}, from {unit} {line}: {text}.")
    return table


def _without_summary(body: Grid, name: str, unit: str) -> Grid:
    """Drop last lines of totals, which would be very attractive candidates."""
    while len(body) > 1:
        last, others = body.line(-1), body.take(slice(-1))
        column, label = next(pair for pair in enumerate(last.cells) if pair[1])
        if not _SUMMARY.fullmatch(label) or (others.column(column) == label).any():
            break
        warn(f"Left out {unit} {last.number} of {name}, which is labelled {label!r}.")
        body = others
    return body


def _is_a_row(header: TableLine, body: list[TableLine]) -> bool:
    """Whether the supposed header is like the lines below it, and so no header at all."""
    pieces = [piece for cell in header.cells for piece in re.split(r"[,;|\s]", cell)]
    if is_numeric(header) or is_numeric(TableLine(header.number, pieces)):
        return True
    # Names such as 2019 are numbers too, but unlike the numbers below them.
    numbers_fit, words_recur, words_alike = [], [], []
    for column, cell in enumerate(header.cells):
        below = {line.cells[column] for line in body if column < len(line.cells)} - MISSING
        if cell in MISSING or not below:
            continue
        value, values = number(cell, "."), [number(each, ".") for each in below]
        if None in values:
            words_recur.append(cell in below)
            words_alike.append(_is_in_series(cell, below))
        elif value is None:
            return False
        else:
            known = np.array(values, float)
            low, high = float(known.min()), float(known.max())
            numbers_fit.append(2 * low - high <= value <= 2 * high - low)
    recurs = len(header.cells) > 1 and bool(words_recur) and all(words_recur)
    whole = [int(cell) for cell in header.cells if re.fullmatch("[0-9]{1,9}", cell)]
    count_up = len(whole) == len(numbers_fit) > 1 and whole == sorted(set(whole))
    count_up = count_up and not any(words_alike)
    return recurs or (2 * sum(numbers_fit) > len(numbers_fit) and not count_up)


def _is_a_title(header: TableLine, body: list[TableLine]) -> bool:
    """Whether what passes for one column of text is rows of several numbers."""
    if not body or any(len(line.cells) > 1 for line in (header, *body)):
        return False
    rows = [TableLine(line.number, re.split(r"[,;|\s]+", line.cells[0])) for line in body]
    return (
        all(map(is_numeric, rows))
        and not all(map(is_numeric, body))
        and min(row.filled for row in rows) > 1
    )


def _is_in_series(cell: str, below: set[str]) -> bool:
    """Whether it is a label like those below it, as A is above B and C, or a date above dates."""
    if len(cell) == 1:
        return cell.isalpha() and chr(ord(cell) + 1) in below
    return len({re.sub(r"\d+", "0", each) for each in (cell, *below)}) == 1


def _has_row_names(header: TableLine, body: Grid, separator: str, content: bytes) -> bool:
    """R's ``write.table`` gives every row one more cell than the header: a name of its own."""
    width = len(header.cells) + 1
    if not header.cells[-1] or (body.lengths != width).any() or body.ends.max() < width:
        return False
    names = body.column(0).tolist()
    if len(set(names)) < len(names):
        return False
    if f'"{names[0]}"{separator}'.encode() in content.replace(b"\0", b""):
        return True
    # Without R's quotation marks, the extra cell may be the decimals after a comma.
    rows = [line.cells for line in body.head(LINES_SAMPLED)]
    may_be_split = separator == "," and all(_DECIMAL_COMMA.search(",".join(row)) for row in rows)
    if may_be_split or any("." in row[0] and number(row[0], ".") is not None for row in rows):
        return False
    warn(
        "The header has one cell fewer than the rows, whose first cell was taken for a row name, "
        "as R writes it. If the last name is the one that is missing, add it."
    )
    return True


def _require_aligned(titles: list[str], body: Grid, name: str) -> None:
    """Cells beyond the header mean that the others have slipped."""
    width = len(titles)
    named = max(column for column, title in enumerate(titles) if title) + 1
    usual = max(width, int(np.bincount(body.lengths).argmax()))
    is_long = body.ends > np.where(body.lengths > usual, named, width)
    if is_long.any():
        at, cells = body.line(int(is_long.argmax()))
        raise InvalidInput(
            f"Every line must have the header's {width} cells; line {at} of {name} has "
            f"{len(cells)}: {brief(cells)}. Name every column, and put quotation marks around "
            "a cell that holds the separator, such as a number with a decimal comma."
        )
    short = body.numbers[(body.lengths > 1) & (body.lengths < named)]
    if len(short):
        warn(
            f"{len(short)} of the lines of {name}, first line {short[0]}, have fewer than the "
            f"header's {named} cells. Their last cells are taken to be empty."
        )
