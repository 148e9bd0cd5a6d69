"""The linear system of a step under constraints: K dw + Eᵀ dy = r, E dw − D dy = q.

K is a curvature plus a barrier, and D ≥ 0 is diagonal. K is nearly singular wherever only the
constraints hold the weights: for E and c along w itself, and where the optimum is not unique. So
Eᵀ P times the second equation is first added to the first, which changes no solution (Golub and
Greif, SIAM J. Sci. Comput. 24, 2003). Eliminating dw then leaves a row for each constraint.
"""

from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.solvers.weights.system import Curved, finely_factorised

# A smaller eigenvalue of the constraints' system, whose diagonal is 1, is taken for rounding.
_REPEATED = 1e-14


class _Augmented(NamedTuple):
    """A curvature plus C Cᵀ, for these ``columns``."""

    curved: Curved
    columns: Floats

    def curvature(self, features: Values) -> Floats:
        matrix = self.curved.curvature(features)
        matrix += self.columns @ self.columns.T.copy()
        return matrix

    def curvature_diagonal(self, features: Values) -> Floats:
        return self.curved.curvature_diagonal(features) + squared_norms(self.columns)

    def curvature_root(self, features: Values) -> Floats:
        return np.hstack([self.curved.curvature_root(features), self.columns])


class Equations:
    """E is ``matrix``, and D is ``softness``. Raises ``LinAlgError`` if K is singular."""

    def __init__(
        self, curved: Curved, features: Values, barrier: Floats, matrix: Floats, softness: Floats
    ) -> None:
        # No constraint adds more to the diagonal than is there, nor more than half of its 1 / D.
        diagonal = curved.curvature_diagonal(features) + barrier
        loosest = (matrix**2 / diagonal).max(axis=1)
        self._penalties = 1 / np.maximum(loosest + 2 * softness, EPS**4)
        self._matrix, self._left = matrix, 1 - self._penalties * softness
        self._softness = softness / self._left
        augmented = _Augmented(curved, matrix.T * np.sqrt(self._penalties))
        self._solve = finely_factorised(augmented, features, barrier)
        self._solved = self._solve(matrix.T)
        schur = matrix @ self._solved + np.diag(self._softness)
        scale = 1 / np.sqrt(np.maximum(schur.diagonal(), EPS**4))
        scales = scale * scale[:, None]
        # Constraints may repeat each other.
        self._inverse = scales * np.linalg.pinv(schur * scales, _REPEATED, hermitian=True)

    def solved(self, right: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """dw and dy, for r and q."""
        move = self._solve(right + (self._penalties * wanted) @ self._matrix)
        change = np.zeros(len(wanted))
        for _ in range(2):  # The second pass refines the first.
            more = self._inverse @ (self._matrix @ move - self._softness * change - wanted)
            move, change = move - self._solved @ more, change + more
        return move, change / self._left
