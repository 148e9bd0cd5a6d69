"""An information matrix, held by its eigenvalues, which are found to full accuracy."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import EPS, Floats, Ints, Values
from cvxdesign.core.responses import response_count, stacked
from cvxdesign.core.tall import gram

# A vector is in the range of a singular matrix if no more than this part of it is outside.
# Points in float64 cannot put it there exactly.
IN_RANGE = 1e-11
# With this many columns, forming M is several times quicker than factorising its rows. It loses
# no digits that matter up to this condition number.
WIDE, WELL_CONDITIONED = 64, 100.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """M = ``vectors @ diag(roots**2) @ vectors*``, without the eigenvalues that are zero."""

    roots: Floats
    vectors: Values

    @classmethod
    def of(cls, rows: Values) -> "Spectrum":
        """Of Σ f* f over the rows f."""
        if rows.shape[1] >= WIDE and len(rows) >= rows.shape[1]:
            squares, vectors = np.linalg.eigh(gram(rows))
            if WELL_CONDITIONED * squares[0] > squares[-1]:
                return cls(np.sqrt(squares[::-1]), np.ascontiguousarray(vectors[:, ::-1]))
        _, roots, right = np.linalg.svd(rows, full_matrices=False)
        kept = roots > 8 * rows.shape[1] * EPS * roots.max(initial=0.0)
        return cls(roots[kept], right[kept].conj().T)

    @property
    def is_regular(self) -> bool:
        """Whether M has an inverse."""
        return len(self.roots) == len(self.vectors)

    @property
    def inverse_root(self) -> Values:
        """R with R R* = M⁺, so that the variance at a row f is ‖f R‖²."""
        return self.vectors / self.roots

    def spans(self, columns: Values) -> bool:
        """Whether these columns lie in the range of M."""
        outside = columns - self.vectors @ (self.vectors.conj().T @ columns)
        return bool(np.linalg.norm(outside) <= IN_RANGE * np.linalg.norm(columns))


def square_root(matrix: Values) -> Values:
    """L with L L* the positive part of a Hermitian matrix; its longest columns come first."""
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    return (vectors * np.sqrt(values.clip(0)))[:, ::-1]


def spanning_rows(features: Values) -> Ints:
    """At most a point for each column, each with a row far from the span of those before."""
    rows = scipy.linalg.qr(stacked(features).T, mode="r", pivoting=True)[1][: features.shape[-1]]
    return rows if features.ndim == 2 else np.unique(rows // response_count(features))
