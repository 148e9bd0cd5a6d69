"""Finding the cell or the face of a mesh that is nearest to a point."""

import itertools
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.core.blocks import blocks
from cvxdesign.domains.barycentric import edge_inverse


class Faces:
    """Simplices of one dimension, given as rows of vertex numbers into ``coordinates``."""

    def __init__(self, coordinates: Floats, corners: Ints) -> None:
        self.corners = corners
        self.origins = coordinates[corners[:, 0]]
        self.edges = coordinates[corners[:, 1:]] - self.origins[:, None]
        is_vertex = corners.shape[1] == 1
        self.inverses = self.edges.transpose(0, 2, 1) if is_vertex else edge_inverse(self.edges)

    @cached_property
    def normals(self) -> Floats:
        """Orthonormal directions square to each face, shape ``(F, dim, dim − k)``."""
        return np.linalg.qr(self.edges.mT, mode="complete").Q[..., self.edges.shape[1] :]

    def locate(self, points: Floats, among: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """Barycentric coordinates ``(N, F, k + 1)`` and distances ``(N, F)`` to each face's plane.

        ``among`` picks faces for each point, shape ``(N, F)``; by default all are taken.
        """
        offsets = (points[:, None] - self.origins[among])[:, :, None]
        rest = offsets @ self.inverses[among]
        # Not the distance to the foot, whose coordinates are imprecise in a sliver.
        off_plane = np.linalg.norm((offsets @ self.normals[among])[:, :, 0], axis=-1)
        rest = rest[:, :, 0]
        return np.concatenate([1 - rest.sum(axis=-1, keepdims=True), rest], axis=-1), off_plane

    def nearest(self, points: Floats) -> tuple[Floats, Ints, Floats]:
        """Distance, face and barycentric coordinates, among faces that lie square to the point.

        The distance is infinite for a point whose foot is in no face.
        """
        distances, faces = np.empty(len(points)), np.empty(len(points), dtype=np.int64)
        for block in blocks(len(points), self.origins.size):
            coordinates, off_plane = self.locate(points[block])
            off_plane[coordinates.min(axis=-1) < 0] = np.inf
            distances[block], faces[block] = off_plane.min(axis=1), off_plane.argmin(axis=1)
        return distances, faces, self.locate(points, faces[:, None])[0][:, 0]


def subfaces(cells: Ints, size: int) -> tuple[Ints, Ints]:
    """The distinct faces with ``size`` corners, and how many cells share each."""
    choices = list(itertools.combinations(range(cells.shape[1]), size))
    return np.unique(
        np.sort(cells, axis=1)[:, choices].reshape(-1, size), axis=0, return_counts=True
    )
