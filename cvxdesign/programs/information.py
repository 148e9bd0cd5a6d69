"""The information matrix M(w) = Σ wᵢ φ(xᵢ) φ(xᵢ)*, as an affine expression in w."""

from __future__ import annotations

import numpy as np

from cvxdesign.core.arrays import Values
from cvxdesign.core.lazy import cp
from cvxdesign.core.limits import require_memory


def information(features: Values, weights: cp.Expression) -> cp.Expression:
    """M(w) for rows φ(xᵢ) of shape ``(N, n)``.

    One matrix product with w compiles far faster than ``features.T @ diag(w) @ features``.
    """
    count, n = features.shape
    require_memory("a semidefinite program", count, n, n, itemsize=features.itemsize)
    outer = np.einsum("ij,ik->jki", features, features.conj()).reshape(n * n, count)
    return cp.reshape(outer @ weights, (n, n), order="C")
