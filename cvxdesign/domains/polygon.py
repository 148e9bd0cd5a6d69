"""A polygon, which need not be convex and may have holes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import EPS, Bools, Floats, as_floats, as_points, brief, read_only
from cvxdesign.core.lazy import LazyModule
from cvxdesign.domains.barycentric import is_degenerate
from cvxdesign.domains.mesh import Mesh
from cvxdesign.errors import InvalidInput

shapely = LazyModule("shapely")

# A point rounded to just outside an edge is inside after a few doubling steps from one ulp.
_NUDGES = 24


class Polygon(Mesh):
    """A polygon with the uniform measure.

    Parameters
    ----------
    vertices : array_like, shape (V, 2)
        The outline, in either orientation. The first vertex may be repeated at the end.
    holes : sequence of array_like
        Outlines of holes, which lie inside and do not overlap.

    Examples
    --------
    >>> ell = cd.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    >>> ell.contains([(0.5, 1.5), (1.5, 1.5)]).tolist()
    [True, False]
    """

    def __init__(self, vertices: ArrayLike, holes: Iterable[ArrayLike] = ()) -> None:
        if not isinstance(holes, Iterable):
            raise InvalidInput(f"holes must be a list of outlines; got {brief(holes)}.")
        self.vertices = _as_ring(vertices, "vertices")
        self.holes = tuple(_as_ring(hole, f"hole {number}") for number, hole in enumerate(holes))
        self._shape = shapely.polygons(
            self.vertices, [*map(shapely.linearrings, self.holes)] or None
        )
        if not shapely.is_valid(self._shape):
            raise InvalidInput(
                "A polygon must not cross itself and must have area, and its holes must lie inside "
                f"it and apart; got: {shapely.is_valid_reason(self._shape)}. List the vertices in "
                "their order along the outline."
            )
        shapely.prepare(self._shape)
        try:
            triangles = shapely.constrained_delaunay_triangles(self._shape)
        except shapely.errors.GEOSException as error:
            raise InvalidInput(
                f"A polygon must be one that can be triangulated in float64; got: {error}. Look "
                "for a vertex far from the others, or give the triangles to Mesh."
            ) from error
        corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        # Vertices in a line, up to rounding, leave triangles with no area.
        corners = corners[~is_degenerate(corners)]
        if not len(corners):
            raise InvalidInput(
                f"A polygon must have area; the vertices {brief(self.vertices.tolist())} lie on "
                "one line."
            )
        # Complex numbers sort as rows do, and several times faster.
        keys = corners.view(complex)[..., 0]
        nodes = np.unique(keys)
        self._build(nodes.view(float).reshape(-1, 2), nodes.searchsorted(keys))

    def project(self, points: Floats) -> Floats:
        """The nearest points, moved inwards by rounding units until an exact test accepts them."""
        projected = super().project(points)
        for step in EPS * 2.0 ** np.arange(_NUDGES):
            outside = ~self._surely_inside(projected)
            if not outside.any():
                break
            cells = self._cell_of(projected[outside])
            projected[outside] += step * (self.simplices[cells].mean(axis=1) - projected[outside])
        return projected

    def _surely_inside(self, points: Floats) -> Bools:
        return shapely.intersects_xy(self._shape, *points.T)

    def __repr__(self) -> str:
        holes = {0: "", 1: ", 1 hole"}.get(len(self.holes), f", {len(self.holes)} holes")
        return f"Polygon({len(self.vertices)} vertices{holes})"


def _as_ring(vertices: ArrayLike, name: str) -> Floats:
    if name != "vertices" and as_floats(vertices, name).ndim == 1:
        raise InvalidInput(
            f"{name} must be an outline of shape (V, 2); got {brief(vertices)}. For a single "
            "hole, pass holes=[outline]."
        )
    ring = as_points(vertices, 2, name)
    ring = ring[(ring != np.concatenate([ring[1:], ring[:1]])).any(axis=1)]
    if len(ring) < 3:
        raise InvalidInput(f"{name} must have at least 3 distinct points; got {len(ring)}.")
    return read_only(ring)
