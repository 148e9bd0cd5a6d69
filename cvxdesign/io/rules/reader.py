"""Finding the rules in a file: rows of numbers among titles, headings, comments and remarks."""

import bisect
import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import brief
from cvxdesign.core.limits import require_memory
from cvxdesign.errors import InvalidInput
from cvxdesign.io.rules.numbers import NUMBER, Numbers, as_numbers
from cvxdesign.io.text import FULL_WIDTH

# A spreadsheet's error looks like a comment, and would hide its row.
_ERROR = (
    r"#(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!"
    r"|NV\b|WERT!|ZAHL!|BEZUG!|VALEUR!|NOMBRE!|NOM\?"
    r"|¡?(?:DIV/0|VALOR|REF|NUM)!|VALORE!|RIF!|N/D\b|WAARDE!|DEEL/0!|ЗНАЧ!|ДЕЛ/0!|ССЫЛКА!|ЧИСЛО!|Н/Д)"
)
_COMMENT = re.compile(rf"({_ERROR})|[#%!].*|//.*")
_BOTH_SIGNS = re.compile(r"[±∓]|\+/?-")
_NEARLY_A_NUMBER = re.compile(
    rf"{_BOTH_SIGNS.pattern}|[~≈<>]?[+-]?(\d*\.\d|\d+/\d+$|nan$|inf(inity)?$)|{_ERROR}", re.I
)
_DECORATION = str.maketrans(dict.fromkeys("\"'()[]{}$&|\\:", " ") | {"−": "-", "–": "-"})
_BRACKETED = re.compile(r'(?<![^\s,;"])\((\d*\.\d+(?:[eE][+-]?\d+)?)\)')
_NEGATIVE = re.compile(r"(?<!\w)[-−–]\d*\.\d")
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_FROM_FIRST_WORD = re.compile(r"(?<![\d.])[^\W\d_].*|[^\W\d_eEdD].*")
_WHOLE = re.compile(r"(?<![\d.])\d{1,9}(?!\.?\d)", re.ASCII)
# A line of words heads a rule, and not just an orbit of one, if it speaks of a degree.
_DEGREE = re.compile(r"deg|order|strength|precision|exact|rule|\b[dpt]\s*=", re.I)
_STATED_DEGREE = re.compile(r"\b(?:deg|degree|strength)\b[ =:]*(\d{1,9})\b(?!\.\d)", re.I | re.A)
# The totals of the weights of rules on one domain agree this closely, however few their digits.
_SAME_TOTAL = 1e-2
# Memory for one number while a table is parsed, about.
_TOKEN_BYTES = 256

Rows = dict[int, list[str]]


class RuleBlock(NamedTuple):
    """One rule's numbers and their lines. In a file of several, its heading and stated degree."""

    numbers: Numbers
    lines: list[int]
    heading: str = ""
    degree: int | None = None


class _NumberLine(NamedTuple):
    """A line's words before its first numbers, those numbers, and all that follows them."""

    lead: list[str]
    run: list[str]
    tail: list[str]

    @property
    def decimals(self) -> int:
        return sum("." in token for token in self.run)


def read_rules(text: str, name: str) -> list[RuleBlock]:
    """The blocks of numeric rows, without titles, counts above them or remarks beside them."""
    require_memory(f"the numbers in {name}", len(text) // 8, itemsize=_TOKEN_BYTES)
    rows = _numeric_rows(text, name)
    if not rows:
        raise InvalidInput(f"{name} must hold rows of numbers; it has none.")
    if blocks := _several(text.split("\n"), rows, name):
        return blocks
    width = Counter(len(row) for row in reversed(rows.values())).most_common(1)[0][0]
    for line, row in list(rows.items())[:-1]:
        if not _is_heading(row, width, len(rows) - 1):
            break
        del rows[line]
    return [RuleBlock(_numbers(rows, name), list(rows))]


def _numbers(rows: Rows, name: str) -> Numbers:
    width = Counter(len(row) for row in reversed(rows.values())).most_common(1)[0][0]
    for line, row in rows.items():
        if len(row) != width:
            raise InvalidInput(
                f"Every row of {name} must have {width} numbers, as most do; line {line} has "
                f"{len(row)}. Correct it, or put # before it. If it heads another rule, each "
                "heading must give the number of its rule's points."
            )
    numbers = as_numbers(list(rows.values()))
    if not (is_finite := np.isfinite(numbers.values).all(axis=1)).all():
        line = list(rows)[is_finite.argmin()]
        raise InvalidInput(f"The numbers in {name} must be finite; see line {line}.")
    return numbers


def _is_heading(row: list[str], width: int, rows_below: int) -> bool:
    """Whole numbers above the table give its size or its degree."""
    if not all(token.isdecimal() for token in row):
        return False
    # 0, 1 and 2 are likelier to be a coordinate or a weight.
    counts = [count for count in map(float, row) if count > 2]
    if len(row) == width == 1:
        return any(count >= 10 or rows_below % count == 0 for count in counts)
    return len(row) != width or rows_below in counts


def _several(lines: list[str], rows: Rows, name: str) -> list[RuleBlock]:
    """Two or more rules, if headings whose counts are right divide all the rows among them."""
    order, headings = list(rows), _headings(lines, rows)
    # Working upwards: for each place in the rows, the heading, count and rows that start there.
    starts: dict[int, tuple[int, int, range]] = {}
    for line, stated in reversed(headings.items()):
        place = bisect.bisect_left(order, line)
        first = place + 1 if line in rows else place
        # With one number to a line, a point takes several lines.
        spans = range(1, 6) if first < len(order) and len(rows[order[first]]) == 1 else [1]
        # A line of words is surely no row, so a count that ends at one goes no further.
        for span, count in itertools.product(spans, sorted(stated, reverse=line in rows)):
            stop = first + span * count
            if count and (stop == len(order) or stop in starts) and place not in starts:
                inside = order[first:stop]
                if len({len(rows[each]) for each in inside}) == 1:
                    starts[place] = (line, count, range(first, stop))
    # The file may start with a line of its own, such as the number of rules.
    place = 1 if 0 not in starts and all(map(str.isdecimal, rows[order[0]])) else 0
    found = []
    while place in starts:
        found.append(starts[place])
        place = starts[place][2].stop
    if len(found) < 2:
        return []
    blocks = []
    for line, count, places in found:
        own = {order[place]: rows[order[place]] for place in places}
        others = headings[line].copy()
        others.remove(count)
        degree = others[0] if len(others) == 1 else _degree_in(lines[line - 1])
        blocks.append(RuleBlock(_numbers(own, name), list(own), _title(line, lines), degree))
    return blocks


def parts_of(block: RuleBlock, text: str) -> list[RuleBlock]:
    """The runs of rows between other lines, if a column has one total in all, as weights would."""
    starts = np.flatnonzero(np.diff(block.lines, prepend=-1) > 1)
    totals = np.add.reduceat(block.numbers.values, starts)
    if len(starts) < 2 or not (np.ptp(totals, axis=0) < _SAME_TOTAL * totals[0]).any():
        return []
    lines, parts = text.split("\n"), []
    for start, stop in itertools.pairwise([*starts, len(block.lines)]):
        own = block.lines[start:stop]
        above = range(block.lines[start - 1] + 1 if start else 1, own[0])
        # The nearest line with a degree heads the rule, or else the nearest with any number.
        headings = [at for at in above if _degree_in(lines[at - 1]) is not None]
        headings = headings or [at for at in above if _WHOLE.search(lines[at - 1])]
        heading = _title(headings[-1], lines) if headings else f"Line {own[0]}"
        degree = _degree_in(lines[headings[-1] - 1]) if headings else None
        numbers = Numbers(*(part[start:stop] for part in block.numbers))
        parts.append(RuleBlock(numbers, own, heading, degree))
    return parts


def _title(line: int, lines: list[str]) -> str:
    return f"Line {line}, {brief(' '.join(lines[line - 1].split()))}"


def _degree_in(line: str) -> int | None:
    return int(found[1]) if (found := _STATED_DEGREE.search(line)) else None


def _headings(lines: list[str], rows: Rows) -> dict[int, list[int]]:
    """The whole numbers of each line that could head a rule."""
    headings = {}
    for number, line in enumerate(lines, start=1):
        if number in rows:
            # A zero is a coordinate.
            if all(_WHOLE.fullmatch(token) and int(token) for token in rows[number]):
                headings[number] = list(map(int, rows[number]))
        elif _DEGREE.search(line) or re.fullmatch(r"\W+\d+\W+\d+\W*", line):
            headings[number] = list(map(int, _WHOLE.findall(line)))
    return headings


def _numeric_rows(text: str, name: str) -> Rows:
    texts = _COMMENT.sub(lambda found: found[1] or "", text.translate(FULL_WIDTH)).split("\n")
    texts = _with_minus_signs(texts)
    commas = "." if _has_decimal_commas(texts) else " "
    lines = {
        number: _divided(tokens)
        for number, line in enumerate(texts, start=1)
        if (tokens := line.translate(_DECORATION).replace(",", commas).replace(";", " ").split())
    }
    data = [line for line in lines.values() if line.decimals or not (line.lead or line.tail)]
    width = Counter(len(line.run) for line in reversed(data)).most_common(1)[0][0] if data else 0
    is_labelled = 2 * sum(bool(line.lead) and len(line.run) == width for line in data) > len(data)
    rows: Rows = {}
    for number, line in lines.items():
        tokens = [*line.lead, *line.run, *line.tail]
        words = [token for token in tokens if not NUMBER.fullmatch(token)]
        if not words or _has_remark(line, width, is_labelled):
            rows[number] = line.run
        elif _is_damaged_row(line, words, bool(rows)):
            word = next(filter(_NEARLY_A_NUMBER.match, words), words[0])
            remedy = "Give each sign a row" if _BOTH_SIGNS.match(word) else "Correct it"
            raise InvalidInput(
                f"The rows of {name} must hold only numbers; line {number} has {brief(word)}. "
                f"{remedy}, or put # before the line."
            )
    return rows


def _with_minus_signs(lines: list[str]) -> list[str]:
    """A spreadsheet may show −0.5 as (0.5). Source code, which has minus signs, means 0.5."""
    if not any(map(_BRACKETED.search, lines)) or any(map(_NEGATIVE.search, lines)):
        return lines
    # Brackets that every row has in the same places are decoration.
    rows = (re.findall(r"(\(?)\d*\.\d", line) for line in lines)
    if len({tuple(row) for row in rows if row}) == 1:
        return lines
    return [_BRACKETED.sub(r"-\1", line) for line in lines]


def _divided(tokens: list[str]) -> _NumberLine:
    lead = list(itertools.takewhile(lambda token: not NUMBER.fullmatch(token), tokens))
    run = list(itertools.takewhile(NUMBER.fullmatch, tokens[len(lead) :]))
    return _NumberLine(lead, run, tokens[len(lead) + len(run) :])


def _has_remark(line: _NumberLine, width: int, is_labelled: bool) -> bool:
    """A whole row with words after it, or before it if most rows have them there."""
    beside = [*line.lead[-1:], *line.tail[:1]]
    if len(line.run) != width or any(map(_NEARLY_A_NUMBER.match, beside)):
        return False
    # "7 points" is a title, and "0 0 1 north pole" is a row.
    is_data = line.decimals or any(token.strip("+-") == "0" or "-" in token for token in line.run)
    return bool(is_data) and (is_labelled or not line.lead)


def _is_damaged_row(line: _NumberLine, words: list[str], is_below_data: bool) -> bool:
    """A title has words. A row with a slip has numbers, and something that is nearly one."""
    if all(map(_NEARLY_A_NUMBER.match, words)) or (line.decimals > 1 and not line.lead):
        return True
    if line.run and _NEARLY_A_NUMBER.match(words[0]) and len(line.lead) <= 1:
        return True
    decimals = sum("." in token for token in [*line.run, *line.tail] if token not in words)
    return len(words) == 1 and decimals >= (1 if is_below_data and not line.lead else 2)


def _has_decimal_commas(lines: list[str]) -> bool:
    """No row has a decimal point, and something other than the comma separates the numbers."""
    rows = [_FROM_FIRST_WORD.sub("", line) for line in lines]
    if any(re.search(r"\.\d|\d\.\s*[,;\d]", row) for row in rows):
        return False
    marked = [row for row in rows if _COMMA_IN_NUMBER.search(row)]
    cells = (cell for row in marked for cell in re.split(r'[\s;"]+', row))
    return bool(marked) and all(cell.count(",") <= 1 for cell in cells)
