"""The text of a formula: the columns that it names, and its terms.

A formula is code, and a table is not. So each column gets a plain alias, and the library that
evaluates the formula never sees a header. That also lets columns be called C, I or lambda.
"""

import builtins
import difflib
import itertools
import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats, brief
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.names import caseless, find_name, folded, tidy
from cvxdesign.core.warn import warn
from cvxdesign.errors import DesignError, InvalidInput
from cvxdesign.spaces.formula.expansion import basis_size, computed_levels, counting_parser

formulaic = LazyModule("formulaic", extra="tables")
_transforms = LazyModule("formulaic.transforms", extra="tables")

_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "tanh", "log1p")}
_TOKEN = re.compile(
    r"""`(?P<ticked>[^`]*)`
      | \bQ\(\s*(?P<mark>["'])(?P<quoted>.*?)(?P=mark)\s*\)
      | "[^"]*" | '[^']*'
      | (?<![\w.])(?P<word>[^\W\d][\w.]*+)(?!\s*\(|\s*=[^=])
      | (?<![\w.])(?!np\.)(?P<owner>[^\W\d]\w*)(?=\.\w+\()
      | (?P<caret>\^)""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"\b_column(\d+)_\b")
_AS_FACTOR = re.compile(r"\bC\(\s*_column(\d+)_\s*[,)]")
_INNERMOST = re.compile(r"[\w.]+\([^()]*\)|\{[^{}]*\}|(?<![\w.])\(([^()]*)\)")
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
# What stands before a function or a type that is passed on, as in x.map(abs) or dtype=float.
_TAKES_CODE = re.compile(r"(?:(?<!\bnp)\.\w+\(|\w\s*=)\s*$")
# A message names at most this many columns.
_COLUMNS_LISTED = 50
# What the command line and pandas call a first column without a name, and a second one.
_UNNAMED = {"column 1": "column 2", "Unnamed: 0": "Unnamed: 1"}


def mentioned_names(formula: str) -> set[str]:
    """Everything in the formula that may be the name of a column."""
    tokens = _TOKEN.finditer(unicodedata.normalize("NFC", formula))
    return {tidy(name) for token in tokens if (name := _name(token))}


def row_labels(names: Sequence[str]) -> set[str]:
    """What a first column without a name is called, unless the second has none either."""
    return {first for first, second in _UNNAMED.items() if second not in names}


class Terms:
    """A formula's right-hand side, over the columns ``names``.

    Attributes
    ----------
    columns, factors
        The positions of the columns that it uses, and of those that it wraps in ``C()``.
    """

    def __init__(self, formula: str, names: Sequence[object]) -> None:
        if not isinstance(formula, str) or not formula.strip():
            raise InvalidInput(f"formula must be text such as 'a + b + a:b'; got {brief(formula)}.")
        self._formula, self._names = formula, [str(name) for name in names]
        self._spellings: dict[int, dict[str, None]] = {}
        self._absent_responses: list[str] = []
        normal = unicodedata.normalize("NFC", formula)
        self._response_length = _response_length(normal)
        self._text = _TOKEN.sub(self._aliased, normal)
        self._terms = self._parse()
        code = [factor.expr for term in self._terms for factor in term.factors]
        self.columns = sorted({int(column) for part in code for column in _ALIAS.findall(part)})
        self.factors = {int(column) for part in code for column in _AS_FACTOR.findall(part)}

    def warn_of_slips(self) -> None:
        """In a formula x**2 is x crossed with itself, which is x. And t + T may be one column."""
        for column, spellings in self._spellings.items():
            if len(spellings) > 1:
                warn(
                    f"In the formula, {' and '.join(map(repr, spellings))} are the one column "
                    f"{self._names[column]!r}. If they are not meant to be, add the other."
                )
        dotted = [self._names[column] for column in self.columns if column not in self._spellings]
        for response, name in itertools.product(self._absent_responses, dotted):
            if caseless(response) == caseless(name):
                warn(
                    f"In the formula, the dot makes a term of {name!r}, as the response is spelt "
                    f"{response!r}. If that column is the response, spell it {name!r}."
                )
        if power := re.search(rf"{_ALIAS.pattern}\s*\*\*\s*\d+", self._outline()):
            shown = self.restored(power[0])
            warn(f"In a formula, {shown} is not a power and adds no term. Write I({shown}).")

    def width(self, levels: dict[int, int], frame: Any = None) -> int:
        """About how many functions the formula makes, given the levels of each column.

        The ``frame`` that it will be evaluated on tells the levels of ``C(round(x))`` too.
        """

        @cache
        def size(code: str) -> int:
            if frame is None or any(levels[column] for column in columns_in(code)):
                return basis_size(code)
            columns = {alias(column): frame[column] for column in columns_in(code)}
            count = computed_levels(code, _transforms.TRANSFORMS | _FUNCTIONS | columns)
            return max(basis_size(code), count - 1)

        width = 0
        for term in self._terms:
            contrasts = math.prod(max(levels[column] - 1, 1) for column in columns_in(str(term)))
            width += contrasts * math.prod(size(factor.expr) for factor in term.factors)
        return width

    def evaluate(self, frame: Any) -> tuple[Any, list[str]]:
        """The model matrix and its columns' names, for a frame labelled by ``columns``."""
        matrix, spec = self.fit(frame)
        return matrix, [self.restored(name) for name in spec.column_names]

    def fit(self, frame: Any) -> tuple[Any, Any]:
        """The model matrix, and the levels and constants with which ``apply`` extends it."""
        with self._explaining(), np.errstate(all="ignore"):
            matrix = self._terms.get_model_matrix(
                frame.rename(columns=alias), context=_FUNCTIONS, output="numpy", na_action="ignore"
            )
            return np.asarray(matrix), matrix.model_spec

    def apply(self, spec: Any, frame: Any) -> Any:
        """The same columns for other rows."""
        with self._explaining(), np.errstate(all="ignore"):
            return np.asarray(
                spec.get_model_matrix(frame.rename(columns=alias), context=_FUNCTIONS)
            )

    def _parse(self) -> Any:
        # A dot stands for every column but that of the row names.
        labels = row_labels(self._names)
        dot = [alias(column) for column, name in enumerate(self._names) if name not in labels]
        context = {"__formulaic_variables_available__": dot}
        with self._explaining():
            parsed = formulaic.Formula(self._text, _parser=counting_parser(), _context=context)
        terms = getattr(parsed, "rhs", parsed)  # a response plays no part in a design
        if not isinstance(terms, formulaic.SimpleFormula) or not len(terms):
            raise InvalidInput(
                f"formula must have one part, with at least one term; got {self._formula!r}."
            )
        for word in re.findall(r"(?<![\w.])[^\W\d][\w.]*", self._outline().rpartition("~")[2]):
            if not _ALIAS.fullmatch(word):
                raise self._unknown(word)
        return terms

    def _outline(self) -> str:
        """The formula with a mark in place of each piece of Python."""
        text, changes = re.sub(r"\"[^\"]*\"|'[^']*'|%in%", "#", self._text), 1
        while changes:
            text, changes = _INNERMOST.subn(lambda part: f"[{part[1]}]" if part[1] else "#", text)
        return text

    def _aliased(self, token: re.Match[str]) -> str:
        if token["caret"]:
            return "**"  # inside I(), Python would take ^ for exclusive or
        name = _name(token)
        if name is None:
            return token[0]
        if folded(name) not in map(folded, self._names):
            # A response need not be in the table, so y is not taken for a factor Y.
            if token.start() < self._response_length:
                self._absent_responses.append(name)
                return "response"
            if _is_code(token):
                return name
        if (column := find_name(name, self._names)) is not None:
            self._spellings.setdefault(column, {})[folded(name)] = None
            return alias(column)
        if token["word"] or token["owner"]:
            return name  # perhaps a function or a constant
        raise self._unknown(name)

    def restored(self, text: str, quote: str = "") -> str:
        """The text with the columns' own names."""
        return _ALIAS.sub(
            lambda found: quote + "".join(self._names[int(found[1]) :][:1]) + quote, text
        )

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (DesignError, MemoryError):
            raise
        except Exception as error:  # a formula is code, and may raise anything
            if isinstance(error.__cause__, NameError) and error.__cause__.name:
                raise self._unknown(error.__cause__.name) from error
            reason = self.restored(str(error).partition("\n")[0]).rstrip(".")
            raise InvalidInput(
                f"Cannot evaluate the formula {self._formula!r}: {reason}. Write powers as "
                f"I(x**2), and put `backticks` around a name with spaces or signs. {self._known()}"
            ) from error

    def _unknown(self, name: str) -> InvalidInput:
        lowered = {known.lower(): known for known in self._names}
        close = difflib.get_close_matches(name.lower(), lowered, n=1)
        hint = f" Did you mean `{lowered[close[0]]}`?" if close else ""
        return InvalidInput(f"The formula names an unknown column, {name!r}.{hint} {self._known()}")

    def _known(self) -> str:
        listed = ", ".join(map(repr, self._names[:_COLUMNS_LISTED]))
        ending = ", ..." if len(self._names) > _COLUMNS_LISTED else "."
        return f"The table's columns are {listed}{ending}"


def columns_in(code: str) -> list[int]:
    """The columns that one factor of a term uses."""
    return sorted({int(column) for column in _ALIAS.findall(code)})


def arithmetic(code: str) -> Callable[[Floats], Any] | None:
    """That factor as a function of points, if it is plain arithmetic on their coordinates."""
    known = _FUNCTIONS | {
        name: getattr(np, name) for name in ("abs", "exp", "log", "log2", "log10")
    }
    known |= {"I": np.asarray, "np": SimpleNamespace(**known)}
    compiled = compile(_ALIAS.sub(r"_points[:, \1]", code), "<formula>", "eval")
    if not set(compiled.co_names) <= {"_points", *known} or re.search(r"(?<!np)\.[^\W\d]", code):
        return None
    return lambda points: eval(compiled, known, {"_points": points})


def _response_length(formula: str) -> int:
    """The place of the tilde that ends the response, or 0. One in brackets is Python's."""
    depth = 0
    for at, sign in enumerate(_QUOTED.sub(lambda text: " " * len(text[0]), formula)):
        depth += (sign in "([{") - (sign in ")]}")
        if sign == "~" and not depth:
            return at
    return 0


def _is_code(token: re.Match[str]) -> bool:
    """Whether a word means something as it is spelt, as in ``C(oil, Sum)``."""
    word = token["word"] or token["owner"] or ""
    before = token.string[: token.start()]
    if _TAKES_CODE.search(before) and (word in _FUNCTIONS or hasattr(builtins, word)):
        return True
    if token["owner"] or before.rstrip().endswith((",", "=")) or _TAKES_CODE.search(before):
        return word in _transforms.TRANSFORMS or keyword.iskeyword(word)
    return word in ("and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None")


def _name(token: re.Match[str]) -> str | None:
    return token["ticked"] or token["quoted"] or token["word"] or token["owner"]


def alias(column: int) -> str:
    """The name under which the formula's code sees a column."""
    return f"_column{column}_"
