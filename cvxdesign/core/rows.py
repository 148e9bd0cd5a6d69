"""A tall matrix that is read in blocks, and never loaded whole."""

from collections.abc import Callable
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Ints, Values, as_values, require_finite
from cvxdesign.core.storage import Chunked, Local, is_dask_array
from cvxdesign.errors import InvalidInput

Result = TypeVar("Result")


class Rows:
    """``count`` rows of ``width`` finite numbers, handed out as float64 or complex128.

    An array, a ``numpy.memmap`` or a Dask array is neither copied nor converted as a whole.
    Blocks may be views of the user's data, so functions must not write to them. With Dask the
    functions are pickled, and may run more than once. They may run in several threads at once.

    Attributes
    ----------
    precision
        The relative spacing of the numbers as they are stored.
    is_chunked
        Whether this is a Dask array, of which a few scattered rows cost as much as a pass.
    """

    def __init__(self, matrix: Any, name: str = "matrix", *, check: bool = True) -> None:
        """Without ``check``, the caller's first pass must notice a value that is not finite."""
        self.matrix, self._name = _numeric(matrix, name), name
        if self.matrix.ndim != 2:
            raise InvalidInput(
                f"{name} must be two-dimensional, with one row to a point; got shape "
                f"{self.matrix.shape}."
            )
        self.is_chunked = is_dask_array(matrix)
        self._storage = Chunked(self.matrix) if self.is_chunked else Local(self.matrix)
        self.count, self.width = self._storage.shape
        if not self.count or not self.width:
            raise InvalidInput(f"{name} must not be empty; got shape {self._storage.shape}.")
        kind = self.matrix.dtype.kind
        self.is_real = kind != "c"
        self.precision = max(EPS, float(np.finfo(self.matrix.dtype).eps)) if kind in "fc" else EPS
        if check:
            self.require_finite()

    def require_finite(self) -> None:
        """Name the first row with a NaN or an infinity, in one pass."""
        for row in self.reduce_blocks(_first_bad_row, _first_found):
            require_finite(self.take(np.array([row])), self._name, row)

    def cut(self, width: int) -> "Rows":
        """Each row cut into rows of this width."""
        if width == self.width:
            return self
        # Dask can split an axis or merge two, but not both in one step.
        grouped = self.matrix.reshape(self.count, -1, width)
        rows = Rows(grouped.reshape(-1, width), self._name, check=False)
        rows.precision = self.precision
        return rows

    def take(self, indices: Ints) -> Values:
        """The chosen rows, shape ``(len(indices), width)``."""
        return self._storage.take(np.asarray(indices, dtype=np.int64))

    def reduce_blocks(
        self,
        function: Callable[..., Result],
        combine: Callable[[list[Result]], Result],
        *vectors: Values,
    ) -> Result:
        """Combine ``function(block, first_row)`` over all blocks, where the blocks are.

        ``combine`` gets the results of a few neighbouring blocks in order, or its own results.
        Each of ``vectors`` has an entry for every row; a block's part of it is a further argument.
        """
        return self._storage.reduce(function, combine, vectors)

    def map_blocks(self, function: Callable[..., Result], *vectors: Values) -> list[Result]:
        """As ``reduce_blocks``, but keeping the result of every block, in order."""
        return self.reduce_blocks(
            lambda *arguments: [function(*arguments)],
            lambda lists: list(chain.from_iterable(lists)),
            *vectors,
        )

    def largest(
        self, score: Callable[..., Floats], count: int, above: float, *vectors: Values
    ) -> tuple[Ints, Floats]:
        """Up to ``count`` rows with the largest ``score(block, first_row)``, and their scores.

        Only scores greater than ``above`` count. The rows come in increasing order.
        """

        def of_block(block: Values, first: int, *parts: Values) -> tuple[Ints, Floats]:
            scores = score(block, first, *parts)
            rows = np.flatnonzero(scores > above)
            return rows + first, scores[rows]

        def best(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
            rows, scores = map(np.concatenate, zip(*parts, strict=True))
            keep = top(scores, count)
            return rows[keep], scores[keep]

        return self.reduce_blocks(of_block, best, *vectors)


def top(scores: Floats, count: int) -> Ints:
    """The positions of the ``count`` largest scores, in increasing order."""
    if len(scores) <= count:
        return np.arange(len(scores))
    return np.sort(np.argpartition(scores, -count)[-count:])


def _numeric(matrix: Any, name: str) -> Any:
    if is_dask_array(matrix):
        if matrix.dtype.kind not in "biufc":
            raise InvalidInput(f"{name} must hold numbers; got values of type {matrix.dtype}.")
        return matrix
    is_array = isinstance(matrix, np.ndarray) and not np.ma.is_masked(matrix)
    if is_array and matrix.dtype.kind in "biufc":
        return np.asarray(matrix)
    return as_values(matrix, name)


def _first_bad_row(block: Values, first: int) -> list[int]:
    # One BLAS product clears nearly every block; it also overflows on some finite ones.
    flat = block.ravel(order="K")
    with np.errstate(all="ignore"):
        if np.isfinite(np.vdot(flat, flat)):
            return []
    is_finite = np.isfinite(block).all(axis=1)
    return [] if is_finite.all() else [first + int(is_finite.argmin())]


def _first_found(found: list[list[int]]) -> list[int]:
    return next(filter(None, found), [])
