"""Residuals and variances in 100-digit arithmetic, from raw monomials and closed-form moments."""

import itertools
import math
from collections import Counter
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np

mp = mpmath.MPContext()
mp.dps = 100


def exact(array):
    return [[mp.mpmathify(entry) for entry in row] for row in np.asarray(array).tolist()]


class Model:
    """Functions ``row(point)`` with their Gram matrix and their means."""

    def __init__(self, row, gram, means):
        self.row, self.gram, self.means = row, mp.matrix(gram), mp.matrix([means])
        self.whitener = mp.inverse(mp.cholesky(self.gram)).H

    def information(self, points, weights):
        rows = mp.matrix([self.row(point) for point in exact(points)])
        return rows.H * mp.diag(exact([weights])[0]) * rows

    def spectrum(self, points, weights):
        matrix = self.whitener.H * self.information(points, weights) * self.whitener
        return mp.eigh((matrix + matrix.H) / 2, eigvals_only=True)

    def discretization(self, points, weights):
        return max(abs(value - 1) for value in self.spectrum(points, weights))

    def quadrature(self, points, weights):
        rows = mp.matrix([self.row(point) for point in exact(points)])
        return mp.norm((mp.matrix(exact([weights])) * rows - self.means) * self.whitener)

    def efficiency_at(self, points, weights, probes):
        """n / max d over the probes, which no valid bound over the domain exceeds."""
        inverse = mp.inverse(self.information(points, weights))
        rows = [mp.matrix([self.row(probe)]) for probe in exact(probes)]
        return inverse.rows / max((row * inverse * row.H)[0].real for row in rows)


def trigonometric(frequencies):
    def row(point):
        return [mp.expjpi(2 * mp.fdot(k, point)) for k in frequencies]

    return Model(row, mp.eye(len(frequencies)), [int(not any(k)) for k in frequencies])


def features(matrix):
    rows = mp.matrix(exact(matrix))
    means = list(mp.ones(1, rows.rows) * rows / rows.rows)
    return Model(lambda point: list(rows[int(point[0]), :]), rows.H * rows / rows.rows, means)


def polynomials(dim, degree, moment, chart=lambda point: point, keep=lambda powers: True):
    """``moment(powers)`` is the mean of a monomial in the coordinates ``chart(point)``."""
    every = itertools.product(range(degree + 1), repeat=dim)
    powers = [a for a in every if sum(a) <= degree and keep(a)]
    moment = cache(moment)

    def row(point):
        x = chart(point)
        return [mp.fprod(t**k for t, k in zip(x, a, strict=True)) for a in powers]

    gram = [[moment(tuple(np.add(a, b).tolist())) for b in powers] for a in powers]
    return Model(row, gram, [moment(a) for a in powers])


def box(bounds, degree):
    def moment(powers):
        sides = zip(exact(bounds), powers, strict=True)
        return mp.fprod((b ** (k + 1) - a ** (k + 1)) / (k + 1) / (b - a) for (a, b), k in sides)

    return polynomials(len(bounds), degree, moment)


def _surface_moment(powers):
    def integral(exponents):
        halves = [mp.mpf(k + 1) / 2 for k in exponents]
        return mp.fprod(map(mp.gamma, halves)) / mp.gamma(sum(halves))

    return 0 if any(k % 2 for k in powers) else integral(powers) / integral([0] * len(powers))


def sphere(dim, degree):
    def chart(point):
        return [x / mp.norm(point) for x in point]

    return polynomials(dim, degree, _surface_moment, chart, keep=lambda powers: powers[-1] < 2)


def ball(center, radius, degree):
    def moment(powers):
        return _surface_moment(powers) * mp.mpf(len(center)) / (len(center) + sum(powers))

    def chart(point):
        return [(x - c) / radius for x, c in zip(point, center, strict=True)]

    return polynomials(len(center), degree, moment, chart)


def _outline_integral(ring, powers):
    """∫ xᵃ yᵇ over the inside of a counterclockwise ring, by Green's theorem, in fractions."""
    (a, b), total = powers, Fraction(0)
    corners = [tuple(map(Fraction, corner)) for corner in ring]
    for (x, y), (u, v) in zip(corners, corners[1:] + corners[:1], strict=True):
        terms = Counter()
        for i, j in itertools.product(range(a + 2), range(b + 1)):
            across = math.comb(a + 1, i) * x ** (a + 1 - i) * (u - x) ** i
            terms[i + j] += across * math.comb(b, j) * y ** (b - j) * (v - y) ** j
        total += (v - y) / (a + 1) * sum(term / (k + 1) for k, term in terms.items())
    return total


def polygon(rings, degree, chart=lambda point: point):
    """The outline runs counterclockwise, and holes clockwise."""

    def moment(powers):
        integral, area = (sum(_outline_integral(r, p) for r in rings) for p in (powers, (0, 0)))
        return mp.mpf((integral / area).numerator) / (integral / area).denominator

    return polynomials(2, degree, moment, chart)


def mixture_triangle(degree):
    def chart(point):
        return [x - (sum(point) - 1) / 3 for x in point[:2]]

    return polygon([[(0, 0), (1, 0), (0, 1)]], degree, chart)


def point_set(points, masses, degree):
    def moment(powers):
        values = [mp.fprod(x**k for x, k in zip(p, powers, strict=True)) for p in exact(points)]
        return mp.fdot(exact([masses])[0], values) / mp.fsum(exact([masses])[0])

    return polynomials(len(points[0]), degree, moment)
