"""Exponents of monomials, their values, and their exact means on the standard domains."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxdesign.certificates.rigorous.balls import Balls, balls, flint
from cvxdesign.core.arrays import Values

# A monomial is the sorted tuple of its variables: x₀²x₃ is (0, 0, 3), and 1 is ().
Monomial = tuple[int, ...]


def of_degrees(variables: int, degrees: Sequence[int]) -> list[Monomial]:
    """Every monomial with one of these total degrees."""
    choose = itertools.combinations_with_replacement
    return [monomial for degree in degrees for monomial in choose(range(variables), degree)]


def evaluate(monomials: Sequence[Monomial], coordinates: Values) -> Values:
    """Shape ``(N, len(monomials))``, in the arithmetic of the coordinates: balls or floats."""
    one = flint.arb(1) if coordinates.dtype == object else 1.0
    known: dict[Monomial, Values] = {(): np.full(len(coordinates), one)}
    for monomial in monomials:
        length = len(monomial)
        while monomial[:length] not in known:
            length -= 1
        for end in range(length, len(monomial)):
            known[monomial[: end + 1]] = known[monomial[:end]] * coordinates[:, monomial[end]]
    return np.stack([known[monomial] for monomial in monomials], axis=1)


def pair_products(monomials: Sequence[Monomial]) -> tuple[list[Monomial], np.ndarray]:
    """The distinct products of two monomials, and the place of each pair's among them."""
    base = 2 * max(map(len, monomials)) + 1
    codes = [sum(base**variable for variable in monomial) for monomial in monomials]
    places: dict[int, int] = {}
    table = np.array([[places.setdefault(a + b, len(places)) for b in codes] for a in codes])
    rows, columns = np.divmod(np.unique(table, return_index=True)[1], len(codes))
    pairs = zip(rows, columns, strict=True)
    return [tuple(sorted(monomials[i] + monomials[j])) for i, j in pairs], table


def orderings(monomial: Monomial) -> int:
    """The multinomial coefficient."""
    return math.factorial(len(monomial)) // math.prod(map(math.factorial, _powers(monomial)))


def cube_mean(monomial: Monomial) -> Any:
    """The mean on [−1, 1]^d."""
    powers = _powers(monomial)
    if any(power % 2 for power in powers):
        return flint.fmpq(0)
    return flint.fmpq(1, math.prod(power + 1 for power in powers))


def sphere_mean(monomial: Monomial, coordinates: int) -> Any:
    """The mean on the unit sphere with this many coordinates."""
    powers = _powers(monomial)
    if any(power % 2 for power in powers):
        return flint.fmpq(0)
    numerator = math.prod(math.prod(range(1, power, 2)) for power in powers)
    return flint.fmpq(numerator, math.prod(range(coordinates, coordinates + len(monomial), 2)))


def simplex_mean(monomial: Monomial, dimension: int) -> Any:
    """The mean on the unit simplex of this dimension."""
    numerator = math.prod(map(math.factorial, _powers(monomial)))
    return flint.fmpq(numerator, math.perm(dimension + len(monomial), len(monomial)))


def cell_means(monomials: Sequence[Monomial], cells: Balls) -> Balls:
    """Means on simplices with vertices ``(C, k + 1, d)``: shape ``(C, len(monomials))``.

    The mean of x^α is its mean on the unit k-simplex times the coefficient of t^α in
    Πᵥ 1/(1 − v·t), over the vertices v.
    """
    count, corners, variables = cells.shape
    every = of_degrees(variables, range(max(map(len, monomials)) + 1))
    series = {monomial: balls(np.full(count, int(not monomial))) for monomial in every}
    for corner, monomial in itertools.product(range(corners), every):
        for variable in set(monomial):
            place = monomial.index(variable)
            lower = series[monomial[:place] + monomial[place + 1 :]]
            series[monomial] = series[monomial] + cells[:, corner, variable] * lower
    means = [series[monomial] * simplex_mean(monomial, corners - 1) for monomial in monomials]
    return np.stack(means, axis=1)


def _powers(monomial: Monomial) -> list[int]:
    return [monomial.count(variable) for variable in set(monomial)]
