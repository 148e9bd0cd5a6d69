"""The question that a plan of runs answers, in a whitened basis.

Fixed block effects absorb the constant. The basis then spans the functions less their means, and
the criterion is of the differences between runs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.limits import require_memory
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import Whitening, whiten
from cvxdesign.domains.finite import as_finite
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.criteria import Criterion, Determinant
from cvxdesign.experiment.criteria.mean_variance import MeanVariance, require_independent
from cvxdesign.experiment.criteria.parameter_variance import ParameterVariance
from cvxdesign.experiment.plans.layout import Layout
from cvxdesign.experiment.plans.places import Places, factors_of
from cvxdesign.experiment.posing import pose
from cvxdesign.experiment.spectrum import Spectrum
from cvxdesign.spaces.given import given_rows
from cvxdesign.spaces.region_mean import region_rows
from cvxdesign.spaces.space import Space

LETTERS = ("D", "A", "I")
# A direction with less than this part of the rows' length is not estimated.
_LOST = 1e-10


@dataclass(frozen=True, eq=False)
class Plan:
    """Choose a point of ``places`` for each run.

    Attributes
    ----------
    known
        Points that span the space wherever the runs may be.
    existing
        The runs already made, as points. With blocks they are one more.
    """

    places: Places
    letter: str
    known: Floats
    existing: Floats | None = None

    @property
    def space(self) -> Space:
        """The model."""
        return self.places.space

    @property
    def layout(self) -> Layout:
        """The blocks."""
        return self.places.layout

    @property
    def rank(self) -> int:
        """The order of M."""
        return self._whitening.rank - self._lead

    @cached_property
    def dependent(self) -> list[int]:
        """The functions that are left out, as combinations of earlier ones."""
        return list((self._whiten(self._spanning) if self._lead else self._whitening).dependent)

    def features(self, points: Floats) -> Floats:
        """The whitened rows of these points."""
        return self._whitened(self.space.values(points))

    @cached_property
    def fixed_rows(self) -> Floats:
        """Rows whose Gram matrix is the information of the existing runs."""
        if self.existing is None:
            return np.zeros((0, self.rank))
        block = Layout(np.array([len(self.existing)]), self.layout.ratio)
        return block.decorrelated(self.features(self.existing))

    def spectrum(self, points: Floats) -> Spectrum:
        """M, for a point for each run."""
        rows = self.features(points)
        spectrum = Spectrum.of(np.vstack([self.layout.decorrelated(rows), self.fixed_rows]))
        # What is left of a row less its block's mean may be all rounding.
        kept = spectrum.roots > _LOST * np.linalg.norm(rows)
        return Spectrum(spectrum.roots[kept], spectrum.vectors[:, kept])

    def objective(self, matrix: Spectrum) -> float:
        """Φ(M). Ratios of it are efficiencies."""
        return self.criterion.objective(matrix, None)  # type: ignore[arg-type]

    @cached_property
    def criterion(self) -> Criterion:
        """D, A or I in this basis."""
        if self.letter == "D":
            return Determinant(rank=self.rank, log_det_shift=self._whitening.log_det_shift)
        if self.letter == "I":
            return self._mean_variance()
        lost = [column - self._lead for column in self._whitening.dependent]
        if self.dependent or np.ptp(self._spanning[:, lost], axis=0).any():
            raise InvalidInput(
                f"The A criterion is about the parameters, so each must be estimable; "
                f"{self.space.name_of(lost[-1])} depends on earlier ones, or on the blocks. Remove "
                "it, give the model an intercept, or use the D or I criterion."
            )
        return ParameterVariance.of(self._whitening.transform[self._lead :, self._lead :].T)

    def _mean_variance(self) -> Criterion:
        rows, error = self._mean_rows()
        if self._lead and len(self._whitening.dependent) > len(self.dependent):
            # The constant is in the span: predictions count as differences from their mean.
            sizes = np.abs(self._spanning).max(axis=0).clip(np.finfo(float).tiny)
            ones = rows @ (
                np.linalg.lstsq(self._spanning / sizes, np.ones(len(self._spanning)))[0] / sizes
            )
            whitened = self._whitening.apply(np.column_stack([ones, rows]))[:, 1:]
            whitened -= np.outer(ones, ones @ whitened) / (ones @ ones)
        else:
            whitened = self._whitening.apply(np.pad(rows, ((0, 0), (self._lead, 0))))[
                :, self._lead :
            ]
        root = np.asarray(np.linalg.qr(whitened, mode="r")).T
        return MeanVariance.of(
            root, space=self.space, integration_error=error or 0.0, is_sampled=error is None
        )

    def _mean_rows(self) -> tuple[Floats, float | None]:
        space = self.space
        if (given := given_rows(space)) is not None:
            require_independent(space, self.dependent)
            return given, 0.0
        if (factors := factors_of(space)) is not None:
            return region_rows(space, factors)
        if space.domain.is_finite:
            finite = as_finite(space.domain)
            return np.sqrt(finite.weights)[:, None] * space.values(finite.points), 0.0
        problem = pose(space, "I")
        mean, back = (
            problem.criterion,
            np.linalg.lstsq(problem.information.features(self.known), space.values(self.known))[0],
        )
        assert isinstance(mean, MeanVariance)
        return mean.unit * mean.weighting.T @ back, mean.integration_error

    @property
    def _lead(self) -> int:
        """The columns of ones that come before the functions."""
        return 1 if self.layout.ratio is None else 0

    @cached_property
    def _spanning(self) -> Floats:
        require_memory("the functions at the candidates", len(self.known), self.space.dimension)
        values = self.space.values(self.known)
        return (
            values
            if self.existing is None
            else np.vstack([values, self.space.values(self.existing)])
        )

    @cached_property
    def _whitening(self) -> Whitening:
        return self._whiten(self._led(self._spanning))

    def _whiten(self, values: Floats) -> Whitening:
        rows = Rows(values)
        rows.precision = self.space.rows(self.known[:1]).precision
        return whiten(rows)

    def _led(self, values: Floats) -> Floats:
        return np.column_stack([np.ones(len(values)), values]) if self._lead else values

    def _whitened(self, values: Floats) -> Floats:
        return self._whitening.apply(self._led(values))[:, self._lead :]
