import math

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.special import eval_legendre

import cvxdesign as cd
from tests.domains.catalogue import ELL


def gauss_on_boxes(count, *boxes):
    x, w = legendre.leggauss(count)
    unit = (np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2) + 1) / 2
    points = np.vstack([np.add(corner, unit) for corner in boxes])
    return points, np.tile(np.outer(w, w).ravel() / 4, len(boxes)) / len(boxes)


def gram_error(space, points, weights):
    values = space(points)
    return np.abs((values.T * weights) @ values - np.eye(space.dimension)).max()


def test_degree_30_is_orthonormal_on_the_square_and_the_triangle():
    points, weights = gauss_on_boxes(32, (0, 0))
    assert gram_error(cd.Polynomials(cd.Box([(0, 1)] * 2), 30), points, weights) < 2e-13
    x, y = points.T
    folded = np.column_stack([x, (1 - x) * y])
    assert gram_error(cd.Polynomials(cd.Simplex(2), 30), folded, 2 * weights * (1 - x)) < 5e-13


def test_degree_30_is_orthonormal_on_the_disk():
    r, w = legendre.leggauss(32)
    r = (r + 1) / 2
    points = np.outer(r, np.exp(2j * np.pi * np.arange(61) / 61)).reshape(-1, 1).view(float)
    assert gram_error(cd.Polynomials(cd.Ball(2), 30), points, np.repeat(r * w, 61) / 61) < 5e-13


def test_degree_24_is_orthonormal_on_a_polygon_that_is_not_convex():
    points, weights = gauss_on_boxes(25, (0, 0), (1, 0), (0, 1))
    assert gram_error(cd.Polynomials(cd.Polygon(ELL), 24), points, weights) < 2e-13


def test_a_box_far_from_the_origin_loses_nothing():
    t = np.arange(-8, 9) / 8
    far = cd.Polynomials(cd.Box([(2.0**40 - 1, 2.0**40 + 1)]), 30)(2.0**40 + t)
    assert np.abs(far - legendre.legvander(t, 30) * np.sqrt(2 * np.arange(31) + 1)).max() < 1e-13


def test_harmonics_obey_the_addition_theorem():
    x, y = cd.Sphere(2).sample(2, np.random.default_rng(0))
    first, second = cd.Polynomials(cd.Sphere(2), 25)([x, y])
    for degree in range(26):
        band = slice(degree**2, (degree + 1) ** 2)
        expected = (2 * degree + 1) * eval_legendre(degree, x @ y)
        assert first[band] @ second[band] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("domain", "dimension"),
    [
        (cd.Sphere(3), 55),
        (cd.Simplex(np.eye(4)), math.comb(7, 3)),
        (cd.PointSet([0, 1, 2]), 3),
        (cd.PointSet([[3.0, 4.0]]), 1),
        (cd.PointSet(cd.Sphere(1).sample(50, np.random.default_rng(0))), 9),
        (cd.PointSet([(i, j) for i in range(2) for j in range(9)]), 9),
    ],
)
def test_polynomials_that_vanish_on_the_domain_are_left_out(domain, dimension):
    assert cd.Polynomials(domain, 4).dimension == dimension
