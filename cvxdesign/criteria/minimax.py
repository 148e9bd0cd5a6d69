"""The G criterion."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxdesign.core.arrays import Values
from cvxdesign.criteria.criterion import Criterion, Dual, Largest, Setting
from cvxdesign.criteria.spectrum import Spectrum, gram, square_root
from cvxdesign.programs.hermitian import multiplier
from cvxdesign.programs.minimax import minimax_program
from cvxdesign.programs.program import Program


@dataclass(frozen=True, eq=False)
class LargestVariance(Criterion):
    """Φ = 1 / max f M⁻¹ f*, over the points covered and the runs already made.

    The largest variance is at least its mean under any measure ν, so the polar of that mean
    serves. With the design itself for ν, the mean is n: no design does better than that.
    """

    letter = "G"
    watches_targets = True

    rank: int = 1

    @classmethod
    def build(cls, setting: Setting) -> Self:
        return cls(rank=setting.whitening.rank)

    def information(self, matrix: Spectrum, largest: Largest) -> float:
        return 1 / largest(matrix.inverse_root) if matrix.is_regular else 0.0

    def value(self, information: float) -> float:
        return 1 / information if information else math.inf

    def gradient(self, matrix: Spectrum) -> Values:
        return matrix.inverse_root / math.sqrt(self.rank)

    def polar(self, factor: Values, focus_rows: Values | None) -> float:
        return 0.0 if focus_rows is None else float(np.linalg.norm(focus_rows @ factor, "nuc")) ** 2

    def ceiling(self, mass: float) -> float:
        return mass / self.rank

    def program(self, features: Values, prior_rows: Values, targets: Values) -> Program:
        return minimax_program(features.conj(), targets.conj(), gram(prior_rows))

    def dual(self, program: Program) -> Dual:
        schur = multiplier(program.constraints["schur"], 2 * self.rank)
        focus = np.ravel(program.constraints["worst"].dual_value)
        return Dual(square_root(schur[: self.rank, : self.rank]), focus)
