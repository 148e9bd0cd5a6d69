"""The equations of a recovery's design: Σ λᵢ ψψ*/ω = I and Σ λᵢ = 1."""

from collections.abc import Callable

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.limits import require_memory, require_within
from cvxdesign.core.outer import outer_coordinates, outer_count
from cvxdesign.kernels.eigenspace import Eigenspace
from cvxdesign.spaces.differences import difference_gradient
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.span import SampledMoments

# Random points, beyond two for each product, on which the products' numerical rank is found.
_SPARE_POINTS = 256


def design_equations(eigenspace: Eigenspace) -> tuple[Moments, Callable[[Rule], Rule]]:
    """Moments to match, and the map from a rule that matches them to the weights λ.

    With vᵢ = λᵢ/ω(xᵢ) the design is a quadrature for span{ψⱼ conj(ψₖ), ω}, so a known space that
    holds these will do. Otherwise the span is found by numerical rank.
    """
    width = outer_count(len(eigenspace.eigenvalues), eigenspace.is_real)
    if (known := eigenspace.products(at_most=width + 1)) is not None:
        return known, lambda rule: with_density(eigenspace, rule)
    return _FrameMoments(eigenspace, width), lambda rule: rule


def with_density(eigenspace: Eigenspace, rule: Rule) -> Rule:
    """The measure ω · rule."""
    return rule._replace(weights=rule.weights * eigenspace.density(rule.points))


def known_design(eigenspace: Eigenspace) -> Rule | None:
    """An exact design with many points, where the eigenfunctions come from one."""
    if eigenspace.rule is None:
        return None
    rule = with_density(eigenspace, eigenspace.rule)
    return rule._replace(indices=eigenspace.domain.indices(rule.points))


class _FrameMoments(SampledMoments):
    """The products of ψ/√ω, and the constant, in the measure ω dμ."""

    def __init__(self, eigenspace: Eigenspace, width: int) -> None:
        domain, self._eigenspace = eigenspace.domain, eigenspace
        self._known = known_design(eigenspace)
        if self._known is not None and domain.is_finite:
            survey = self._known
        else:
            require_within("moments", width, "The number of moments")
            require_memory("a numerical span", 2 * width, width, itemsize=16)
            survey = self._survey(2 * width + _SPARE_POINTS)
        identity = np.eye(
            len(eigenspace.eigenvalues), dtype=float if eigenspace.is_real else complex
        )
        means = outer_coordinates(identity).sum(axis=0)
        if self._known is not None:
            # Its own means differ from these by rounding, and are sure to be attainable.
            root = np.sqrt(self._known.weights)[:, None] * eigenspace.frame(self._known.points)
            means = outer_coordinates(np.linalg.qr(root).R).sum(axis=0)
        noise = eigenspace.default_tol / 16
        super().__init__(domain, self._products, self._slopes, survey, noise=noise, means=means)

    def known_rule(self, at_most: int) -> Rule | None:
        known = self._known
        return known._replace(indices=None) if known and len(known.weights) <= at_most else None

    def _survey(self, count: int) -> Rule:
        points = self._eigenspace.domain.sample(count, np.random.default_rng(0))
        if self._known is None:
            return Rule(points, np.full(count, 1 / count))
        weights = np.append(np.full(count, 1 / count), self._known.weights) / 2
        return Rule(np.vstack([points, self._known.points]), weights)

    def _products(self, points: Floats) -> Floats:
        return outer_coordinates(self._eigenspace.frame(points))

    def _slopes(self, points: Floats) -> tuple[Floats, Floats]:
        values = self._eigenspace.frame(points)
        gradients = difference_gradient(self._eigenspace.frame, self.domain, points, values)
        columns = values[:, :, None]
        slopes = outer_coordinates(columns, gradients) + outer_coordinates(gradients, columns)
        return outer_coordinates(values), slopes
