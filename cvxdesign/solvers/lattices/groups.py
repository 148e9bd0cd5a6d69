"""Finite abelian groups Z/m₁ × ... × Z/mᵣ, where each order divides the one before."""

import math
from functools import lru_cache

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints
from cvxdesign.domains.lattice import group_elements

Orders = tuple[int, ...]


def divisors(number: int) -> list[int]:
    """In increasing order."""
    trials = np.arange(1, math.isqrt(number) + 1)
    small = trials[number % trials == 0].tolist()
    return sorted({*small, *(number // divisor for divisor in small)})


class Sieve:
    """Finds the elements b of a group with s + t·b ≠ 0 for many pairs (s, t).

    A unit u with u·t = −g, where g = gcd(t, m₁), turns s + t·b = 0 into g·b = u·s. So the pairs
    that share g mark one table, which is read at the multiples of g.
    """

    def __init__(self, orders: Orders, heads: Floats, factors: Ints) -> None:
        """Pair k has t = ``factors[k]``, and s is ``heads[k]`` applied to some images."""
        self.orders = orders
        distinct, which = np.unique(factors % orders[0], return_inverse=True)
        units = np.array([_unit(t, orders[0]) for t in distinct.tolist()], dtype=np.int64)
        shared = np.gcd(distinct, orders[0])
        elements = group_elements(orders)
        self.distinct = len(distinct)
        self.tables = []
        for g in set(shared.tolist()):
            rows = np.flatnonzero(shared[which] == g)
            multiples: Ints | slice = slice(None)
            if g > 1:
                multiples = np.ravel_multi_index(tuple(g * elements.T), orders, mode="wrap")
            self.tables.append((heads[rows].T, units[which[rows]], multiples))

    def free(self, images: Ints) -> Bools:
        """Shape ``(B, group size)``, for ``images`` of shape ``(B, j, r)``."""
        count, size = len(images), math.prod(self.orders)
        barred = np.zeros((count, size), dtype=bool)
        for heads, units, multiples in self.tables:
            position: Ints = np.arange(count)[:, None]
            for axis, order in enumerate(self.orders):
                sums = (images[:, :, axis].astype(float) @ heads).astype(np.int64)
                position = position * order + _modulo(_modulo(sums, order) * units, order)
            marked = np.zeros(count * size, dtype=bool)
            marked[position] = True
            barred |= marked.reshape(count, size)[:, multiples]
        return ~barred


def _modulo(values: Ints, modulus: int) -> Ints:
    # NumPy vectorises division by a scalar, but not the remainder.
    return values - values // modulus * modulus


def _unit(factor: int, modulus: int) -> int:
    """A unit u with u·factor = −gcd(factor, modulus)."""
    shared = math.gcd(factor, modulus)
    unit = pow(-factor // shared, -1, modulus // shared)
    while math.gcd(unit, modulus) > 1:
        unit += modulus // shared
    return unit


def extend(orders: Orders, images: Ints, step: int, targets: Ints) -> list[tuple[Orders, Ints]]:
    """Adjoin to the group an element e with ``step``·e = b, for each b in ``targets`` ``(B, r)``.

    Returns the groups that arise, each with its share of ``images`` ``(B, j, r)`` and e appended.
    Targets that differ by a multiple of ``step`` give the same group.
    """
    if step == 1:
        return [(orders, np.concatenate([images, targets[:, None]], axis=1))]
    shared = np.gcd(orders, step)
    inverses = [pow(step // g, -1, m // g) for g, m in zip(shared.tolist(), orders, strict=True)]
    shifts = targets // shared * inverses % orders
    extended = np.zeros((len(images), images.shape[1] + 1, len(orders) + 1), dtype=np.int64)
    extended[:, :-1, :-1], extended[:, -1, :-1], extended[:, -1, -1] = images, shifts, 1
    cosets = np.ravel_multi_index(tuple(targets.T), tuple(shared), mode="wrap")
    groups = []
    for coset in np.unique(cosets):
        larger, change = _adjoin(orders, step, int(coset))
        groups.append((larger, extended[cosets == coset] @ change % larger))
    return groups


@lru_cache(maxsize=4096)
def _adjoin(orders: Orders, step: int, coset: int) -> tuple[Orders, Ints]:
    """The orders of the extended group, and the matrix that gives coordinates in it."""
    relations = np.diag([*orders, step])
    relations[-1, :-1] -= np.unravel_index(coset, tuple(np.gcd(orders, step)))
    diagonal, change = _smith_form(relations.tolist())
    kept = [column for column in reversed(range(len(diagonal))) if diagonal[column] > 1]
    reduced = [[row[column] % diagonal[column] for column in kept] for row in change]
    return tuple(diagonal[column] for column in kept), np.array(reduced)


def _smith_form(matrix: list[list[int]]) -> tuple[list[int], list[list[int]]]:
    """For a regular A: s, each entry dividing the next, and V with U A V = diag(±s)."""
    size = len(matrix)
    change = np.eye(size, dtype=int).tolist()
    for k in range(size):
        rest = range(k + 1, size)
        while True:
            block = [(i, j) for i in range(k, size) for j in range(k, size) if matrix[i][j]]
            i, j = min(block, key=lambda at: abs(matrix[at[0]][at[1]]))
            matrix[k], matrix[i] = matrix[i], matrix[k]
            for row in matrix + change:
                row[k], row[j] = row[j], row[k]
            pivot = matrix[k][k]
            for other in rest:
                down, across = matrix[other][k] // pivot, matrix[k][other] // pivot
                matrix[other] = [
                    x - down * y for x, y in zip(matrix[other], matrix[k], strict=True)
                ]
                for row in matrix + change:
                    row[other] -= across * row[k]
            if any(matrix[other][k] or matrix[k][other] for other in rest):
                continue
            stray = [i for i in rest if any(entry % pivot for entry in matrix[i])]
            if not stray:
                break
            matrix[k] = [x + y for x, y in zip(matrix[k], matrix[stray[0]], strict=True)]
    return [abs(matrix[k][k]) for k in range(size)], change
