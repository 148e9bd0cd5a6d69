"""Optimal weights on any number of rows, in a few passes over them.

One pass picks a pool of promising rows. The design is solved on the pool, and a further pass looks
for rows that would improve it. They join the pool, until a pass finds none, or the last
pass shows that none is left to find.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values, totals_by_group
from cvxdesign.core.context import Context
from cvxdesign.core.responses import stacked
from cvxdesign.core.rows import Rows, top
from cvxdesign.core.storage import BLOCK_ROWS
from cvxdesign.core.whitening import SINGLE_MARGIN, Whitening
from cvxdesign.experiment.criteria.expansion import Expand
from cvxdesign.experiment.weight_set import support
from cvxdesign.solvers.weights.columns import generate_columns, priorities
from cvxdesign.solvers.weights.newton_cg import conjugate_weights, suits_conjugate_gradients
from cvxdesign.solvers.weights.newton_master import NewtonMaster, with_room

POOL_ROWS = 4096
POOL_ENTRIES = 2**22  # With many columns a pool grows with the support, up to this.
# Up to this many pools, holding every row costs less than picking some does.
WHOLE_POOLS = 4
# A pass remembers this many of its best rows. Often they alone can improve the next design.
REMEMBERED_ROWS = 2**14
# A level that fewer rows of a sample reach says little about how many of all the rows do.
LEAST_IN_SAMPLE = 8
# A pool spans a direction if it has this much mean square there, where all the rows have 1.
SPANNED = 1e-4
# Rows whose sensitivity is within this part of the level may matter next, and fill up the pool.
NEAR = 0.1
# A conic solver leaves some weight on every row; below this part of the largest it is dust.
DUST = 1e-4
# Conjugate gradients that stall with a larger gap have not found the support.
WORTH_KEEPING = 1e-2


def optimal_rows(
    rows: Rows,
    whitening: Whitening,
    expand: Expand,
    *,
    upper: Floats | None = None,
    start: tuple[Ints, Floats] | None = None,
    tol: float,
    context: Context,
) -> tuple[Ints, Floats]:
    """The rows and weights of a design with 1 − efficiency ≤ ``tol``, or the best reached.

    ``upper`` holds a cap for every row. ``start`` is a design to improve. The rows come in
    increasing order.
    Raises ``LinAlgError`` if the caps leave no design with a regular information matrix.
    """
    passes = _Passes(rows, whitening, expand, upper, context)
    pool, working, weights = passes.resumed(start) or passes.begun()
    while True:
        working, weights = _on_pool(pool, working, weights, tol / 2, context)
        added = passes.improving_rows(pool, working, weights, tol / 4)
        if not len(added):
            order = np.argsort(pool.rows[working])
            return pool.rows[working][order], weights[order]
        pool = passes.extended(pool, added)


def _on_pool(
    pool: NewtonMaster, working: Ints | None, start: Floats | None, tol: float, context: Context
) -> tuple[Ints, Floats]:
    """The support and weights of the best design on the pool, from a start or from nothing."""
    if pool.upper is None and suits_conjugate_gradients(pool.expand, pool.features):
        if working is not None and start is not None:
            start = totals_by_group(working, start, len(pool.rows))
        weights, gap = conjugate_weights(pool.expand, pool.features, start, tol, context)
        working = np.flatnonzero(weights)
        if gap <= tol or context.expired():
            return working, weights[working]
        working, start = (working, weights[working]) if gap <= WORTH_KEEPING else (None, None)
    if working is None:
        working = pool.first_working_set()
    answer = generate_columns(pool, working, start, tol, context)
    assert answer is not None
    return answer.rows[answer.weights > 0], answer.weights[answer.weights > 0]


class _LeftOut(NamedTuple):
    """Of the rows f that a pass left out, only the ``runners_up`` have ‖f factor‖² > ``bound``."""

    runners_up: Ints
    factor: Values
    bound: float

    def largest(self, other: Values) -> float:
        """A bound on ‖f ``other``‖² for all but the runners-up."""
        try:
            return self.bound * float(np.linalg.norm(np.linalg.solve(self.factor, other), 2)) ** 2
        except np.linalg.LinAlgError:  # The pass did not look in every direction.
            return np.inf


@dataclass
class _Passes:
    """The passes over all rows. A pass sends them only ``whitening`` and one factor."""

    rows: Rows
    whitening: Whitening
    expand: Expand
    upper: Floats | None
    context: Context
    left_out: _LeftOut | None = None

    @property
    def size(self) -> int:
        """The rows that one pass may add."""
        rank = self.whitening.rank
        return max(POOL_ROWS, 8 * rank, min(2 * rank**2, POOL_ENTRIES // rank))

    @property
    def remembered(self) -> int:
        """The rows whose numbers one pass returns."""
        return max(self.size, REMEMBERED_ROWS)

    def pool_of(self, indices: Ints) -> NewtonMaster:
        features = self.whitening.apply(self.rows.take(indices))
        caps = None if self.upper is None else self.upper[indices]
        return NewtonMaster(self.expand, indices, features, caps, self.context)

    def extended(self, pool: NewtonMaster, added: Ints) -> NewtonMaster:
        return pool.joined(self.pool_of(np.setdiff1d(added, pool.rows, assume_unique=True)))

    def resumed(
        self, start: tuple[Ints, Floats] | None
    ) -> tuple[NewtonMaster, Ints, Floats | None] | None:
        """A pool that holds the start, unless that is too poor to build on."""
        if start is None or not np.isfinite(start[1]).all() or not (start[1] > 0).any():
            return None
        indices, at = np.unique(start[0], return_inverse=True)
        weights = totals_by_group(at, start[1])
        kept = np.flatnonzero(weights > DUST * weights.max())
        if self.upper is None:  # Carathéodory's bound on the support, with room to spare.
            kept = kept[top(weights[kept], 2 * self.whitening.rank**2 + 8)]
        elif self.upper[indices[kept]].sum() < 1:
            return None
        pool, weights = self.pool_of(indices[kept]), weights[kept] / weights[kept].sum()
        if not pool.is_regular(weights):
            return None
        if self.rows.count <= WHOLE_POOLS * self.size:
            pool = self.extended(pool, self._allowed(np.arange(self.rows.count)))
        return pool, np.arange(len(kept)), weights

    def begun(self) -> tuple[NewtonMaster, None, None]:
        """A pool of all the rows if they are few, or else of some promising ones."""
        if self.rows.count <= WHOLE_POOLS * self.size:
            pool = self.pool_of(self._allowed(np.arange(self.rows.count)))
        else:
            pool = self._promising_pool()
        return pool, None, None

    def _promising_pool(self) -> NewtonMaster:
        """A random sample, the rows that most improve the uniform design, and any that it needs."""
        rank = self.whitening.rank
        indices = self._allowed(
            self.context.rng.choice(self.rows.count, self.size // 4, replace=False)
        )
        factor = self.expand(np.eye(rank), np.ones(rank)).factor
        least = self._worth_remembering(indices, factor)
        if self.upper is not None:
            indices = np.union1d(indices, with_room(np.argsort(-self.upper), self.upper))
        pool = self.pool_of(np.union1d(indices, self._price(factor, np.inf, least)[0]))
        while True:
            gram = stacked(pool.features).conj().T @ stacked(pool.features)
            squares, directions = np.linalg.eigh(gram / len(pool.rows))
            missing = directions[:, squares < max(SPANNED, SPANNED**2 * squares[-1])]
            if not missing.size:
                return pool
            before, pool = pool, self.extended(pool, self._price(missing, np.inf, 0.0)[0])
            if len(pool.rows) == len(before.rows):
                return pool

    def _worth_remembering(self, sample: Ints, factor: Values) -> float:
        """A sensitivity that enough rows exceed, going by a sample. It spares sorting the rest."""
        above = max(LEAST_IN_SAMPLE, self.size // 4 * self.remembered // self.rows.count)
        if self.rows.is_chunked or above >= len(sample):
            return 0.0
        return SINGLE_MARGIN * float(np.sort(self._sensitivities(sample, factor))[-above - 1])

    def _sensitivities(self, indices: Ints, factor: Values) -> Floats:
        return (
            self.whitening.squared_norms(self.rows.take(indices), factor, 0.0)
            if len(indices)
            else np.zeros(0)
        )

    def improving_rows(
        self, pool: NewtonMaster, working: Ints, weights: Floats, margin: float
    ) -> Ints:
        """Rows that would improve the design, with some that nearly would; or none."""
        if self.rows.count <= WHOLE_POOLS * self.size or self.context.expired():
            return pool.rows[:0]
        expansion = self.expand(pool.features[working], weights)
        level = support(expansion.sensitivities(pool.features), pool.upper).level + margin
        if self.left_out is not None and self.left_out.largest(expansion.factor) <= level:
            found = np.setdiff1d(self.left_out.runners_up, pool.rows, assume_unique=True)
            keys = self._sensitivities(found, expansion.factor)
            best = top(keys, min(self.size, 1 + int(np.sum(keys > (1 - NEAR) * level))))
            return found[best] if (keys > level).any() else found[:0]
        found, keys = self._price(expansion.factor, level, (1 - NEAR) * level, pool.rows[working])
        return found if not np.isin(found[keys > level], pool.rows).all() else found[:0]

    def _allowed(self, indices: Ints) -> Ints:
        return indices if self.upper is None else indices[self.upper[indices] > 0]

    def _price(
        self, factor: Values, level: float, least: float, used: Ints | None = None
    ) -> tuple[Ints, Floats]:
        """One pass: a sample of the rows with a sensitivity above ``level``, then the next best."""
        self.context.progress.step(f"pricing {self.rows.count} points")
        whitening, draws = self.whitening, 1 - self.context.rng.random(2 * BLOCK_ROWS)

        def priority(block: Values, first: int, *allowed: Values) -> Floats:
            sensitivities = whitening.screened_norms(block, factor, level)
            if allowed:
                sensitivities *= allowed[0]
            # The offset differs from block to block, so that periodic data meet no periodic draws.
            return priorities(sensitivities, level, draws[first % (BLOCK_ROWS - 3) :][: len(block)])

        masks = [] if self.upper is None else [self.upper > 0]
        if masks and used is not None:
            masks[0][used] = False  # A row at its cap is above the level, but has nothing to add.
        found, keys = self.rows.largest(priority, self.remembered, least, *masks)
        if whitening.sifts_closely:
            # No key is below its row's sensitivity.
            bound = keys.min() if len(keys) == self.remembered else least
            self.left_out = _LeftOut(found, factor, bound / SINGLE_MARGIN)
        best = top(keys, self.size)
        return found[best], keys[best]
