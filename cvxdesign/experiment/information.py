"""What a point contributes to an experiment, and what the runs already made have contributed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import Floats, Rule, Values
from cvxdesign.core.cutoff import stop_if_overdue
from cvxdesign.core.responses import stacked
from cvxdesign.core.whitening import Whitening
from cvxdesign.domains.chart import star
from cvxdesign.experiment.moment_map import MomentMap
from cvxdesign.experiment.spectrum import WIDE, Spectrum
from cvxdesign.spaces.space import Space

# A step, as a part of the domain's width, that shows how fast the functions change.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Information:
    """Each response at a point x has a whitened row f(x), and adds f* f to M.

    Attributes
    ----------
    existing
        The runs already made, as points with repeats.
    new_runs
        How many runs the design stands for, beside those.
    """

    space: Space
    whitening: Whitening
    existing: Floats | None = None
    new_runs: int = 1

    @property
    def rank(self) -> int:
        """The dimension of the span."""
        return self.whitening.rank

    @property
    def mass(self) -> float:
        """The weight of the new and the existing runs together, where the new ones have 1."""
        return 1.0 if self.existing is None else 1 + len(self.existing) / self.new_runs

    @cached_property
    def moments(self) -> MomentMap:
        """The map from weights to M."""
        if self.existing is None:
            return MomentMap(np.zeros((0, self.rank)))
        return MomentMap(stacked(self.features(self.existing)) / np.sqrt(self.new_runs))

    @property
    def missing_rank(self) -> int:
        """How many directions the existing runs leave for the design to span."""
        if self.existing is None:
            return self.rank
        return self.rank - int(np.linalg.matrix_rank(self.moments.fixed_rows))

    @property
    def fewest_points(self) -> int:
        """No design of fewer points spans those directions."""
        return math.ceil(self.missing_rank / self.space.responses)

    def features(self, points: Floats) -> Values:
        """The whitened rows of any points of the domain."""
        stop_if_overdue()
        return self.whitening.apply(self.space.values(points))

    def jet(self, points: Floats) -> tuple[Values, Values]:
        """Those rows, and their derivatives, whose second axis is that of the coordinates."""
        values, gradients = self.space.jet(points)
        features = self.whitening.apply(values)
        slopes = self.whitening.apply(gradients.mT.reshape(-1, values.shape[1]))
        return features, slopes.reshape(*points.shape, *features.shape[1:])

    def sensitivities(self, factor: Values, points: Floats) -> Floats:
        """‖f L‖² at any points."""
        stop_if_overdue()
        return self.whitening.squared_norms(self.space.values(points), factor, 0.0)

    def spectrum(self, rule: Rule) -> Spectrum:
        """M, for any design. The last two of a wide model are kept: a certificate asks again."""
        if self.rank < WIDE:
            return self.moments.spectrum(self.features(rule.points), rule.weights)
        key = rule.points.tobytes(), rule.weights.tobytes()
        if (spectrum := self._last_spectra.get(key)) is None:
            spectrum = self.moments.spectrum(self.features(rule.points), rule.weights)
            for old in list(self._last_spectra)[:-1]:
                self._last_spectra.pop(old, None)
            self._last_spectra[key] = spectrum
        return spectrum

    @cached_property
    def _last_spectra(self) -> dict[tuple[bytes, bytes], Spectrum]:
        return {}

    def observed(self, points: Floats) -> Floats:
        """Everywhere that the experiment has a response, if the design has these points."""
        return points if self.existing is None else np.vstack([points, self.existing])

    def frames(self, points: Floats) -> Floats:
        """The domain's tangents, shortened until a row changes by about its length along each."""
        domain = self.space.domain
        tangents = domain.tangents(points)
        nudged = star(domain, points, _NUDGE * tangents)[1].reshape(-1, domain.dim)
        rows = self.features(nudged).reshape(len(points), -1, self.space.responses * self.rank)
        ahead, behind = np.split(rows, 2, axis=1)
        lengths = np.maximum(np.linalg.norm(ahead, axis=2), np.sqrt(self.rank))
        rates = np.linalg.norm(ahead - behind, axis=2) / (2 * _NUDGE * lengths)
        return tangents / np.maximum(rates, 1.0)[:, None]


def sensitivity_slopes(features: Values, slopes: Values, factor: Values) -> Floats:
    """The gradient ``(N, dim)`` of ‖f L‖² in the points, from an ``Information.jet``."""
    images = (features @ factor).reshape(len(features), -1)
    changes = (slopes @ factor).reshape(*slopes.shape[:2], -1)
    return 2 * np.einsum("nds,ns->nd", changes, images.conj()).real
