"""Judges of designs on the rows of a matrix, from the definitions."""

from fractions import Fraction

import mpmath
import numpy as np


def efficiency_gap(matrix, indices, weights, weighting=None, prior=0.0, upper=None):
    """The equivalence theorem's bound on 1 − efficiency, for a well-conditioned matrix."""
    chosen = matrix[indices]
    inverse = np.linalg.inv((chosen.conj().T * weights) @ chosen + prior)
    if weighting is None:
        middle = inverse / len(inverse)
    else:
        outer = weighting @ weighting.conj().T
        middle = inverse @ outer @ inverse / np.trace(inverse @ outer).real
    gains = ((matrix @ middle) * matrix.conj()).sum(axis=1).real
    if upper is None:
        return gains.max() - gains[indices] @ weights
    # By duality, every level bounds the best feasible mean gain from above.
    levels = np.sort(gains[upper > 0])[-1000:]
    most = min(level + upper @ (gains - level).clip(0) for level in levels)
    return most - gains[indices] @ weights


def linear_gap_in_high_precision(matrix, indices, weights):
    """The bound on 1 − efficiency for the A criterion, with M inverted to 80 digits."""
    with mpmath.workdps(80):
        chosen = mpmath.matrix(matrix[indices].tolist())
        inverse = (chosen.T * mpmath.diag(weights.tolist()) * chosen) ** -1
        images = matrix.astype(object) @ np.array(inverse.tolist(), dtype=object)
        trace = sum(inverse[i, i] for i in range(inverse.rows))
        return float(1 - trace / (images**2).sum(axis=1).max())


def exact_product(left, right):
    """``left @ right`` for real matrices, rounded once."""
    fractions = np.vectorize(Fraction, otypes=[object])
    return (fractions(left) @ fractions(right)).astype(float)
