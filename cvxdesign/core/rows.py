"""A tall matrix that is read in blocks, and never loaded whole."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from cvxdesign.core.arrays import Ints, Values, as_values
from cvxdesign.errors import InvalidInput

Result = TypeVar("Result")

BLOCK_ROWS = 4096


class Rows:
    """``count`` rows of ``width`` finite numbers, handed out as float64 or complex128."""

    def __init__(self, matrix: Any, name: str = "matrix") -> None:
        self.matrix = as_values(matrix, name)
        if self.matrix.ndim != 2 or 0 in self.matrix.shape:
            raise InvalidInput(
                f"{name} must be two-dimensional and not empty; got shape {self.matrix.shape}."
            )
        self.count, self.width = self.matrix.shape
        self.is_real = self.matrix.dtype.kind != "c"

    def take(self, indices: Ints) -> Values:
        """The chosen rows, shape ``(len(indices), width)``."""
        return self.matrix[indices]

    def map_blocks(self, function: Callable[[Values, int], Result]) -> list[Result]:
        """``function(block, first_row)`` for every block in order, run where the block is."""
        return [
            function(self.matrix[start : start + BLOCK_ROWS], start)
            for start in range(0, self.count, BLOCK_ROWS)
        ]
