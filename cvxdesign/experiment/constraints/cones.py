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
# The logarithm of the steepest tangent to a cone, whose products must not overflow.
_STEEPEST = 300.0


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
    def normals(self, rows: Floats) -> Floats:
        """Points ``(count, m, size)`` of the dual cone, which tell whether each row is inside.

        A row outside the cone has a negative product with one of its own.
        """

    @abstractmethod
    def into_dual(self, rows: Floats) -> Floats:
        """Points of the dual cone, close to rows that are nearly in it."""

    @abstractmethod
    def outline(self) -> Floats | scipy.sparse.sparray:
        """A few fixed points of the dual cone, in rows: a polyhedron around one cone."""


class Zero(Cone):
    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [rows == 0]

    def normals(self, rows: Floats) -> Floats:
        return np.broadcast_to([[1.0], [-1.0]], (self.count, 2, 1))

    def into_dual(self, rows: Floats) -> Floats:
        return rows

    def outline(self) -> Floats:
        return np.array([[1.0], [-1.0]])


class Nonnegative(Cone):
    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [rows >= 0]

    def normals(self, rows: Floats) -> Floats:
        return np.ones((self.count, 1, 1))

    def into_dual(self, rows: Floats) -> Floats:
        return rows.clip(0)

    def outline(self) -> Floats:
        return np.ones((1, 1))


class SecondOrder(Cone):
    """‖x‖ ≤ t, for rows (t, x)."""

    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [cp.SOC(rows[:, 0], rows[:, 1:], axis=1)]

    def normals(self, rows: Floats) -> Floats:
        norms = np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
        return np.column_stack([np.ones(self.count), -rows[:, 1:] / norms.clip(_TINY)])[:, None]

    def into_dual(self, rows: Floats) -> Floats:
        norms = np.linalg.norm(rows[:, 1:], axis=1)
        tops = np.maximum(rows[:, 0], (rows[:, 0] + norms) / 2).clip(0)
        shrink = np.minimum(tops, norms) / np.maximum(norms, _TINY)
        return np.column_stack([tops, rows[:, 1:] * shrink[:, None]])

    def outline(self) -> scipy.sparse.sparray:
        # t + xᵢ, t − xᵢ and t.
        axes = scipy.sparse.eye_array(self.size - 1)
        sides = scipy.sparse.vstack([axes, -axes, np.zeros((1, self.size - 1))])
        return scipy.sparse.hstack([np.ones((2 * self.size - 1, 1)), sides])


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

    def normals(self, rows: Floats) -> Floats:
        # Every eigenvector is tried: the least eigenvalue may belong to much larger entries.
        vectors = np.linalg.eigh(self._matrices(rows))[1].mT
        first, second = np.triu_indices(self._order)
        return vectors[..., first] * vectors[..., second] * np.where(first == second, 1, 2**0.5)

    def into_dual(self, rows: Floats) -> Floats:
        values, vectors = np.linalg.eigh(self._matrices(rows))
        positive = (vectors * values.clip(0)[:, None]) @ vectors.transpose(0, 2, 1)
        return positive.reshape(self.count, -1) @ self._unpacking().T

    def outline(self) -> scipy.sparse.sparray:
        # The diagonal, and Mᵢᵢ + Mⱼⱼ ± √2 Mᵢⱼ.
        first, second = np.triu_indices(self._order)
        entries = scipy.sparse.eye_array(self.size, format="csr")
        diagonal = entries[first == second]
        sums = diagonal[first] + diagonal[second]
        return scipy.sparse.vstack([sums + entries, sums - entries])


class Exponential(Cone):
    """y exp(x/y) ≤ z. The dual is −u exp(v/u − 1) ≤ w with u < 0."""

    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [cp.ExpCone(rows[:, 0], rows[:, 1], rows[:, 2])]

    def normals(self, rows: Floats) -> Floats:
        ratios = _log_ratios(rows[:, 2], rows[:, 1])
        tangents = np.column_stack([-np.ones(self.count), ratios - 1, np.exp(-ratios)])
        return _with_axes(tangents, [1, 2])

    def into_dual(self, rows: Floats) -> Floats:
        u, w = np.minimum(rows[:, 0], -_TINY), np.maximum(rows[:, 2], _TINY)
        return np.column_stack([u, np.maximum(rows[:, 1], u * (1 + np.log(w) - np.log(-u))), w])

    def outline(self) -> Floats:
        return np.array([[0.0, 1, 0], [0, 0, 1], [-1, -1, 1]])


class PowerCone(Cone):
    """|z| ≤ xᵃ y¹⁻ᵃ. The dual is |w| ≤ (u/a)ᵃ (v/(1 − a))¹⁻ᵃ."""

    def _mean(self, pairs: Floats) -> Floats:
        return pairs[:, 0] ** self.exponent * pairs[:, 1] ** (1 - self.exponent)

    def constraints(self, rows: cp.Expression) -> list[cp.Constraint]:
        return [cp.PowCone3D(rows[:, 0], rows[:, 1], rows[:, 2], self.exponent)]

    def normals(self, rows: Floats) -> Floats:
        ratios, a = _log_ratios(rows[:, 1], rows[:, 0]), self.exponent
        slopes = a * np.exp((1 - a) * ratios), (1 - a) * np.exp(-a * ratios)
        return _with_axes(np.column_stack([*slopes, -np.sign(rows[:, 2])]), [0, 1])

    def into_dual(self, rows: Floats) -> Floats:
        pairs = rows[:, :2].clip(0)
        most = self._mean(pairs / [self.exponent, 1 - self.exponent])
        return np.column_stack([pairs, rows[:, 2].clip(-most, most)])

    def outline(self) -> Floats:
        return np.array([[1.0, 0, 0], [0, 1, 0], [1, 1, 1], [1, 1, -1]])


def _log_ratios(tops: Floats, bottoms: Floats) -> Floats:
    return (np.log(tops.clip(_TINY)) - np.log(bottoms.clip(_TINY))).clip(-_STEEPEST, _STEEPEST)


def _with_axes(tangents: Floats, axes: list[int]) -> Floats:
    """Each tangent, and the normals that keep these entries from being negative."""
    units = np.broadcast_to(np.eye(3)[axes], (len(tangents), len(axes), 3))
    return np.concatenate([tangents[:, None], units], axis=1)


# A saved claim names a kind by its place here, so new kinds go at the end.
KINDS: tuple[type[Cone], ...] = (
    Zero,
    Nonnegative,
    SecondOrder,
    Semidefinite,
    Exponential,
    PowerCone,
)
