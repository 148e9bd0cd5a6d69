"""Optimal weights on rows held in memory: solve on a working set, price the rest, and repeat."""

from dataclasses import dataclass

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Ints, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.rows import top
from cvxdesign.core.run import Run
from cvxdesign.criteria.bound import best_mean
from cvxdesign.solvers.newton.interior_point import optimal_weights
from cvxdesign.solvers.newton.slopes import Slope, SmoothCriterion

MAX_ROUNDS = 300
# Rounds at full accuracy without a better design, after which rounding is taken to have won.
STALLED_ROUNDS = 12
ADDED_PER_COLUMN = 3
SHORTLIST_PER_ADDED = 4
# A working set that is still changing is solved only to this part of the last gap.
ROUGHNESS = 0.05
# The caps of a first working set sum to this, if there are enough of them.
ROOM = 1.5
# A start with a variance this large, in a whitened basis, is as good as singular.
NEARLY_SINGULAR = 1e10


@dataclass(frozen=True, eq=False)
class Pool:
    """Some ``rows`` of the candidates, with their whitened features and their caps.

    Working sets and supports are positions in the pool.
    """

    criterion: SmoothCriterion
    rows: Ints
    features: Values
    upper: Floats | None

    def joined(self, other: "Pool") -> "Pool":
        """This pool followed by another."""
        rows = np.concatenate([self.rows, other.rows])
        caps = None if self.upper is None else np.append(self.upper, np.asarray(other.upper))
        return Pool(self.criterion, rows, np.vstack([self.features, other.features]), caps)

    def is_regular(self, weights: Floats) -> bool:
        """Whether these weights on the whole pool estimate every direction."""
        try:
            root = self.criterion.slope(self.features, weights).root
        except np.linalg.LinAlgError:
            return False
        return bool(squared_norms(root).sum() < NEARLY_SINGULAR)

    def first_working_set(self, run: Run) -> Ints:
        """A few rows of full rank, likely to carry a good design, with room under their caps."""
        basis = _spanning_rows(self.features)
        slope = self.criterion.slope(self.features[basis], np.full(len(basis), 1 / len(basis)))
        gains = slope.gains(self.features)
        gains[basis] = 0
        working = np.concatenate([basis, self._violators(slope, gains, 0, run)])
        if self.upper is None:
            return working
        return np.union1d(working, with_room(np.argsort(-gains), self.upper))

    def solve(
        self, working: Ints, weights: Floats | None, tol: float, run: Run
    ) -> tuple[Ints, Floats]:
        """The support and weights of a design within ``tol`` of the best on the pool."""
        accuracy, least_gap, stalled = max(tol / 2, ROUGHNESS), np.inf, 0
        for _ in range(MAX_ROUNDS):
            features = self.features[working]
            caps = None if self.upper is None else self.upper[working]
            weights = optimal_weights(self.criterion, features, caps, weights, accuracy, run)
            slope = self.criterion.slope(features, weights)
            gains = slope.gains(self.features)
            gap = best_mean(gains, self.upper)[0] - float(gains[working] @ weights)
            run.progress.step(f"newton on {len(working)} points, gap {gap:.0e}")
            support, is_accurate = weights > 0, accuracy <= tol / 2
            stalled += is_accurate
            if gap < least_gap or least_gap == np.inf:
                best, least_gap, stalled = (working[support], weights[support]), gap, 0
            if gap <= tol or stalled == STALLED_ROUNDS or run.expired():
                break
            excess = gains - best_mean(gains[working], caps)[1]
            excess[working] = 0
            added = self._violators(slope, excess, 0 if caps is None else support.sum(), run)
            if not len(added) and is_accurate:
                break
            # Halving at the least rules out cycles among rough solutions.
            accuracy = max(tol / 2, min(accuracy / 2, ROUGHNESS * gap) if len(added) else 0)
            working = np.concatenate([working[support], added])
            weights = np.concatenate([weights[support], np.zeros(len(added))])
        return best

    def _violators(self, slope: Slope, excess: Floats, capped: int, run: Run) -> Ints:
        """Rows with a positive excess, chosen in turn: each lowers the excess of those like it.

        A support that caps have spread over ``capped`` rows needs more of them at a time,
        and has a use for rows that are alike.
        """
        count = ADDED_PER_COLUMN * self.features.shape[1]
        rows = np.flatnonzero(excess > EPS**2)
        if len(rows) <= count or capped > SHORTLIST_PER_ADDED * count:
            return rows[top(excess[rows], max(count, capped))]
        keys = priorities(excess[rows], 0.0, 1 - run.rng.random(len(rows)))
        half = count * SHORTLIST_PER_ADDED // 2
        rows = rows[np.union1d(top(keys, half), top(excess[rows], half))]
        curvature, remaining = slope.curvature(self.features[rows]), excess[rows]
        curvature /= np.maximum(curvature.diagonal(), EPS**4)[:, None]
        chosen = []
        for _ in range(count):
            best = remaining.argmax()
            chosen.append(best)
            remaining -= max(remaining[best], 0) * curvature[best]
            remaining[best] = -np.inf
        return rows[chosen]


def priorities(gains: Floats, level: float, luck: Floats) -> Floats:
    """Keys whose largest are a sample of the gains above ``level``, in proportion to the excess.

    The very largest gains are neighbours on a fine grid; a sample reaches every peak. ``luck`` is
    uniform on (0, 1]. Gains that are not above the level are their own keys.
    """
    if not gains.max() > level:
        return gains
    return np.where(gains > level, level + (gains - level) / luck, gains)


def with_room(order: Ints, upper: Floats) -> Ints:
    """The first rows in ``order`` whose caps leave room for a design."""
    order = order[upper[order] > 0]
    return order[: np.searchsorted(np.cumsum(upper[order]), ROOM) + 1]


def _spanning_rows(features: Values) -> Ints:
    """A basis of the rows' span, chosen greedily for its volume."""
    width = features.shape[1]
    remaining = squared_norms(features)
    noise = width * EPS * remaining.max()
    basis = np.zeros((width, width), dtype=features.dtype)
    chosen = [int(remaining.argmax())]
    for step in range(width - 1):
        row = features[chosen[-1]].conj()
        row = row - (basis.conj() @ row) @ basis
        basis[step] = row / (np.linalg.norm(row) or 1.0)
        remaining -= np.abs(features @ basis[step]) ** 2
        if not remaining.max() > noise:
            break
        chosen.append(int(remaining.argmax()))
    return np.unique(chosen)
