"""Putting points that were printed with few digits back on their domain."""

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.domains.domain import Domain


def has_interior(domain: Domain) -> bool:
    """Whether a continuous domain has as many dimensions as coordinates."""
    return domain.tangents(domain.sample(1, np.random.default_rng(0))).shape[2] == domain.dim


def snapped(domain: Domain, points: Floats, reach: float) -> tuple[Floats, list[str]]:
    """The points, with those outside by at most ``reach`` moved in, and a note if any were."""
    outside = np.flatnonzero(~domain.contains(points))
    with np.errstate(all="ignore"):
        nearest = domain.project(points[outside])
        distances = np.linalg.norm(nearest - points[outside], axis=1)
    close = distances <= reach
    if not close.any():
        return points, []
    moved = points.copy()
    moved[outside[close]] = nearest[close]
    return moved, [
        f"{close.sum()} of the points were moved onto the domain, "
        f"by at most {distances[close].max():.1e}"
    ]
