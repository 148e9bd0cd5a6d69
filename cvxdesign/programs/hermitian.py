"""Hermitian matrix inequalities, written with real matrices.

A + iB ⪰ 0 exactly when [[A, −B], [B, A]] ⪰ 0. cvxpy does this by itself, but then reports only
half of the multiplier.
"""

from __future__ import annotations

from cvxdesign.core.arrays import Values
from cvxdesign.core.lazy import cp


def hermitian_variable(order: int, like: Values, name: str) -> cp.Variable:
    """A symmetric variable, or a Hermitian one if ``like`` is complex."""
    is_complex = like.dtype.kind == "c" and order > 1
    return cp.Variable((order, order), name=name, hermitian=is_complex, symmetric=not is_complex)


def real_part(expression: cp.Expression) -> cp.Expression:
    """``cp.real``, which cvxpy cannot compile in a problem that is real throughout."""
    return cp.real(expression) if expression.is_complex() else expression


def semidefinite(matrix: cp.Expression) -> cp.Constraint:
    """``matrix`` ⪰ 0, for a real symmetric or a Hermitian expression."""
    if not matrix.is_complex():
        return matrix >> 0
    real, imaginary = cp.real(matrix), cp.imag(matrix)
    return cp.bmat([[real, -imaginary], [imaginary, real]]) >> 0


def multiplier(constraint: cp.Constraint, order: int) -> Values:
    """The Hermitian multiplier of ``semidefinite(matrix)``, for a matrix of this order."""
    dual = constraint.dual_value
    if len(dual) == order:
        return dual
    top, bottom = slice(order), slice(order, None)
    return dual[top, top] + dual[bottom, bottom] + 1j * (dual[bottom, top] - dual[top, bottom])
