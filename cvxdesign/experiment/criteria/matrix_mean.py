"""Kiefer's Φp of the information about some combinations K* θ of the parameters.

That information is C = (K* M⁻ K)⁻¹, of order s, and Φp = (trace Cᵖ / s)^(1/p) for p ≤ 1. Its polar
is s Φq(K* N K), where p + q = p q (Pukelsheim, Optimal Design of Experiments, chapters 3 and 6).
Ds, L and Es are p = 0, −1 and −∞, reported in the units of D, A and E.

An optimal M may be singular, where Φp has no derivative. ``SmoothMatrixMean`` is the same function
for solvers that keep M regular.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import EPS, Floats, Ints, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.tall import gram
from cvxdesign.experiment.allocation import LEAST_RATIO, Allocation, squared
from cvxdesign.experiment.criteria.criterion import (
    Criterion,
    Dual,
    EstimablePart,
    Largest,
    ProgramSize,
    Setting,
    Targets,
)
from cvxdesign.experiment.criteria.expansion import Term
from cvxdesign.experiment.criteria.interest import Interest
from cvxdesign.experiment.criteria.maximum import NORM_POWERS
from cvxdesign.experiment.criteria.trace import SINGULAR_RIDGE
from cvxdesign.experiment.spectrum import IN_RANGE, Spectrum, square_root
from cvxdesign.programs.eigenvalue import eigenvalue_program
from cvxdesign.programs.hermitian import multiplier
from cvxdesign.programs.matrix_mean import matrix_mean_program, subset_logdet_program
from cvxdesign.programs.program import Program
from cvxdesign.programs.variance import variance_program

_TINY = np.finfo(float).tiny
# A smaller rounding error in K is far below any tolerance, and is not reported.
_NEGLIGIBLE_ERROR = 1e-12
# An update of a covariance keeps half the digits of a variance that is this part of the largest.
_UPDATABLE = 1e-8


def power_mean(values: Floats, power: float) -> float:
    """(Σ xᵖ / s)^(1/p) for numbers x ≥ 0, and its limits at p = 0 and ±∞."""
    extreme = float(values.max() if power > 0 else values.min())
    if math.isinf(power) or not 0 < extreme < math.inf:
        return extreme
    with np.errstate(divide="ignore", over="ignore"):
        logs = np.log(values / extreme)
    if power == 0:
        return extreme * math.exp(logs.mean())
    return extreme * math.exp(math.log1p(np.expm1(power * logs).mean()) / power)


def _shares(logs: Floats, power: float) -> Floats:
    """λᵖ / Σ λᵖ, from the logarithms of the λ."""
    exponents = max(power, -NORM_POWERS[-1]) * logs
    shares = np.exp(exponents - exponents.max())
    return shares / shares.sum()


def _graded_axes(matrix: Values) -> tuple[Values, Floats]:
    """U and σ of the SVD. After a pivoted QR, small σ survive any column sizes (Drmač, 2017)."""
    axes, triangle, _ = scipy.linalg.qr(matrix, pivoting=True)
    count = matrix.shape[1]
    _, lengths, rotation = scipy.linalg.svd(triangle[:count].conj().T, lapack_driver="gesvd")
    axes[:, :count] = axes[:, :count] @ rotation.conj().T
    return axes, lengths


def _graded_squares(matrix: Values, count: int) -> Floats:
    """The ``count`` largest σ², found in the same way. A power near 0 feels the smallest."""
    triangle = scipy.linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)[0]
    roots = np.linalg.svd(triangle[:count].T, compute_uv=False)
    return np.pad(roots**2, (0, count - len(roots)))


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixMean(Criterion):
    """In the whitened basis K is ``unit * axes * lengths``, up to a rotation that Φp cannot see.

    The first s ``axes`` are K's, and the rest complete them to an orthonormal basis.
    ``whitened`` is K itself in that basis.
    """

    allows_singular = True

    interest: Interest
    power: float
    whitened: Values
    axes: Values
    lengths: Floats
    unit: float

    @classmethod
    def build(cls, setting: Setting) -> Self:
        interest = setting.interest
        assert interest is not None
        whitened = setting.whitening.apply(interest.combinations.T).conj().T
        sizes = np.linalg.norm(whitened, axis=0)
        axes, unit_lengths, _ = np.linalg.svd(whitened / sizes)
        if interest.power == 0:
            # A determinant sees only the span and the volume.
            unit, lengths = power_mean(sizes, 0) * power_mean(unit_lengths, 0), np.ones(len(sizes))
            error = EPS * unit_lengths[0] / unit_lengths[-1]
        else:
            axes, lengths = _graded_axes(whitened)
            unit = float(lengths[0 if interest.power < 0 else -1])
            lengths = np.maximum(lengths / unit, math.sqrt(_TINY))
            # Rounding changes each length by this part, and each counts by its share in Φp.
            errors = EPS * np.minimum(lengths[0] / lengths, unit_lengths[0] / unit_lengths[-1])
            error = errors @ _shares(-2 * np.log(lengths), interest.power)
        return cls(
            interest=interest,
            power=interest.power,
            whitened=whitened,
            axes=axes,
            lengths=lengths,
            unit=unit,
            integration_error=float(error) if error > _NEGLIGIBLE_ERROR else 0.0,
        )

    @property
    def letter(self) -> str:  # type: ignore[override]
        return self.interest.name

    @property
    def count(self) -> int:
        """s."""
        return len(self.lengths)

    @property
    def weighting(self) -> Values:
        """K, without its unit."""
        return self.axes[:, : self.count] * self.lengths

    def objective(self, matrix: Spectrum, largest: Largest) -> float:
        part = self.estimable_part(matrix)
        return max(self.objective_in_range(matrix), part.objective if part else 0.0)

    def objective_in_range(self, matrix: Spectrum) -> float:
        if self.power > 0 and matrix.is_regular:
            return self.objective_out_of_range(matrix)  # It has the large eigenvalues best.
        # Nearly equal combinations can each be in range to rounding, and their difference not.
        if not (matrix.is_regular or matrix.spans(self.axes[:, : self.count])):
            return self.objective_out_of_range(matrix)
        deviations = np.linalg.svd(matrix.inverse_root.conj().T @ self.weighting, compute_uv=False)
        return 1 / power_mean(deviations**2, -self.power)

    def objective_out_of_range(self, matrix: Spectrum) -> float:
        """For p > 0 a singular C has some value. C is the Schur complement of the other axes."""
        if self.power <= 0:
            return 0.0
        rows = (matrix.vectors * matrix.roots).conj().T @ self.axes
        nuisance = len(self.axes) - self.count
        # No direction of the nuisance is dropped as rounding, which could overstate C.
        triangle = scipy.linalg.qr(np.roll(rows, nuisance, axis=1), mode="r")[0]
        own = triangle[nuisance:, nuisance:] / self.lengths
        return power_mean(_graded_squares(own, self.count), self.power)

    def estimable_part(self, matrix: Spectrum) -> EstimablePart | None:
        """Where the design leaves the nuisance singular too, the Schur complement falls short.

        If it estimates the combinations W of K's axes with the covariance Σ, and no others, its
        information about those axes is W Σ⁻¹ W*.
        """
        if self.power <= 0 or matrix.is_regular:
            return None
        axes = self.axes[:, : self.count]
        outside = axes - matrix.vectors @ (matrix.vectors.conj().T @ axes)
        _, misses, directions = np.linalg.svd(outside, full_matrices=False)
        inside = directions[misses <= IN_RANGE].conj().T
        if not inside.size:
            return None
        spread = matrix.inverse_root.conj().T @ axes @ inside
        _, deviations, turn = np.linalg.svd(spread, full_matrices=False)
        root = (turn @ inside.conj().T) / deviations[:, None] / self.lengths
        sizes = np.linalg.norm(self.whitened, axis=0)
        shares = np.linalg.lstsq(self.whitened / sizes, axes @ inside)[0]
        # A parameter that is in these combinations only by rounding need not be estimable.
        shares[np.abs(shares) <= IN_RANGE * np.abs(shares).max(axis=0)] = 0
        rows = (self.interest.combinations / sizes @ shares.conj()).T
        return EstimablePart(rows, power_mean(_graded_squares(root, self.count), self.power))

    def estimands(self) -> Iterator[Values]:
        yield self.interest.combinations.T

    def value(self, objective: float) -> float:
        mean = objective / self.unit / self.unit
        if self.letter == "Ds":
            return self.count * math.log(mean) if mean else -math.inf
        if self.letter == "L":
            return self.count / mean if mean else math.inf
        return mean

    def polar(self, factor: Values, measure_rows: Values | None) -> float:
        squares = _graded_squares(factor.conj().T @ self.weighting, self.count)
        if self.power == 1:
            return self.count * float(squares.min())
        return self.count * power_mean(squares, 1 + 1 / (self.power - 1))

    def gradient(self, root: Values) -> Values:
        directions, _, shares = self._principal(root)
        return directions[:, : len(shares)] * np.sqrt(shares)

    def _principal(self, root: Values) -> tuple[Values, Floats, Floats]:
        """R U for R* K = U σ V*; the logarithms of C's eigenvalues; and their shares."""
        rotation, deviations, _ = np.linalg.svd(root.conj().T @ self.weighting)
        logs = -2 * np.log(np.maximum(deviations, _TINY))
        return root @ rotation, logs, _shares(logs, self.power)

    @property
    def pencil(self) -> Values | None:
        return self.weighting if self.count == 1 or math.isinf(self.power) else None

    def where_regular(self) -> "SmoothMatrixMean | None":
        if self.count > 1 and not -NORM_POWERS[-1] < self.power < 1:
            return None
        return SmoothMatrixMean(**{field.name: getattr(self, field.name) for field in fields(self)})

    def program(self, features: Values, fixed_rows: Values, targets: Targets) -> Program:
        rows, prior = features.conj().astype(np.result_type(features, self.axes)), gram(fixed_rows)
        if self.letter == "Ds":
            return subset_logdet_program(rows, self.weighting, prior)
        if self.letter == "L":
            return variance_program(rows, self.weighting, prior)
        if self.pencil is not None:
            return eigenvalue_program(rows, gram(self.weighting.conj().T), prior)
        return matrix_mean_program(
            rows, self.axes[:, : self.count], self.lengths, self.power, prior
        )

    def program_size(self, order: int) -> ProgramSize:
        rows, order = super().program_size(order)
        is_majorised = self.letter == "Φp" and self.pencil is None
        return ProgramSize(rows + self.count**2 if is_majorised else rows, order)

    @property
    def own_units(self) -> tuple[float, float]:
        if self.letter == "Ds":
            return 1.0, -2 * self.count * math.log(self.unit)
        return self.unit ** (2 if self.letter == "L" else -2), 0.0

    def dual(self, program: Program) -> Dual | None:
        rank = len(self.axes)
        if self.letter == "L":
            matrix = multiplier(program.constraints["schur"], rank + self.count)[:rank, :rank]
        else:
            matrix = multiplier(program.constraints["spectrum"], rank)
        return Dual(square_root(matrix))

    @property
    def ridge(self) -> float:
        return SINGULAR_RIDGE if self.count < len(self.axes) else super().ridge

    def true_loss(self, state: Allocation, loss: float) -> float:
        objective = self.objective(state.spectrum(), state.largest)
        return -math.log(objective) if objective else math.inf

    def exact_gains(self, state: Allocation, sources: Ints, targets: Ints) -> Floats:
        """A move changes the covariance K* M⁻¹ K by two terms of rank one."""
        covariance = self.weighting.conj().T @ state.inverse @ self.weighting
        variances, axes = np.linalg.eigh(covariance)
        if not state.is_regular or not variances[0] > _UPDATABLE * variances[-1]:
            return self.recomputed_gains(state, sources, targets)
        # In these axes the covariance is diagonal.
        weighting = (self.weighting @ axes).conj()
        added, removed = (rows @ weighting for rows in state.updates(sources, targets))
        if self.power == 0:
            added, removed = added / np.sqrt(variances), removed / np.sqrt(variances)
            ratios = (1 - squared_norms(added)) * (1 + squared_norms(removed))
            ratios += squared(np.vecdot(added, removed))
            return -np.log(np.maximum(ratios, LEAST_RATIO)) / self.count
        if self.power == -1:
            change = (squared_norms(removed) - squared_norms(added)) / variances.sum()
            return -np.log(np.maximum(1 + change, LEAST_RATIO))
        moved = np.diag(variances) - added[:, :, None] * added.conj()[:, None]
        moved += removed[:, :, None] * removed.conj()[:, None]
        spectra = np.maximum(np.linalg.eigvalsh(moved), LEAST_RATIO * variances[0])
        after = np.array([power_mean(spectrum, -self.power) for spectrum in spectra])
        return np.log(power_mean(variances, -self.power) / after)

    def direction(self, state: Allocation) -> Values:
        # A least eigenvalue has no useful slope.
        smooth = self.smoothings()[0] if math.isinf(self.power) else self
        return smooth.gradient(state.ridged().inverse_root)

    def smoothings(self) -> list[Self]:
        if math.isinf(self.power):
            return [replace(self, power=-power) for power in NORM_POWERS]
        return [self]


class SmoothMatrixMean(MatrixMean):
    """Where M = I and C is diagonal, −d² log Φp is a weighted sum of the |dMᵢⱼ|²."""

    is_smooth = True
    allows_singular = False

    def hessian(self, root: Values, factor: Values) -> list[Term]:
        if root.shape[1] < len(root):
            raise np.linalg.LinAlgError("The information matrix is singular.")
        directions, logs, shares = self._principal(root)
        own, nuisance = directions[:, : self.count], directions[:, self.count :]
        terms = [Term(2.0, factor, nuisance)] if nuisance.size else []
        if self.power == 0 or self.count == 1:
            return [*terms, Term(1 / self.count, own, own)]
        if self.power == -1:
            return [*terms, Term(2.0, factor, own)]
        table = np.sqrt(self._divided_differences(logs, shares))
        return terms + [Term(1.0, own[:, [i]], own * table[i]) for i in range(self.count)]

    def _divided_differences(self, logs: Floats, shares: Floats) -> Floats:
        """λᵢ λⱼ (λᵢᵖ⁻¹ − λⱼᵖ⁻¹) / (λⱼ − λᵢ) / Σ λᵖ, by Daleckii and Krein's formula."""
        gaps = np.maximum(np.abs(logs[:, None] - logs), math.sqrt(_TINY))
        smaller = np.where(logs[:, None] < logs, shares[:, None], shares)
        return smaller * np.expm1((self.power - 1) * gaps) / np.expm1(-gaps)

    @property
    def pencil(self) -> None:
        return None

    def where_regular(self) -> None:
        return None

    def dual(self, program: Program) -> None:
        return None
