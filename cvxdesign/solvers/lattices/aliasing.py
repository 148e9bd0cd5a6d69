"""A rank-1 lattice of a given size on which a periodic kernel aliases least.

On the points i·z/N, frequencies with the same k·z modulo N look alike. The error in the coefficient
of a leading frequency is the sum of the eigenvalues of all the others in its class. One FFT of the
kernel's values on the lattice gives the sums of all N classes.
"""

from collections.abc import Callable

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, Values
from cvxdesign.core.context import Context
from cvxdesign.domains.lattice import Subgroup
from cvxdesign.solvers.lattices.groups import divisors

# Random generators. With a point for each moment, over half of them are exact.
_TRIES = 128


def least_aliased_lattice(
    kernel: Callable[[Floats, Floats], Values],
    frequencies: Ints,
    eigenvalues: Floats,
    most: int,
    context: Context,
) -> Rule | None:
    """The best of some random lattices that tell the leading frequencies apart.

    Their size is the largest prime up to ``most``. ``eigenvalues`` has one for each frequency.
    """
    size = next(count for count in range(most, 1, -1) if len(divisors(count)) == 2)
    origin = np.zeros((1, frequencies.shape[1]))
    best, least = None, np.inf
    with context.stage("lattice search", "aliasing", len(frequencies)) as outcome:
        for generator in context.rng.integers(1, size, (_TRIES, frequencies.shape[1])):
            classes = frequencies @ generator % size
            if len(np.unique(classes)) < len(classes):
                continue
            rule = Subgroup(generator[None], np.array([size])).rule()
            sums = np.fft.fft(kernel(rule.points, origin)[:, 0]).real / size
            if (aliasing := (sums[classes] - eigenvalues).max()) < least:
                best, least = rule, aliasing
            if context.expired():
                break
        outcome.status, outcome.size_out = ("found", size) if best else ("none", 0)
    return best
