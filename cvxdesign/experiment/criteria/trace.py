"""What A, I and c share: Φ = 1 / trace(W* M⁻ W), with the squared nuclear norm of W* L as polar."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cvxdesign.core.arrays import Values
from cvxdesign.core.tall import gram
from cvxdesign.experiment.allocation import Allocation
from cvxdesign.experiment.criteria.criterion import Criterion, Largest, Targets
from cvxdesign.experiment.criteria.expansion import Term
from cvxdesign.experiment.spectrum import Spectrum
from cvxdesign.programs.program import Program
from cvxdesign.programs.variance import variance_program

# An exchange that stays among singular designs has no digits left under the usual ridge.
SINGULAR_RIDGE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class CovarianceTrace(Criterion):
    """W is ``unit * weighting``, and ``weighting`` has norm 1."""

    estimates_moves = False
    move_cost = 2.0

    weighting: Values
    unit: float

    @classmethod
    def of(cls, weighting: Values, **more: Any) -> Self:
        """The criterion of this W."""
        unit = float(np.linalg.norm(weighting, 2))
        return cls(weighting=weighting / unit, unit=unit, **more)

    def objective(self, matrix: Spectrum, largest: Largest) -> float:
        if matrix.is_regular or (self.allows_singular and matrix.spans(self.weighting)):
            return self.objective_in_range(matrix)
        return 0.0

    def objective_in_range(self, matrix: Spectrum) -> float:
        return float(np.linalg.norm(matrix.inverse_root.conj().T @ self.weighting)) ** -2

    def value(self, objective: float) -> float:
        return self.unit * self.unit / objective if objective else math.inf

    def polar(self, factor: Values, measure_rows: Values | None) -> float:
        return float(np.linalg.norm(self.weighting.conj().T @ factor, "nuc")) ** 2

    def gradient(self, root: Values) -> Values:
        half = root.conj().T @ self.weighting
        return root @ (half / np.linalg.norm(half))

    def hessian(self, root: Values, factor: Values) -> list[Term]:
        return [Term(2.0, root, factor)]

    def program(self, features: Values, fixed_rows: Values, targets: Targets) -> Program:
        return variance_program(features.conj(), self.weighting, gram(fixed_rows))

    @property
    def own_units(self) -> tuple[float, float]:
        return self.unit * self.unit, 0.0

    @property
    def ridge(self) -> float:
        return SINGULAR_RIDGE if self._is_partial else super().ridge

    def loss(self, state: Allocation) -> float:
        return math.log(abs(np.vdot(self.weighting, state.inverse @ self.weighting)))

    def true_loss(self, state: Allocation, loss: float) -> float:
        if not self._is_partial:
            return super().true_loss(state, loss)
        spectrum = state.spectrum()
        if not spectrum.spans(self.weighting):
            return math.inf
        return -math.log(self.objective_in_range(spectrum))

    def direction(self, state: Allocation) -> Values:
        return state.trace_direction(self.weighting)

    @property
    def _is_partial(self) -> bool:
        """Whether W has too few columns to ask for every parameter."""
        return self.weighting.shape[1] < len(self.weighting)
