"""Rules of few points for the normal distribution, against the sizes in Quadriceps 0.1.0.

A rule must equal them up to degree 9 in three dimensions, and elsewhere be within 5% and a point.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import Case, Entry
from scipy import stats

import cvxdesign as cd

# The published sizes in each dimension, for the degrees 5, 7, 9 and so on.
PUBLISHED = {
    2: (7, 12, 18, 25, 34, 44),
    3: (13, 27, 45, 77, 128, 184),
    4: (22, 49, 116, 193),
    5: (32, 83, 244),
}


def cases(full: bool) -> Iterator[Case]:
    for dim, sizes in PUBLISHED.items():
        for degree, size in zip(itertools.count(5, 2), sizes):
            most = size if dim <= 3 and degree <= 9 else int(1.05 * size) + 1
            name = f"Degree {degree} in {dim} dimensions, at most {most} points"
            if full or (dim, degree) == (2, 7):
                yield Case("The normal distribution", name, partial(fewest, dim, degree, most))


def fewest(dim: int, degree: int, most: int) -> list[Entry]:
    space = cd.Polynomials(cd.Distribution(stats.multivariate_normal(np.zeros(dim))), degree)

    def error(rule: cd.Design) -> float:
        """The worst error of a moment, relative to the mean of its size."""
        if len(rule) > most or rule.weights.min() <= 0:
            return math.inf
        errors = []
        for powers in itertools.product(range(degree + 1), repeat=dim):
            if sum(powers) <= degree:
                exact = math.prod(0 if k % 2 else math.prod(range(1, k, 2)) for k in powers)
                values = np.prod(rule.points ** np.array(powers), axis=1)
                errors.append(abs(rule.weights @ values - exact) / (1 + rule.weights @ abs(values)))
        return float(max(errors))

    return [
        Entry("cvxdesign", lambda: cd.quadrature(space, size="fewest"), error, 1e-12, counted=True)
    ]
