"""Optimal weights on rows held in memory: solve on a working set, price the rest, and repeat."""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.rows import top
from cvxdesign.core.run import Run
from cvxdesign.solvers.criterion import Criterion, Slope, best_response
from cvxdesign.solvers.newton import optimal_weights

MAX_ROUNDS = 300
ADDED_PER_COLUMN = 3
SHORTLIST_PER_ADDED = 4
# A working set that is still changing is solved only to this part of the last gap.
ROUGHNESS = 0.05


def spanning_rows(features: Values) -> Ints:
    """As many rows as there are columns, chosen greedily for their volume."""
    rank = features.shape[1]
    remaining = squared_norms(features)
    basis = np.zeros((rank, rank), dtype=features.dtype)
    chosen = np.zeros(rank, dtype=np.int64)
    for step in range(rank):
        chosen[step] = remaining.argmax()
        row = features[chosen[step]].conj()
        row = row - (basis.conj() @ row) @ basis
        basis[step] = row / np.linalg.norm(row)
        remaining -= np.abs(features @ basis[step]) ** 2
    return chosen


def priorities(excess: Floats, luck: Floats) -> Floats:
    """Keys whose largest are a sample of the positive ``excess``, with odds in proportion to it.

    The very largest excesses are neighbours on a fine grid; a sample reaches every peak. ``luck``
    is uniform on (0, 1].
    """
    return np.where(excess > 0, excess / luck, excess)


def first_working_set(criterion: Criterion, features: Values, run: Run) -> Ints:
    """A few rows of full rank, likely to carry a good design."""
    basis = spanning_rows(features)
    slope = criterion.slope(features[basis], np.full(len(basis), 1 / len(basis)))
    excess = slope.gains(features)
    excess[basis] = 0
    return np.concatenate([basis, _violators(slope, features, excess, run)])


def solve_pool(
    criterion: Criterion,
    features: Values,
    upper: Floats | None,
    working: Ints,
    weights: Floats | None,
    tol: float,
    run: Run,
) -> tuple[Ints, Floats]:
    """The support and weights of a design within ``tol`` of the best on ``features``."""
    accuracy = max(tol / 2, ROUGHNESS)
    for _ in range(MAX_ROUNDS):
        caps = None if upper is None else upper[working]
        weights = optimal_weights(criterion, features[working], caps, weights, accuracy, run)
        design = working[weights > 0], weights[weights > 0]
        slope = criterion.slope(features[working], weights)
        gains = slope.gains(features)
        gap = best_response(gains, upper)[0] - float(gains[working] @ weights)
        run.progress.step(f"newton on {len(working)} points, gap {gap:.0e}")
        if gap <= tol or run.expired():
            break
        level = best_response(gains[working], caps)[1]
        excess = gains - level
        keep = weights > 0
        excess[working] = 0
        added = _violators(slope, features, excess, run)
        if not len(added) and accuracy <= tol / 2:
            break
        accuracy = max(tol / 2, min(accuracy / 2, ROUGHNESS * gap) if len(added) else 0)
        working = np.concatenate([working[keep], added])
        weights = np.concatenate([weights[keep], np.zeros(len(added))])
    return design


def _violators(slope: Slope, features: Values, excess: Floats, run: Run) -> Ints:
    """Rows with a positive excess, chosen in turn: each lowers the excess of those like it."""
    count = ADDED_PER_COLUMN * features.shape[1]
    rows = np.flatnonzero(excess > 0)
    if len(rows) <= count:
        return rows
    keys = priorities(excess[rows], 1 - run.rng.random(len(rows)))
    half = count * SHORTLIST_PER_ADDED // 2
    rows = rows[np.union1d(top(keys, half), top(excess[rows], half))]
    curvature, remaining = slope.curvature(features[rows]), excess[rows]
    curvature /= curvature.diagonal()[:, None].copy()
    chosen = []
    for _ in range(count):
        best = remaining.argmax()
        chosen.append(best)
        remaining -= max(remaining[best], 0) * curvature[best]
        remaining[best] = -np.inf
    return rows[chosen]
