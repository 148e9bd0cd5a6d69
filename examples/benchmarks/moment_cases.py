"""``compress`` against PyRecombine, and ``quadrature`` against ``scipy.optimize.nnls``."""

import importlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
import scipy.special
from harness import Case, Entry
from numpy.typing import NDArray

import cvxdesign as cd

Array = NDArray[Any]
Atoms = tuple[Array, Array]

# Past this degree scipy's nnls takes many minutes.
HIGHEST_DEGREE_FOR_SCIPY = 30


def cases(full: bool) -> Iterator[Case]:
    sizes = [(10**5, 50), (10**6, 50), (10**5, 200)] if full else [(10**4, 20)]
    for count, width in sizes:
        name = f"Uniform, {count} × {width}"
        yield Case("Compression", name, partial(compression, count, width))
    for degree in [30, 60] if full else [10]:
        count = 3 * (degree + 1) ** 2
        name = f"Degree {degree} on {count} points of a Fibonacci spiral"
        yield Case("Quadrature on the sphere", name, partial(quadrature, degree, count))


def compression(count: int, width: int) -> list[Entry]:
    values = np.random.default_rng(0).random((count, width))
    # The sum of one column is pairwise, and so accurate.
    means = np.array([1.0, *(column.mean() for column in values.T)])

    def ours() -> Atoms:
        design = cd.compress(values)
        return np.asarray(design.indices), design.weights

    def peer() -> Atoms:
        indices, weights = importlib.import_module("pyrecombine").recombine(values)
        return indices, weights / count

    def error(atoms: Atoms) -> float:
        indices, weights = atoms
        if len(weights) > width + 1 or weights.min() < 0:
            return np.inf
        return float(np.abs(np.append(weights.sum(), weights @ values[indices]) / means - 1).max())

    return [
        Entry("compress", ours, error, 1e-13),
        Entry("PyRecombine", peer, error, None, needs="pyrecombine"),
    ]


def quadrature(degree: int, count: int) -> list[Entry]:
    """Ours is the whole call. scipy is handed the matrix, and gives no certificate."""
    points = fibonacci_spiral(count)
    matrix = harmonics(points, degree)
    means = np.eye(1, len(matrix))[0]

    def ours() -> Array:
        design = cd.quadrature(cd.Polynomials(cd.Sphere(2), degree), candidates=points)
        return np.bincount(np.asarray(design.indices), design.weights, count)

    def peer() -> Array:
        return np.asarray(scipy.optimize.nnls(matrix, means)[0])

    def error(weights: Array) -> float:
        if np.count_nonzero(weights) > len(means) or weights.min() < 0:
            return np.inf
        return float(np.linalg.norm(matrix @ weights - means))

    entries = [Entry("quadrature", ours, error, 1e-12)]
    if degree <= HIGHEST_DEGREE_FOR_SCIPY:
        entries.append(Entry("scipy nnls", peer, error, None))
    return entries


def fibonacci_spiral(count: int) -> Array:
    heights = 1 - (2 * np.arange(count) + 1) / count
    angles, radii = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def harmonics(points: Array, degree: int) -> Array:
    """Real orthonormal spherical harmonics from scipy, one to a row, with the constant first."""
    x, y, z = points.T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    legendre = scipy.special.sph_legendre_p_all(degree, degree, polar)[0]
    rows = [np.sqrt(4 * np.pi) * legendre[:, 0]]
    for order in range(1, degree + 1):
        for wave in (np.cos, np.sin):
            rows.append(np.sqrt(8 * np.pi) * legendre[order:, order] * wave(order * azimuth))
    return np.vstack(rows)
