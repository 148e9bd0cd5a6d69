"""The search of a continuous set of parameters for a scenario that suits a design less.

Against any rival ξ, the efficiency of w in the scenario θ is at most Φθ(w) / Φθ(ξ). Where ξ is
optimal for θ the two agree, and so do their slopes in θ. So the ratio is descended from each known
scenario that is worse than its neighbours, and from the worst of a fresh cover, whose rivals come
from the multiplicative algorithm (Silvey, Titterington and Torsney, 1978).
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.core.rows import top
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.peaks import climb, cover
from cvxdesign.experiment.scenarios.ensemble import Ensemble, sensitivities

_SEED = 2**107 - 1
_COVER_PER_AXIS, _MOST_COVER = 32, 192
# The most starts among the known scenarios, and among those of the cover.
_KNOWN_STARTS, _FRESH_STARTS = 8, 2
# A start may be this much better, in the logarithm, than the worst known scenario.
_PROMISING = 0.1
# The multiplicative algorithm's candidates and steps, which leave a loss of about one percent.
_GRID, _STEPS = 128, 40
# Tangents of the set are shortened to this part, within which the ratio is simple.
_FRAME = 0.1


class Descents(NamedTuple):
    """Where each descent began and ended, the logarithm of the ratio there, and its rival."""

    starts: Floats
    ends: Floats
    logs: Floats
    rivals: Sequence[Rule]


def worse_scenarios(ensemble: Ensemble, rule: Rule, optima: Sequence[Rule]) -> Descents:
    """``optima`` are feasible designs, one for each of the ensemble's scenarios."""
    parameters = ensemble.space.parameters
    assert isinstance(parameters, Domain)
    own = np.array([ensemble.among([row]).logs(one)[0] for row, one in enumerate(optima)])
    known = ensemble.logs(rule) - own
    starts = [(ensemble.scenarios[row], optima[row]) for row in _dips(ensemble.scenarios, known)]
    count = min(_COVER_PER_AXIS * parameters.dim, _MOST_COVER)
    scenarios = cover(parameters, count, np.random.default_rng(_SEED))
    fresh = Ensemble.of(ensemble.space, ensemble.base, scenarios)
    rivals, logs = _best_rivals(fresh, rule, optima)
    ratios = fresh.logs(rule) - logs
    lowest = top(-ratios, _FRESH_STARTS)
    starts += [(scenarios[row], rivals[row]) for row in lowest if ratios[row] < known.min()]

    def frames(at: Floats) -> Floats:
        return _FRAME * parameters.tangents(at)

    ends = [
        climb(parameters, partial(_loss, ensemble, rule, rival), frames, start[None])
        for start, rival in starts
    ]
    places, losses = map(np.concatenate, zip(*ends, strict=True))
    origins, used = zip(*starts, strict=True)
    with np.errstate(divide="ignore"):
        return Descents(np.array(origins), places, np.log(1 - losses), used)


def _loss(ensemble: Ensemble, rule: Rule, rival: Rule, scenarios: Floats) -> Floats:
    """1 − Φθ(w) / Φθ(ξ), and 0 where that is negative."""
    likely = np.vstack([rule.points, rival.points])
    tried = Ensemble.of(ensemble.space, ensemble.base, scenarios, likely)
    with np.errstate(invalid="ignore"):
        return 1 - np.exp(np.fmin(tried.logs(rule) - tried.logs(rival), 0.0))


def _dips(scenarios: Floats, logs: Floats) -> Ints:
    """The worst of the scenarios that are no better than their nearest neighbours."""
    spans = np.ptp(scenarios, axis=0)
    scaled = scenarios / np.where(spans > 0, spans, 1.0)
    distances = np.linalg.norm(scaled[:, None] - scaled, axis=2)
    nearest = np.argsort(distances, axis=1)[:, : 2 * scenarios.shape[1] + 1]
    is_dip = (logs <= logs[nearest].min(axis=1)) & (logs <= logs.min() + _PROMISING)
    rows = np.flatnonzero(is_dip)
    return rows[top(-logs[rows], _KNOWN_STARTS)]


def _best_rivals(fresh: Ensemble, rule: Rule, optima: Sequence[Rule]) -> tuple[list[Rule], Floats]:
    """For each scenario the best design at hand, and its logarithm of Φ."""
    table = np.array([fresh.logs(one) for one in optima])
    rivals, best = [optima[row] for row in table.argmax(axis=0)], table.max(axis=0)
    if fresh.base.allowed.is_restricted:
        return rivals, best
    candidates, rng = fresh.base.candidates, np.random.default_rng(_SEED)
    grid = candidates.take(rng.choice(candidates.count, min(candidates.count, _GRID), False))
    points = np.vstack([rule.points, grid])
    features = fresh.features(points)
    weights = np.full(features.shape[:2], 1 / len(points))
    for _ in range(_STEPS):
        roots, vectors = fresh.spectra(features, weights)
        if not roots.all():
            return rivals, best
        weights *= np.sqrt(sensitivities(features, fresh.gradients(roots, vectors)))
        weights /= weights.sum(axis=1, keepdims=True)
    logs = fresh.log_objectives(*fresh.spectra(features, weights))
    for row in np.flatnonzero(logs > best):
        rivals[row] = Rule(points, weights[row])
    return rivals, np.maximum(logs, best)
