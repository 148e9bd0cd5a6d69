"""Finding the table in a file: its separator and its header, from a sample of its lines."""

import csv
import io
import itertools
import re
import statistics
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from cvxdesign.core.arrays import Ints
from cvxdesign.core.limits import require_memory
from cvxdesign.core.names import caseless
from cvxdesign.errors import InvalidInput
from cvxdesign.io.sheet import CELL_BYTES, unguarded
from cvxdesign.io.tables.grid import Grid, TableLine
from cvxdesign.io.tables.numbers import MISSING, readings

# The header is looked for among this many lines, and the separator among this many characters.
LINES_SAMPLED = 200
_CHARACTERS_SAMPLED = 2**18
# In order of preference: a comma is the likeliest to be part of a cell.
_SEPARATORS = ("\t", ";", "|", ",")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_QUOTE_OR_NUMBER = re.compile(r'" +["\d-]|(^| )[+-]?\d[\d.,]*( |$)', re.MULTILINE)
_INSIDE_CELLS = re.compile(r'"[^"]*"|(?<=\d),(?=\d+( |$))')
_ONE_COLUMN_FROM_R = re.compile(r'"[^"\n]*"\n"[^"\n]*" [^\s,;|]')
_COMMENTED_HEADER = re.compile(
    r"(?:#.*\n|\n)*(#+ *+)([^\s,;|].*)\n((?: *+[+-]?\.?\d[-+\d.eE]*+[,;\t ]*+)++)(?:\n|$)"
)
_END = "\ufffe"


class _Merit(NamedTuple):
    """What a separator makes of a sample: the names found, and the share of lines that fit."""

    hits: int
    splits: bool
    fits: float


def split_text(text: str, name: str, wanted: Collection[str]) -> tuple[Grid, str]:
    """The cells of delimited text, and the separator between them."""
    if declared := _DECLARED.match(text):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        text = _with_header_uncommented(text, wanted)
        separator = _separator(text[:_CHARACTERS_SAMPLED], wanted)
    count = text.count(separator) + text.count("\n")
    if separator == " ":
        count -= 2 * text.count("  ")  # columns that are lined up
    require_memory(f"the cells of {name}", count, itemsize=CELL_BYTES)
    # After the line with the last quotation mark, plain splitting gives the same cells.
    cut = text.find("\n", text.rfind('"') + 1)
    if cut < 0 or separator == " " or not separator.isascii():
        cut = len(text)
    cells, numbers, lengths = _parsed(text[:cut], separator, name)
    if rest := text[cut + 1 :]:
        codes = np.frombuffer(f"{rest}\n".encode(errors="replace"), np.uint8)
        is_last = codes[(codes == ord(separator)) | (codes == ord("\n"))] == ord("\n")
        more = np.diff(np.flatnonzero(is_last), prepend=-1)
        numbers = np.append(numbers, text.count("\n", 0, cut) + 2 + np.arange(len(more)))
        lengths = np.append(lengths, more)
        cells += rest.replace("\n", separator).split(separator)
    trimmed = map(str.strip, cells)
    plain = map(unguarded, trimmed) if "'" in text else trimmed
    return Grid.of(plain, numbers, lengths), separator


def _with_header_uncommented(text: str, wanted: Collection[str]) -> str:
    """numpy and gnuplot have the header in a comment, straight above the numbers."""
    found = _COMMENTED_HEADER.match(text, endpos=_CHARACTERS_SAMPLED)
    if found is None:
        return text
    # A name may start with #, as "# of runs" does. Between spaces it cannot.
    first, *others = re.split(r"[,;|\t]", found[2])
    fits_row = not others and len(first.split()) == len(found[3].split())
    if fits_row or hits(TableLine(1, [first]), wanted):
        return text[: found.start(1)] + text[found.end(1) :]
    return text


def _parsed(text: str, separator: str, name: str) -> tuple[list[str], Ints, Ints]:
    """The cells of all lines in one list, and each line's number and count of cells."""
    cells: list[str] = []
    numbers, lengths = [1], []
    try:
        reader = _reader(f"{text}\n{_END}", separator)
        for row in reader:
            cells += row
            lengths.append(len(row))
            numbers.append(reader.line_num + 1)
    except (csv.Error, ValueError, TypeError) as error:
        raise InvalidInput(
            f"{name} must be a table of short cells; {error}. Look for a quotation mark that is "
            "not closed."
        ) from error
    if cells.pop() != _END:
        raise InvalidInput(
            f"Every quotation mark must be closed; the one on line {numbers[-2]} of {name} is "
            "not. Close or remove it."
        )
    return cells, np.array(numbers[:-2], int), np.array(lengths[:-1], int)


def find_header(lines: list[TableLine], wanted: Collection[str]) -> int:
    """The position of the header: the line with the ``wanted`` names, or the first full line."""
    lines = lines[:LINES_SAMPLED]
    widths = [line.filled for line in lines]
    width = max(statistics.multimode([count for count in widths if count > 1] or [1]))
    if 4 * widths.count(1) > 3 * len(widths) and widths[-1] == 1:
        width = 1
    first = next(
        position
        for position, line in enumerate(lines)
        # A column of row labels often has no name.
        if line.filled >= (width - 1 if width > 2 and not line.cells[0] else width)
    )
    if first and _lacks_one_name(lines[first - 1], lines[first:]):
        first -= 1
    named = [
        position
        for position, line in enumerate(lines)
        if hits(line, wanted) and (position <= first or not _is_data(line, lines, wanted))
    ]
    return max(named, key=lambda at: (hits(lines[at], wanted), widths[at]), default=first)


def hits(line: TableLine, wanted: Collection[str]) -> int:
    """How many of the ``wanted`` names the line holds."""
    return len(set(map(caseless, line.cells)) & set(map(caseless, wanted)))


def is_numeric(line: TableLine) -> bool:
    """Whether every cell holds a number or is missing."""
    return all(readings(cell) or cell in MISSING for cell in line.cells)


def _lacks_one_name(header: TableLine, body: list[TableLine]) -> bool:
    """R writes no name above its row names. A title, unlike that, has a header below it."""
    names = header.cells if header.cells[0] else header.cells[1:]
    is_short = all(names) and len(names) == len(body[0].cells) - 1
    if not is_short or is_numeric(header) or header.cells[0].startswith("#"):
        return False
    top, *others = (line.cells for line in body)
    if len(names) == 1:
        return is_numeric(body[0]) or top[0] in ("0", "1")
    columns = zip(top, *(cells for cells in others if len(cells) == len(top)), strict=True)
    heads_numbers = any(
        below and not readings(cell) and cell not in MISSING and all(map(readings, below))
        for cell, *below in columns
    )
    is_named = len({line.cells[0] for line in body}) == len(body)
    return is_named and not heads_numbers


def _is_data(line: TableLine, lines: list[TableLine], wanted: Collection[str]) -> bool:
    """A level may be spelled like a name in the formula; unlike a name, it comes again."""
    sought = set(map(caseless, wanted))
    named = {(column, cell) for column, cell in enumerate(line.cells) if caseless(cell) in sought}
    others = (other.cells for other in lines if other.cells != line.cells)
    comes_again = any(named <= set(enumerate(cells)) for cells in others)
    return comes_again or any(readings(cell) for cell in line.cells if cell not in wanted)


def _separator(text: str, wanted: Collection[str]) -> str:
    if _ONE_COLUMN_FROM_R.match(text):
        return " "
    merits = {separator: _merit(text, separator, wanted) for separator in (*_SEPARATORS, " ")}
    best = max(_SEPARATORS, key=merits.__getitem__)
    # Spaces are in many cells, so they separate only where they do plainly better.
    ours, spaces = merits[best], merits[" "]
    if spaces.hits > ours.hits:
        return " " if spaces.fits > 0.5 or not ours.splits else best
    is_regular = spaces.splits and spaces.fits > 0.9 and spaces.hits == ours.hits
    if not (is_regular and _QUOTE_OR_NUMBER.search(text)):
        return best
    lines = [line for line in text.split("\n")[:LINES_SAMPLED] if line.strip()]
    separated = sum(best in _INSIDE_CELLS.sub("", line) for line in lines)
    return best if ours.splits and 2 * separated >= len(lines) else " "


def _merit(text: str, separator: str, wanted: Collection[str]) -> _Merit:
    try:
        lines = list(itertools.islice(_lines(text, separator), LINES_SAMPLED))
    except csv.Error:
        lines = []
    if not lines:
        return _Merit(0, False, 0.0)
    header, *body = lines[find_header(lines, wanted) :]
    lengths = [len(line.cells) - len(header.cells) for line in body]
    fitting = lengths.count(0)
    if body and (header.filled > 1 or separator != ","):
        fitting = max(fitting, lengths.count(1))  # with row names
    has_row_names = len(header.cells) == 2 and not header.cells[0]
    splits = (header.filled > 1 or has_row_names) and not is_numeric(header)
    return _Merit(hits(header, wanted), splits, fitting / max(len(body), 1))


def _lines(text: str, separator: str) -> Iterator[TableLine]:
    for number, cells in enumerate(_reader(text, separator), start=1):
        line = TableLine(number, [unguarded(cell.strip()) for cell in cells])
        if any(line.cells):
            yield line


def _reader(text: str, separator: str) -> Any:
    if separator == " ":
        # R, which writes most such files, has a backslash before a quotation mark in a cell.
        text = "\n".join(line.strip() for line in text.replace('\\"', '""').split("\n"))
    # StringIO would take four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)
