"""Gradients by differences that never leave the domain."""

from collections.abc import Callable

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.domains.domain import Domain

# Relative to the domain: rounding costs 1e-10, and truncation as little for sharp features.
_STEP = 1e-6


def difference_gradient(
    evaluate: Callable[[Floats], Values], domain: Domain, points: Floats, values: Values
) -> Values:
    """Gradients ``(N, n, dim)`` along the domain, given the ``values`` at the points."""
    tangents = domain.tangents(points)
    to_steps = np.linalg.pinv(tangents)
    directions = np.concatenate([tangents, -tangents], axis=2).transpose(0, 2, 1)

    def slopes(step: float) -> Values:
        around = (points[:, None] + step * directions).reshape(-1, domain.dim)
        around = domain.project(around)
        moves = domain.displacement(points[:, None], around.reshape(directions.shape))
        changes = evaluate(around).reshape(*directions.shape[:2], -1) - values[:, None]
        return np.linalg.pinv(moves @ to_steps.transpose(0, 2, 1), rcond=1e-4) @ changes

    # On the boundary the stencil is one-sided; extrapolation removes its first-order error.
    return (2 * slopes(_STEP) - slopes(2 * _STEP)).transpose(0, 2, 1) @ to_steps
