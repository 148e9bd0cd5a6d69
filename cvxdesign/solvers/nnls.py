"""Nonnegative least squares that ends on a vertex."""

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.run import Run

optimize = LazyModule("scipy.optimize")


def nonnegative_weights(values: Floats, target: Floats, run: Run) -> Floats:
    """Minimise ‖values.T @ w − target‖ over w ≥ 0. ``values`` is ``(M, m)``; w is a vertex."""
    run.progress.step(f"nnls on {len(values)} points")
    weights, _ = optimize.nnls(values.T, target, maxiter=30 * sum(values.shape))
    return np.asarray(weights)
