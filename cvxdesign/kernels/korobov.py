"""Periodic functions of mixed smoothness."""

import heapq
import itertools
import math
from functools import reduce

import numpy as np
from scipy.special import zeta

from cvxdesign.core.arrays import Floats, Ints, as_number
from cvxdesign.core.blocks import blocks
from cvxdesign.domains.torus import Torus
from cvxdesign.errors import InvalidInput
from cvxdesign.kernels.kernel import Kernel
from cvxdesign.kernels.series import EXPLICIT_TERMS, Aliases, SeriesEigenspace
from cvxdesign.kernels.zonal import ZONAL_ERROR, Zonal, require_finite_trace
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.phases import turns
from cvxdesign.spaces.trigonometric import Exponentials

# Sums of squares of the kernel's values must stay within float64.
_LARGEST_LOG_TRACE = 100


class KorobovKernel(Kernel):
    """The kernel ``Σₖ Π max(1, |kⱼ|)^(−2s) exp(2πi k·(x − y))`` on ``Torus(d)``.

    The eigenfunctions are real: 1, then √2 cos 2πk·x and √2 sin 2πk·x for one of each pair ±k.
    Among equal eigenvalues the smaller ‖k‖₁ comes first.

    Parameters
    ----------
    d : int
    smoothness : float
        s, any number above ½.

    Examples
    --------
    >>> cd.KorobovKernel(1, 1)([0.0], [0.0]).round(6).item()  # 1 + π²/3
    4.289868
    """

    def __init__(self, d: int, smoothness: float) -> None:
        super().__init__(Torus(d), self._product)
        self.d = self.domain.dim
        self.smoothness = as_number(smoothness, "smoothness", above=0)
        require_finite_trace(self.smoothness, 1)
        self._circle = Zonal(1, self.smoothness, shift=0)
        if (log_trace := self.d * math.log10(self._circle.trace)) > _LARGEST_LOG_TRACE:
            raise InvalidInput(
                f"The kernel's trace must be below 1e{_LARGEST_LOG_TRACE}; for {self!r} it is "
                f"1e{log_trace:.0f}. Take a smaller d."
            )

    def _product(self, x: Floats, y: Floats) -> Floats:
        gaps = (self.domain.displacement(x[:, j, None], y[:, j]) for j in range(self.d))
        return reduce(np.multiply, (self._circle(2 * np.sin(np.pi * np.abs(gap))) for gap in gaps))

    def _series(self, n: int) -> "_Waves":
        return _Waves(self, n)

    def __repr__(self) -> str:
        return f"KorobovKernel({self.d}, {self.smoothness!r})"


class _Waves(SeriesEigenspace):
    """Function j is the constant for j = 0, a cosine for odd j, and its sine for even j."""

    def __init__(self, kernel: KorobovKernel, n: int) -> None:
        self.domain, self._n = kernel.domain, n
        pairs, self._last_sum = _leading_pairs(kernel, (n + EXPLICIT_TERMS) // 2)
        self._frequencies = np.repeat(pairs, 2, axis=0)[1:]
        sizes = np.maximum(np.abs(self._frequencies), 1).prod(axis=1, dtype=float)
        self._levels = sizes ** (-2 * kernel.smoothness)
        tail = math.fsum(self._levels[n:]) + self._last_sum
        error = ZONAL_ERROR * kernel.d * kernel._circle.trace**kernel.d
        super().__init__(kernel._product, self._levels[: n + 1], tail, error)

    def basis(self, points: Floats) -> Floats:
        return self._functions(points, np.arange(self._n))

    def products(self, at_most: int) -> Moments | None:
        moments = Exponentials(self.waves()[0]).product_moments()
        return moments if moments.count <= at_most else None

    def waves(self) -> tuple[Ints, Floats]:
        half, levels = self._frequencies[1 : self._n : 2], self._levels[1 : self._n : 2]
        frequencies = np.vstack([self._frequencies[:1], half, -half])
        return frequencies, np.concatenate([self._levels[:1], levels, levels])

    def _functions(self, points: Floats, chosen: Ints) -> Floats:
        angles = 2 * np.pi * turns(points, self._frequencies[chosen])
        waves = np.sqrt(2) * np.where(chosen % 2, np.cos(angles), np.sin(angles))
        return np.where(chosen == 0, 1.0, waves)

    def _tail_diagonal(self, points: Floats) -> Floats:
        if self._n % 2:
            return np.full(len(points), self._tail)
        sine = self._functions(points, np.array([self._n]))[:, 0]
        return max(self._tail - self._next, 0.0) + self._next * sine**2

    def _aliases(self, points: Floats, operator: Floats) -> Aliases:
        later = np.arange(self._n, len(self._levels))
        parts = (later[block] for block in blocks(len(later), len(points)))
        columns = np.hstack([operator @ self._functions(points, part) for part in parts])
        levels = self._levels[later]
        return Aliases(levels, columns * np.sqrt(levels), levels[-1], self._last_sum)


def _leading_pairs(kernel: KorobovKernel, count: int) -> tuple[Ints, float]:
    """0 and one of each of the next ``count`` pairs ±k; and the sum of all other eigenvalues.

    The vectors |k| form a tree, in which a child raises the last nonzero entry or a later one.
    A best-first search leaves whole subtrees, whose sums are products of zeta functions. So the
    rest is a sum of positive terms, and does not cancel.
    """
    d, exponent = kernel.d, 2 * kernel.smoothness
    # An entry: Π max(1, |kⱼ|), ‖k‖₁, and the nonzero entries as (coordinate, size).
    frontier: list[tuple[int, int, tuple[tuple[int, int], ...]]]
    frontier = [(1, 1, ((j, 1),)) for j in range(d)]
    pairs, found, rest = np.zeros((count + 1, d), dtype=np.int64), 0, 0.0
    while found < count:
        product, length, entries = heapq.heappop(frontier)
        columns, sizes = zip(*entries, strict=True)
        signs = itertools.product([1], *[[1, -1]] * (len(entries) - 1))
        taken = np.array(list(itertools.islice(signs, count - found))) * sizes
        pairs[found + 1 : found + 1 + len(taken), columns] = taken
        found += len(taken)
        rest += (2 ** len(entries) - 2 * len(taken)) * product**-exponent
        last, size = entries[-1]
        raised = (*entries[:-1], (last, size + 1))
        heapq.heappush(frontier, (product // size * (size + 1), length + 1, raised))
        for j in range(last + 1, d):
            heapq.heappush(frontier, (product, length + 1, (*entries, (j, 1))))
    subtrees = (
        2 ** len(entries)
        * (product // entries[-1][1]) ** -exponent
        * zeta(exponent, entries[-1][1])
        * kernel._circle.trace ** (d - 1 - entries[-1][0])
        for product, _, entries in frontier
    )
    return pairs, rest + math.fsum(subtrees)
