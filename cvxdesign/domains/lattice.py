"""Finite subgroups of the torus."""

import math
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Ints, Rule
from cvxdesign.core.limits import require_memory


class Subgroup(NamedTuple):
    """The points Σ iⱼ ``generators[j]`` / ``orders[j]`` modulo 1, for 0 ≤ iⱼ < ``orders[j]``."""

    generators: Ints
    orders: Ints

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.orders.tolist())

    @property
    def denominator(self) -> int:
        """A common denominator of all coordinates."""
        return math.lcm(*self.orders.tolist())

    def numerators(self) -> Ints:
        """The points times ``denominator``, shape ``(size, d)``. The last iⱼ runs fastest."""
        require_memory("the points of the lattice", self.size, self.generators.shape[1])
        orders = self.orders[:, None]
        steps = self.generators % orders * (self.denominator // orders)
        return group_elements(tuple(self.orders)) @ steps % self.denominator

    def rule(self) -> Rule:
        """The nearest float64 points, with equal weights."""
        return Rule(self.numerators() / self.denominator, np.full(self.size, 1 / self.size))


def group_elements(orders: tuple[int, ...]) -> Ints:
    """Every i with 0 ≤ iⱼ < ``orders[j]``, in C order."""
    return np.indices(orders).reshape(len(orders), -1).T
