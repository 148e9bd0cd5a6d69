"""G: Φ = 1 / max f M⁻¹ f*, over the points covered and the runs already made.

The largest variance is at least its mean under any measure ν, so the polar of that mean serves.
With the design itself for ν, the mean is n: no design does better than that, and where nothing
restricts the weights the D-optimal design does as well (Kiefer and Wolfowitz, 1960).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.responses import information_coordinates, weighted_rows
from cvxdesign.core.tall import gram
from cvxdesign.experiment.allocation import Allocation, squared
from cvxdesign.experiment.criteria.criterion import (
    Dual,
    Largest,
    LocalModel,
    ProgramSize,
    Setting,
    Targets,
)
from cvxdesign.experiment.criteria.determinant import Determinant
from cvxdesign.experiment.criteria.maximum import MaximumOfVariances
from cvxdesign.experiment.spectrum import Spectrum, square_root
from cvxdesign.programs.hermitian import multiplier
from cvxdesign.programs.minimax import minimax_program
from cvxdesign.programs.minimax_step import minimax_step_program
from cvxdesign.programs.program import Program


@dataclass(frozen=True, eq=False, kw_only=True)
class LargestVariance(MaximumOfVariances):
    """``rank`` is n."""

    letter = "G"

    rank: int

    @classmethod
    def build(cls, setting: Setting) -> Self:
        return cls(rank=setting.whitening.rank)

    def objective(self, matrix: Spectrum, largest: Largest) -> float:
        return 1 / largest(matrix.inverse_root) if matrix.is_regular else 0.0

    def value(self, objective: float) -> float:
        return 1 / objective if objective else math.inf

    def polar(self, factor: Values, measure_rows: Values | None) -> float:
        if measure_rows is None:
            return 0.0
        return float(np.linalg.norm(measure_rows @ factor, "nuc")) ** 2

    def universal_bound(self, mass: float) -> float:
        return mass / self.rank

    def watched(self, root: Values) -> list[Values]:
        return [root]

    def gradient(self, root: Values) -> Values:
        """That of the mean variance under the design itself, a supergradient at a free optimum."""
        return root / math.sqrt(self.rank)

    def equivalent(self) -> Determinant:
        return Determinant(rank=self.rank)

    def local_model(
        self, features: Values, weights: Floats, root: Values, dual: Dual, targets: Targets
    ) -> LocalModel:
        """The linearised variances, and the curvature of their mean under the dual's measure."""
        assert dual.measure is not None
        # In the basis where M is the identity, and in units of the largest variance.
        rows = targets()
        rows = rows / np.sqrt(squared_norms(rows @ root).max())
        shares, axes = np.linalg.eigh(_mean_square(rows @ root, dual.measure))
        spread, watched = features @ root @ axes, rows @ root @ axes
        first, second = np.triu_indices(len(shares), 1)
        pairs = [(shares[first] + shares[second]) / 2] * (1 if np.isrealobj(spread) else 2)
        program = minimax_step_program(
            weights,
            information_coordinates(spread),
            squared_norms(watched),
            information_coordinates(watched),
            np.concatenate([shares, *pairs]).clip(0),
        )

        def new_dual(new_root: Values) -> Dual:
            measure = np.ravel(program.constraints["worst"].dual_value)
            return Dual(new_root @ square_root(_mean_square(rows @ new_root, measure)), measure)

        return LocalModel(program, new_dual)

    def program(self, features: Values, fixed_rows: Values, targets: Targets) -> Program:
        return minimax_program(features.conj(), targets().conj(), gram(fixed_rows))

    def program_size(self, order: int) -> ProgramSize:
        # Each candidate is a target too, with as many entries again.
        return ProgramSize(order * (order + 1), order)

    def dual(self, program: Program) -> Dual:
        schur = multiplier(program.constraints["schur"], 2 * self.rank)
        measure = np.ravel(program.constraints["worst"].dual_value)
        return Dual(square_root(schur[: self.rank, : self.rank]), measure)

    def variances(self, state: Allocation) -> Floats:
        return state.variances

    def tangent_weighting(self, state: Allocation) -> Values:
        return square_root(_mean_square(state.features, self.shares(state.variances)))

    def exact_gains(self, state: Allocation, sources: Ints, targets: Ints) -> Floats:
        added, removed = (rows @ state.features.T for rows in state.updates(sources, targets))
        moved = state.variances - squared(added) + squared(removed)
        return self.loss(state) - np.log(np.abs(moved).max(axis=1))


def _mean_square(rows: Values, measure: Floats) -> Values:
    return gram(weighted_rows(rows, measure.clip(0)))
