"""Linear constraints as text. It is parsed into a tree and read; none of it is run."""

import ast
import itertools
import re
from collections.abc import Sequence

import numpy as np

from cvxdesign.core.arrays import Floats, brief
from cvxdesign.core.names import folded
from cvxdesign.domains.factors.factor import Factor, position_of
from cvxdesign.errors import InvalidInput

_TICKED = re.compile(r"`([^`]*)`")
_SINGLE_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_SIGNS = {ast.LtE: 1.0, ast.GtE: -1.0, ast.Eq: 1.0}


class Constraint:
    """One text, as ``rows`` (a, c, is_equation) that each say a·x + c ≤ 0, or = 0."""

    def __init__(self, text: object, factors: Sequence[Factor]) -> None:
        if not isinstance(text, str):
            raise InvalidInput(
                f"A constraint must be text such as 'a + 2*b <= 3'; got {brief(text)}. Give a "
                "function as allowed=."
            )
        self._text, self._factors = text, factors
        self._ticked: dict[str, str] = {}
        self._spellings: dict[int, str] = {}
        plain = _SINGLE_EQUALS.sub("==", _TICKED.sub(self._alias, text))
        try:
            with np.errstate(all="ignore"):
                self.rows = self._comparisons(ast.parse(plain.strip(), mode="eval").body)
        except InvalidInput:
            raise
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
            raise self._refusal("it cannot be read") from error

    def _alias(self, name: re.Match[str]) -> str:
        alias = f"_ticked{len(self._ticked)}_"
        self._ticked[alias] = name[1]
        return alias

    def _comparisons(self, tree: ast.expr) -> list[tuple[Floats, float, bool]]:
        if not isinstance(tree, ast.Compare) or any(type(op) not in _SIGNS for op in tree.ops):
            raise self._refusal("it must compare with <=, >= or ==")
        sides = map(self._affine, [tree.left, *tree.comparators])
        rows = []
        for op, (left, right) in zip(tree.ops, itertools.pairwise(sides), strict=True):
            row = _SIGNS[type(op)] * (left - right)
            if not np.isfinite(row).all():
                raise self._refusal("its numbers are not finite")
            if not row[:-1].any():
                raise self._refusal("it restricts no factor")
            rows.append((row[:-1], float(row[-1]), isinstance(op, ast.Eq)))
        return rows

    def _affine(self, node: ast.expr) -> Floats:
        """A coefficient for each factor, and then the constant."""
        row = np.zeros(len(self._factors) + 1)
        match node:
            case ast.Constant(value=int() | float() as number):
                row[-1] = number
                return row
            case ast.Name(id=name):
                row[self._position(self._ticked.get(name, name))] = 1.0
                return row
            case ast.UnaryOp(op=ast.USub()):
                return -self._affine(node.operand)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._affine(node.operand)
            case ast.BinOp():
                return self._combined(node.op, self._affine(node.left), self._affine(node.right))
        raise self._refusal("it holds more than sums of factors times numbers")

    def _combined(self, op: ast.operator, left: Floats, right: Floats) -> Floats:
        match op:
            case ast.Add():
                return left + right
            case ast.Sub():
                return left - right
            case ast.Mult() if not left[:-1].any():
                return left[-1] * right
            case ast.Mult() if not right[:-1].any():
                return left * right[-1]
            case ast.Div() if not right[:-1].any():
                return left / right[-1]
        raise self._refusal("it is not linear")

    def _position(self, name: str) -> int:
        names = [factor.name for factor in self._factors]
        position = position_of(name, names, f"The constraint {brief(self._text)}")
        if folded(earlier := self._spellings.setdefault(position, name)) != folded(name):
            raise InvalidInput(
                f"A constraint must spell a factor in one way; in {brief(self._text)}, {earlier!r} "
                f"and {name!r} are both {names[position]!r}. If they are two, add the other."
            )
        if self._factors[position].kind == "categories":
            raise self._refusal(f"{name!r} is categorical")
        return position

    def _refusal(self, reason: str) -> InvalidInput:
        return InvalidInput(
            f"A constraint must be linear in numeric factors, as in 'a + 2*b <= 3'; got "
            f"{brief(self._text)}, and {reason}. Put `backticks` around a name with spaces, and "
            "give other restrictions as allowed=."
        )
