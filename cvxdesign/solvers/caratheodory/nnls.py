"""Nonnegative least squares that ends on a vertex, in level-3 BLAS.

Proximal Newton steps find nearly optimal weights on any number of rows, Carathéodory's reduction
takes them to a vertex, and an active-set method settles what is left to rounding level. On a
small matrix ``scipy.optimize.nnls`` takes the place of the first two.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.context import Context
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.products import squared_norms
from cvxdesign.solvers.caratheodory.active_set import settle
from cvxdesign.solvers.caratheodory.elimination import eliminate
from cvxdesign.solvers.caratheodory.halt import Halt, watch
from cvxdesign.solvers.caratheodory.proximal import proximal_weights
from cvxdesign.solvers.caratheodory.recombination import halve

optimize = LazyModule("scipy.optimize")

# Up to this many rows times columns², compiled level-2 code beats Newton steps made in Python.
_SMALL_WORK = 2e6
# Unit rows that are this near the span of others depend on them: bases are not more accurate.
_DEPENDENT = 1e-13
# With no more rows than this for each column, as in a product rule, plain least squares is
# usually the answer.
_FEW_ROWS = 0.8
# Weights this far below the largest are mostly zeros of the exact solution. Any that the
# solution needs come back.
_LIKELY_ZERO = 1e-10


def nonnegative_weights(values: Floats, target: Floats, context: Context) -> Floats:
    """Minimise ‖values.T @ w − target‖ over w ≥ 0, with independent rows carrying the weight.

    ``values`` is ``(M, m)``, of any rank. Where no weights are exact, the residual separates the
    target from the rows. A time limit gives the best weights so far, which may be on more rows.
    """
    norms, size = np.sqrt(squared_norms(values)), np.linalg.norm(target)
    if size == 0 or not norms.any():
        return np.zeros(len(values))
    start = np.where(norms > 0, 1 / len(values), 0.0)
    norms[norms == 0] = 1
    rows, target = np.divide(values, norms[:, None], order="C"), target / size
    halt = watch(context, f"nnls on {len(rows)} points")
    if len(rows) > _FEW_ROWS * len(target):
        start = _near_vertex(rows, target, halt)
        start[start < _LIKELY_ZERO * start.max()] = 0
    return settle(rows, target, start, _DEPENDENT, halt) * size / norms


def _near_vertex(rows: Floats, target: Floats, halt: Halt) -> Floats:
    """Nearly optimal weights, on no more rows than there are columns unless it is halted."""
    if rows.size * len(target) <= _SMALL_WORK and not halt():
        with suppress(RuntimeError):  # scipy has run out of iterations
            return np.asarray(optimize.nnls(rows.T, target)[0])
    return halve(rows, proximal_weights(rows, target, halt), partial(eliminate, halt=halt), halt)
