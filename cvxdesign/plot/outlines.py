"""The lines that show each kind of domain."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import singledispatch
from itertools import combinations, product

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import LazyModule
from cvxdesign.domains.ball import Ball
from cvxdesign.domains.box import Box
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.faces import subfaces
from cvxdesign.domains.mesh import Mesh
from cvxdesign.domains.polytope import Polytope
from cvxdesign.domains.product import Product
from cvxdesign.domains.simplex import Simplex
from cvxdesign.domains.sphere import Sphere

contourpy = LazyModule("contourpy", extra="plot")
ndimage = LazyModule("scipy.ndimage")

# More coordinates than this leave their pairwise panels too small to read.
MOST_COORDINATES = 8
# Enough points to show a set, and few enough to draw at once.
CLOUD_POINTS = 3000
_TRACING_STEPS = 400
# Faces that bend by less than this are drawn as one.
_ON_FACET = 1e-9
# A line through more points than this is a curve.
_FEW_CORNERS = 16
_ANGLES = np.linspace(0, 2 * np.pi, 181)
CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


@dataclass(frozen=True)
class Outline:
    """Polylines ``(m, dim)``: firm ``edges``, faint ``guides``, and ``rings`` to fill in a plane.

    A ring runs anticlockwise, and a hole's clockwise. The ``frame`` is not drawn: it bounds the
    picture of a set that goes on beyond it. A set with neither edges nor frame is shown by points.
    """

    edges: list[Floats] = field(default_factory=list)
    guides: list[Floats] = field(default_factory=list)
    rings: list[Floats] = field(default_factory=list)
    frame: list[Floats] = field(default_factory=list)

    @property
    def limits(self) -> list[Floats]:
        """The lines that the picture must hold."""
        return self.edges + self.frame

    def mapped(self, place: Callable[[Floats], Floats]) -> "Outline":
        """The image under a map of points."""
        parts = (self.edges, self.guides, self.rings, self.frame)
        return Outline(*([place(line) for line in lines] for lines in parts))


@singledispatch
def outline_of(domain: Domain) -> Outline:
    """The outline. That of a user's domain in the plane is traced from its ``contains``."""
    if domain.is_finite or domain.dim != 2 or not domain._is_bounded:
        return Outline()
    sample = domain.sample(CLOUD_POINTS, np.random.default_rng(0))
    margin = np.ptp(sample, axis=0) / 8
    x, y = np.linspace(sample.min(axis=0) - margin, sample.max(axis=0) + margin, _TRACING_STEPS).T
    inside = domain.contains(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    # Blurring takes the stairs out of the line, and an empty border closes it.
    blurred = ndimage.gaussian_filter(np.reshape(inside, (len(y), len(x))).astype(float), 1.2)
    rings = contourpy.contour_generator(x, y, np.pad(blurred[1:-1, 1:-1], 1)).lines(0.5)
    return Outline(edges=rings, rings=rings)


@outline_of.register
def _box(domain: Box) -> Outline:
    edges = [domain.bounds.T] if domain.dim == 1 else []
    for i, j in _planes(domain.dim):
        for corner in domain.bounds.T[: domain.dim - 1]:
            rectangle = np.tile(corner, (5, 1))
            rectangle[:, i] = domain.bounds[i, [0, 1, 1, 0, 0]]
            rectangle[:, j] = domain.bounds[j, [0, 0, 1, 1, 0]]
            edges.append(rectangle)
    return Outline(edges, rings=edges if domain.dim == 2 else [])


@outline_of.register
def _sphere(domain: Sphere) -> Outline:
    circles = _great_circles(domain.dim)
    return Outline(circles, guides=graticule() if domain.dim == 3 else [])


@outline_of.register
def _ball(domain: Ball) -> Outline:
    circles = _great_circles(domain.dim) or [np.array([[-1.0], [1.0]])]
    rings = circles if domain.dim == 2 else []
    unit = Outline(circles, graticule() if domain.dim == 3 else [], rings)
    return unit.mapped(lambda points: domain.center + domain.radius * points)


@outline_of.register
def _simplex(domain: Simplex) -> Outline:
    if domain.dim > 3:
        return Outline([domain.vertices])  # Pairwise panels need only the convex hull.
    edges = [np.array(pair) for pair in combinations(domain.vertices, 2)]
    return Outline(edges, rings=_triangles(domain.simplices))


@outline_of.register
def _mesh(domain: Mesh) -> Outline:
    if domain.dim > 3:
        return Outline()
    nodes, cells = domain._nodes, domain._cells
    if cells.shape[1] == 2:
        return Outline(list(nodes[cells]))
    if cells.shape[1] == 4:
        faces, shared = subfaces(cells, 3)
        cells = faces[shared == 1]
    sides, shared = subfaces(cells, 2)
    if domain.dim == 2:
        return Outline(list(nodes[sides[shared == 1]]), rings=_triangles(domain.simplices))
    return Outline(list(nodes[sides]))


@outline_of.register
def _polytope(domain: Polytope) -> Outline:
    if domain.dim > 3:
        return Outline([domain.vertices])
    if domain._k == 1 or domain.dim == 2:
        return _mesh(domain)
    hull = domain._hull
    local = (hull.vertices - hull.centre) @ hull.to_local
    heights = np.abs(hull.facets[:, :-1] @ local.T + hull.facets[:, -1:])
    on_facet = np.unique(heights < _ON_FACET, axis=0).astype(int)
    # The ends of an edge share one side of a polygon, and two faces of a solid.
    pairs = np.argwhere(np.triu(on_facet.T @ on_facet >= domain._k - 1, 1))
    return Outline(list(hull.vertices[pairs]))


@outline_of.register
def _product(domain: Product) -> Outline:
    """The edges of each factor, at the corners of the others."""
    if domain.is_finite or domain.dim > 3 or not domain._is_bounded:
        return Outline()
    shapes = [factor._underlying_set() for factor in domain.factors]
    if all(isinstance(shape, Box) for shape in shapes):
        return _box(Box(np.vstack([shape.bounds for shape in shapes])))  # type: ignore[attr-defined]
    lines = [outline_of(shape).edges for shape in shapes]
    corners = [
        _corners(own) if own else shape.candidates(_FEW_CORNERS, np.random.default_rng(0))
        for shape, own in zip(shapes, lines, strict=True)
    ]
    edges = []
    for moving, own in enumerate(lines):
        choices = [own if j == moving else ends for j, ends in enumerate(corners)]
        for parts in product(*choices):
            length = len(parts[moving])
            edges.append(np.hstack([np.broadcast_to(x, (length, x.shape[-1])) for x in parts]))
    return Outline(edges)


def _corners(lines: list[Floats]) -> Floats:
    """The ends of straight pieces, and the quarters of a curve."""
    picked = [line if len(line) <= _FEW_CORNERS else line[:: len(line) // 4] for line in lines]
    return np.unique(np.vstack(picked), axis=0)


def graticule() -> list[Floats]:
    """Meridians and parallels of the unit sphere, 30° apart."""
    turns = np.radians(np.arange(0, 180, 30))
    meridians = [CIRCLE @ np.array([[np.cos(turn), np.sin(turn), 0], [0, 0, 1]]) for turn in turns]
    parallels = [np.insert(np.sin(turn) * CIRCLE, 2, np.cos(turn), axis=1) for turn in turns[1:]]
    return meridians + parallels


def _planes(dim: int) -> list[tuple[int, int]]:
    return list(combinations(range(min(dim, MOST_COORDINATES)), 2))


def _great_circles(dim: int) -> list[Floats]:
    return [CIRCLE @ np.vstack([np.eye(1, dim, i), np.eye(1, dim, j)]) for i, j in _planes(dim)]


def _triangles(simplices: Floats) -> list[Floats]:
    """The rings of triangles in a plane; none for other simplices."""
    if simplices.shape[1:] != (3, 2):
        return []
    clockwise = np.linalg.slogdet(simplices[:, 1:] - simplices[:, :1]).sign < 0
    return list(np.where(clockwise[:, None, None], simplices[:, ::-1], simplices)[:, [0, 1, 2, 0]])
