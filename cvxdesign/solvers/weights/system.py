"""The linear system of an interior-point step: a criterion's curvature plus a diagonal barrier."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.limits import require_memory
from cvxdesign.core.products import squared_norms
from cvxdesign.core.rows import top

Solve = Callable[[Floats], Floats]

# Repeated rows and non-unique weights make the curvature singular.
RIDGE, FINE_RIDGE = 64 * EPS, EPS / 2
# Caps can spread a design over far more rows than the curvature has rank. That is worth using
# past this many rows, and past this many times the rank.
MANY_ROWS = 300
ROWS_PER_RANK = 3
# Eliminating a row needs a barrier of this part of its curvature. Where weights are not unique,
# more rows are free than the rank, and the barrier of the extra ones is raised to it.
FIRM = 1e-7
# On one core: forming an entry of the system, and eliminating with it for each unit of the order.
_SECONDS_PER_ENTRY, _SECONDS_PER_ORDER = 2e-8, 8e-12


class Curved(Protocol):
    """Minus a Hessian in the weights of some rows, such as that of an ``Expansion``."""

    def curvature(self, features: Values) -> Floats:
        """The matrix itself."""

    def curvature_diagonal(self, features: Values) -> Floats:
        """Its diagonal."""

    def curvature_root(self, features: Values) -> Floats:
        """C with C Cᵀ equal to it, whose width does not depend on the rows."""


def factorised(expansion: Curved, features: Values, barrier: Floats) -> Solve:
    """The solver of (curvature + diag(barrier)) x = b, for a vector b or for columns.

    Raises ``LinAlgError`` if the system is singular.
    """
    if _has_low_rank(features):
        return _of_low_rank(expansion.curvature_root(features), barrier)
    return _dense(expansion.curvature(features), barrier)


def finely_factorised(expansion: Curved, features: Values, barrier: Floats) -> Solve:
    """The same for a curvature that grows as the barrier falls, where any ridge limits the gap."""
    if _has_low_rank(features):
        root = expansion.curvature_root(features)
        is_soft = barrier < FIRM * squared_norms(root)
        return (_by_projection if is_soft.sum() > root.shape[1] else _of_low_rank)(root, barrier)
    try:
        return _dense(expansion.curvature(features), barrier, FINE_RIDGE)
    except np.linalg.LinAlgError:
        return _dense(expansion.curvature(features), barrier)


def factorising_seconds(features: Values) -> float:
    """About how long it takes to form and factorise the system for these rows."""
    order = _order(features)
    return len(features) * order * (_SECONDS_PER_ENTRY + _SECONDS_PER_ORDER * order)


def _order(features: Values) -> int:
    """The order of the dense system: the curvature's rank if that is low, or else the rows."""
    count, width = len(features), features.shape[-1]
    rank = width**2 if np.iscomplexobj(features) else width * (width + 1) // 2
    return rank if count > max(MANY_ROWS, ROWS_PER_RANK * rank) else count


def _has_low_rank(features: Values) -> bool:
    """Which form of the curvature to use. Raises ``TooLarge`` if that does not fit."""
    count, width = len(features), features.shape[-1]
    is_low = _order(features) < count
    shape = (width, width) if is_low else (count,)
    require_memory("Newton's method", count, *shape, itemsize=features.itemsize)
    return is_low


def _dense(matrix: Floats, barrier: Floats, ridge: float = RIDGE) -> Solve:
    diagonal = np.einsum("ii->i", matrix)
    diagonal += barrier + ridge * np.sqrt(len(matrix)) * diagonal
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise np.linalg.LinAlgError("The Newton system is singular.")
    return lambda right: lapack.dpotrs(factor, right, lower=True)[0]


def _of_low_rank(root: Floats, barrier: Floats) -> Solve:
    """Woodbury's identity for the rows near a bound, and a dense system for the few others."""
    diagonal = squared_norms(root)
    is_free = np.zeros(len(root), dtype=bool)
    is_free[top(diagonal / barrier, root.shape[1])] = True
    inverse = np.where(is_free, 0.0, 1 / np.maximum(barrier, FIRM * diagonal))
    middle = _dense((root.T * inverse) @ root, np.ones(root.shape[1]))
    free = root[is_free]
    schur = _dense(free @ middle(free.T), barrier[is_free])

    def solve(right: Floats) -> Floats:
        scale = inverse if right.ndim == 1 else inverse[:, None]
        eliminated = root.T @ (scale * right)
        of_free = schur(right[is_free] - free @ middle(eliminated))
        answer = scale * (right - root @ middle(free.T @ of_free + eliminated))
        answer[is_free] = of_free
        return answer

    return solve


def _by_projection(root: Floats, barrier: Floats) -> Solve:
    """Slower than Woodbury's identity, but accurate however many rows are free.

    With the barrier scaled to I, the matrix is I + Q R Rᵀ Qᵀ, which is I off the range of Q.
    """
    scale = 1 / np.sqrt(barrier + RIDGE * squared_norms(root))
    basis, triangle = np.linalg.qr(root * scale[:, None])
    inner = np.linalg.qr(np.vstack([triangle.T, np.eye(len(triangle))]), mode="r")

    def solve(right: Floats) -> Floats:
        scales = scale if right.ndim == 1 else scale[:, None]
        inside = basis.T @ (scales * right)
        outside = scales * right - basis @ inside
        # The matrix would magnify what rounding has left of the range in that difference.
        inside = lapack.dpotrs(inner, inside)[0] - basis.T @ outside
        return scales * (outside + basis @ inside)

    return solve
