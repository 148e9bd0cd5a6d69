"""Looking for what a regular rule would miss: kinks, layers and peaks.

Probes are a randomly shifted Kronecker sequence, the corners, and points at every scale of
distance from faces, corners and other landmarks. Each is the start of five points in a row, whose
fourth difference is tiny where the functions are smooth. Integration is made to pass through the
probes where it is not: the breakpoints. Inside a bump that is smooth up to its rim, short rows
show nothing. So long rows are tried too, and those that stand out are covered with short ones.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.domains.cubes import Cubes
from cvxdesign.spaces.cubature.integrand import Evaluate, finite_values

# Rows of probes grow with the number of axes, up to a cap that keeps the survey cheap.
_PROBES_PER_AXIS, _MOST_PROBES = 512, 8192
# Corners are probed since functions peak there, but their number doubles with each dimension.
_MOST_CORNERS = 2**13
# Probes stay this part of the width from the boundary, where functions may be singular.
_MARGIN = 2.0**-46
# The spacing in a row of five, as a part of the width. Its fourth power is near rounding.
_STEP = 4e-4
# A long row has steps of this many short ones. It is suspect at this many times the median, for a
# wrong suspicion costs little. The worst rows of so many functions are always covered.
_LONG, _SUSPECT, _MOST_COVERED = 64, 10, 4
# A kink along each of eight axes, and two features besides.
_MOST_PLANES = 10
# It vanishes on cubics, so over a short row it is large only at a kink, a jump or a sharp peak.
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
# A difference stands out at this many times the median, or the rounding error.
_STANDS_OUT = 1000
# A breakpoint adds panels to every axis of a product, but only a few nodes to a single line.
_MOST_BREAKPOINTS, _MOST_BREAKPOINTS_ON_A_LINE = 12, 256
# Random trials in each step towards a peak, and a bound on the steps.
_TRIALS, _MOST_STEPS = 96, 60


class Probes(NamedTuple):
    """Places in cells, as parameters and as points, and the functions' values there."""

    cells: Ints
    t: Floats
    points: Floats
    values: Values

    def take(self, rows: Ints | slice) -> "Probes":
        return Probes(self.cells[rows], self.t[rows], self.points[rows], self.values[rows])

    def plus(self, other: "Probes") -> "Probes":
        return Probes(*map(np.concatenate, zip(self, other, strict=True)))


def inside(cubes: Cubes, t: Floats) -> Floats:
    """The parameters, kept just off the boundary."""
    margin = np.maximum(_MARGIN * cubes.width, np.spacing(np.maximum(-cubes.low, cubes.high)))
    return np.clip(t, cubes.low + margin, cubes.high - margin)


def corners(cubes: Cubes, count: int, rng: np.random.Generator) -> Floats:
    """All corners of the box of parameters, or ``count`` of them with the lowest and highest."""
    if 2**cubes.order <= count:
        is_high = np.array(list(itertools.product([False, True], repeat=cubes.order)))
    else:
        is_high = rng.random((count, cubes.order)) < 0.5
        is_high[0], is_high[-1] = False, True
    return np.where(is_high, cubes.high, cubes.low)


def probe(cubes: Cubes, evaluate: Evaluate, cells: Ints, t: Floats) -> Probes:
    """The functions at these parameters."""
    t = inside(cubes, t)
    return Probes(cells, t, *finite_values(cubes, evaluate, cells, t))


def survey(cubes: Cubes, evaluate: Evaluate, width: int, rng: np.random.Generator) -> Probes:
    """Rows of five probes, enough to tell which of ``width`` functions are independent."""
    count = max(min(_PROBES_PER_AXIS * cubes.order, _MOST_PROBES), 2 * width)
    cells, bulk = cubes.spread(_kronecker(count, cubes.order, rng), rng)
    tips = corners(cubes, max(_MOST_CORNERS // len(cubes.shares), 4), rng)
    marks = cubes.landmarks()
    half = count // 2
    targets = tips[rng.integers(len(tips), size=half)]
    targets[::4] = marks[rng.integers(len(marks), size=len(targets[::4]))]
    targets[1::8] = tips[0]
    # One distance for all the coordinates that are near: a face, an edge or a corner.
    distances = _MARGIN ** (rng.random((half, 1)) ** 2)
    is_near = rng.random(targets.shape) < rng.choice([1 / cubes.order, 0.5, 1], (half, 1))
    graded = np.where(is_near, targets + distances * (bulk[:half] - targets), bulk[:half])
    every = np.repeat(np.arange(len(cubes.shares)), len(tips))
    cells = np.concatenate([cells, cells[:half], every, np.zeros(len(marks), dtype=np.int64)])
    t = np.vstack([bulk, graded, np.tile(tips, (len(cubes.shares), 1)), marks])
    return rows_of_five(cubes, evaluate, cells, t, rng)


def rows_of_five(
    cubes: Cubes,
    evaluate: Evaluate,
    cells: Ints,
    t: Floats,
    rng: np.random.Generator,
    step: float = _STEP,
) -> Probes:
    """Five evenly spaced probes from each place inwards."""
    t = inside(cubes, t)
    steps = step * cubes.width * np.where(t < cubes.low + cubes.width / 2, 1, -1)
    return _in_rows(cubes, evaluate, cells, t, steps * rng.uniform(0.5, 1, t.shape))


def long_rows(cubes: Cubes, evaluate: Evaluate, rng: np.random.Generator) -> Probes:
    """Rows of five probes that are far apart, all over the domain."""
    count = min(_PROBES_PER_AXIS * cubes.order, _MOST_PROBES)
    cells, t = cubes.spread(_kronecker(count, cubes.order, rng), rng)
    return rows_of_five(cubes, evaluate, cells, t, rng, _LONG * _STEP)


def covering_rows(
    cubes: Cubes, evaluate: Evaluate, rows: Probes, basis: Callable[[Values], Values], noise: float
) -> Probes | None:
    """The roughest short row on each of a few long ``rows`` that stand out, if any does.

    ``evaluate`` gives the functions, ``basis`` makes them of about unit size.
    """
    differences, rounding = _differences(basis(rows.values), noise)
    usual = np.maximum(_SUSPECT * np.median(differences, axis=0), _STANDS_OUT * rounding[:, None])
    excess = differences / usual
    odd = np.flatnonzero(excess.max(axis=1) > 1)
    if not len(odd):
        return None
    worst = np.unique(excess[odd].argmax(axis=0))[:_MOST_COVERED]
    varied = _one_for_each_plane(rows.t[5 * odd], rows.t[5 * odd + 4], excess[odd].max(axis=1))
    first = 5 * odd[np.union1d(worst, varied)]
    steps = (rows.t[first + 1] - rows.t[first]) / _LONG
    offsets = np.arange(0, 4 * _LONG - 3, 2)
    t = (rows.t[first, None] + offsets[:, None] * steps[:, None]).reshape(-1, cubes.order)
    cells, steps = np.repeat(rows.cells[first], len(offsets)), np.repeat(steps, len(offsets), 0)
    short = _in_rows(cubes, evaluate, cells, t, steps)
    roughness = _differences(basis(short.values), noise)[0].max(axis=1).reshape(len(first), -1)
    roughest = len(offsets) * np.arange(len(first)) + roughness.argmax(axis=1)
    return short.take((5 * roughest[:, None] + np.arange(5)).ravel())


def _one_for_each_plane(starts: Floats, ends: Floats, roughness: Floats) -> list[int]:
    """A few segments: of all that cross one plane of constant parameter, only the roughest.

    Many meet a kink along such a plane, and would crowd out the one that meets a small bump.
    """
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    left, chosen = np.arange(len(low)), list[int]()
    while len(left) and len(chosen) < _MOST_PLANES:
        lows, highs = np.sort(low[left].T), np.sort(high[left].T)
        passed = np.array([np.searchsorted(*pair) for pair in zip(highs, lows, strict=True)])
        crossings = np.arange(len(left)) - passed
        axis, place = np.unravel_index(crossings.argmax(), crossings.shape)
        crosses = (low[left, axis] <= lows[axis, place]) & (lows[axis, place] <= high[left, axis])
        chosen.append(int(left[crosses][roughness[left[crosses]].argmax()]))
        left = left[~crosses]
    return chosen


def _in_rows(cubes: Cubes, evaluate: Evaluate, cells: Ints, t: Floats, steps: Floats) -> Probes:
    rows = t[:, None] + np.arange(5)[:, None] * steps[:, None]
    return probe(cubes, evaluate, np.repeat(cells, 5), rows.reshape(-1, cubes.order))


def breakpoints(
    cubes: Cubes, rows: Probes, values: Values, noise: float, smooth: float | None = None
) -> tuple[Probes, float]:
    """A few varied probes where the functions are not smooth, and the median fourth difference.

    ``values`` are those at the ``rows`` of five, in a basis of about unit size. ``smooth`` replaces
    the median, for rows that are not typical.
    """
    differences, rounding = _differences(values, noise)
    roughness = differences.max(axis=1)
    smooth = float(np.median(roughness)) if smooth is None else smooth
    odd = np.flatnonzero(roughness > _STANDS_OUT * np.maximum(smooth, rounding))
    if not len(odd):
        return rows.take(odd), smooth
    fives = values.reshape(-1, 5, values.shape[1])
    deviations = np.abs(fives[odd] - fives[odd].mean(axis=1, keepdims=True)).max(axis=2)
    found = rows.take(5 * odd + deviations.argmax(axis=1))
    most = _MOST_BREAKPOINTS_ON_A_LINE if cubes.order == 1 else _MOST_BREAKPOINTS
    chosen = np.unique(differences[odd].argmax(axis=0))[: most // 2].tolist()
    # The worst place of each function, and then the places farthest from those already chosen.
    places = found.points / np.ptp(rows.points, axis=0).clip(np.finfo(float).tiny)
    distances = np.min([squared_norms(places - places[row]) for row in chosen], axis=0)
    while len(chosen) < most and distances.max() > _STEP**2:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, squared_norms(places - places[chosen[-1]]))
    return found.take(np.array(chosen)), smooth


def _differences(values: Values, noise: float) -> tuple[Floats, Floats]:
    """The fourth differences of rows of five, and their rounding error in each row."""
    fives = values.reshape(-1, 5, values.shape[1])
    rounding = noise * np.maximum(np.abs(fives).max(axis=(1, 2)), 1)
    return np.abs(_FOURTH_DIFFERENCE @ fives), rounding


def climb(
    cubes: Cubes,
    evaluate: Evaluate,
    starts: Probes,
    objective: Callable[[Values], Floats],
    rng: np.random.Generator,
) -> tuple[Probes, Probes]:
    """From the far tail of a peak to near its top, by random steps of every scale.

    Returns the highest places, and all that were tried on the last step.
    """
    shape = (len(starts.t), _TRIALS, cubes.order)
    for _ in range(_MOST_STEPS):
        steps = rng.standard_normal(shape) * 10 ** rng.uniform(-5, -0.5, (*shape[:2], 1))
        steps[rng.random(shape) > max(2 / cubes.order, 0.3)] = 0
        steps[:, 0] = 0
        t = (starts.t[:, None] + steps * cubes.width).reshape(-1, cubes.order)
        tried = probe(cubes, evaluate, np.repeat(starts.cells, _TRIALS), t)
        reached = objective(tried.values).reshape(shape[:2])
        starts = tried.take(_TRIALS * np.arange(shape[0]) + reached.argmax(axis=1))
        if (reached.max(axis=1) / 2 <= reached[:, 0]).all():
            break
    return starts, tried


def _kronecker(count: int, order: int, rng: np.random.Generator) -> Floats:
    """Multiples of the square roots of primes, modulo 1 (Richtmyer), with a random shift."""
    primes = (n for n in itertools.count(2) if all(n % m for m in range(2, int(n**0.5) + 1)))
    generator = np.sqrt(list(itertools.islice(primes, order)))
    return (rng.random(order) + np.arange(count)[:, None] * generator) % 1
