"""The part of the torus near 0, where float64 points are fine enough for large frequencies.

Rounding x puts an error of about eps·|k·x| into a phase. So points are sought within a few
hundred periods of 0; but the slowest function needs a whole period to average to zero.
"""

import math

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints

# Periods of the fastest function: a comfortable window, and the most that a residual of 1e-13
# allows. Points beyond that stay where they are, and only their weights change.
_USUAL_PERIODS = 150
_FINE_PERIODS = 700
# A translated rule starts this many periods above 0, so that polishing wraps no point to 1.
_OFFSET_PERIODS = 1e-3


class Window:
    """A box of ``widths`` for the frequencies ``(K, d)``."""

    def __init__(self, frequencies: Ints) -> None:
        sizes = np.abs(frequencies.astype(float))
        count, dim = sizes.shape
        # Twice the root mean square stands for the fastest, and errors add up over the axes.
        fastest = 2 * math.sqrt(dim / max(count, 1)) * np.linalg.norm(sizes, axis=0)
        self._period = 1 / np.maximum(fastest, 1)
        usual = np.minimum(_USUAL_PERIODS * self._period, 1)
        self.widths = np.minimum(usual / (sizes @ usual).min(initial=1), 1)
        self.has_coarse_points = not self.is_fine(self.widths).all()

    def is_fine(self, points: Floats) -> Bools:
        """Which coordinates can be moved by small enough steps."""
        return np.abs(points) <= _FINE_PERIODS * self._period

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Random points around 0; or above it, and half of them fine, if not all can be."""
        units = rng.random((count, len(self.widths)))
        if not self.has_coarse_points:
            return (units - 0.5) * self.widths
        fine = np.minimum(_USUAL_PERIODS * self._period * (0.5 + 2 * units), self.widths * units)
        return np.where(rng.random((count, 1)) < 0.5, fine, units * self.widths)

    def translated(self, points: Floats) -> Floats:
        """The points shifted clear of 0. Every translate of an exact rule is exact."""
        lowest = points.min(axis=0)
        return points - np.where(lowest < 0, lowest - _OFFSET_PERIODS * self._period, 0)
