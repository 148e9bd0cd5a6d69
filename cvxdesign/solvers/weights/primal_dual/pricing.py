"""Pricing the candidates under a working set's dual point, as weights and as targets of G.

Among many candidates, only a pool of promising ones is priced while it has something to offer.
"""

from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.context import Context
from cvxdesign.core.products import squared_norms
from cvxdesign.core.rows import top
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.weight_set import WeightSet, support
from cvxdesign.solvers.weights.columns import priorities
from cvxdesign.solvers.weights.primal_dual.path import Iterate

# A pool has so many rows, or so many working sets, which are large under caps.
_POOL_ROWS, _POOL_SETS = 4096, 8
# Up to this many pools, holding every row costs less than picking some does.
_WHOLE_POOLS = 4
# A pool is relied on once it holds this many times the rows that deserve a place.
_POOL_MARGIN = 2


class Prices(NamedTuple):
    """How far some ``rows``, in increasing order, are above the working set's levels."""

    rows: Ints
    of_weights: Floats
    of_targets: Floats  # empty unless there are targets
    gap: float

    def at(self, rows: Ints) -> Ints:
        """The positions of these rows."""
        return np.searchsorted(self.rows, rows)


class Pool(NamedTuple):
    """Candidates in increasing order. Without ``features`` it is all of them, where they lie."""

    problem: Problem
    rows: Ints
    allowed: WeightSet
    features: Values | None

    @classmethod
    def of_all(cls, problem: Problem) -> "Pool":
        """Every candidate."""
        count = problem.candidates.count
        features = problem.candidates.features() if count <= _WHOLE_POOLS * _POOL_ROWS else None
        return cls(problem, np.arange(count), problem.allowed, features)

    def narrowed(self, prices: Prices, held: Ints) -> "Pool":
        """The best rows and the ``held`` ones, once few enough of all deserve a place."""
        if self.features is not None:
            return self
        lists = [excess for excess in (prices.of_weights, prices.of_targets) if len(excess)]
        size = max(_POOL_ROWS, _POOL_SETS * len(held))
        if any(_POOL_MARGIN * np.count_nonzero(excess > 0) > size for excess in lists):
            return self
        rows = np.unique(np.concatenate([held, *(top(excess, size) for excess in lists)]))
        features = self.problem.candidates.features(rows)
        return Pool(self.problem, rows, self.allowed.among(rows), features)

    def priced(self, working: Ints, found: Iterate, targets: Floats) -> Prices:
        """The prices at an iterate on the working set, whose variance is held at ``targets``."""
        assert found.dual is not None
        region, upper = self.allowed.region, self.allowed.upper
        # While no weights are feasible, only the constraints count.
        is_feasible = found.gap < np.inf
        net = self._sensitivities(found.dual.factor) if is_feasible else np.zeros(len(self.rows))
        if region is not None:
            net -= region.matrix.T @ found.multipliers
        inside = np.searchsorted(self.rows, working)
        most, level = support(net[inside], None if upper is None else upper[inside])
        gap = found.gap + support(net, upper).most - most
        if upper is not None:
            net[upper == 0] = -np.inf
        excess = np.zeros(0)
        if len(targets):
            information = self.problem.information
            features = self.problem.candidates.features(working)
            root = information.moments.inverse_root(features, found.weights)
            excess = self._sensitivities(root) / information.sensitivities(root, targets).max() - 1
        return Prices(self.rows, net - level, excess, gap + excess.max(initial=0.0))

    def _sensitivities(self, factor: Values) -> Floats:
        if self.features is None:
            return self.problem.candidates.sensitivities(factor)
        return squared_norms(self.features @ factor)


def promising(excess: Floats, count: int, context: Context) -> Ints:
    """The positions of the ``count`` largest values, and of as many drawn in proportion."""
    if len(excess) <= count:
        return np.arange(len(excess))
    keys = priorities(excess, 0.0, 1 - context.rng.random(len(excess)))
    return np.union1d(top(excess, count), top(keys, count))
