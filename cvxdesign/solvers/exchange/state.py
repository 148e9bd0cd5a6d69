"""Whole runs on candidates, with the inverse information matrix kept by rank-one updates."""

import math

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.criteria.spectrum import Spectrum, gram

# Updates between two fresh factorizations, which keep rounding errors from piling up.
_UPDATES_TRUSTED = 128
# An update that scales the determinant by more than this, either way, cancels too many digits.
_PIVOT_TRUSTED = 1e3


def squared(values: Values) -> Floats:
    """|values|², entry by entry."""
    return (values * values.conj()).real


class Allocation:
    """``counts[i]`` runs at row fᵢ of ``features``, and one at each of ``made``: M = Σ f* f.

    Attributes
    ----------
    inverse, log_det, variances
        Of M + ridge·I, which exists for a singular design too. ``variances[i]`` is fᵢ M⁻¹ fᵢ*.
    """

    def __init__(self, features: Values, made: Values, ridge: float, counts: Ints | Floats) -> None:
        self.features, self.made, self.ridge = features, made, ridge
        self.counts: Values = counts.copy()
        self._factorize()

    def spectrum(self) -> Spectrum:
        """M without the ridge, accurate even if it is singular."""
        return Spectrum.of(self.made[:0], np.zeros(0), self._weighted_rows())

    def covariances(self, rows: Ints) -> Values:
        """fⱼ M⁻¹ fᵢ* at ``[i, j]``, for i in ``rows`` and every j."""
        return (self.features[rows] @ self.inverse).conj() @ self.features.T

    def change(self, row: int, by: int) -> None:
        """Add ``by`` runs at a candidate, or remove them if it is negative."""
        self.counts[row] += by
        self._updates += 1
        direction = self.inverse @ self.features[row].conj()
        covariances = self.features @ direction
        pivot = 1 + by * covariances[row].real
        if self._updates > _UPDATES_TRUSTED or not 1 / _PIVOT_TRUSTED < pivot < _PIVOT_TRUSTED:
            self._factorize()
            return
        self.inverse -= direction[:, None] * (direction.conj() * (by / pivot))
        self.variances -= squared(covariances) * (by / pivot)
        self.log_det += math.log(pivot)

    def _weighted_rows(self) -> Values:
        support = np.flatnonzero(self.counts)
        return np.vstack([self.features[support] * np.sqrt(self.counts[support, None]), self.made])

    def _factorize(self) -> None:
        eigenvalues, vectors = np.linalg.eigh(gram(self._weighted_rows()))
        eigenvalues = np.maximum(eigenvalues, 0) + self.ridge
        root = vectors / np.sqrt(eigenvalues)
        self.inverse = root @ root.conj().T
        self.variances = squared_norms(self.features @ root)
        self.log_det = float(np.log(eigenvalues).sum())
        self._updates = 0
