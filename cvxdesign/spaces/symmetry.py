"""The symmetries of a domain that also keep a set of moment equations."""

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.domains.full_symmetry import Map, symmetries_of
from cvxdesign.domains.group import Group
from cvxdesign.spaces.moments import Moments

# The image of a function is fitted on this many points for each moment, and so many more.
_PER_MOMENT, _SPARE = 2, 50
# An image that lies in the span does so to rounding; others miss by about their own size.
_IN_SPAN = 1e-7
# Directions this much weaker than the strongest are not told apart by the points.
_RANK_TOLERANCE = 1e-13


def full_group(moments: Moments) -> Group:
    """Every symmetry g of the domain and its measure for which h∘g is a moment, with the mean of h.

    It is enough to try one random combination h of the moments.
    """
    domain, rng = moments.domain, np.random.default_rng(0)
    found = symmetries_of(domain)
    if len(found.elements) == 1:
        return found.group()
    points = moments.sample(_PER_MOMENT * moments.count + _SPARE, rng)
    if domain.is_finite:
        points = np.vstack([points, domain.candidates(len(points), rng)])
    values = moments.values(points)
    # Rows of one length, so that the tails of a distribution do not hide its middle.
    lengths = np.linalg.norm(values, axis=1)
    basis, triangle, order = _independent_qr(values / lengths[:, None])
    # Weights on the points that integrate every moment. They need not be positive.
    weights = basis @ scipy.linalg.solve_triangular(triangle, moments.target[order], trans="T")
    combination = rng.standard_normal(moments.count) * moments.importance
    mean = moments.target @ combination

    def is_kept(apply: Map) -> bool:
        image: Floats = moments.values(domain.project(apply(points))) @ combination / lengths
        size = _IN_SPAN * np.linalg.norm(image)
        is_in_span = np.linalg.norm(image - basis @ (image @ basis)) <= size
        return bool(is_in_span and abs(weights @ image - mean) <= size * np.linalg.norm(weights))

    return found.where(is_kept).group()


def _independent_qr(matrix: Floats) -> tuple[Floats, Floats, Ints]:
    """Q and R of the independent columns, and which those are. Pivoting is several times slower."""
    basis, triangle = scipy.linalg.qr(matrix, mode="economic")
    estimate, size = scipy.linalg.lapack.dgecon, np.linalg.norm(triangle, 1)
    if len(triangle) == matrix.shape[1] and estimate(triangle, size)[0] > _RANK_TOLERANCE:
        return basis, triangle, np.arange(len(triangle))
    turn, triangle, order = scipy.linalg.qr(triangle, pivoting=True)
    strengths = np.abs(triangle.diagonal())
    rank = int(np.count_nonzero(strengths > _RANK_TOLERANCE * strengths[0]))
    return basis @ turn[:, :rank], triangle[:rank, :rank], order[:rank]
