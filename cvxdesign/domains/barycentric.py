"""The geometry of simplices, which ``Simplex`` and ``Mesh`` share."""

from functools import lru_cache

import numpy as np

from cvxdesign.core.arrays import EPS, Bools, Floats, Values
from cvxdesign.domains.jacobi import gauss_product, gauss_size

EXTENDED_EPS = float(np.finfo(np.longdouble).eps)
# Rules of up to this many nodes are kept: codes with many small cells ask for the same few.
_KEPT_NODES = 1024


def barycentric_rule(k: int, degree: int) -> tuple[Floats, Floats]:
    """The collapsed Gauss-Jacobi rule on a k-simplex, in barycentric coordinates."""
    if gauss_size(degree) ** k > _KEPT_NODES:
        return _collapsed_rule(k, degree)
    coordinates, weights = _kept_rule(k, degree)
    return coordinates.copy(), weights.copy()


def _collapsed_rule(k: int, degree: int) -> tuple[Floats, Floats]:
    nodes, weights = gauss_product([(j, 0) for j in range(k)], degree)
    coordinates = np.ones((len(weights), 1))
    for t in nodes.T[:, :, None]:
        coordinates = np.hstack([coordinates * ((1 - t) / 2), (1 + t) / 2])
    return coordinates, weights


_kept_rule = lru_cache(maxsize=64)(_collapsed_rule)


def is_degenerate(simplices: Floats) -> Bools:
    """Which simplices ``(C, k + 1, dim)`` are flat, to the precision of their coordinates."""
    magnitude = np.abs(simplices).max(axis=1, keepdims=True)
    edges = (simplices[:, 1:] - simplices[:, :1]) / np.where(magnitude > 0, magnitude, 1)
    return np.linalg.svd(edges, compute_uv=False)[:, -1] <= 4 * EPS


def extended(array: Values) -> Values:
    """In extended precision where the platform has it, for maps that cancel on thin shapes."""
    return array.astype(np.promote_types(array.dtype, np.longdouble))


def to_double(array: Values) -> Values:
    """Back to float64 or complex128."""
    return array.astype(complex if array.dtype.kind == "c" else float)


def edge_inverse(edges: Values) -> Values:
    """The right inverse of edge vectors ``(..., k, dim)``, refined in their own precision."""
    # A full-dimensional simplex may have coordinates of any relative scale.
    square = edges.shape[-1] == edges.shape[-2]
    inverse = (np.linalg.inv if square else np.linalg.pinv)(to_double(edges)).astype(edges.dtype)
    for _ in range(2):
        inverse = 2 * inverse - inverse @ (edges @ inverse)
    return inverse


def nearest_probabilities(coordinates: Floats) -> Floats:
    """The nearest rows that are not negative and sum to 1 (Held, Wolfe and Crowder, 1974)."""
    descending = -np.sort(-coordinates, axis=1)
    shifts = (np.cumsum(descending, axis=1) - 1) / np.arange(1, coordinates.shape[1] + 1)
    nearest = np.maximum(coordinates - shifts.max(axis=1, keepdims=True), 0)
    return nearest / nearest.sum(axis=1, keepdims=True)
