"""Random starting points, spread as the points of a good rule are."""

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.spaces.moments import Moments

_POOL = 2000
_POOL_BLOCKS = 8
# A float64 point x puts an error of about eps·|k·x| into a phase. Within this many periods of 0
# that stays under the default tolerance.
_PRECISE_PERIODS = 150.0
# A narrower window than this many periods of the slowest function cannot average it to zero.
_LEAST_PERIODS = 2.0


class Scatter:
    """Draws from a pool of points. Nodes crowd where ‖g‖ is large, and have small weights there."""

    def __init__(self, moments: Moments, rng: np.random.Generator, *, uniform: bool) -> None:
        self._rng = rng
        self._points = moments.sample(max(_POOL, 4 * moments.count), rng)
        self._density = np.ones(len(self._points))
        if not uniform:
            blocks = np.array_split(self._points, _POOL_BLOCKS)
            self._density = (
                np.concatenate([np.linalg.norm(moments.values(b), axis=1) for b in blocks]) ** 1.0
            )
        self._density /= self._density.sum()

    def draw(self, count: int) -> Rule:
        """Points, with weights of about the right proportions."""
        rows = self._rng.choice(
            len(self._points), count, count > len(self._points) / 2, self._density
        )
        return Rule(self._points[rows], 1 / (len(self._points) * self._density[rows]))


class Window:
    """Draws for trigonometric moments from a box around 0, where float64 points are finest."""

    def __init__(self, frequencies: Floats, rng: np.random.Generator) -> None:
        self._rng = rng
        sizes = np.abs(frequencies)
        widths = (
            _PRECISE_PERIODS
            / np.maximum(np.linalg.norm(sizes, axis=0) / len(sizes) ** 0.5 * 2, 1)
            / sizes.shape[1] ** 0.5
        )
        widths = np.minimum(widths, 1)
        slowest = (sizes @ widths).min()
        self.widths = np.minimum(widths * max(1, _LEAST_PERIODS / slowest), 1)

    def draw(self, count: int) -> Rule:
        """Points, with equal weights."""
        points = (self._rng.random((count, len(self.widths))) - 0.5) * self.widths
        return Rule(points, np.ones(count))
