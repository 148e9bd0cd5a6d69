"""What a rule and a sample both miss of a prior: its faces, corners and tails.

A function is followed along chords, from points far out to the nearest nodes. On so short a way a
smooth one is a polynomial of low degree. A step or a kink shows in the last Chebyshev coefficients,
and moves the mean by at most its size times the mass beyond it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import spatial

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.outskirts import outskirts
from cvxdesign.errors import InvalidInput

_SEED, _CHORDS = 2**89 - 1, 128
# A chord runs past its node, since a kink at its very end would not show.
_REACH = 1.5
# Chebyshev's extreme points on a chord. A step between any two of them adds at least 1 / (2 · 8) of
# its height to the last coefficient.
_DEGREE = 8
_SHARES = (1 - np.cos(np.arange(_DEGREE + 1) * math.pi / _DEGREE)) / 2
_LAST_TERMS = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _SHARES - 1, _DEGREE))[-2:]
# Pieces of a rough chord, as parts of the way from its outer end. A step on one has so much less
# mass beyond it, and a singularity at the end is smooth on all but the last. They overlap, so that
# no kink falls between two.
_TOPS = 0.1 ** np.arange(7)
_BOTTOMS = np.append(_TOPS[:-1] / 16, 0.0)
# An error in a mean logarithm that no tolerance notices.
_NEGLIGIBLE = 1e-9
# In a tail, a value of zero is taken for an underflow.
_LEAST_LOG = math.log(np.finfo(float).tiny)


def missed_at_edge(
    prior: Domain, rule: Rule, logs_at: Callable[[Floats], Floats], most_mass: float
) -> float:
    """An estimate of the rule's error in the mean of logarithms, from steps beyond its nodes.

    A part of the prior with more than ``most_mass`` is left for a sample to measure.
    """
    ends = outskirts(prior, _CHORDS, np.random.default_rng(_SEED))
    spans = np.ptp(np.vstack([rule.points, ends]), axis=0).clip(1e-300)
    nearest = spatial.KDTree(rule.points / spans).query(ends / spans)[1]
    ways = _REACH * (rule.points[nearest] - ends)
    # Less mass lies beyond a Gauss node than on it (Chebyshev, Markov and Stieltjes), and a whole
    # face of nodes may stand before the same step.
    masses = rule.weights[nearest] * len(rule.weights) ** (1 - 1 / prior.dim)
    logs = _along(prior, logs_at, ends[:, None] + _SHARES[:, None] * ways[:, None])
    is_rough = ~(_steps(logs) * masses <= _NEGLIGIBLE)
    if not is_rough.any():
        return 0.0
    shares = _BOTTOMS[:, None] + np.outer(_TOPS - _BOTTOMS, _SHARES)
    pieces = ends[is_rough, None, None] + shares[..., None] * ways[is_rough, None, None]
    logs = _along(prior, logs_at, pieces.reshape(-1, _DEGREE + 1, prior.dim))
    logs = logs.reshape(pieces.shape[:3])
    if prior._is_bounded and (logs[:, :-1] == -math.inf).any():
        return math.inf
    beyond = np.minimum(np.outer(masses[is_rough], _TOPS), most_mass)
    return float(np.nanmax(_steps(logs) * beyond, initial=0.0))


def _steps(logs: Floats) -> Floats:
    """For each chord, at least the height of a step on it."""
    return 2 * _DEGREE * np.abs(np.maximum(logs, _LEAST_LOG) @ _LAST_TERMS.T).max(axis=-1)


def _along(prior: Domain, logs_at: Callable[[Floats], Floats], chords: Floats) -> Floats:
    """The values on each chord; no numbers if it leaves the prior or the model's range."""
    points = chords.reshape(-1, prior.dim)
    try:
        if prior.contains(points).all():
            return logs_at(points).reshape(len(chords), -1)
    except InvalidInput:
        pass
    if len(chords) == 1:
        return np.full(chords.shape[:2], np.nan)
    return np.vstack([_along(prior, logs_at, half) for half in np.array_split(chords, 2)])
