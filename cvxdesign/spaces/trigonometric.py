"""Trigonometric polynomials on the torus."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import EPS, Floats, Ints, Rule, Values, brief, read_only
from cvxdesign.core.blocks import blocks
from cvxdesign.core.limits import require_memory, require_within
from cvxdesign.core.warn import warn
from cvxdesign.domains.jacobi import tensor_grid
from cvxdesign.domains.torus import Torus
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.closed_form import ClosedFormSpace
from cvxdesign.spaces.frequencies import as_frequencies, one_of_each_sign, sumset
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.phases import turns

# Random points are multiples of 2⁻⁵³. Frequencies past this many bits see that grid.
_RESOLVED_BITS = 45
# The temporaries for so many values stay in the cache.
_CACHED_VALUES = 2**17


class Exponentials(ClosedFormSpace):
    """exp(2πi k·x) for distinct frequencies, which may be Python integers of any size."""

    is_real = False

    def __init__(self, frequencies: Ints) -> None:
        self.frequencies = read_only(frequencies)
        self.dimension = len(frequencies)
        self.domain = self._built_for = Torus(frequencies.shape[1])
        self.rounding = EPS * (2 * math.sqrt(self.dimension) + 4)
        self._powers: dict[int, Exponentials] = {1: self}

    def values(self, points: Floats) -> Values:
        require_memory("the values of a basis", len(points), self.dimension, itemsize=16)
        return np.exp(2j * np.pi * turns(points, self.frequencies))

    def _closed_jet(self, points: Floats) -> tuple[Values, Values]:
        values = Exponentials.values(self, points)
        return values, values[:, :, None] * (2j * np.pi * self.frequencies.astype(float))

    def real_values(self, points: Floats) -> Values:
        # The moments begin with the constant, whether or not it is in the space.
        first = 0 if self.means().any() else 1
        if self._moments.count - first > self.dimension:
            return self.values(points)
        return self._moments.values(points)[:, first:]

    def squared_norm_bound(self) -> float:
        return float(self.dimension) if self._is_unchanged() else math.inf

    def name_of(self, column: int) -> str:
        return f"frequency {tuple(self.frequencies[column].tolist())}"

    def means(self) -> Values:
        return np.all(self.frequencies == 0, axis=1).astype(complex)

    def moments(self) -> Moments:
        require_within("moments", self._moments.count, "The number of moments")
        return self._moments

    def product_moments(self) -> Moments:
        return self._product_moments

    def power(self, exponent: int) -> "Exponentials":
        if not self._is_unchanged():
            raise InvalidInput(
                f"Frequencies say nothing of {type(self).__name__}, which replaces the functions "
                "or the domain of Trigonometric. Use discretize, which works from the values."
            )
        # Halving keeps the recursion short; a sum of sets is at least as large as either.
        if exponent not in self._powers:
            what = f"The dimension of the products of {exponent} functions"
            # Each further factor adds at least n − 1 frequencies.
            require_within("dimension", exponent * (len(self.frequencies) - 1) + 1, what)
            halves = self.power(exponent // 2), self.power(exponent - exponent // 2)
            sums = sumset(halves[0].frequencies, halves[1].frequencies, "dimension", what)
            self._powers[exponent] = Exponentials(sums)
        return self._powers[exponent]

    @cached_property
    def _moments(self) -> Moments:
        return TrigonometricMoments(self.frequencies)

    @cached_property
    def _product_moments(self) -> Moments:
        what = "The size of the difference set"
        return TrigonometricMoments(sumset(self.frequencies, -self.frequencies, "moments", what))

    def __repr__(self) -> str:
        return f"Trigonometric({self.dimension} frequencies on {self.domain!r})"


class Trigonometric(Exponentials):
    """The functions exp(2πi k·x) on the torus.

    Parameters
    ----------
    frequencies : array_like of int, shape (n, d) or (n,)
        Each of at most 63 bits. Repeats are dropped, with a warning.

    Examples
    --------
    >>> space = cd.Trigonometric(cd.l1_ball(2, 1))
    >>> space.dimension, space.domain
    (5, Torus(2))
    """

    def __init__(self, frequencies: ArrayLike) -> None:
        given = as_frequencies(frequencies)
        first = np.sort(np.unique(given, axis=0, return_index=True)[1])
        if repeats := np.setdiff1d(np.arange(len(given)), first).tolist():
            warn(
                f"Rows {brief(repeats)} of frequencies, {brief(given[repeats].tolist())}, are "
                f"repeated; working in the span of the {len(first)} distinct ones."
            )
        super().__init__(given[first])


class TrigonometricMoments(Moments):
    """1, then √2 cos 2πk·x, then √2 sin 2πk·x, for one of each pair ±k."""

    frequencies: Ints
    needs_known_rule = False  # a fine grid aliases, and its points are rounded

    def __init__(self, frequencies: Ints) -> None:
        self.frequencies = one_of_each_sign(frequencies)
        half, dim = self.frequencies.shape
        self._rates = 2 * np.pi * self.frequencies.astype(float)
        super().__init__(Torus(dim), 2 * half + 1, np.abs(self._rates).max(initial=0) / (2 * np.pi))
        self.odd = np.arange(self.count) > half

    def values(self, points: Floats) -> Floats:
        require_memory("the values of the moments", len(points), self.count)
        values, half = np.ones((len(points), self.count)), len(self.frequencies)
        for block in blocks(len(points), self.count, _CACHED_VALUES):
            angles, waves = 2 * np.pi * turns(points[block], self.frequencies), values[block, 1:]
            np.cos(angles, out=waves[:, :half])
            np.sin(angles, out=waves[:, half:])
            waves *= math.sqrt(2)
        return values

    def jet(self, points: Floats) -> tuple[Floats, Floats]:
        jets = self.quick_jet(points)
        return jets[:, 0], jets[:, 1:].mT

    def quick_jet(self, points: Floats) -> Floats:
        jets = np.zeros((len(points), 1 + self.domain.dim, self.count))
        jets[:, 0] = self.values(points)
        cosines, sines = jets[..., 1 : len(self._rates) + 1], jets[..., len(self._rates) + 1 :]
        cosines[:, 1:] = sines[:, :1] * -self._rates.T
        sines[:, 1:] = cosines[:, :1] * self._rates.T
        return jets

    def known_rule(self, at_most: int) -> Rule | None:
        """The smallest grid that is finer than every frequency, after common factors."""
        columns = [[abs(k) for k in column] for column in self.frequencies.T.tolist()]
        factors = [math.gcd(*column) or 1 for column in columns]
        sizes = [max(c, default=0) // f + 1 for c, f in zip(columns, factors, strict=True)]
        if (total := math.prod(sizes)) > at_most:
            return None
        axes = [np.arange(size) / float(size * f) for size, f in zip(sizes, factors, strict=True)]
        return Rule(tensor_grid(axes), np.full(total, 1 / total))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        points = self.domain.sample(count, rng)
        if (excess := int(self.degree).bit_length() - _RESOLVED_BITS) > 0:
            # Only floats near 0 are fine enough for the largest frequencies.
            points[::2] *= 2.0 ** -rng.integers(0, excess + 1, (len(points[::2]), 1))
        return points
