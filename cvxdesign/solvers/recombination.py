"""Carathéodory's reduction of a discrete measure."""

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import Floats, Ints


def reduce_support(values: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """At most rank + 1 rows of ``values`` ``(M, k)``, with the same moments and the same mass."""
    indices = np.flatnonzero(weights > 0)
    rows = np.column_stack([np.ones(len(indices)), values[indices]])
    rows /= np.maximum(np.abs(rows).max(axis=0), np.finfo(float).tiny)
    kept, weights = np.arange(len(indices)), weights[indices]
    groups = 2 * rows.shape[1]
    while True:
        starts = np.unique(np.arange(groups) * len(kept) // groups)
        masses = np.add.reduceat(weights, starts)
        means = np.add.reduceat(rows[kept] * weights[:, None], starts) / masses[:, None]
        factors = _eliminate(means, masses) / masses
        weights = weights * np.repeat(factors, np.diff(starts, append=len(kept)))
        done = len(starts) == len(kept)
        kept, weights = kept[weights > 0], weights[weights > 0]
        if done:
            return indices[kept], weights


def _eliminate(rows: Floats, weights: Floats) -> Floats:
    null = scipy.linalg.null_space(rows.T)
    weights = weights.copy()
    while null.shape[1]:
        direction = null[:, 0]
        rising = np.flatnonzero(direction > 0)
        row = rising[np.argmin(weights[rising] / direction[rising])]
        weights = np.maximum(weights - weights[row] / direction[row] * direction, 0)
        weights[row] = 0
        pivot = np.argmax(np.abs(null[row]))
        null = np.delete(null - np.outer(null[:, pivot], null[row] / null[row, pivot]), pivot, 1)
        null[row] = 0
    return weights
