"""Optimal weights on any number of rows, in a few passes over them.

One pass picks a pool of promising rows. The design is solved on the pool, and a further pass looks
for rows that would improve it. They join the pool, until a pass finds none.
"""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.rows import Rows
from cvxdesign.core.run import Run
from cvxdesign.core.storage import BLOCK_ROWS
from cvxdesign.core.whitening import Whitening
from cvxdesign.solvers.criterion import Criterion, Slope, best_response
from cvxdesign.solvers.pool import first_working_set, priorities, solve_pool

POOL_ROWS = 4096
# Up to this many pools, passes cost less than picking a pool does.
WHOLE_POOLS = 4
# A pool spans a direction if it has this much mean square there, where all the rows have 1.
SPANNED = 1e-3
# Rows whose gain is within this part of the level may matter next, and fill up the pool.
NEAR = 0.1


def starting_rows(rows: Rows, whitening: Whitening, run: Run) -> Ints:
    """A small working set of full rank that carries a nearly D-optimal design."""
    return optimal_rows(rows, whitening, tol=1e-2, run=run)[0]


def optimal_rows(
    rows: Rows,
    whitening: Whitening,
    *,
    weighting: Values | None = None,
    prior: Values | None = None,
    upper: Floats | None = None,
    start: tuple[Ints, Floats] | None = None,
    tol: float,
    run: Run,
) -> tuple[Ints, Floats]:
    """The rows and weights of a design with 1 − efficiency ≤ ``tol``, or the best reached.

    ``weighting`` and ``prior`` are as for ``Criterion``, in the whitened basis. ``upper`` holds a
    cap for every row. ``start`` is a design to improve. The rows come in increasing order.
    """
    criterion = Criterion(weighting, prior)
    pool, features = _first_pool(rows, whitening, criterion, run)
    support, weights = start or (pool[first_working_set(criterion, features, run)], None)
    added = support
    while True:
        added = np.setdiff1d(added, pool, assume_unique=True)
        if len(added):
            features = np.vstack([features, whitening.apply(rows.take(added))])
            pool = np.concatenate([pool, added])
        order = np.argsort(pool)
        working = order[np.searchsorted(pool, support, sorter=order)]
        caps = None if upper is None else upper[pool]
        working, weights = solve_pool(criterion, features, caps, working, weights, tol / 2, run)
        support = pool[working]
        if len(pool) == rows.count or run.expired():
            break
        run.progress.step(f"pricing {rows.count} points")
        slope = criterion.slope(features[working], weights)
        level = best_response(slope.gains(features), caps)[1] + tol / 4
        added = _improving_rows(rows, whitening, slope, level, run)
        if np.isin(added, pool, assume_unique=True).all():
            break
    order = np.argsort(support)
    return support[order], weights[order]


def _pool_size(whitening: Whitening) -> int:
    return max(POOL_ROWS, 2 * whitening.rank**2)


def _first_pool(
    rows: Rows, whitening: Whitening, criterion: Criterion, run: Run
) -> tuple[Ints, Values]:
    """A random sample, and the rows that would most improve the uniform design."""
    size, rank = _pool_size(whitening), whitening.rank
    if rows.count <= WHOLE_POOLS * size:
        pool = np.arange(rows.count)
        return pool, whitening.apply(rows.take(pool))
    pool = np.sort(run.rng.choice(rows.count, size // 4, replace=False))
    factor = criterion.slope(np.eye(rank), np.ones(rank)).factor
    while True:
        run.progress.step(f"pricing {rows.count} points")
        found, _ = rows.largest(
            lambda block, _, factor=factor: whitening.squared_norms(block, factor, np.inf), size, 0
        )
        before, pool = len(pool), np.union1d(pool, found)
        features = whitening.apply(rows.take(pool))
        squares, directions = np.linalg.eigh(features.conj().T @ features / len(pool))
        if squares[0] >= SPANNED or len(pool) == before:
            return pool, features
        factor = directions[:, squares < SPANNED]


def _improving_rows(rows: Rows, whitening: Whitening, slope: Slope, level: float, run: Run) -> Ints:
    """Rows whose gain is above ``level``, with some that are nearly so; none if none is above."""
    luck = 1 - run.rng.random(2 * BLOCK_ROWS)

    def priority(block: Values, first: int) -> Floats:
        excess = whitening.squared_norms(block, slope.factor, level) - level
        return priorities(excess, luck[first % (BLOCK_ROWS - 3) :][: len(block)])

    found, keys = rows.largest(priority, _pool_size(whitening), above=-NEAR * level)
    return found if (keys > 0).any() else found[:0]
