"""Carathéodory's reduction of a discrete measure, by recursive grouping.

Among twice as many groups of atoms as there are moments, half can lose their weight. So each
round at least halves the atoms, at a cost that does not depend on how many there are.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Ints, Values
from cvxdesign.core.blocks import reuse_freed_memory
from cvxdesign.core.limits import require_memory
from cvxdesign.core.measure import RowMeasure
from cvxdesign.core.products import squared_norms
from cvxdesign.core.rows import Rows
from cvxdesign.core.sums import group_length, group_sums, is_nonnegative, pairwise_sum
from cvxdesign.solvers.caratheodory.active_set import settle
from cvxdesign.solvers.caratheodory.elimination import eliminate
from cvxdesign.solvers.caratheodory.halt import Halt, never

# ``step(rows, weights)`` gives weights with the same ``weights @ rows``, on fewer rows.
Step = Callable[[Floats, Floats], Floats]

# An atom with less than this part of every column's scale is dropped: the factor that would
# bring it up to the others could overflow.
_NEGLIGIBLE = 1e-40
# Distances that count as a dependence, as multiples of tol. The first that costs no more than
# half of tol is taken, so that columns which are dependent up to noise add no atom.
_DISTANCES = (100, 1, 0.01)
# Below this range rounding decides the rank; above it, a dependence means nothing.
LEAST_DISTANCE, _MOST_DISTANCE = 8 * EPS, 1e-3
# Up to this many columns a round costs more in calls than in arithmetic, so it keeps a quarter.
_NARROW = 100
# Up to this many entries the rows are reduced as they are: grouping them first saves nothing.
_FEW_ENTRIES = 2**13
# Scaling a constant column and the mass leaves them this far apart.
_SAME_COLUMN = 4 * EPS
# Arrays of group sums or of surviving atoms that exist at once.
_LIVE_ARRAYS = 3
# How closely ``reduce_support`` keeps each moment, relative to its scale.
_KEPT = 1e-13


def reduce_support(values: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """At most rank + 1 rows of ``values`` ``(M, k)``, with the same moments and the same mass."""
    measure = RowMeasure(Rows(values), weights)
    return recombine(measure, _KEPT, partial(eliminate, halt=never), never)


def recombine(measure: RowMeasure, tol: float, step: Step, halt: Halt) -> tuple[Ints, Floats]:
    """A few rows and weights that keep the mass, and each moment to ``tol`` of its own scale.

    One pass sums the rows in groups, where they are stored. Only those sums and the rows of the
    groups that survive come here: about √(rows × columns) of each.
    """
    # These arrays are scaled in place: mapping fresh memory costs more than the arithmetic.
    starts, sums, magnitudes = _summed_in_groups(measure)
    scales = magnitudes.sum(axis=0)
    if not np.isfinite(scales).all():
        measure.rows.require_finite()
    scales[scales == 0] = 1
    sums = _coordinates(sums, scales)
    target = pairwise_sum(sums)

    sizes = np.sqrt(squared_norms(_coordinates(magnitudes, scales)))
    finish = partial(_vertex, target=target, tol=tol, step=step, halt=halt)
    is_grouped = len(starts) < measure.rows.count
    if is_grouped:
        factors = _factors(sums, sizes, partial(halve, step=step, halt=halt))
        indices, factors = _members(starts, measure.rows.count, factors)
    else:
        indices, factors = starts, _factors(sums, sizes, finish)
    weights = factors * measure.weights_at(indices)

    if is_grouped and not halt():
        require_memory("the atoms of the surviving groups", len(indices), len(target))
        terms = _with_mass(np.ones(len(indices)), measure.rows.take(indices))
        terms *= weights[:, None]
        atoms = _coordinates(terms, scales)
        weights *= _factors(atoms, np.sqrt(squared_norms(atoms)), finish)
    weights = np.ldexp(weights, -measure.exponent)
    return indices[weights > 0], weights[weights > 0]


def halve(rows: Floats, weights: Floats, step: Step, halt: Halt) -> Floats:
    """Weights with the same ``weights @ rows``, on no more rows than there are columns.

    There are more if it is halted, or if ``step`` fails.
    """
    weights, width = weights.copy(), rows.shape[1]
    kept = np.flatnonzero(weights)
    groups_per_column = 4 if width <= _NARROW else 2
    while len(kept) > width and not halt():
        held = weights[kept]
        kept_rows = rows if len(kept) == len(rows) else rows[kept]
        length = group_length(math.ceil(len(kept) / (groups_per_column * width)))
        if length == 1:
            weights[kept] = step(kept_rows, held)
        else:
            masses = np.add.reduceat(held, np.arange(0, len(held), length))
            means = group_sums(held, kept_rows, length)
            means /= masses[:, None]
            weights[kept] *= np.repeat(step(means, masses) / masses, length)[: len(kept)]
        if weights[kept].all():
            break
        kept = np.flatnonzero(weights)
    return weights


def _vertex(
    rows: Floats, start: Floats, target: Floats, tol: float, step: Step, halt: Halt
) -> Floats:
    """Reduce to independent rows, and fit their weights to ``target`` again."""
    rows, target = _without_constants(rows, target)
    weights = halve(rows, start, step, halt)
    kept = np.flatnonzero(weights)
    if len(kept) > len(target):
        return weights
    few = rows[kept]
    for multiple in _DISTANCES:
        distance = min(max(multiple * tol, LEAST_DISTANCE), _MOST_DISTANCE)
        fitted = settle(few, target, weights[kept], distance, halt)
        if np.abs(fitted @ few - target).max() <= tol / 2:
            break
    weights[kept] = fitted
    return weights


def _without_constants(rows: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Drop columns that repeat the mass. The rest often has full rank, which spares a QR."""
    masses = rows[:, :1]
    is_needed = np.asarray((np.abs(rows - masses) > _SAME_COLUMN * masses).any(axis=0))
    is_needed[0] = True
    return (rows, target) if is_needed.all() else (rows.compress(is_needed, 1), target[is_needed])


def _factors(terms: Floats, sizes: Floats, reduce: Step) -> Floats:
    """What to multiply each term by. ``reduce`` sees them, overwritten, as ``sizes`` times rows."""
    sizes = np.where(sizes > _NEGLIGIBLE, sizes, 0)
    divisors = np.maximum(sizes, _NEGLIGIBLE)
    terms /= divisors[:, None]
    return reduce(terms, sizes) / divisors


class _GroupSums(NamedTuple):
    """First rows, Σ w·(1, row) and Σ w·|(1, row)|, for groups of consecutive rows."""

    starts: Ints
    sums: Values
    magnitudes: Floats


def _summed_in_groups(measure: RowMeasure) -> _GroupSums:
    count, width = measure.rows.count, measure.rows.width * (1 if measure.rows.is_real else 2) + 1
    # This balances the sums against the rows of the surviving groups, and divides a block.
    length = 2 ** round(math.log2(max(count / width, 1)) / 2)
    if count * width <= _FEW_ENTRIES:
        length = 1
    require_memory("the sums of the groups of atoms", count // length, width)
    reuse_freed_memory(_LIVE_ARRAYS * 8 * width * max(count // length, width * length))
    parts = measure.map_blocks(partial(_block_groups, length))
    return _GroupSums(*map(np.concatenate, zip(*parts, strict=True)))


def _block_groups(length: int, block: Values, first: int, weights: Floats) -> _GroupSums:
    starts = np.arange(0, len(block), length)
    masses = np.add.reduceat(weights, starts)
    parts = [block] if is_nonnegative(block) else [np.abs(block), block]
    with np.errstate(all="ignore"):  # The rows may not have been checked yet.
        totals = [_with_mass(masses, group_sums(weights, part, length)) for part in parts]
    return _GroupSums(first + starts, sums=totals[-1], magnitudes=totals[0])


def _with_mass(masses: Floats, sums: Values) -> Values:
    return np.concatenate([masses[:, None], sums], axis=1)


def _coordinates(sums: Values, scales: Floats) -> Floats:
    """Real and imaginary parts side by side, each over its column's scale. Overwrites real sums."""
    if np.iscomplexobj(sums):
        return np.hstack([sums.real / scales, sums.imag[:, 1:] / scales[1:]])
    sums /= scales
    return sums


def _members(starts: Ints, count: int, factors: Floats) -> tuple[Ints, Floats]:
    """The rows of the groups that have a factor, and that factor for each."""
    kept = np.flatnonzero(factors)
    lengths = np.diff(starts, append=count)[kept]
    offsets = np.repeat(starts[kept] - (np.cumsum(lengths) - lengths), lengths)
    return offsets + np.arange(len(offsets)), np.repeat(factors[kept], lengths)
