"""D: Φ = (det M)^(1/n), with the polar n (det N)^(1/n)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.tall import gram
from cvxdesign.experiment.allocation import Allocation, Gains
from cvxdesign.experiment.criteria.criterion import Criterion, Largest, Setting, Targets
from cvxdesign.experiment.criteria.expansion import Term
from cvxdesign.experiment.spectrum import Spectrum, square_root
from cvxdesign.programs.logdet import logdet_program
from cvxdesign.programs.program import Program


@dataclass(frozen=True, eq=False, kw_only=True)
class Determinant(Criterion):
    """``log_det_shift`` leads from log det M to its value in the space's own basis."""

    letter = "D"
    is_smooth = True
    estimates_moves = False
    move_cost = 1.0

    rank: int
    log_det_shift: float = 0.0

    @classmethod
    def build(cls, setting: Setting) -> Self:
        return cls(rank=setting.whitening.rank, log_det_shift=setting.whitening.log_det_shift)

    def objective(self, matrix: Spectrum, largest: Largest) -> float:
        return math.exp(2 * np.log(matrix.roots).mean()) if matrix.is_regular else 0.0

    def value(self, objective: float) -> float:
        return self.rank * math.log(objective) + self.log_det_shift if objective else -math.inf

    def polar(self, factor: Values, measure_rows: Values | None) -> float:
        roots = np.linalg.svd(factor, compute_uv=False)
        if len(roots) < self.rank or not roots.all():
            return 0.0
        return self.rank * math.exp(2 * np.log(roots).mean())

    def gradient(self, root: Values) -> Values:
        return root / math.sqrt(self.rank)

    def hessian(self, root: Values, factor: Values) -> list[Term]:
        return [Term(1 / self.rank, root, root)]

    def program(self, features: Values, fixed_rows: Values, targets: Targets) -> Program:
        return logdet_program(features.conj(), gram(fixed_rows))

    @property
    def program_name(self) -> str:
        return "logdet"

    @property
    def own_units(self) -> tuple[float, float]:
        return 1.0, self.log_det_shift

    def loss(self, state: Allocation) -> float:
        return -state.log_det / self.rank

    def direction(self, state: Allocation) -> Values:
        return self.gradient(square_root(state.inverse))

    def move_gains(self, state: Allocation) -> Gains:
        def out_of(rows: Ints) -> Floats:
            return np.log(state.determinant_ratios(rows, state.covariances(rows))) / self.rank

        return out_of
