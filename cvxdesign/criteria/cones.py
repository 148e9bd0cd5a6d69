"""The cones of a conic form, in the order and layout that cvxpy gives them to SCS.

Methods take many cones of one kind and size at once, one to a row.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import cp

_TINY = 1e-300


@dataclass(frozen=True)
class Cone(ABC):
    """``count`` cones of ``size`` entries each. Only power cones have an ``exponent``."""

    count: int
    size: int
    exponent: float = 0.0

    @abstractmethod
    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        """That each of the rows lies in the cone."""

    @abstractmethod
    def contains(self, rows: Floats, slack: float) -> bool:
        """Whether each does, once it is moved inwards by about ``slack``."""

    @abstractmethod
    def into_dual(self, rows: Floats) -> Floats:
        """Points of the dual cone, close to rows that are nearly in it."""


class Zero(Cone):
    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [rows == 0]

    def contains(self, rows: Floats, slack: float) -> bool:
        return bool((np.abs(rows) <= slack).all())

    def into_dual(self, rows: Floats) -> Floats:
        return rows


class Nonnegative(Cone):
    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [rows >= 0]

    def contains(self, rows: Floats, slack: float) -> bool:
        return bool((rows >= -slack).all())

    def into_dual(self, rows: Floats) -> Floats:
        return rows.clip(0)


class SecondOrder(Cone):
    """‖x‖ ≤ t, for rows (t, x)."""

    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [cp.SOC(rows[:, 0], rows[:, 1:], axis=1)]

    def contains(self, rows: Floats, slack: float) -> bool:
        return bool((np.linalg.norm(rows[:, 1:], axis=1) <= rows[:, 0] + slack).all())

    def into_dual(self, rows: Floats) -> Floats:
        norms = np.linalg.norm(rows[:, 1:], axis=1)
        tops = np.maximum(rows[:, 0], (rows[:, 0] + norms) / 2).clip(0)
        shrink = np.minimum(tops, norms) / np.maximum(norms, _TINY)
        return np.column_stack([tops, rows[:, 1:] * shrink[:, None]])


class Semidefinite(Cone):
    """A row is the lower triangle of a matrix, by columns, with √2 on the off-diagonal entries."""

    @property
    def _order(self) -> int:
        return math.isqrt(2 * self.size)

    def _unpacking(self) -> scipy.sparse.csr_array:
        order = self._order
        first, second = np.triu_indices(order)
        halves = np.tile(np.where(first == second, 0.5, math.sqrt(0.5)), 2)
        places = np.concatenate([first * order + second, second * order + first])
        entries = (halves, (np.tile(np.arange(self.size), 2), places))
        return scipy.sparse.csr_array(entries, shape=(self.size, order**2))

    def _matrices(self, rows: Floats) -> Floats:
        return (rows @ self._unpacking()).reshape(-1, self._order, self._order)

    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        flat, shape = rows @ self._unpacking(), (self._order, self._order)
        return [cp.reshape(flat[index], shape, order="C") >> 0 for index in range(self.count)]

    def contains(self, rows: Floats, slack: float) -> bool:
        return bool((np.linalg.eigvalsh(self._matrices(rows)) >= -slack).all())

    def into_dual(self, rows: Floats) -> Floats:
        values, vectors = np.linalg.eigh(self._matrices(rows))
        positive = (vectors * values.clip(0)[:, None]) @ vectors.transpose(0, 2, 1)
        return positive.reshape(self.count, -1) @ self._unpacking().T


class Exponential(Cone):
    """y exp(x/y) ≤ z. The dual is −u exp(v/u − 1) ≤ w with u < 0."""

    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [cp.ExpCone(rows[:, 0], rows[:, 1], rows[:, 2])]

    def contains(self, rows: Floats, slack: float) -> bool:
        x, y, z = (rows + slack * np.array([-1, 1, 1])).T
        return bool((y > 0).all() and (z > 0).all() and (x <= y * np.log(z / y)).all())

    def into_dual(self, rows: Floats) -> Floats:
        u, w = np.minimum(rows[:, 0], -_TINY), np.maximum(rows[:, 2], _TINY)
        return np.column_stack([u, np.maximum(rows[:, 1], u * (1 + np.log(w) - np.log(-u))), w])


class Power(Cone):
    """|z| ≤ xᵃ y¹⁻ᵃ. The dual is |w| ≤ (u/a)ᵃ (v/(1 − a))¹⁻ᵃ."""

    def _mean(self, pairs: Floats) -> Floats:
        return pairs[:, 0] ** self.exponent * pairs[:, 1] ** (1 - self.exponent)

    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [cp.PowCone3D(rows[:, 0], rows[:, 1], rows[:, 2], self.exponent)]

    def contains(self, rows: Floats, slack: float) -> bool:
        pairs = rows[:, :2] + slack
        return bool((pairs >= 0).all() and (np.abs(rows[:, 2]) <= self._mean(pairs)).all())

    def into_dual(self, rows: Floats) -> Floats:
        pairs = rows[:, :2].clip(0)
        most = self._mean(pairs / [self.exponent, 1 - self.exponent])
        return np.column_stack([pairs, rows[:, 2].clip(-most, most)])


# A saved claim names a kind by its place here, so new kinds go at the end.
KINDS: tuple[type[Cone], ...] = (Zero, Nonnegative, SecondOrder, Semidefinite, Exponential, Power)
