"""How many terms and columns a formula makes, counted before they are made."""

import ast
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.limits import require_within

_parsing = LazyModule("formulaic.parser", extra="tables")
_types = LazyModule("formulaic.parser.types", extra="tables")

# The functions that make several columns, and their arguments after the first.
_BASES = {
    "poly": ("degree",),
    "bs": ("df", "knots", "degree"),
    "cr": ("df",),
    "cs": ("df",),
    "cc": ("df",),
    "hashed": ("levels",),
}


def require_width(width: int) -> None:
    """Refuse a model matrix that is past the limit ``dimension``."""
    require_within("dimension", width, "The number of columns that the formula makes")


def counting_parser() -> Any:
    """formulaic's parser, with products and powers that stop at the limit ``dimension``."""
    parser = _parsing.DefaultFormulaParser()
    table = parser.operator_resolver.operator_table
    for symbol, expand in {":": _interactions, "*": _crossed, "**": _power}.items():
        for each in table[symbol]:
            if expand is _power:
                each._to_terms = functools.partial(_power, each._to_terms)
            else:
                each._to_terms = expand
    return parser


def basis_size(code: str) -> int:
    """The columns that a factor such as ``poly(x, 3)`` makes, or 1 if its text does not say."""
    try:
        calls = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)]
    except (SyntaxError, ValueError):
        return 1
    sizes = [1]
    for call in calls:
        names = _BASES.get(getattr(call.func, "id", ""), ())
        given = dict(zip(names, call.args[1:], strict=False))
        given |= {word.arg: word.value for word in call.keywords if word.arg in names}
        sizes += map(_whole_number, given.values())
    return max(sizes)


def computed_levels(code: str, names: dict[str, Any]) -> int:
    """The levels of a factor such as ``C(round(x))``, or 0 if it is no such thing."""
    if not code.startswith("C("):
        return 0
    try:
        call: Any = ast.parse(code, mode="eval").body
        with np.errstate(all="ignore"):
            return len(np.unique(eval(ast.unparse(call.args[0]), names)))
    except Exception:  # evaluating the formula will say what is wrong
        return 0


def _whole_number(node: ast.expr) -> int:
    try:
        return int(eval(ast.unparse(node), {}))  # a formula is code, and is about to be run
    except Exception:  # it needs the data, or is no number
        return 1


def _distinct(terms: Iterable[Any]) -> Any:
    found: dict[Any, None] = {}
    for term in terms:
        found[term] = None
        require_width(len(found))
    return _types.OrderedSet(found)


def _interactions(left: Any, right: Any) -> Any:
    return _distinct(a * b for a in left for b in right)


def _crossed(left: Any, right: Any) -> Any:
    return _distinct([*left, *right, *_interactions(left, right)])


def _power(plain_power: Any, base: Any, exponent: Any) -> Any:
    """One product at a time. formulaic lists all nᵏ tuples first, and in the same order."""
    text = str(next(iter(exponent), ""))
    if not text.isdecimal() or int(text) < 1:
        return plain_power(base, exponent)  # which explains what is wrong
    singles = sum(len(term.factors) == 1 for term in base)
    orders = range(1, min(int(text), singles) + 1)
    require_width(sum(math.comb(singles, order) for order in orders))
    # A power higher than the number of terms has no more of them.
    return functools.reduce(_interactions, [base] * min(int(text), len(base)) or [base])
