"""Sets of designs, lower ≤ x ≤ upper with Σ xᵢ = runs, many at a time.

Everything that decides which designs a box holds is in integers, and so is exact.
"""

from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints

# A loss is taken from the largest sum, and may all but cancel it. This part covers their rounding.
_LOSS_ROUNDING = 2**-40


class Filling(NamedTuple):
    """The most that ``values @ x`` can be in each box, and the ``counts`` that reach it.

    Each run more than those on candidate i loses at least ``rise[i]``, and each run fewer
    ``fall[i]``: it must come from the worst candidate that can spare one, or go to the best that
    has room.
    """

    most: Floats
    counts: Ints
    rise: Floats
    fall: Floats


class Boxes(NamedTuple):
    """A row of ``lower`` and of ``upper`` for each box, and a column for each candidate."""

    lower: Ints
    upper: Ints
    runs: int

    @property
    def is_empty(self) -> Bools:
        """Which boxes hold no design."""
        misses_sum = (self.lower.sum(axis=1) > self.runs) | (self.upper.sum(axis=1) < self.runs)
        return misses_sum | (self.lower > self.upper).any(axis=1)

    def take(self, rows: Ints | Bools) -> "Boxes":
        """Some of the boxes."""
        return Boxes(self.lower[rows], self.upper[rows], self.runs)

    def tightened(self) -> "Boxes":
        """The same designs, within the limits that their sum implies."""
        spare = self.runs - self.lower.sum(axis=1, keepdims=True)
        room = self.upper.sum(axis=1, keepdims=True) - self.runs
        lower = np.maximum(self.lower, self.upper - room)
        return Boxes(lower, np.minimum(self.upper, self.lower + spare), self.runs)

    def most(self, values: Floats) -> Floats:
        """The support function: the largest values are filled first."""
        order, added = self._filled(values)
        return np.vecdot(values, self.lower) + np.vecdot(values.ravel()[order], added)

    def filling(self, values: Floats) -> Filling:
        """The support function, with the reduced costs of its linear program."""
        order, added = self._filled(values)
        counts = self.lower.copy()
        counts.ravel()[order] += added
        worst_used = np.where(counts > self.lower, values, values.max(axis=1, keepdims=True))
        best_left = np.where(counts < self.upper, values, values.min(axis=1, keepdims=True))
        rise = np.maximum(worst_used.min(axis=1, keepdims=True) - values, 0)
        fall = np.maximum(values - best_left.max(axis=1, keepdims=True), 0)
        certain = 1 - _LOSS_ROUNDING
        return Filling(np.vecdot(values, counts), counts, certain * rise, certain * fall)

    def split(self, candidates: Ints, counts: Ints, symmetries: Ints) -> "Boxes":
        """For each box, the part with fewer than ``counts`` runs on a candidate; then the rest.

        If a symmetry maps the box to itself and candidate i to j, a design with that many runs
        on j has an equally good image in the second part. So the first part has fewer on j too.
        This is orbital branching (Ostrowski, Linderoth, Rossi and Smriglio, 2011).
        """
        rows = np.arange(len(candidates))
        fewer, more = self.upper.copy(), self.lower.copy()
        more[rows, candidates] = np.maximum(more[rows, candidates], counts)
        boxes, kept = self._stabilisers(symmetries)
        images = np.concatenate([candidates, symmetries[kept, candidates[boxes]]])
        boxes = np.concatenate([rows, boxes])
        fewer[boxes, images] = np.minimum(fewer[boxes, images], counts[boxes] - 1)
        return Boxes(np.vstack([self.lower, more]), np.vstack([fewer, self.upper]), self.runs)

    def _stabilisers(self, symmetries: Ints) -> tuple[Ints, Ints]:
        """The pairs of a box and a permutation that leaves it as it is."""
        codes = self.lower * (self.runs + 1) + self.upper
        # A hash rules most pairs out. Its sums are of small integers, and so exact in float64.
        salt = np.random.default_rng(0).integers(2**16, size=codes.shape[1]).astype(float)
        small = (codes % 65521).astype(float)
        boxes, kept = np.nonzero(small @ salt[symmetries].T == (small @ salt)[:, None])
        is_same = (codes[boxes[:, None], symmetries[kept]] == codes[boxes]).all(axis=1)
        return boxes[is_same], kept[is_same]

    def _filled(self, values: Floats) -> tuple[Ints, Ints]:
        """Flat indices by falling value, and the runs that each gets above its lower limit."""
        order = np.argsort(-values, axis=1) + values.shape[1] * np.arange(len(values))[:, None]
        widths = (self.upper - self.lower).ravel()[order]
        spare = self.runs - self.lower.sum(axis=1, keepdims=True)
        return order, np.minimum(np.maximum(spare - widths.cumsum(axis=1) + widths, 0), widths)
