"""Means of monomials from closed forms, and the errors of rules against them."""

import itertools
import math
from fractions import Fraction

import numpy as np


def exponents(dim, degree):
    return [a for a in itertools.product(range(degree + 1), repeat=dim) if sum(a) <= degree]


def box_mean(bounds):
    ends = [(Fraction(low), Fraction(high)) for low, high in bounds]
    return lambda powers: math.prod(
        (high ** (k + 1) - low ** (k + 1)) / ((k + 1) * (high - low))
        for k, (low, high) in zip(powers, ends, strict=True)
    )


def sphere_mean(powers):
    if any(k % 2 for k in powers):
        return Fraction(0)
    above = math.prod(math.prod(range(1, k, 2)) for k in powers)
    return Fraction(above, math.prod(range(len(powers), len(powers) + sum(powers), 2)))


def ball_mean(powers):
    return sphere_mean(powers) * Fraction(len(powers), len(powers) + sum(powers))


def mixture_mean(powers):
    """Over the simplex whose corners are the unit vectors."""
    k = len(powers) - 1
    above = math.factorial(k) * math.prod(map(math.factorial, powers))
    return Fraction(above, math.factorial(k + sum(powers)))


def simplex_mean(powers):
    return mixture_mean((0, *powers))


def union_mean(*boxes):
    """Over boxes that do not overlap."""
    sizes = [math.prod(Fraction(high) - Fraction(low) for low, high in box) for box in boxes]
    return lambda powers: (
        sum(size * box_mean(box)(powers) for size, box in zip(sizes, boxes, strict=True))
        / sum(sizes)
    )


def monomial_error(mean, degree, points, weights):
    """The largest error over the monomials, each relative to its size on the points."""
    worst = 0.0
    for powers in exponents(points.shape[1], degree):
        values = np.prod(points ** np.array(powers), axis=1)
        error = abs(math.fsum(weights * values) - float(mean(powers)))
        worst = max(worst, error / max(1.0, np.abs(values).max()))
    return worst
