"""Bringing a solver's weights from its own accuracy to rounding level."""

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import EPS, Floats

# A weight whose whole effect on the moments is this small is a rounded zero.
_NO_EFFECT = 16 * EPS
_MOST_ROUNDS = 8


def polish(values: Floats, target: Floats, weights: Floats) -> Floats:
    """Least-squares corrections on the support, dropping weights that they take to zero.

    Each weight moves in proportion to its square root, so that small ones stay positive. The
    result is never further from ``values.T @ w == target`` than the start.
    """
    sizes = np.linalg.norm(values, axis=1)
    best, least = weights, np.linalg.norm(target - weights @ values)
    for _ in range(_MOST_ROUNDS):
        if not (support := np.flatnonzero(weights)).size:
            break
        roots = np.sqrt(weights[support])
        step = scipy.linalg.lstsq(
            values[support].T * roots,
            target - weights @ values,
            cond=EPS * len(target),
            lapack_driver="gelsy",
        )[0]
        weights = weights.copy()
        weights[support] += roots * step
        weights[weights * sizes <= _NO_EFFECT] = 0
        error = np.linalg.norm(target - weights @ values)
        if error <= max(least, _NO_EFFECT * np.sqrt(len(target))):
            best, least = weights, error
        if np.count_nonzero(weights) == len(support):
            break
    return best
