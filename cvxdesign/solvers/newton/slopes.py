"""The derivatives of a smooth design criterion in the weights.

With rows F and M = F* diag(w) F + prior, the criterion is log det M / r, or −log trace(W* M⁻¹ W)
for a weighting W. In these units, a gap in the criterion bounds 1 − efficiency.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from cvxdesign.core.arrays import EPS, Bools, Floats, Values
from cvxdesign.core.products import squared_norms

# In a whitened basis, an inverse factor this large is the reciprocal of a rounding error.
SINGULAR = 1e14
# The quadratic model is poor once a step takes away more than this part of M in some direction.
MAX_SHRINK = 0.7


class Slope(NamedTuple):
    """The criterion near one design: ``root @ root*`` is M⁻¹, and ``‖f @ factor‖²`` its
    derivative in the weight of a row f."""

    root: Values
    factor: Values
    is_log_det: bool

    def gains(self, features: Values) -> Floats:
        """The derivatives in the weights of these rows."""
        return squared_norms(features @ self.factor)

    def curvature(self, features: Values) -> Floats:
        """Minus the Hessian in those weights, but for a term that vanishes at the optimum."""
        spread = features @ self.root
        kernel = spread @ spread.conj().T
        if self.is_log_det:
            other, multiple = kernel, self._multiple / len(self.root)
        else:
            weighted = features @ self.factor
            other, multiple = weighted @ weighted.conj().T, self._multiple
        kernel *= other.conj()
        return multiple * kernel.real

    def curvature_diagonal(self, features: Values, gains: Floats) -> Floats:
        """The diagonal of ``curvature``, for rows with these gains."""
        return self._multiple * gains * squared_norms(features @ self.root)

    def curvature_root(self, features: Values) -> Floats:
        """A real matrix R with R Rᵀ = ``curvature``, whose width does not depend on the rows."""
        inner = np.linalg.solve(self.root, self.factor)
        values, axes = np.linalg.eigh(inner @ inner.conj().T)
        spread = features @ (self.root @ axes)
        i, j = np.triu_indices(len(values))
        squares = self._multiple * (values[i] + values[j]).clip(0) / (1 + (i == j))
        entries = spread[:, i] * spread[:, j].conj() * np.sqrt(squares)
        if np.iscomplexobj(entries):
            return np.hstack([entries.real, entries.imag[:, i < j]])
        return entries

    @property
    def _multiple(self) -> float:
        return 1.0 if self.is_log_det else 2.0

    def trusted_length(self, features: Values, move: Floats) -> float:
        """How much of a move in the weights the quadratic model can be trusted for."""
        spread = features @ self.root
        change = (spread.conj().T * move) @ spread
        if np.linalg.norm(change) <= MAX_SHRINK:
            return 1.0
        return MAX_SHRINK / max(MAX_SHRINK, -float(np.linalg.eigvalsh(change)[0]))


class SmoothCriterion:
    """Log det if ``weighting`` is None, else the linear criterion of that matrix ``(r, s)``."""

    def __init__(self, weighting: Values | None, prior: Values | None) -> None:
        # The scale of a weighting does not matter, and its square must not overflow.
        self.weighting = None if weighting is None else weighting / np.abs(weighting).max()
        self._prior_rows = None if prior is None or not prior.any() else _root_rows(prior)

    def slope(self, features: Values, weights: Floats) -> Slope:
        """The derivatives at these weights. Raises ``LinAlgError`` if M is singular."""
        # QR, as the weights of an A-optimal design can span many orders of magnitude.
        stacked = features * np.sqrt(weights)[:, None]
        if self._prior_rows is not None:
            stacked = np.vstack([stacked, self._prior_rows])
        rank = features.shape[1]
        if len(stacked) < rank:
            raise np.linalg.LinAlgError("There are fewer rows than columns.")
        factorise, invert = get_lapack_funcs(("geqrf", "trtri"), (stacked,))
        root, failed = invert(factorise(stacked)[0][:rank] * _upper_triangle(rank))
        if failed or not np.abs(root).max() < SINGULAR:
            raise np.linalg.LinAlgError("The information matrix is singular.")
        if self.weighting is None:
            return Slope(root, root / np.sqrt(rank), is_log_det=True)
        half = root.conj().T @ self.weighting
        return Slope(root, root @ (half / np.linalg.norm(half)), is_log_det=False)


def _root_rows(matrix: Values) -> Values:
    """Rows R with R* R = matrix. Rounding must not pass for information about a direction."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > len(values) * EPS * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).conj().T


@cache
def _upper_triangle(size: int) -> Bools:
    return np.tri(size, dtype=bool).T
