"""Fully symmetric rules of few points, against the smallest positive interior ones in public files.

Those are the files of Witherden and Vincent (PyFR), of Worku, Hicken and Zingg, and of Jaśkowiec
and Sukumar. A rule must equal them up to degree 8, and be within 5% beyond.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from harness import Case, Entry
from scipy.spatial import ConvexHull, KDTree

import cvxdesign as cd

DEGREES = (5, 6, 8, 10, 12, 15, 20)
TRIANGLE = [(0, 0), (1, 0), (0, 1)]
SQUARE = list(itertools.product((-1, 1), repeat=2))


def simplex_mean(*powers: int) -> float:
    """Dirichlet's integral."""
    top = math.factorial(len(powers)) * math.prod(map(math.factorial, powers))
    return top / math.factorial(sum(powers) + len(powers))


def box_mean(*powers: int) -> float:
    return math.prod(0 if k % 2 else 1 / (k + 1) for k in powers)


def prism_mean(i: int, j: int, k: int) -> float:
    return simplex_mean(i, j) * box_mean(k)


def pyramid_mean(i: int, j: int, k: int) -> float:
    """The section at height z is the square, shrunk by 1 − z."""
    return 3 * box_mean(i, j) / ((i + j + k + 3) * math.comb(i + j + k + 2, k))


class Shape(NamedTuple):
    domain: Callable[[], cd.Domain]
    corners: list[tuple[int, ...]]
    symmetries: int
    mean: Callable[..., float]
    published: tuple[int, ...]


PYRAMID = [(0, 0, 1), *((x, y, 0) for x, y in SQUARE)]
SHAPES = {
    "Triangle": Shape(
        lambda: cd.Simplex(2), TRIANGLE, 6, simplex_mean, (7, 12, 16, 25, 33, 49, 79)
    ),
    "Square": Shape(
        lambda: cd.Box([(-1, 1)] * 2), SQUARE, 8, box_mean, (8, 12, 20, 28, 37, 48, 85)
    ),
    "Tetrahedron": Shape(
        lambda: cd.Simplex(3),
        [(0, 0, 1), *((x, y, 0) for x, y in TRIANGLE)],
        24,
        simplex_mean,
        (14, 24, 46, 79, 123, 213),
    ),
    "Cube": Shape(
        lambda: cd.Box([(-1, 1)] * 3),
        list(itertools.product((-1, 1), repeat=3)),
        48,
        box_mean,
        (14, 34, 58, 90, 148, 199),
    ),
    "Prism": Shape(
        lambda: cd.Product(cd.Simplex(2), cd.Box([(-1, 1)])),
        [(x, y, z) for x, y in TRIANGLE for z in (-1, 1)],
        12,
        prism_mean,
        (16, 28, 46, 82, 128, 217),
    ),
    "Pyramid": Shape(
        lambda: cd.Polytope(PYRAMID), PYRAMID, 8, pyramid_mean, (15, 23, 44, 76, 120, 206)
    ),
}


def cases(full: bool) -> Iterator[Case]:
    for name in SHAPES if full else ["Triangle"]:
        shape = SHAPES[name]
        for degree, size in zip(DEGREES if full else DEGREES[:1], shape.published, strict=False):
            most = size if degree <= 8 else int(1.05 * size)
            title = f"{name}, degree {degree}, at most {most} points"
            yield Case("Fully symmetric rules", title, partial(fewest, shape, degree, most))


def corner_maps(corners: np.ndarray) -> list[np.ndarray]:
    """The matrices on (x, 1) that permute the corners, from every image of a simplex of them."""
    lifted = np.column_stack([corners, np.ones(len(corners))])
    count = lifted.shape[1]
    base = max(map(np.array, itertools.combinations(lifted, count)), key=np.linalg.matrix_rank)
    maps = (np.linalg.solve(base, image) for image in itertools.permutations(lifted, count))
    return [each for each in maps if KDTree(lifted @ each).query(lifted)[0].max() < 1e-9]


def fewest(shape: Shape, degree: int, most: int) -> list[Entry]:
    def solve() -> cd.Design:
        return cd.quadrature(cd.Polynomials(shape.domain(), degree), symmetric=True, size="fewest")

    def error(rule: cd.Design) -> float:
        """The worst relative error of a moment, or mismatch of an image or of its weight."""
        points, weights, corners = rule.points, rule.weights, np.array(shape.corners, dtype=float)
        lifted, maps = np.column_stack([points, np.ones(len(points))]), corner_maps(corners)
        assert len(maps) == shape.symmetries
        is_interior = (lifted @ ConvexHull(corners).equations.T).max() < 0
        if len(rule) > most or weights.min() <= 0 or not is_interior:
            return math.inf
        errors = []
        for each in maps:
            distances, rows = KDTree(lifted).query(lifted @ each)
            errors += [distances.max(), np.abs(weights[rows] / weights - 1).max()]
        for powers in itertools.product(range(degree + 1), repeat=corners.shape[1]):
            if sum(powers) <= degree:
                values = np.prod(points ** np.array(powers), axis=1)
                size = math.sqrt(shape.mean(*(2 * k for k in powers)))
                errors.append(abs(weights @ values - shape.mean(*powers)) / size)
        return float(max(errors))

    return [Entry("cvxdesign", solve, error, 1e-12, counted=True)]
