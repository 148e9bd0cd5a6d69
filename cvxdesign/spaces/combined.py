"""An orthonormal basis that is a fixed combination of other functions."""

from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.core.limits import require_within
from cvxdesign.core.outer import outer_count
from cvxdesign.spaces.indicators import products_separate
from cvxdesign.spaces.space import OrthonormalSpace, Space
from cvxdesign.spaces.span import combine

# Past this many products, the SVD that finds their rank takes seconds.
_SLOW_RANK = 1000
# Independence is tried on twice the points that Gauss-Newton needs, which are 1.6 for each product
# and unknown of a point. With nearly a point for each product the test would be ill conditioned.
_PROBES_PER_UNKNOWN, _MOST_PROBES = 3.2, 0.88
# Gauss-Newton stalls on products that leave Cholesky pivots much below this.
_STRONG_PIVOT = 1e-2


class CombinedSpace(OrthonormalSpace):
    """The functions of ``_raw`` times the matrix ``_mix``."""

    _raw: Space
    _mix: Values

    def values(self, points: Floats) -> Values:
        return self._raw.values(points) @ self._mix

    def jet(self, points: Floats) -> tuple[Values, Values]:
        values, gradients = self._raw.jet(points)
        return values @ self._mix, combine(gradients, self._mix)

    def name_of(self, column: int) -> str:
        return f"orthonormal function {column}"

    def product_count(self) -> int:
        if self.independent_products():
            return outer_count(self.dimension, self.is_real) + 1
        return super().product_count()

    def independent_products(self) -> int:
        width = outer_count(self.dimension, self.is_real)
        if self.domain.is_finite or width <= _SLOW_RANK:
            return 0
        require_within("moments", width, "The number of moments")
        return self._separated_points

    @cached_property
    def _separated_points(self) -> int:
        """The size of a sample on which the products take any values, or 0 if they do not."""
        part = min(_PROBES_PER_UNKNOWN / (self.domain.dim + 1), _MOST_PROBES)
        count = int(part * outer_count(self.dimension, self.is_real))
        points = self.domain.sample(count, np.random.default_rng(0))
        return count if products_separate(self.values(points) * self.emphasis, _STRONG_PIVOT) else 0

    def __getstate__(self) -> dict[str, object]:
        # The cached moments hold closures, which pickle refuses; they are rebuilt on demand.
        return {name: value for name, value in vars(self).items() if not name.endswith("moments")}
