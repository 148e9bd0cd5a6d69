"""Thinning weights to a vertex, with the same moments."""

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, totals_by_group
from cvxdesign.core.options import STRUCTURED_SOLVERS
from cvxdesign.core.run import Run
from cvxdesign.programs.vertex import vertex_program
from cvxdesign.solvers.caratheodory.recombination import reduce_support
from cvxdesign.solvers.conic import solve
from cvxdesign.solvers.polish import polish

# Up to here HiGHS takes about a second or two; dense LPs grow with the fourth power.
MOST_LP_MOMENTS = 300
# The LP's vertex is kept if its polished moments, in an orthonormal basis, are this close.
_KEPT = 1e-13


def thin(values: Floats, weights: Floats, run: Run) -> Floats:
    """Weights with the same sum and ``values.T @ weights``, and at most rank positive entries."""
    support = np.flatnonzero(weights)
    mass = weights.sum()
    basis = independent_columns(values[support])
    if len(support) <= basis.shape[1]:
        return weights
    shares = weights[support] / mass
    vertex = None
    if run.options.solver not in STRUCTURED_SOLVERS and basis.shape[1] <= MOST_LP_MOMENTS:
        vertex = _by_linear_program(basis, shares, run)
    if vertex is None:
        with run.stage("vertex", "recombination", len(support)) as outcome:
            kept, masses = reduce_support(basis, shares)
            vertex = totals_by_group(kept, masses, len(support))
            outcome.size_out = len(kept)
    return totals_by_group(support, mass * vertex, len(weights))


def _by_linear_program(basis: Floats, shares: Floats, run: Run) -> Floats | None:
    # Favouring heavy points keeps the design like the one given; the jitter breaks ties.
    cost = run.rng.random(len(shares)) / 8 - shares / shares.max()
    target = shares @ basis
    vertex = solve(vertex_program(basis, target, cost), "vertex", "highs", run, accuracy=1e-10)
    if vertex is None or np.count_nonzero(vertex) > len(target):
        return None
    vertex = polish(basis, target, vertex)
    return vertex if np.linalg.norm(vertex @ basis - target) <= _KEPT else None


def independent_columns(values: Floats) -> Floats:
    """Columns of mean square 1 that span the constant and the given ones."""
    largest = np.abs(values).max(initial=0) or 1.0
    columns = np.column_stack([np.ones(len(values)), values / largest])
    left, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, strengths > 32 * EPS * strengths[0]] * np.sqrt(len(values))
