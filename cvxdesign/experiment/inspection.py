"""A certificate's own search of a continuous domain, on other points and by other steps.

1. Cover the domain: its inside, its faces of every dimension, and every distance from them.
2. Where a function is large on few of those points, climb it alone: in a sensitivity, its tail
   would be lost among the other functions. Where one seems to depend on others, cover more densely.
   The rank is decided on all these points.
3. Climb a sensitivity from a number of starts that doubles with each dimension, and in more
   rounds while new peaks keep turning up. Hand the highest ends to Newton's method.

The seed is fixed, so that a design gets the same verdict every time.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.core.cutoff import stop_if_overdue
from cvxdesign.core.limits import require_memory
from cvxdesign.core.rows import Rows, top
from cvxdesign.core.whitening import whiten
from cvxdesign.domains.ascent import FIRST_STEP, Ascent, random_ascent
from cvxdesign.domains.chart import Objective
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.peaks import Survey
from cvxdesign.spaces.space import Space

# Neither the seed of the solvers' survey, nor one that users are likely to give.
_SEED = 2**89 - 1
_POINTS_PER_AXIS, _POINTS_PER_FUNCTION = 4096, 32
# The work stops growing at this dimension, and every corner of a box is listed up to the next.
_MOST_AXES, _MOST_CORNER_AXES = 8, 12
# A move of this many half-widths leaves the domain from anywhere in it.
_FAR = 4.0
_DECADES = 13
# Before a function is left out, it is sought among this many more values, or points at most.
_DENSE_VALUES, _DENSE_POINTS = 2**21, 2**16
# A function is narrow if its square is spread over less than this part of the cover.
_NARROW = 0.02
_MOST_NARROW, _STARTS_PER_NARROW, _NARROW_STEPS = 16, 24, 30
# Up to this dimension, neighbours in the cover are close enough to show its local maxima.
_WELL_COVERED = 2
_LEAST_STARTS, _MOST_STARTS, _STEPS = 64, 4096, 32
# For each axis, Newton's method finishes this many of the highest ends.
_POLISHED = 16
# A landscape is rugged if this many different peaks are within this part of the highest.
_RUGGED_PEAKS, _RUGGED_RANGE = 4, 0.1
# It is then searched until so many rounds in a row find no new peak within this part.
_IDLE_ROUNDS, _HIGH_RANGE, _MOST_ROUNDS = 3, 0.02, 8
_DRAWS_PER_START, _LONG_FIRST_STEP = 8, 0.05
# Ascents end within about this part of a peak's value.
_SAME_PEAK = 2e-4
# Every few steps, starts are dropped that have met, or that this many times their latest gain
# would not bring to the top.
_REVIEW, _PATIENCE = 4, 6.0
# Starts have met if they share one of this many cells along each axis, and this part of a value.
_CELLS, _SAME_VALUE = 24, 3e-3


class Inspection(Survey):
    """The points on which a certificate decides a space's rank, and its starts for a search."""

    def __init__(self, space: Space) -> None:
        super().__init__(space.domain, space.dimension)
        self.space = space

    @cached_property
    def points(self) -> Floats:
        """The cover, and the places where narrow functions are largest."""
        rng, width = np.random.default_rng(_SEED), self.space.dimension
        count = _POINTS_PER_AXIS * min(self._axes, _MOST_AXES) + _POINTS_PER_FUNCTION * width
        require_memory("the functions on a cover of the domain", count, width)
        points = np.vstack([_cover(self.domain, count, rng), self.space.landmarks()])
        values = self.space.values(points)
        if not values.any() or (whitening := whiten(Rows(values))).dependent:
            more = _cover(self.domain, min(_DENSE_VALUES // width + 8, _DENSE_POINTS), rng)
            points, values = np.vstack([points, more]), np.vstack([values, self.space.values(more)])
            if not values.any():
                return points
            whitening = whiten(Rows(values))
        # Whitening uncovers a narrow function that is added to wide ones, but blurs its tail.
        found = []
        views: list[tuple[Values, Callable[[Values], Values]]] = [
            (values * whitening.scale, np.asarray),
            (whitening.apply(values), whitening.apply),
        ]
        for seen, view in views:
            if len(narrow := _narrow_columns(seen)):
                found.append(self._extremes(points, seen[:, narrow], view, narrow, rng))
        return np.vstack([points, *found])

    def starts(self, objective: Objective, values: Floats, rank: int) -> Floats:
        """The highest distinct points that first-order steps reach from all over the cover."""
        count = _start_count(self._axes, rank)
        if self._axes <= _WELL_COVERED:
            rows = self._local_maxima(values)
            starts = self._highest(self.points[rows], values[rows], 4 * count)
            points, reached, _ = self._ascended(objective, starts, FIRST_STEP)
        else:
            points, reached = self._multistart(objective, values, count)
        ends = self._highest(points, reached, 2 * rank + _POLISHED * min(self._axes, _MOST_AXES))
        if type(self.domain).project is Domain.project:
            # That projection is oblique, so that gradient steps stall on the way into a corner.
            rng = np.random.default_rng(_SEED)
            return np.vstack([ends, random_ascent(self.domain, objective, ends[:_POLISHED], rng)])
        return ends

    def _multistart(
        self, objective: Objective, values: Floats, count: int
    ) -> tuple[Floats, Floats]:
        """Rounds of ascents from fresh points, for as long as they find high peaks that are new.

        Peaks are told apart by value alone, so that a ridge or a symmetry counts once.
        """
        rng = np.random.default_rng(_SEED + 1)
        rows = top(values, 2 * count)
        starts = self._highest(self.points[rows], values[rows], count // 2)
        starts = np.vstack([starts, self.points[rng.choice(len(values), count // 2)]])
        points, reached, peaks = self._ascended(objective, starts, FIRST_STEP)
        # Few peaks near the top mean a plain landscape, for which one round is enough.
        idle = 0 if len(_levels(peaks, _RUGGED_RANGE)) >= _RUGGED_PEAKS else _IDLE_ROUNDS
        for _ in range(_MOST_ROUNDS):
            if idle == _IDLE_ROUNDS:
                break
            fresh = self._drawn(_DRAWS_PER_START * count, rng)
            parts = blocks(len(fresh), self._functions)
            drawn = np.concatenate([objective(fresh[part]) for part in parts])
            rows = top(drawn, 2 * count)
            starts = self._highest(fresh[rows], drawn[rows], count)
            more, higher, found = self._ascended(objective, starts, _LONG_FIRST_STEP)
            known = _levels(peaks, _HIGH_RANGE)
            points, reached = np.vstack([points, more]), np.concatenate([reached, higher])
            peaks = np.concatenate([peaks, found])
            is_new = ~np.isin(_levels(peaks, _HIGH_RANGE), [known - 1, known, known + 1])
            idle = 0 if is_new.any() else idle + 1
        return points, reached

    def _drawn(self, count: int, rng: np.random.Generator) -> Floats:
        inside = self.domain.sample(count, rng)
        return np.vstack(
            [inside[: count // 4], _on_faces(self.domain, inside[count // 4 :], rng)[0]]
        )

    def _highest(self, points: Floats, values: Floats, count: int) -> Floats:
        distinct = self._distinct(points, values)
        return points[distinct[:count]]

    def _ascended(
        self, objective: Objective, starts: Floats, first_step: float
    ) -> tuple[Floats, ...]:
        """Where the starts end, their values, and the values of those that came to rest."""
        parts = blocks(len(starts), (self._axes + 2) * (self._functions + self.domain.dim))
        ends = [self._ascent(objective, starts[part], first_step) for part in parts]
        return tuple(map(np.concatenate, zip(*ends, strict=True)))

    def _ascent(
        self, objective: Objective, starts: Floats, first_step: float
    ) -> tuple[Floats, ...]:
        ascent = Ascent(self.domain, lambda points, _: objective(points), starts, first_step)
        is_at_rest = np.ones(len(starts), bool)
        before = ascent.values.copy()
        for step in range(1, _STEPS + 1):
            ascent.step()
            if step % _REVIEW == 0:
                hopes = ascent.values + _PATIENCE * (ascent.values - before)
                kept = self._distinct(ascent.points, ascent.values)
                if step > _REVIEW:  # Until then, the steps were still growing.
                    kept = kept[hopes[kept] >= ascent.values.max()]
                dropped = np.setdiff1d(ascent.active, kept)
                is_at_rest[dropped] = (before >= ascent.values * (1 - _SAME_PEAK))[dropped]
                ascent.active, before = np.intersect1d(ascent.active, kept), ascent.values.copy()
            if not len(ascent.active):
                break
        return ascent.points, ascent.values, ascent.values[is_at_rest]

    def _extremes(
        self,
        points: Floats,
        seen: Values,
        view: Callable[[Values], Values],
        columns: Ints,
        rng: np.random.Generator,
    ) -> Floats:
        """Local maxima in size of these columns of ``view(values)``, ``seen`` at the points."""
        count, starts = _STARTS_PER_NARROW * min(self._axes, _MOST_AXES), []
        for sizes in np.abs(seen).T:
            anywhere = rng.choice(np.flatnonzero(sizes), count - count // 4)
            starts += [top(sizes, count // 4), anywhere]

        def log_size(trials: Floats, owners: Ints) -> Floats:
            stop_if_overdue()
            values = self.space.values(trials)
            with np.errstate(all="ignore"):
                sizes = np.abs(view(values)[np.arange(len(trials)), columns[owners // count]])
            return np.log(np.nan_to_num(sizes) + np.finfo(float).smallest_subnormal)

        ascent = Ascent(self.domain, log_size, points[np.concatenate(starts)], FIRST_STEP)
        for _ in range(_NARROW_STEPS):
            if len(ascent.active):
                ascent.step()
        return _without_repeats(ascent.points)

    def _distinct(self, points: Floats, values: Floats) -> Ints:
        """The highest of each group of points that are close in place and value, highest first."""
        order = np.argsort(-values, kind="stable")
        low, spans = self._extent
        levels = values / (_SAME_VALUE * values.max(initial=0.0) or 1.0)
        keys = np.column_stack([(points - low) * (_CELLS / spans), levels]).round()
        return order[_first_of_each(keys[order])]

    @cached_property
    def _extent(self) -> tuple[Floats, Floats]:
        spans = np.ptp(self.points, axis=0)
        return self.points.min(axis=0), np.where(spans > 0, spans, 1.0)

    @cached_property
    def _axes(self) -> int:
        return self.domain.tangents(self.domain.sample(1, np.random.default_rng(_SEED))).shape[2]


def inspection_cost(axes: int, rank: int) -> int:
    """About how many evaluations an inspection takes to find its ``starts``."""
    return _start_count(axes, rank) * (axes + 2) * _STEPS


def _start_count(axes: int, rank: int) -> int:
    count = min(_LEAST_STARTS * 2**axes + 4 * rank, _MOST_STARTS)
    if axes > _MOST_AXES:  # A step costs about the square of the dimension.
        return max(count * _MOST_AXES**2 // axes**2, _LEAST_STARTS)
    return count


def _cover(domain: Domain, count: int, rng: np.random.Generator) -> Floats:
    """At least about ``count`` points: inside, on faces, and close to them."""
    inside = domain.sample(count // 2, rng)
    some = inside[: count // 8]
    faces, signs = _on_faces(domain, some, rng)
    k = signs.shape[1]
    depths = 10 ** rng.uniform(-_DECADES, 0, (len(some), 1))
    layers = domain.project(faces + depths * domain.displacement(faces, some))
    # Layers that meet in a corner need not be equally thick.
    uneven = _moved(domain, faces, -signs * 10 ** rng.uniform(-_DECADES, 0, signs.shape))
    if k <= _MOST_CORNER_AXES:
        signs = 1.0 - 2 * (np.arange(2**k)[:, None] >> np.arange(k) & 1)
    corners = _moved(domain, np.resize(inside, (len(signs), domain.dim)), _FAR * signs)
    # In one or two dimensions a grid leaves much smaller gaps than random points do.
    regular = domain.candidates(2 * count // k if k <= _WELL_COVERED else count // 8, rng)
    outer = np.vstack([regular, faces, layers, uneven, corners])
    return np.vstack([inside, _without_repeats(outer)])


def _on_faces(domain: Domain, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The points moved onto faces of every dimension, and the side taken on each axis."""
    k = domain.tangents(points[:1]).shape[2]
    signs = rng.choice([-1.0, 1.0], (len(points), k))
    # Leaving along j axes, a point is projected onto a face that has j dimensions fewer.
    leaves = rng.random(signs.shape).argsort(axis=1) <= rng.integers(k, size=(len(points), 1))
    return _moved(domain, points, np.where(leaves, _FAR * signs, 0.0)), signs


def _levels(peaks: Floats, depth: float) -> Floats:
    """The distinct values within this part of the highest, as whole numbers on a log scale."""
    high = peaks[peaks > (1 - depth) * peaks.max(initial=0.0)]
    return np.unique(np.rint(np.log(high) / _SAME_PEAK))


def _moved(domain: Domain, points: Floats, steps: Floats) -> Floats:
    return domain.project(points + np.einsum("ndk,nk->nd", domain.tangents(points), steps))


def _narrow_columns(matrix: Values) -> Ints:
    """The columns whose squares are spread over the fewest rows."""
    squares = np.abs(matrix) ** 2
    with np.errstate(all="ignore"):  # A column of zeros gets NaN, and is not chosen.
        spread = squares.sum(axis=0) ** 2 / np.einsum("ij,ij->j", squares, squares) / len(matrix)
    narrow = np.flatnonzero(spread < _NARROW)
    return narrow[top(-spread[narrow], _MOST_NARROW)]


def _without_repeats(points: Floats) -> Floats:
    return points[_first_of_each(points)]


def _first_of_each(rows: Floats) -> Ints:
    """Comparing rows as bytes is several times as fast as ``np.unique`` along an axis."""
    keys = np.ascontiguousarray(rows + 0.0).view(f"V{8 * rows.shape[1]}")[:, 0]
    return np.sort(np.unique(keys, return_index=True)[1])
