"""E, c and G by the structured solver, beside cvxpy's route to the same certificate.

Each design is judged by weak duality, with a dual point that is fitted here to its support.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from design_cases import chebyshev_grid, gaussian
from design_peers import Array, Atoms, pricing_pass
from harness import Case, Entry

import cvxdesign as cd

TOL = 1e-6
PEER_SECONDS = 60.0
# Eigenvalues, or variances, that are within this part of each other count as equal.
TIED = 1e-6
LEANING = 1e-3
TABLE = "E, c and G"


def cases(full: bool) -> Iterator[Case]:
    for count, width in [(5000, 30), (50_000, 30), (5000, 50)] if full else [(300, 4)]:
        prepare = partial(least_eigenvalue, count, width, has_peer=count * width <= 150_000)
        yield Case(TABLE, f"E, Gaussian, {count} × {width}", prepare)
    count, width = (20_000, 30) if full else (300, 4)
    yield Case(TABLE, f"c, Gaussian, {count} × {width}", partial(combination, count, width))
    degree, levels = (4, 41) if full else (1, 15)
    name = f"G with 20 existing runs, degree {degree} on {levels}²"
    yield Case(TABLE, name, partial(largest_variance, degree, levels))


def least_eigenvalue(count: int, width: int, *, has_peer: bool) -> list[Entry]:
    matrix = gaussian(count, width)

    def error(atoms: Atoms) -> float:
        chosen = matrix[atoms[0]]
        values, vectors = np.linalg.eigh((chosen.T * atoms[1]) @ chosen)
        # On the support f N fᵀ takes one value. N may lean a little out of the lowest eigenspace.
        is_lowest, images = values < (1 + TIED) * values[0], chosen @ vectors
        freedom = np.where(is_lowest, 1, LEANING)[:, None] * is_lowest
        outers = (images[:, :, None] * images[:, None] * freedom).reshape(len(chosen), -1)
        fitted = freedom * np.linalg.lstsq(outers, np.ones(len(chosen)))[0].reshape(width, width)
        shares, axes = np.linalg.eigh(fitted + fitted.T)
        factor = vectors @ axes * np.sqrt(shares.clip(0))
        return float(1 - values[0] * np.sum(factor**2) / pricing_pass(matrix, factor))

    return _entries(matrix, error, has_peer, criterion="E")


def combination(count: int, width: int) -> list[Entry]:
    matrix, c = gaussian(count, width), np.ones(width)

    def error(atoms: Atoms) -> float:
        chosen = matrix[atoms[0]]
        estimator = np.linalg.solve((chosen.T * atoms[1]) @ chosen, c)
        # Elfving's hyperplane passes through the support, up to signs.
        normal = np.linalg.lstsq(chosen, np.sign(chosen @ estimator))[0]
        return float(
            1 - (c @ normal) ** 2 / pricing_pass(matrix, normal[:, None]) / (c @ estimator)
        )

    return _entries(matrix, error, True, criterion="c", c=c)


def largest_variance(degree: int, levels: int) -> list[Entry]:
    matrix = chebyshev_grid(degree, levels, 2)
    existing = np.random.default_rng(0).integers(len(matrix), size=20)
    earlier = matrix[existing] / np.sqrt(len(existing))

    def error(atoms: Atoms) -> float:
        chosen = matrix[atoms[0]]
        inverse = np.linalg.inv((chosen.T * atoms[1]) @ chosen + earlier.T @ earlier)
        variances = np.sum((matrix @ inverse) * matrix, axis=1)
        worst = np.flatnonzero(variances > (1 - TIED) * variances.max())
        # Under the right measure on those points, the mean variance has one slope on the support.
        slopes = (chosen @ inverse @ matrix[worst].T) ** 2
        measure = np.linalg.lstsq(slopes, np.ones(len(chosen)))[0].clip(0)
        factor = inverse @ matrix[worst].T * np.sqrt(measure / measure.sum())
        mean = variances[worst] @ measure / measure.sum()
        most = pricing_pass(matrix, factor) + np.sum((earlier @ factor) ** 2)
        return float(1 - mean**2 / most / variances.max())

    return _entries(matrix, error, True, criterion="G", existing=existing)


def _entries(
    matrix: Array, error: Callable[[Atoms], float], has_peer: bool, **question: Any
) -> list[Entry]:
    def solve(**options: Any) -> Atoms:
        design = cd.optimal_design(cd.Features(matrix), progress=False, **question, **options)
        return np.asarray(design.indices), design.weights

    by_cvxpy = partial(solve, solver="clarabel", time_limit=PEER_SECONDS, strict=False)
    peer = Entry('`solver="clarabel"`', by_cvxpy, error, None)
    return [Entry("default", solve, error, TOL), *([peer] if has_peer else [])]
