"""The affine map from weights to the information matrix, M(w) = F* F + Σ wᵢ fᵢ* fᵢ.

The rows F are what is known already. They enter every form of M here, and solvers never see them.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs

from cvxdesign.core.arrays import Bools, Floats, Values
from cvxdesign.core.responses import weighted_rows
from cvxdesign.core.tall import gram
from cvxdesign.experiment.spectrum import WELL_CONDITIONED, WIDE, Spectrum

# In a whitened basis, an inverse factor this large is the reciprocal of a rounding error.
_SINGULAR = 1e14


@dataclass(frozen=True, eq=False)
class MomentMap:
    """``fixed_rows`` is F. Methods take the whitened features of N points, and their weights."""

    fixed_rows: Values

    def matrix(self, features: Values, weights: Floats) -> Values:
        """M itself."""
        return gram(weighted_rows(features, weights)) + gram(self.fixed_rows)

    def spectrum(self, features: Values, weights: Floats) -> Spectrum:
        """M by its eigenvalues, accurate even if it is singular."""
        rows = weighted_rows(features, weights.clip(0))
        return Spectrum.of(np.vstack([rows, self.fixed_rows]) if len(self.fixed_rows) else rows)

    def inverse_root(self, features: Values, weights: Floats) -> Values:
        """R with R R* = M⁻¹, several times sooner. Raises ``LinAlgError`` if M is singular."""
        # QR, as the weights of an A-optimal design can span many orders of magnitude.
        stacked, rank = weighted_rows(features, weights), features.shape[-1]
        if len(self.fixed_rows):
            stacked = np.vstack([stacked, self._few_fixed_rows])
        if len(stacked) < rank:
            raise np.linalg.LinAlgError("There are fewer rows than columns.")
        factorise, invert = get_lapack_funcs(("geqrf", "trtri"), (stacked,))
        if rank < WIDE:
            root, failed = invert(factorise(stacked)[0][:rank] * _upper_triangle(rank))
        else:
            root, failed = invert(_wide_triangle(stacked))
        if failed or not np.abs(root).max() < _SINGULAR:
            raise np.linalg.LinAlgError("The information matrix is singular.")
        return root

    def fixed_sensitivity(self, factor: Values) -> float:
        """trace(M(0) L L*), which no choice of weights changes."""
        return float(np.linalg.norm(self.fixed_rows @ factor)) ** 2

    def for_counts(self, runs: int) -> "MomentMap":
        """The map to ``runs`` times M, from counts that sum to ``runs`` in the place of weights."""
        return MomentMap(self.fixed_rows * np.sqrt(runs))

    def including(self, rows: Values) -> "MomentMap":
        """The map for which these rows are known already too."""
        return MomentMap(np.vstack([rows, self.fixed_rows]))

    @cached_property
    def _few_fixed_rows(self) -> Values:
        """At most n rows with the same F* F, and none for a direction that is only rounding."""
        spectrum = Spectrum.of(self.fixed_rows)
        return (spectrum.vectors * spectrum.roots).conj().T


def _wide_triangle(rows: Values) -> Values:
    """The R of a QR factorisation, by Cholesky's where M is well conditioned."""
    factorise, estimate = get_lapack_funcs(("potrf", "pocon"), (rows,))
    matrix = gram(rows)
    triangle, failed = factorise(matrix)
    # The estimate is in the 1-norm, which adds a factor of up to the order.
    reciprocal = 0.0 if failed else estimate(triangle, np.linalg.norm(matrix, 1))[0]
    if reciprocal * len(matrix) < 1 / WELL_CONDITIONED:
        return np.asarray(np.linalg.qr(rows, mode="r"))
    return triangle


@cache
def _upper_triangle(size: int) -> Bools:
    return np.tri(size, dtype=bool).T
