"""The variance of a prediction over the region: its mean, its largest value and its spread."""

from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.rows import top
from cvxdesign.domains.finite import as_finite
from cvxdesign.domains.peaks import Survey, climb
from cvxdesign.experiment.appraisal.model import CodedModel
from cvxdesign.experiment.criteria import Setting
from cvxdesign.experiment.criteria.mean_variance import MeanVariance
from cvxdesign.spaces.given import given_rows

# Enough for a smooth curve of quantiles, each within about 1% of the region.
_SAMPLE_SIZE = 4096
FRACTIONS = np.linspace(0, 1, 201)
# The search for the largest variance: its starts, and the values that it tries for a coordinate.
_STARTS, _TRIED_QUANTILES, _MOST_SWEEPS = 32, np.linspace(0, 1, 9), 8
# Newton's method takes dim² values a step, so in more coordinates the sweeps have the last word.
_MOST_CLIMBED = 10


class Prediction:
    """``root @ root.T`` is the covariance of the model's coefficients."""

    def __init__(self, model: CodedModel, root: Floats) -> None:
        self._model, self._root, self._domain = model, root, model.space.domain

    def at(self, points: Floats) -> Floats:
        """The variance at points of the domain, summed over their responses."""
        return self._of_rows(self._model.rows(points))

    def mean(self) -> tuple[float, str]:
        """The mean in the domain's measure, and what it is over."""
        model, domain = self._model, self._domain
        if (given := given_rows(model.space)) is not None:
            return float(self._of_rows(model.coded(given)).sum()), "the measure of the given gram"
        if domain.is_finite:
            mean = as_finite(domain).weights @ self._on_cover
            return float(mean), f"the {len(model.cover)} candidates"
        space, survey = model.space, Survey(domain, model.space.dimension)
        average = MeanVariance.build(Setting(space, model.whitening, None, space.rows, survey))
        root = average.unit * average.weighting.conj().T @ model.from_whitened @ self._root
        where = "a sample of the region" if average.is_sampled else "the region"
        return float(np.linalg.norm(root)) ** 2, where

    @cached_property
    def largest(self) -> float:
        """Exact on a finite domain. On another it is the best of a search, and may be too low."""
        domain = self._domain
        if domain.is_finite:
            return float(self._on_cover.max())
        starts = top(self._on_cover, _STARTS)
        points, values = self._swept(self._model.cover[starts], self._on_cover[starts])
        if domain.dim <= _MOST_CLIMBED and domain.tangents(points).any():
            values = climb(domain, self.at, domain.tangents, np.unique(points, axis=0))[1]
        return float(values.max())

    def quantiles(self) -> Floats:
        """The variance that is not exceeded on each of the ``FRACTIONS`` of the region."""
        if self._domain.is_finite:
            values, masses = self._on_cover, as_finite(self._domain).weights
        else:
            values = self.at(self._domain.sample(_SAMPLE_SIZE, np.random.default_rng(0)))
            masses = np.full(len(values), 1 / len(values))
        order = np.argsort(values)
        found = np.searchsorted(np.cumsum(masses[order]), FRACTIONS[:-1])
        return np.append(values[order[found]], self.largest)

    def _swept(self, points: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The points after moves of one coordinate at a time, which can change levels too."""
        tried = np.quantile(self._model.cover, _TRIED_QUANTILES, axis=0, method="nearest")
        everyone = np.arange(len(points))
        for _ in range(_MOST_SWEEPS):
            before = values
            for axis in range(self._domain.dim):
                settings = np.unique(tried[:, axis])
                trials = np.repeat(points[:, None], len(settings) + 1, axis=1)
                trials[:, 1:, axis] = settings
                flat = trials.reshape(-1, self._domain.dim)
                found = np.zeros(len(flat))
                if (inside := self._domain.contains(flat)).any():
                    found[inside] = self.at(flat[inside])
                by_start = found.reshape(len(points), -1)
                points, values = trials[everyone, by_start.argmax(axis=1)], by_start.max(axis=1)
            if np.allclose(values, before, atol=0):
                break
        return points, values

    @cached_property
    def _on_cover(self) -> Floats:
        return self._of_rows(self._model.cover_rows)

    def _of_rows(self, rows: Floats) -> Floats:
        variances = ((rows @ self._root) ** 2).sum(axis=1)
        return variances.reshape(-1, self._model.space.responses).sum(axis=1)
