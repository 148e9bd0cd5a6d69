"""Jacobi polynomials, orthonormal in the probability measure ∝ (1 − t)^α (1 + t)^β on [−1, 1]."""

from functools import lru_cache

import numpy as np

from cvxdesign.core.arrays import Floats, Values, read_only
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.limits import require_memory

special = LazyModule("scipy.special")


def recurrence(alpha: float, beta: float, count: int) -> tuple[Values, Values]:
    """a and b in t pₖ = bₖ₊₁ pₖ₊₁ + aₖ pₖ + bₖ pₖ₋₁, for k < ``count``, in extended precision."""
    k = np.arange(max(count, 2), dtype=np.longdouble)
    total = k[1] * (alpha + beta)
    s = 2 * k + total
    a, squared = np.zeros_like(k), np.zeros_like(k)
    if alpha != beta:
        a[0] = (beta - alpha) / (total + 2)
        a[1:] = (beta**2 - alpha**2) / (s[1:] * (s[1:] + 2))
    # The general formula is 0/0 at k = 1 for Chebyshev's weight.
    squared[1] = (1 - a[0] ** 2) / (total + 3)
    k, s = k[2:], s[2:]
    squared[2:] = 4 * k * (k + alpha) * (k + beta) * (k + total) / (s**2 * (s**2 - 1))
    return a[:count], np.sqrt(squared)[:count]


@lru_cache(maxsize=256)
def gauss(alpha: float, beta: float, degree: int) -> tuple[Floats, Floats]:
    """The Gauss rule of ``degree``. scipy's weights are good to 1e-13 only, so it is redone."""
    count = gauss_size(degree)
    nodes = special.roots_jacobi(count, alpha, beta)[0].astype(np.longdouble)
    a, b = recurrence(alpha, beta, count + 1)
    for _ in range(2):
        before, value, christoffel = np.zeros_like(nodes), np.ones_like(nodes), 0 * nodes
        for k in range(count):
            christoffel += value**2
            before, value = value, ((nodes - a[k]) * value - b[k] * before) / b[k + 1]
        # Newton's step, with the derivative from the Christoffel-Darboux formula.
        nodes = nodes - b[count] * value * before / christoffel
    return read_only(nodes.astype(float)), read_only((1 / christoffel).astype(float))


def gauss_size(degree: int) -> int:
    """The number of Gauss nodes that integrate ``degree`` exactly."""
    return degree // 2 + 1


def gauss_product(exponents: list[tuple[float, float]], degree: int) -> tuple[Floats, Floats]:
    """The tensor product of Gauss rules, one for each pair (α, β)."""
    require_memory("a product rule", gauss_size(degree) ** len(exponents), len(exponents))
    rules = [gauss(alpha, beta, degree) for alpha, beta in exponents]
    weights: Floats = np.ones(1)
    for _, masses in rules:
        weights = np.outer(weights, masses).ravel()
    return tensor_grid([rule[0] for rule in rules]), weights


def tensor_grid(axes: list[Values]) -> Values:
    """Every combination of one value from each axis, the last varying fastest."""
    grid = np.empty((1, 0), dtype=axes[0].dtype if axes else float)
    for axis in axes:
        grid = np.column_stack([np.repeat(grid, len(axis), axis=0), np.tile(axis, len(grid))])
    return grid
