"""Random starting points, spread as the points of a good rule are."""

import numpy as np

from cvxdesign.core.arrays import Rule
from cvxdesign.core.blocks import blocks
from cvxdesign.solvers.fewer.equations import Equations

# The pool has this many points, and this many more for each moment.
_POOL = 1000
_POOL_PER_MOMENT = 4


class Scatter:
    """Nodes crowd where the moments are large, as near an edge, and have small weights there."""

    def __init__(self, equations: Equations, rng: np.random.Generator) -> None:
        self._rng = rng
        self._source = equations.geometry.window or equations.moments.domain
        self._is_even = equations.equal_weights or not equations.geometry.has_edge
        if not self._is_even:
            self._pool = self._source.sample(_POOL + _POOL_PER_MOMENT * equations.count, rng)
            parts = (self._pool[block] for block in blocks(len(self._pool), equations.count))
            lengths = np.concatenate([np.linalg.norm(equations.values(x), axis=1) for x in parts])
            self._density = lengths / lengths.sum()

    def draw(self, count: int) -> Rule:
        """Points, with weights in about the right proportions."""
        if self._is_even or 2 * count > len(self._pool):
            return Rule(self._source.sample(count, self._rng), np.ones(count))
        rows = self._rng.choice(len(self._pool), count, replace=False, p=self._density)
        return Rule(self._pool[rows], 1 / (len(self._pool) * self._density[rows]))
