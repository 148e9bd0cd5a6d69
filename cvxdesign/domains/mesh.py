"""A union of simplices."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import (
    EPS,
    Bools,
    Floats,
    Ints,
    Values,
    as_floats,
    as_points,
    read_only,
)
from cvxdesign.core.blocks import blocks
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.limits import require_memory
from cvxdesign.domains.barycentric import barycentric_rule, extended, is_degenerate, to_double
from cvxdesign.domains.cubes import Simplices
from cvxdesign.domains.domain import ROUNDING_SLACK, Domain, as_coordinate_count
from cvxdesign.domains.exact_moments import CellMoments
from cvxdesign.domains.faces import Faces, subfaces
from cvxdesign.domains.jacobi import gauss_size
from cvxdesign.domains.measure import Measure, is_built_in
from cvxdesign.domains.overlap import overlapping_pair, single_precision_slack
from cvxdesign.errors import InvalidInput

spatial = LazyModule("scipy.spatial")

# A point is nearly always in one of the cells with the nearest centres.
_NEIGHBOURS = 8


class Mesh(Domain):
    """A union of simplices that do not overlap, with the uniform measure.

    Parameters
    ----------
    vertices : array_like, shape (V, dim)
    cells : array_like of int, shape (C, k + 1)
        Rows of ``vertices``, counted from 0, in either orientation. With k < dim the mesh is a
        curve or a surface. Cells may touch in any way: they need not share whole facets.

    Examples
    --------
    >>> square = cd.Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)])
    >>> round(square.volume, 12)
    1.0
    """

    def __init__(self, vertices: ArrayLike, cells: ArrayLike) -> None:
        self._read(vertices, cells)
        if pair := self._overlapping_cells():
            raise InvalidInput(
                f"Cells must not overlap; rows {pair[0]} and {pair[1]} of cells do, by more than "
                "rounding. Remove one of them, or cut them where they meet."
            )

    @classmethod
    def _as_saved(cls, vertices: ArrayLike, cells: ArrayLike) -> "Mesh":
        """A file may hold cells that overlap. It opens all the same, and certifies nothing."""
        mesh = cls.__new__(cls)
        mesh._read(vertices, cells)
        if pair := mesh._overlapping_cells():
            mesh._flaws = (f"cells {pair[0]} and {pair[1]} of the mesh overlap",)
        return mesh

    def _read(self, vertices: ArrayLike, cells: ArrayLike) -> None:
        nodes = as_floats(vertices, "vertices")
        nodes = as_points(nodes, nodes.shape[-1] if nodes.ndim > 1 else 1, "vertices")
        self.vertices, self.cells = read_only(nodes), read_only(_as_cells(cells, nodes))
        self._build(self.vertices, self.cells)

    def _build(self, nodes: Floats, cells: Ints) -> None:
        self.dim = as_coordinate_count(nodes.shape[1])
        self.simplices = read_only(nodes[cells])
        self._nodes, self._cells, self._k = nodes, cells, cells.shape[1] - 1
        self._origin = self.simplices[0, 0]
        # Geometry is done where the mesh is about as wide as it is long, so thin shapes are easy.
        corners = (self.simplices - self._origin).reshape(-1, self.dim)
        scale = np.ptp(corners, axis=0) / 2
        if self._k == self.dim:
            centred = (corners - corners.mean(axis=0)) / scale / math.sqrt(len(corners))
            _, spread, directions = np.linalg.svd(centred, full_matrices=False)
            self._frame = scale[:, None] * directions.T * spread
        else:
            self._frame = scale.max() * np.eye(self.dim)
        self._unframe = np.linalg.inv(self._frame).T
        try:
            self._faces = Faces(self._standard(nodes), cells)
        except np.linalg.LinAlgError as error:
            raise InvalidInput(
                "Every cell must be large enough to resolve in float64 beside the whole, whose "
                f"extent is {np.ptp(nodes, axis=0).tolist()}. Look for a stray vertex."
            ) from error
        # From the vertices themselves: differences of rounded corners would blur a small cell.
        edges = to_double((extended(self.simplices[:, 1:]) - self.simplices[:, :1]) @ self._unframe)
        altitudes = np.linalg.qr(edges.mT, mode="raw")[0].diagonal(0, 1, 2)
        sizes = np.abs(altitudes.prod(axis=1)) / math.factorial(self._k)
        self._shares = sizes / sizes.sum()
        stretch = np.linalg.det(self._frame) if self._k == self.dim else scale.max() ** self._k
        self.volume = float(sizes.sum() * abs(stretch))
        last_place = np.abs(self.simplices).max(axis=(0, 1)) @ np.abs(self._unframe)
        self._slack = ROUNDING_SLACK + 4 * EPS * last_place.sum()

    def contains(self, points: ArrayLike) -> Bools:
        array = as_points(points, self.dim)
        with np.errstate(all="ignore"):
            inside = self._surely_inside(array)
            if not inside.all():
                inside[~inside] = self._nearest_on_boundary(array[~inside])[0] <= self._slack
        return inside

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        cells = rng.choice(len(self._cells), count, p=self._shares)
        return self._cartesian(self._cells[cells], rng.dirichlet(np.ones(self._k + 1), count))

    def candidates(self, count: int, rng: np.random.Generator) -> Floats:
        """Corners of the boundary, random points on it, and random points inside."""
        facets = self._boundary[0].corners
        corners = self._nodes[rng.permutation(np.unique(facets))[: (count + 2) // 3]]
        # The boundary of a union of intervals is its corners alone.
        on_facets = count // 4 if facets.shape[1] > 1 else 0
        chosen = facets[rng.integers(len(facets), size=on_facets)]
        rim = self._cartesian(chosen, rng.dirichlet(np.ones(facets.shape[1]), len(chosen)))
        rest = self.sample(count - len(corners) - len(rim), rng)
        return np.vstack([corners, self.project(rim), rest])

    def rule(self, degree: int) -> tuple[Floats, Floats]:
        origin, offsets, weights = CellMeasure(self).centred_rule(degree)
        return to_double(origin + offsets), weights

    def rule_size(self, degree: int) -> int:
        return len(self._cells) * gauss_size(degree) ** self._k

    def project(self, points: Floats) -> Floats:
        outside = ~self._surely_inside(points)
        projected = points.copy()
        if outside.any():
            projected[outside] = self._nearest_on_boundary(points[outside])[1]
        return projected

    def tangents(self, points: Floats) -> Floats:
        if self._k == self.dim:
            return super().tangents(points)
        edges = self._faces.edges[self._cell_of(points)]
        return self._frame @ np.linalg.qr(edges.transpose(0, 2, 1))[0]

    @cached_property
    def axes(self) -> Floats:
        return self._frame

    def _built_in_measure(self) -> "CellMeasure":
        return CellMeasure(self)

    def _sole_simplex(self) -> Floats | None:
        return self.simplices[0] if len(self.simplices) == 1 else None

    def _cell_of(self, points: Floats) -> Ints:
        return self._best_cells(self._standard(points))[0]

    def _standard(self, points: Floats) -> Floats:
        return to_double((extended(points) - self._origin) @ self._unframe)

    def _cartesian(self, corners: Ints, coordinates: Floats) -> Floats:
        first = self._nodes[corners[:, 0]]
        edges = extended(self._nodes[corners[:, 1:]]) - first[:, None]
        return to_double(first + (coordinates[:, 1:, None] * edges).sum(axis=1))

    @cached_property
    def _centres(self) -> Any:
        return spatial.KDTree(self._faces.origins + self._faces.edges.sum(axis=1) / (self._k + 1))

    def _neighbours(self, standard: Floats) -> Ints:
        count = min(_NEIGHBOURS, len(self._cells))
        # The mesh has about unit size here; clipping keeps the tree's squares finite.
        return self._centres.query(np.clip(standard, -1e9, 1e9), list(range(1, count + 1)))[1]

    def _best_cells(self, standard: Floats) -> tuple[Ints, Floats]:
        """The cell that each point is most nearly in, and by how much it misses."""

        def misses(points: Floats, among: Ints | slice) -> Floats:
            coordinates, distances = self._faces.locate(points, among)
            return np.maximum(-coordinates.min(axis=-1), distances if self._k < self.dim else 0)

        near = self._neighbours(standard)
        missed = misses(standard, near)
        cells, least = near[np.arange(len(near)), missed.argmin(axis=1)], missed.min(axis=1)
        if len(self._cells) <= _NEIGHBOURS:
            return cells, least
        doubtful = np.flatnonzero(least > EPS)
        for block in blocks(len(doubtful), self._faces.origins.size):
            missed = misses(standard[doubtful[block]], slice(None))
            cells[doubtful[block]], least[doubtful[block]] = missed.argmin(1), missed.min(1)
        return cells, least

    def _surely_inside(self, points: Floats) -> Bools:
        if self._k < self.dim:
            return np.zeros(len(points), dtype=bool)
        return self._best_cells(self._standard(points))[1] <= ROUNDING_SLACK

    @cached_property
    def _boundary(self) -> list[Faces]:
        """The faces of every dimension that a point from outside can be nearest to."""
        outer = self._cells
        if self._k == self.dim:
            facets, shared = subfaces(self._cells, self._k)
            outer = facets[shared == 1]
        standard = self._standard(self._nodes)
        return [Faces(standard, subfaces(outer, size)[0]) for size in range(outer.shape[1], 0, -1)]

    def _nearest_on_boundary(self, points: Floats) -> tuple[Floats, Floats]:
        standard = self._standard(points)
        least, nearest = np.full(len(points), np.inf), points.copy()
        for faces in self._boundary:
            distances, chosen, coordinates = faces.nearest(standard)
            closer = distances < least
            least[closer] = distances[closer]
            nearest[closer] = self._cartesian(faces.corners[chosen[closer]], coordinates[closer])
        return least, nearest

    def _overlapping_cells(self) -> tuple[int, int] | None:
        nodes = self._standard(self._nodes)
        slack = self._slack + single_precision_slack(self._nodes, self._unframe)
        return overlapping_pair(self._faces, nodes, slack)

    def __repr__(self) -> str:
        return f"Mesh({len(self._nodes)} vertices, {len(self._cells)} cells, dim={self.dim})"


class CellMeasure(Measure):
    """The uniform measure on a mesh."""

    domain: Mesh

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, CellMoments())

    def cubes(self) -> Simplices | None:
        mesh = self.domain
        if not is_built_in(mesh):
            return None
        return Simplices(mesh, mesh.simplices, mesh._shares, mesh._cell_of)

    def centred_rule(self, degree: int) -> tuple[Floats, Values, Floats]:
        mesh = self.domain
        require_memory("a rule on every cell", mesh.rule_size(degree), mesh.dim, itemsize=16)
        coordinates, weights = barycentric_rule(mesh._k, degree)
        corners = extended(mesh.simplices) - mesh._origin
        offsets = corners[:, :1] + coordinates[:, 1:] @ (corners[:, 1:] - corners[:, :1])
        masses = mesh._shares[:, None] * weights
        return mesh._origin, offsets.reshape(-1, mesh.dim), masses.ravel()


def _as_cells(cells: ArrayLike, nodes: Floats) -> Ints:
    array = as_floats(cells, "cells")
    count, dim = nodes.shape
    if array.ndim != 2 or not len(array) or not 2 <= array.shape[1] <= dim + 1:
        raise InvalidInput(
            f"cells must have shape (C, k + 1) with C ≥ 1 and 1 ≤ k ≤ {dim}; got shape "
            f"{array.shape}. Split other cells into simplices."
        )
    is_invalid = ((array < 0) | (array >= count) | (array % 1 != 0)).any(axis=1)
    if is_invalid.any():
        row = is_invalid.argmax()
        raise InvalidInput(
            f"cells must hold vertex numbers from 0 to {count - 1}; row {row} is "
            f"[{', '.join(f'{entry:g}' for entry in array[row])}]."
        )
    numbers = array.astype(np.int64)
    if (is_flat := is_degenerate(nodes[numbers])).any():
        row = is_flat.argmax()
        raise InvalidInput(
            f"Every cell must have volume; row {row} of cells, {numbers[row].tolist()}, is "
            "degenerate. Remove it."
        )
    return numbers
