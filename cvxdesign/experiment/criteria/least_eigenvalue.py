"""E: Φ = 1 / ‖W* M⁻¹ W‖₂, whose polar is the squared Frobenius norm of W* L."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.tall import gram
from cvxdesign.experiment.allocation import Allocation
from cvxdesign.experiment.criteria.criterion import Dual, Largest, Setting, Targets
from cvxdesign.experiment.criteria.maximum import MaximumOfVariances
from cvxdesign.experiment.spectrum import Spectrum, square_root
from cvxdesign.programs.eigenvalue import eigenvalue_program
from cvxdesign.programs.hermitian import multiplier
from cvxdesign.programs.program import Program


@dataclass(frozen=True, eq=False, kw_only=True)
class LeastEigenvalue(MaximumOfVariances):
    """W = ``unit * weighting`` leads back to the space's own basis; ``weighting`` has norm 1."""

    letter = "E"
    needs_independence = True

    weighting: Values
    unit: float

    @classmethod
    def build(cls, setting: Setting) -> Self:
        weighting = setting.whitening.transform.conj().T
        unit = float(np.linalg.norm(weighting, 2))
        return cls(weighting=weighting / unit, unit=unit)

    def objective(self, matrix: Spectrum, largest: Largest) -> float:
        if not matrix.is_regular:
            return 0.0
        return float(np.linalg.norm(matrix.inverse_root.conj().T @ self.weighting, 2)) ** -2

    def value(self, objective: float) -> float:
        return objective / self.unit / self.unit

    def polar(self, factor: Values, measure_rows: Values | None) -> float:
        return float(np.linalg.norm(self.weighting.conj().T @ factor)) ** 2

    def gradient(self, root: Values) -> Values:
        return root @ np.linalg.svd(root.conj().T @ self.weighting)[0][:, :1]

    @property
    def pencil(self) -> Values:
        return self.weighting

    def program(self, features: Values, fixed_rows: Values, targets: Targets) -> Program:
        metric = gram(self.weighting.conj().T)
        return eigenvalue_program(features.conj(), metric, gram(fixed_rows))

    @property
    def own_units(self) -> tuple[float, float]:
        return 1 / self.unit / self.unit, 0.0

    def dual(self, program: Program) -> Dual:
        return Dual(square_root(multiplier(program.constraints["spectrum"], len(self.weighting))))

    def variances(self, state: Allocation) -> Floats:
        return np.linalg.eigvalsh(self._covariance(state))

    def tangent_weighting(self, state: Allocation) -> Values:
        variances, vectors = np.linalg.eigh(self._covariance(state))
        return self.weighting @ vectors * np.sqrt(self.shares(variances))

    def exact_gains(self, state: Allocation, sources: Ints, targets: Ints) -> Floats:
        added, removed = (rows @ self.weighting.conj() for rows in state.updates(sources, targets))
        moved = self._covariance(state) - added[:, :, None] * added.conj()[:, None]
        moved += removed[:, :, None] * removed.conj()[:, None]
        return self.loss(state) - np.log(np.abs(np.linalg.eigvalsh(moved)).max(axis=1))

    def _covariance(self, state: Allocation) -> Values:
        return self.weighting.conj().T @ state.inverse @ self.weighting
