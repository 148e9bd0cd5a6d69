"""Numbers as spreadsheets in different countries write them."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.io.tables.grid import Cells
from cvxdesign.io.text import FULL_WIDTH

MARKS = (".", ",")
MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
# SAS, Stata and Minitab write these for a missing number. Among words they are levels.
MISSING_NUMBER = MISSING | {".", "*"}

_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ")
_CURRENCY = re.compile(r" ?[$€£¥₹] ?")
# Both need decimals, as 18- and 1D5 are likelier to be labels.
_MINUS_LAST = re.compile(r"([\d.,]*[.,]\d+)-")
_FORTRAN = re.compile(r"(\.\d*)[dD](?=[+-]?\d)")
# A longer exponent is past the range of a float.
_EXPONENT = r"(?:[eE][+-]?\d{1,3})?"
# One odd cell sends this many to the patterns, which are fifty times slower.
_BATCH = 1024


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    in_threes = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    digits = rf"(?:{in_threes}|{in_lakhs}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"([+-]?(?:{digits}){_EXPONENT}) ?(%?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@lru_cache(maxsize=2**16)
def readings(text: str) -> dict[str, Decimal]:
    """The number that a cell holds under each decimal mark for which it is one."""
    text = _CURRENCY.sub("", text.translate(_PLAIN_SIGNS).translate(FULL_WIDTH), count=1)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"  # as accountants write it
    elif last := _MINUS_LAST.fullmatch(text):
        text = f"-{last[1]}"
    text = _FORTRAN.sub(r"\1e", text)
    found = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            number = Decimal(re.sub(rf"[^\deE+\-{mark}]", "", match[1]).replace(mark, "."))
            found[mark] = number.scaleb(-2) if match[2] else number
    return found


def plain_numbers(cells: Cells, mark: str | None) -> Floats:
    """Quickly, cells with only digits, signs, an exponent and ``mark``. It may leave any as NaN."""
    values = np.full(len(cells), np.nan)
    for start in range(0, len(cells), _BATCH):
        batch, part = cells[start : start + _BATCH].tolist(), values[start : start + _BATCH]
        if not _convert(batch, mark, part, slice(None)):
            present = [at for at, cell in enumerate(batch) if cell not in MISSING]
            _convert([str(batch[at]) for at in present], mark, part, present)
    return values


def _convert(texts: list[str], mark: str | None, values: Floats, where: slice | list[int]) -> bool:
    """Put the numbers into ``values``, if every text is a plain one."""
    try:
        joined = "\n".join(texts)
        if joined.encode("ascii").translate(None, f"0123456789+-eE\n{mark or ''}".encode()):
            return False
        if mark == ",":
            texts = [text.replace(",", ".") for text in texts]
        values[where] = np.fromiter(map(float, texts), float, len(texts))
    except (TypeError, ValueError):
        return False
    return True


def is_ambiguous(text: str) -> bool:
    """Whether the number depends on the decimal mark, as 1.234 does."""
    return len(set(readings(text).values())) > 1


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell must have been written with."""
    return {next(iter(found)) for found in map(readings, cells) if len(found) == 1}


def to_python(number: Decimal | float) -> int | float:
    """An int if the number is whole and a float holds it exactly, and otherwise a float."""
    return int(number) if -(2**53) < number < 2**53 and number == int(number) else float(number)
