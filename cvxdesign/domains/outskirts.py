"""The places that a sample and a Gauss rule both miss: faces, corners, centres and far tails."""

import math
from collections.abc import Callable

import numpy as np

from cvxdesign.core.arrays import EPS, Floats
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.measure import measure_of
from cvxdesign.domains.sphere import Sphere

# The candidates of one factor, among which its outermost points are sought.
_CANDIDATES = 1024
# Random directions in which they are sought, and the steps and trials of a search along each.
_DIRECTIONS, _PUSHES, _TRIALS = 128, 64, 8
# This part of the points lies at landmarks.
_CENTRAL_SHARE = 0.1
# A chord of a sphere is this part of the way to a random point, so that its projection is smooth.
_SHORT_ARC = 0.2
# Points stay this part of the way inside, since a function may be singular on the boundary.
_MARGIN = 2.0**-40
# A product of singular functions would overflow in a corner of more factors than this.
_MOST_OUTLYING = 12
# The values that all the chords together may take.
_CHORD_VALUES = 2**18


def outskirts(domain: Domain, count: int, rng: np.random.Generator) -> Floats:
    """Points of which a few factors, or all, lie far out or central, at every scale of distance."""
    factors = _factors(domain)
    shares = rng.choice([2 / len(factors), 0.5, 1], count).clip(max=_MOST_OUTLYING / len(factors))
    pulls = np.where(rng.random(count) < 0.5, _MARGIN, _MARGIN ** (rng.random(count) ** 2))
    is_central = rng.random(count) < _CENTRAL_SHARE
    columns = []
    for factor in factors:
        inner, outer = factor.sample(count, rng), rng.choice(_outer_points(factor, rng), count)
        outer[is_central] = rng.choice(_landmarks(factor, outer), is_central.sum())
        pulled = np.nextafter(outer + pulls[:, None] * (inner - outer), inner)
        if factor.is_finite or isinstance(factor._underlying_set(), Sphere):
            pulled = outer
        is_outlying = (rng.random(count) < shares) & factor.contains(pulled)
        columns.append(np.where(is_outlying[:, None], pulled, inner))
    return np.hstack(columns)


def _outer_points(domain: Domain, rng: np.random.Generator) -> Floats:
    """The points that reach farthest along the axes and at random, and a few other candidates."""
    candidates = domain.candidates(_CANDIDATES, rng)
    spans = np.ptp(candidates, axis=0).clip(1e-300)
    axes = np.eye(domain.dim)
    directions = np.vstack([axes, -axes, rng.standard_normal((_DIRECTIONS, domain.dim))])
    farthest = candidates[(((candidates - candidates[0]) / spans) @ directions.T).argmax(axis=0)]
    others = rng.choice(candidates, _DIRECTIONS // 4)
    if domain._is_bounded and not domain.is_finite:
        others = domain.project(others + rng.standard_normal(others.shape) * spans / 2)
        if measure_of(domain._underlying_set()).cubes() is None:
            farthest = _pushed_out(domain, farthest, directions, spans, rng)
    return np.vstack([farthest, others])


def _pushed_out(
    domain: Domain, points: Floats, directions: Floats, spans: Floats, rng: np.random.Generator
) -> Floats:
    """As far in each direction as random steps go, on a set that is known by ``contains`` alone."""
    rows, lengths = np.arange(len(points)), np.full(len(points), 0.1)
    for _ in range(_PUSHES):
        steps = lengths[:, None, None] * rng.standard_normal((len(points), _TRIALS, domain.dim))
        trials = points[:, None] + steps * spans
        is_inside = domain.contains(trials.reshape(-1, domain.dim)).reshape(len(points), -1)
        gains = np.where(is_inside, (steps * directions[:, None]).sum(axis=2), 0)
        has_gained = gains.max(axis=1) > 0
        points = np.where(has_gained[:, None], trials[rows, gains.argmax(axis=1)], points)
        lengths *= np.where(has_gained, 1.2, 0.5)
    return points


def _landmarks(domain: Domain, outer: Floats) -> Floats:
    """Where a formula is likely to be special: the origin, the centre, or a sphere's poles."""
    if isinstance(domain._underlying_set(), Sphere):
        return np.vstack([np.eye(domain.dim), -np.eye(domain.dim)])
    return np.array([np.zeros(domain.dim), (outer.min(axis=0) + outer.max(axis=0)) / 2])


def roughest_chord(
    domain: Domain, function: Callable[[Floats], Floats], degree: int, rng: np.random.Generator
) -> tuple[float, Floats]:
    """How far beyond rounding a function is from polynomials of ``degree``, and where.

    It is fitted along chords from the bulk to the outskirts.
    """
    steps = 2 * degree
    t = np.cos(np.arange(steps + 1) * math.pi / steps)
    ends = outskirts(domain, _CHORD_VALUES // steps, rng)
    factors = _factors(domain)
    parts = np.split(ends, np.cumsum([factor.dim for factor in factors])[:-1], axis=1)
    chords = [_chords(f, part, (1 - t) / 2, rng) for f, part in zip(factors, parts, strict=True)]
    points = np.concatenate(chords, axis=2)
    starts = points[:, -1]
    values = function(points.reshape(-1, domain.dim)).reshape(len(points), -1)
    fit = np.linalg.qr(np.polynomial.chebyshev.chebvander(t, degree)).Q
    # Rounding a point changes a function of this degree by up to degree² units.
    spans = np.ptp(starts, axis=0)
    grain = EPS * (1 + np.max(np.abs(starts[:, spans > 0]) / spans[spans > 0], initial=0))
    rounding = degree**2 * grain * np.abs(values).max(axis=1, keepdims=True)
    misses = np.abs(values - values @ fit @ fit.T) - rounding
    chord, step = np.unravel_index(misses.argmax(), misses.shape)
    return float(misses[chord, step]), points[chord, step]


def _chords(domain: Domain, ends: Floats, shares: Floats, rng: np.random.Generator) -> Floats:
    """Shape ``(N, steps, dim)``, from each end to a random point, unless that leaves the set."""
    steps = shares[:, None] * (domain.sample(len(ends), rng) - ends)[:, None]
    if isinstance(domain._underlying_set(), Sphere):
        arcs = ends[:, None] + _SHORT_ARC * steps
        return arcs / np.linalg.norm(arcs, axis=2, keepdims=True)
    points = ends[:, None] + steps
    is_inside = domain.contains(points.reshape(-1, domain.dim)).reshape(len(ends), -1).all(axis=1)
    return np.where(np.reshape(is_inside, (-1, 1, 1)), points, ends[:, None])


def _factors(domain: Domain) -> list[Domain]:
    return [factor.domain for factor in measure_of(domain).factors()]
