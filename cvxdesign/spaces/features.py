"""A finite frame: the rows of a matrix."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import EPS, Floats, Values, as_values
from cvxdesign.core.limits import require_within
from cvxdesign.core.overrides import overridden
from cvxdesign.core.rows import Rows
from cvxdesign.domains.finite import RowNumbers
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.given import GivenIntegrals
from cvxdesign.spaces.sampled import NumericalSpace


class Features(NumericalSpace):
    """One row of function values for each candidate. μ is uniform on the rows.

    A point of this space's domain is a row number, so ``space(design.points)`` is
    ``matrix[design.indices]``.

    Parameters
    ----------
    matrix : array_like, numpy.memmap or Dask array, shape (M, n) or (M, r, n)
        With three axes, each candidate gives r responses, for optimal designs. Real or complex.
        It is not copied, so leave it unchanged while the space is in use.
    means, gram : array_like, shapes (n,) and (n, n), optional
        ∫ φ for a quadrature, and ∫ φφ* for a discretization. They are then the target, whether or
        not a measure has them, and no integral is computed. Criterion I averages by ``gram``.

    Examples
    --------
    >>> space = cd.Features([[1, -1], [1, 0], [1, 1]])
    >>> cd.optimal_design(space).indices.tolist()
    [0, 2]
    """

    domain: RowNumbers

    def __init__(
        self, matrix: Any, *, means: ArrayLike | None = None, gram: ArrayLike | None = None
    ) -> None:
        if not isinstance(matrix, Rows):
            if not hasattr(matrix, "ndim"):
                matrix = as_values(matrix, "matrix")
            if matrix.ndim == 3 and 0 not in matrix.shape:
                self.responses = matrix.shape[1]
                matrix = matrix.reshape(matrix.shape[0], -1)
            matrix = Rows(matrix)
        self._rows = matrix
        require_within("dimension", self._rows.width, "The number of columns")
        self.domain = RowNumbers(self._rows.count)
        self.dimension = self._rows.width // self.responses
        self.is_real = self._rows.is_real
        self._given = GivenIntegrals.of(self, means, gram)

    def values(self, points: Floats) -> Values:
        indices = self.domain.indices(points)
        if (indices < 0).any():
            row = np.argmax(indices < 0)
            raise InvalidInput(
                f"The points of {self!r} are {self.domain!r}; row {row} of points is "
                f"{points[row, 0]}."
            )
        return self._rows.take(indices)

    def rows(self, points: Floats | None = None) -> Rows:
        if points is None and "values" not in overridden(self):
            return self._rows
        rows = super().rows(points)
        rows.precision = self._rows.precision
        return rows

    def as_stored(self) -> "Features":
        return self if self._rows.precision <= EPS else self._in_double_precision

    @cached_property
    def _in_double_precision(self) -> "Features":
        """Columns that differ only in float32's last digits still have sums of their own."""
        exact = copy.copy(self)
        vars(exact).pop("_orthonormal", None)
        exact._rows = copy.copy(self._rows)
        exact._rows.precision = EPS
        return exact

    def _survey(self) -> Rows:
        return self.rows()

    def __repr__(self) -> str:
        each = "" if self.responses == 1 else f" of {self.responses} responses"
        return f"{type(self).__name__}({self._rows.count} rows{each}, {self.dimension} columns)"
