"""Refusing constraints that pass cvxpy's rules, but that its conic data would not stand for.

Such data leave out integers and constraints of unknown kinds, take a declared sign on trust, and
drop a term that is divided by zero and the small part of a quadratic form. A design would then be
certified for other constraints.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from cvxdesign.core.lazy import LazyModule, cp
from cvxdesign.errors import InvalidInput

binary = LazyModule("cvxpy.atoms.affine.binary_operators")
quadratic = LazyModule("cvxpy.atoms.quad_form")
wraps = LazyModule("cvxpy.atoms.affine.wraps")

# The factors of a quadratic form must give each entry to this part of its diagonal entries.
_FACTORED = 1e-8
# Other kinds are rewritten only at the top of a problem, and are lost inside an expression.
_NESTABLE = ("Equality", "Inequality", "Zero", "NonNeg", "SOC", "PSD", "ExpCone", "PowCone3D")
_REMEDY = "Write it as convex <= concave or affine == affine, without integer variables."


def require_convex(constraint: cp.Constraint, index: int) -> None:
    """Raise unless entry ``index`` of a user's list is convex, and cvxpy will compile all of it."""
    for node in _nodes(constraint):
        if flaw := _flaw(node, is_nested=node is not constraint):
            raise InvalidInput(
                f"Every constraint must be convex by cvxpy's rules; entry {index} {flaw}"
            )


def require_continuous(data: dict[str, Any]) -> None:
    """Raise if compiling has brought in integers, whichever atom needed them."""
    if data[cp.settings.PARAM_PROB].is_mixed_integer():
        raise InvalidInput(
            "Every constraint must be convex; one is not, since cvxpy needs integer variables for "
            "it. Leave it out, and give runs= for weights in multiples of 1/runs."
        )


def _nodes(node: Any) -> Iterator[Any]:
    """Every part of an expression, with the problems and constraints nested in it."""
    pending, seen = [node], set()
    while pending:
        if id(node := pending.pop()) not in seen:
            seen.add(id(node))
            yield node
            pending += node if isinstance(node, list) else getattr(node, "args", [])


def _flaw(node: Any, *, is_nested: bool) -> str | None:
    if isinstance(node, cp.Variable) and (node.attributes["boolean"] or node.attributes["integer"]):
        return f"is not. {_REMEDY}"
    if isinstance(node, cp.Constraint):
        kind = type(node)
        is_known = kind.__module__.startswith("cvxpy.")
        if not is_known or (is_nested and kind.__name__ not in _NESTABLE):
            return f"has a {kind.__name__} that cvxpy would leave out. {_REMEDY}"
        if not node.is_dcp() or (isinstance(node, cp.FiniteSet) and node.vec.size > 1):
            return f"is not. {_REMEDY}"
    if isinstance(node, wraps.nonneg_wrap | wraps.nonpos_wrap) and not _is_harmless(node):
        return f"rests on a sign that is only declared, by {type(node).__name__}. Use cp.pos."
    if isinstance(node, binary.DivExpression) and _has_zero(node.args[1]):
        return "divides by zero. Multiply the other side instead, as in w <= 3 * capacity."
    if isinstance(node, quadratic.QuadForm) and not _is_factored(node):
        return (
            "has a quad_form whose matrix is indefinite, or so unevenly scaled that cvxpy would "
            "drop a part of it. Write it as cp.norm(factor @ w)."
        )
    return None


def _has_zero(divisor: Any) -> bool:
    if not divisor.is_constant() or (value := divisor.value) is None:
        return False  # Compiling refuses it.
    return not np.all(value.toarray() if scipy.sparse.issparse(value) else value)


def _is_harmless(wrap: Any) -> bool:
    """Whether a declared sign is known to be right, or is of no use to cvxpy's rules."""
    inner = wrap.args[0]
    if inner.is_affine() or (inner.is_nonneg() if wrap.is_nonneg() else inner.is_nonpos()):
        return True
    # cp.ptp declares the sign of max(x) − min(x).
    kinds = [type(part).__name__ for part in (inner, *inner.args)]
    if kinds != ["AddExpression", "max", "NegExpression"] or not wrap.is_nonneg():
        return False
    highest, lowest = inner.args[0], inner.args[1].args[0]
    return isinstance(lowest, cp.min) and lowest.args[0] is highest.args[0]


def _is_factored(form: Any) -> bool:
    """Whether the sum of squares that cvxpy puts in a quadratic form's place is that form."""
    matrix = form.args[1].value
    if matrix is None or not form.args[1].is_constant():
        return True  # Compiling refuses it.
    try:
        scale, positive, negative = quadratic.decomp_quad(matrix)
    except (ValueError, UserWarning):  # It warns of an indefinite matrix.
        return False
    sign, factor = (1, positive) if form.is_atom_convex() else (-1, negative)
    rebuilt = sign * scale * (factor @ factor.conj().T) if factor.size else 0 * matrix
    errors = scipy.sparse.coo_array(abs(rebuilt - matrix))
    roots = np.sqrt(np.abs(matrix.diagonal()))
    return bool((errors.data <= _FACTORED * roots[errors.row] * roots[errors.col]).all())
