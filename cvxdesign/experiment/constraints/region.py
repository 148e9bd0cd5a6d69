"""A user's convex constraints on the weights, as numbers: b − A w − B u ∈ K for some u.

Every y in the dual cone of K with Bᵀy = 0 gives an inequality (Aᵀy)·w ≤ b·y that all feasible
weights obey. That is how constraints enter a bound, whoever found y.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from cvxdesign.core.arrays import EPS, Bools, Floats, Ints
from cvxdesign.core.lazy import LazyModule, cp
from cvxdesign.experiment.constraints.auxiliary import AuxiliarySizes
from cvxdesign.experiment.constraints.cones import KINDS, Cone, Nonnegative, Zero
from cvxdesign.experiment.constraints.feasibility import (
    CONIC_SLACK,
    LINEAR_SLACK,
    Violation,
    violation,
)

sparse_linalg = LazyModule("scipy.sparse.linalg")

_REPAIRS = 300
# Rows are scaled to terms near 1, so this coefficient leaves a weight that solvers take for zero.
_PROHIBITIVE = 1e11
# Auxiliary variables are scaled to about 1. This is taken for those that no inequality bounds.
_ASSUMED_SIZE = 16


@dataclass(frozen=True, eq=False)
class Region:
    """A is ``matrix``, with a column for each candidate; B is ``extra``; b is ``offsets``."""

    matrix: scipy.sparse.csc_array
    extra: scipy.sparse.csc_array
    offsets: Floats
    cones: tuple[Cone, ...]

    @classmethod
    def from_arrays(cls, entries: Floats, offsets: Floats, cones: Floats, count: int) -> Region:
        """The inverse of ``arrays``, for ``count`` candidates."""
        whole = _by_columns(entries, len(offsets), count)
        kinds = (KINDS[int(kind)](int(many), int(size), power) for kind, many, size, power in cones)
        matrix = whole if whole.shape[1] == count else whole[:, :count]
        return cls(matrix, whole[:, count:], offsets, tuple(kinds))

    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """Rows (row, column, value) of [A B]; b; and rows (kind, count, size, exponent) of K."""
        whole = self.matrix
        if self.extra.shape[1]:
            whole = scipy.sparse.hstack([whole, self.extra], format="csc")
        cones = [(KINDS.index(type(c)), c.count, c.size, c.exponent) for c in self.cones]
        columns = np.repeat(
            np.arange(whole.shape[1], dtype=whole.indptr.dtype), np.diff(whole.indptr)
        )
        entries = np.array([whole.indices, columns, whole.data], dtype=float).T
        return entries, self.offsets, np.array(cones, dtype=float)

    @property
    def is_linear(self) -> bool:
        """Whether these are linear equations and inequalities in the weights alone."""
        plain = all(type(cone) in (Zero, Nonnegative) for cone in self.cones)
        return plain and not self.extra.shape[1]

    def linear(self) -> tuple[Any, Floats, Floats] | None:
        """Sparse A, lower and upper, with lower ≤ A w ≤ upper; None unless ``is_linear``."""
        if not self.is_linear:
            return None
        equations = sum(cone.count for cone in self.cones if type(cone) is Zero)
        lower = np.where(np.arange(len(self.offsets)) < equations, self.offsets, -np.inf)
        return self.matrix, lower, self.offsets

    def linear_part(self) -> Region | None:
        """The linear constraints on the weights alone, if there are any."""
        is_plain = abs(self.extra).sum(axis=1) == 0
        parts = {k: np.flatnonzero(is_plain & self.rows_of_kind(k)) for k in (Zero, Nonnegative)}
        if not (kinds := tuple(kind(len(rows), 1) for kind, rows in parts.items() if len(rows))):
            return None
        rows = np.concatenate(list(parts.values()))
        return Region(self.matrix[rows, :], self.extra[rows, :0], self.offsets[rows], kinds)

    def among(self, indices: Ints) -> Region:
        """The same constraints, where all other candidates have no weight."""
        return replace(self, matrix=self.matrix[:, indices])

    def constraints(self, weights: cp.Expression, shift: Any = 0) -> dict[str, cp.Constraint]:
        """In cvxpy, with b moved by ``shift``. y is the multiplier of the one named "region"."""
        slack = cp.Variable(len(self.offsets), name="slack")
        used = self._solvable() @ weights
        if self.extra.shape[1]:
            used = used + self.extra @ cp.Variable(self.extra.shape[1], name="auxiliary")
        cones = [
            constraint
            for cone, part in self._parts(slack)
            for constraint in cone.constraints(cp.reshape(part, (cone.count, cone.size), order="C"))
        ]
        named = {f"cone {index}": constraint for index, constraint in enumerate(cones)}
        return {"region": used + slack - shift == self.offsets, **named}

    def _solvable(self) -> scipy.sparse.csc_array:
        """A, with prohibitive costs lowered to what solvers can take. That only admits more."""
        if not self.matrix.data.max(initial=0.0) > _PROHIBITIVE:
            return self.matrix
        matrix = scipy.sparse.csc_array(self.matrix, copy=True)
        is_inequality = self.rows_of_kind(Nonnegative)[matrix.indices]
        matrix.data[is_inequality] = np.minimum(matrix.data[is_inequality], _PROHIBITIVE)
        return matrix

    def rows_of_kind(self, kind: type[Cone]) -> Bools:
        """Which rows belong to cones of this kind."""
        sizes = [cone.count * cone.size for cone in self.cones]
        return np.repeat([type(cone) is kind for cone in self.cones], sizes)

    def contains(self, indices: Ints, weights: Floats, auxiliary: Floats | None) -> bool:
        """Whether these weights are feasible, with ``auxiliary`` for u."""
        return self.violation(indices, weights, auxiliary).is_met

    def violation(self, indices: Ints, weights: Floats, auxiliary: Floats | None) -> Violation:
        """How far these weights are from feasible, with ``auxiliary`` for u."""
        if not self.extra.shape[1]:
            auxiliary = np.zeros(0)
        if auxiliary is None or auxiliary.shape != self.extra.shape[1:]:
            return Violation(np.inf, False)
        matrix = self.matrix[:, indices]
        room = self.offsets - matrix @ weights - self.extra @ auxiliary
        if not np.isfinite(room).all():
            return Violation(np.inf, False)
        slack = LINEAR_SLACK if self.is_linear else CONIC_SLACK
        with np.errstate(over="ignore", invalid="ignore"):
            return violation(
                self._normals(room), matrix, self.extra, self.offsets, weights, auxiliary, slack
            )

    def _normals(self, room: Floats) -> scipy.sparse.csr_array:
        """A row for each half-space that is tried."""
        parts = []
        for cone, part in self._parts(room):
            blocks = np.array(cone.normals(part.reshape(cone.count, -1)))
            places = np.arange(cone.count + 1)
            parts.append(scipy.sparse.bsr_array((blocks, places[:-1], places)))
        return scipy.sparse.csr_array(scipy.sparse.block_diag(parts))

    def multiplier_terms(self, multipliers: Floats | None) -> Floats:
        """Aᵀy − b·y, for a valid y near these multipliers: feasible weights have terms·w ≤ 0."""
        valid = self._repaired(multipliers)
        # Where large multipliers cancel, rounding must not pass for evidence.
        magnitudes = self.matrix if self.matrix.data.min(initial=0.0) >= 0 else abs(self.matrix)
        sizes = magnitudes.T @ np.abs(valid) + np.abs(self.offsets) @ np.abs(valid)
        terms = self.matrix.T @ valid - self.offsets @ valid - 8 * EPS * sizes
        if not self.extra.shape[1]:
            return terms
        # Nor must what is left of Bᵀy, which the auxiliary variables multiply.
        left = np.abs(self.extra.T @ valid) + 8 * EPS * (abs(self.extra).T @ np.abs(valid))
        return terms - self._auxiliary_sizes.largest_sum(left)

    def assumptions(self) -> tuple[str, ...]:
        """What ``multiplier_terms`` takes for granted, as notes for a certificate."""
        if not self.extra.shape[1] or not (sizes := self._auxiliary_sizes).is_assumed.any():
            return ()
        return (
            f"the margin for rounding assumes that {sizes.is_assumed.sum()} auxiliary variables "
            "of the constraints, for which no bound was found, need not exceed "
            f"{sizes.own[sizes.is_assumed].max():.3g} in the scaled conic form",
        )

    @cached_property
    def _auxiliary_sizes(self) -> AuxiliarySizes:
        outline = scipy.sparse.block_diag(
            [scipy.sparse.kron(scipy.sparse.eye_array(c.count), c.outline()) for c in self.cones],
            format="csr",
        )
        outline = outline[np.flatnonzero(abs(outline) @ abs(self.extra).sum(axis=1))]
        # The weights sum to 1, so a row of them is at least its least coefficient.
        limits = outline @ self.offsets - (outline @ self.matrix).min(axis=1).toarray().ravel()
        sizes = np.abs(self.offsets) + abs(self.matrix).max(axis=1).toarray().ravel()
        # A large constant beside a variable makes it as large.
        reach = np.abs(self.offsets[self.extra.indices]).max(initial=1.0)
        return AuxiliarySizes.implied_by(
            outline @ self.extra, limits + 8 * EPS * (abs(outline) @ sizes), _ASSUMED_SIZE * reach
        )

    def _repaired(self, multipliers: Floats | None) -> Floats:
        """Alternate between the dual cone and Bᵀy = 0. Where that fails, 0 is always valid."""
        nothing = np.zeros(len(self.offsets))
        if multipliers is None or multipliers.shape != nothing.shape:
            return nothing
        if not np.isfinite(multipliers).all():
            return nothing
        valid = self._into_dual(multipliers)
        if not self.extra.shape[1]:
            return valid
        normal = self.extra.T @ self.extra
        ridge = scipy.sparse.diags_array(64 * EPS * normal.diagonal() + EPS**2)
        solve = sparse_linalg.factorized((normal + ridge).tocsc())
        rounding = 64 * EPS * abs(self.extra).sum(axis=0)
        for _ in range(_REPAIRS):
            residual = self.extra.T @ valid
            if (np.abs(residual) <= rounding * np.abs(valid).max()).all():
                return valid
            valid = self._into_dual(valid - self.extra @ solve(residual))
        return nothing

    def _into_dual(self, vector: Floats) -> Floats:
        parts = self._parts(vector)
        return np.concatenate([c.into_dual(part.reshape(c.count, -1)).ravel() for c, part in parts])

    def _parts(self, vector: Any) -> Iterator[tuple[Cone, Any]]:
        start = 0
        for cone in self.cones:
            yield cone, vector[start : start + cone.count * cone.size]
            start += cone.count * cone.size


def _by_columns(entries: Floats, height: int, least_width: int) -> scipy.sparse.csc_array:
    """The matrix of rows (row, column, value). Those of ``Region.arrays`` need no sorting."""
    rows, columns, values = entries.T
    firsts = np.flatnonzero(np.append(len(columns) > 0, columns[1:] != columns[:-1]))
    runs = columns[firsts].astype(np.int64)
    shape = (height, max(least_width, int(runs.max(initial=0)) + 1))
    is_inside = len(rows) and 0 <= rows.min() <= rows.max() < height and runs[0] >= 0
    if is_inside and len(rows) <= np.iinfo(np.int32).max and (runs[1:] > runs[:-1]).all():
        sizes = np.zeros(shape[1] + 1, np.int32)
        sizes[runs + 1] = np.diff(firsts, append=len(rows))
        parts = np.ascontiguousarray(values), rows.astype(np.int32), sizes.cumsum(dtype=np.int32)
        whole = scipy.sparse.csc_array(parts, shape=shape)
        if whole.has_canonical_format:
            return whole
    return scipy.sparse.csc_array(
        (values, (rows.astype(np.int64), columns.astype(np.int64))), shape
    )
