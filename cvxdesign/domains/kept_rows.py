"""Some of the rows of a table, under the numbers that they have in it."""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, read_only
from cvxdesign.domains.finite import RowNumbers


class KeptRows(RowNumbers):
    """The points are ``numbers``, which increase."""

    def __init__(self, numbers: Ints) -> None:
        super().__init__(len(numbers))
        self.numbers = read_only(numbers)

    def take(self, indices: Ints) -> Floats:
        return super().take(self.numbers[indices])

    def indices(self, points: Floats) -> Ints:
        found = np.minimum(np.searchsorted(self.numbers, points[:, 0]), self.count - 1)
        return np.where(self.numbers[found] == points[:, 0], found, -1)

    def __repr__(self) -> str:
        return f"the numbers of the table's {self.count} complete rows"
