"""Reading plain linear constraints on the weights from their expressions.

Compiling a dense row of a million costs takes cvxpy longer than the design takes to solve. Only
sums, products with constants and selections of vectors are read here, each by its exact class.
Anything else is left to the compiler, and so are values that it would refuse.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import cp

# Each entry of these is one entry of their argument.
_SELECTIONS = ("index", "special_index", "Promote", "broadcast_to", "reshape", "transpose")


class LinearRows(NamedTuple):
    """``matrix @ w <= offsets``, with equality in the first ``equations`` rows."""

    matrix: scipy.sparse.csr_array
    offsets: Floats
    equations: int


class _Affine(NamedTuple):
    """``matrix @ w + constant``. None is a matrix of zeros."""

    matrix: scipy.sparse.csr_array | None
    constant: Floats

    def mapped(self, left: Any) -> _Affine:
        return _Affine(None if self.matrix is None else left @ self.matrix, left @ self.constant)

    def scaled(self, factors: Floats) -> _Affine:
        if (matrix := self.matrix) is not None:
            data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
            matrix = scipy.sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
        return _Affine(matrix, factors * self.constant)


class _NotPlainError(Exception):
    """The expression is one for the compiler."""


def linear_rows(constraints: list[cp.Constraint], weights: cp.Variable) -> LinearRows | None:
    """The constraints as numbers, or None unless all are plain, with finite coefficients."""
    equations = [each for each in constraints if type(each) is cp.constraints.Equality]
    inequalities = [each for each in constraints if type(each) is cp.constraints.Inequality]
    if not constraints or len(equations) + len(inequalities) < len(constraints):
        return None
    try:
        with np.errstate(all="ignore"):
            parts = [_read(each.expr, weights) for each in equations + inequalities]
    except (_NotPlainError, RecursionError):
        return None
    matrices = [part.matrix for part in parts if part.matrix is not None]
    if len(matrices) < len(parts):
        return None
    matrix = matrices[0] if len(parts) == 1 else scipy.sparse.vstack(matrices, format="csr")
    offsets = -np.concatenate([part.constant for part in parts])
    if not (np.isfinite(matrix.data).all() and np.isfinite(offsets).all()):
        return None
    matrix.sum_duplicates()
    return LinearRows(matrix, offsets, sum(each.size for each in equations))


def _read(node: Any, weights: cp.Variable) -> _Affine:
    if node.ndim > 1 or not node.size:
        raise _NotPlainError
    if node is weights:
        return _Affine(scipy.sparse.eye_array(node.size, format="csr"), np.zeros(node.size))
    if not node.variables():
        return _Affine(None, _vector(node, node.size))
    if not type(node).__module__.startswith("cvxpy.atoms.affine."):
        raise _NotPlainError
    found = _of_atom(node, weights)
    if found.constant.shape != (node.size,):
        raise _NotPlainError
    return found


def _of_atom(node: Any, weights: cp.Variable) -> _Affine:
    kind, first, last = type(node).__name__, node.args[0], node.args[-1]
    if kind == "AddExpression":
        parts = [_spread(term, node.size, weights) for term in node.args]
        matrices = [part.matrix for part in parts if part.matrix is not None]
        return _Affine(sum(matrices[1:], matrices[0]), np.sum([p.constant for p in parts], axis=0))
    if kind == "NegExpression":
        return _read(first, weights).scaled(-np.ones(node.size))
    if kind == "multiply":
        factor, other = (last, first) if first.variables() else (first, last)
        return _spread(other, node.size, weights).scaled(_vector(factor, node.size))
    if kind == "DivExpression":
        return _spread(first, node.size, weights).scaled(1 / _vector(last, node.size))
    if kind == "MulExpression":
        left, other = (_value(last).T, first) if first.variables() else (_value(first), last)
        if other.ndim != 1 or left.ndim not in (1, 2):
            raise _NotPlainError
        rows = _as_sparse(left.reshape(-1, other.size))
        if other is weights:
            return _Affine(rows, np.zeros(rows.shape[0]))
        return _read(other, weights).mapped(rows)
    if kind == "Sum" and node.size == 1:
        return _read(first, weights).mapped(_as_sparse(np.ones((1, first.size))))
    if kind in _SELECTIONS:
        whole, places = _read(first, weights), np.arange(first.size).reshape(first.shape)
        return _selected(whole, np.ravel(node.numeric([places])).astype(np.int64))
    raise _NotPlainError


def _selected(whole: _Affine, places: Any) -> _Affine:
    return _Affine(None if whole.matrix is None else whole.matrix[places], whole.constant[places])


def _spread(node: Any, size: int, weights: cp.Variable) -> _Affine:
    """A term of an entrywise operation, where one number stands for many."""
    found = _read(node, weights)
    return _selected(found, np.zeros(size, np.int64)) if node.size == 1 < size else found


def _value(node: Any) -> Any:
    if node.variables() or node.parameters() or node.is_complex() or (value := node.value) is None:
        raise _NotPlainError
    return value if scipy.sparse.issparse(value) else np.asarray(value, dtype=float)


def _vector(node: Any, size: int) -> Floats:
    if node.ndim > 1 or scipy.sparse.issparse(value := _value(node)):
        raise _NotPlainError
    return np.broadcast_to(value, size)


def _as_sparse(matrix: Any) -> scipy.sparse.csr_array:
    """A full matrix is not searched for zeros, nor copied: nothing in it needs tidying in place."""
    if scipy.sparse.issparse(matrix) or not matrix.all():
        return scipy.sparse.csr_array(matrix, dtype=float, copy=True)
    return full_rows(matrix)


def full_rows(matrix: Floats) -> scipy.sparse.csr_array:
    """A sparse matrix that stores every entry, and may share them with this one."""
    height, width = matrix.shape
    kind = np.int32 if matrix.size <= np.iinfo(np.int32).max else np.int64
    indices = np.tile(np.arange(width, dtype=kind), height)
    starts = width * np.arange(height + 1, dtype=kind)
    return scipy.sparse.csr_array((matrix.ravel(), indices, starts), matrix.shape)
