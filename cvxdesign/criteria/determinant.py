"""The D criterion."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxdesign.core.arrays import Values
from cvxdesign.criteria.criterion import Criterion, Largest, Setting
from cvxdesign.criteria.spectrum import Spectrum, gram
from cvxdesign.programs.logdet import logdet_program
from cvxdesign.programs.program import Program


@dataclass(frozen=True, eq=False)
class Determinant(Criterion):
    """Φ = (det M)^(1/n), with polar n (det N)^(1/n)."""

    letter = "D"
    curvature = 1.0

    rank: int = 1
    log_det_shift: float = 0.0

    @classmethod
    def build(cls, setting: Setting) -> Self:
        return cls(rank=setting.whitening.rank, log_det_shift=setting.whitening.log_det_shift)

    def information(self, matrix: Spectrum, largest: Largest) -> float:
        return math.exp(2 * np.log(matrix.roots).mean()) if matrix.is_regular else 0.0

    def value(self, information: float) -> float:
        return self.rank * math.log(information) + self.log_det_shift if information else -math.inf

    def gradient(self, matrix: Spectrum) -> Values:
        return matrix.inverse_root / math.sqrt(self.rank)

    def polar(self, factor: Values, focus_rows: Values | None) -> float:
        roots = np.linalg.svd(factor, compute_uv=False)
        if len(roots) < self.rank or not roots.all():
            return 0.0
        return self.rank * math.exp(2 * np.log(roots).mean())

    @property
    def own_units(self) -> tuple[float, float]:
        return 1.0, self.log_det_shift

    def program(self, features: Values, prior_rows: Values, targets: Values) -> Program:
        return logdet_program(features.conj(), gram(prior_rows))
