"""The coordinates in which each kind of domain is best seen."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import singledispatch

import numpy as np

from cvxdesign.core.arrays import Bools, Floats
from cvxdesign.domains.ball import Ball
from cvxdesign.domains.box import Box
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.finite import RowNumbers
from cvxdesign.domains.simplex import Simplex
from cvxdesign.domains.sphere import Sphere
from cvxdesign.domains.torus import Torus
from cvxdesign.plot.outlines import CIRCLE, CLOUD_POINTS, Outline, graticule, outline_of
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.formula.columns import typed

# Points that span less of a period than this would be one blot on the whole torus.
_NARROW = 0.05
# A quarter of the points this close to 0, and others far off, call for a logarithmic axis.
_CROWDED = 1e-3
# The picture of an unbounded domain may leave out this much mass on each side.
_UNSEEN = 0.005
# A ball then nearly fills 3D axes, with room for the names of its radii.
_BALL_ZOOM = 1.55
# A picture that is longer than this many widths is stretched.
_SLIVER = 4
# With so few rows, automatic ticks would fall between them.
_FEW_ROWS = 12
# Rows: right, up and towards the eye, from a direction along which few designs line up.
_TURN, _TILT = np.radians([-53.0, 21.0])
_CAMERA = np.array(
    [
        [-np.sin(_TURN), np.cos(_TURN), 0],
        [-np.sin(_TILT) * np.cos(_TURN), -np.sin(_TILT) * np.sin(_TURN), np.cos(_TILT)],
        [np.cos(_TILT) * np.cos(_TURN), np.cos(_TILT) * np.sin(_TURN), np.sin(_TILT)],
    ]
)
# A regular tetrahedron. Its first three corners are a regular triangle in the plane.
_REGULAR = np.array([[0, 0, 0], [6, 0, 0], [3, 27**0.5, 0], [3, 3**0.5, 24**0.5]]) / 6


@dataclass(frozen=True)
class View:
    """A map from a domain to k coordinates, and what to draw behind the points.

    Attributes
    ----------
    place, lift
        From points ``(N, dim)`` to places ``(N, k)``; and back, where places fill a region.
    labels, ticks
        The name of each coordinate, and the ticks of those that are not plain numbers.
    corners
        Text at places. A view that has it, even none, is drawn without axes.
    hidden
        Which points lie at the back.
    cloud
        Points that stand for the set better than a sample does.
    flat
        For a surface in space, the view in two coordinates that flat axes get.
    zoom
        How much of 3D axes the set takes. One that leaves the corners of its box empty takes more.
        None if flat axes suit it better.
    is_geometric
        Whether all coordinates have the same unit.
    """

    labels: list[str]
    outline: Outline = field(default_factory=Outline)
    place: Callable[[Floats], Floats] = np.asarray
    lift: Callable[[Floats], Floats] | None = None
    ticks: dict[int, dict[float, str]] = field(default_factory=dict)
    corners: list[tuple[Floats, str]] | None = None
    hidden: Callable[[Floats], Bools] | None = None
    cloud: Floats | None = None
    flat: "View | None" = None
    zoom: float | None = 0.9
    is_geometric: bool = True

    @property
    def is_turnable(self) -> bool:
        """Whether a new figure gets 3D axes."""
        return len(self.labels) == 3 and self.is_geometric and self.zoom is not None


@singledispatch
def view_of(domain: Domain, points: Floats) -> View:
    """The view of a domain that shows these points."""
    outline = outline_of(domain) if domain._is_bounded else _window_on(domain, points)
    is_solid = bool(outline.rings) or (domain.dim == 1 and not domain.is_finite)
    labels = [f"x{axis + 1}" for axis in range(domain.dim)] if domain.dim > 1 else ["x"]
    return View(labels, outline, lift=np.asarray if is_solid else None)


_cartesian = view_of.dispatch(Domain)


def _window_on(domain: Domain, points: Floats) -> Outline:
    """A frame around the points and the bulk of an unbounded domain, if it fills the frame."""
    if domain.is_finite or domain.dim > 2:
        return Outline()
    rng = np.random.default_rng(0)
    sample = domain.sample(CLOUD_POINTS, rng)
    shown = np.vstack([points, np.quantile(sample, [_UNSEEN, 1 - _UNSEEN], axis=0)])
    margin = np.ptp(shown, axis=0) / 12
    low, high = domain.project(np.array([shown.min(axis=0) - margin, shown.max(axis=0) + margin]))
    if not (low < high).all():
        return Outline()
    window = Box(np.column_stack([low, high]))
    if not domain.contains(window.sample(CLOUD_POINTS, rng)).all():
        return Outline()
    own = outline_of(window)
    return Outline(rings=own.rings, frame=own.edges)


@view_of.register
def _sphere(domain: Sphere, points: Floats) -> View:
    view = _cartesian(domain, points)
    return replace(view, flat=_globe(), zoom=None) if domain.dim == 3 else view


@view_of.register
def _ball(domain: Ball, points: Floats) -> View:
    """In space, three radii with their ends take the place of axes, which would dwarf the ball."""
    view = _cartesian(domain, points)
    if domain.dim != 3:
        return view
    centre = np.broadcast_to(domain.center, 3)
    tips = centre + domain.radius * np.diag([1, -1, 1])  # All three face the eye.
    radii = [np.array([centre, tip]) for tip in tips]
    return replace(
        view,
        outline=replace(view.outline, edges=view.outline.edges + radii),
        corners=[
            (tip, f"x{axis + 1} = {tip[axis]:.4g}".replace("-", "−"))
            for axis, tip in enumerate(tips)
        ],
        zoom=_BALL_ZOOM,
    )


@view_of.register
def _rows(domain: RowNumbers, points: Floats) -> View:
    rows = domain.points[:, 0] if domain.count <= _FEW_ROWS else np.empty(0)
    return View(["row"], ticks={0: {row: f"{row:.0f}" for row in rows}} if len(rows) else {})


@view_of.register
def _simplex(domain: Simplex, points: Floats) -> View:
    """An embedded triangle or tetrahedron is drawn regular, as mixtures are."""
    k = len(domain.vertices) - 1
    if k == domain.dim or k > 3:
        return _cartesian(domain, points)
    regular = Simplex(_REGULAR[: k + 1, :k])
    names = [_corner_name(vertex) for vertex in domain.vertices]
    fifths = np.arange(1, 5)[:, None, None] / 5
    guides: list[Floats] = []
    if k == 2:
        for shift in range(3):
            turned = np.roll(regular.vertices, shift, axis=0)
            guides.extend(fifths * turned[0] + (1 - fifths) * turned[1:])
    return View(
        [f"share of the way from {names[0]} to {names[1]}"] if k == 1 else [""] * k,
        replace(outline_of(regular), guides=guides),
        place=lambda points: domain._barycentric(points) @ regular.vertices,
        lift=lambda places: domain._cartesian(regular._barycentric(places)),
        corners=list(zip(regular.vertices, names, strict=True)) if k > 1 else None,
        zoom=None,
    )


def _corner_name(vertex: Floats) -> str:
    if np.count_nonzero(vertex) == 1 and vertex.sum() == 1:
        return f"x{vertex.argmax() + 1}"
    return f"({', '.join(f'{entry:.3g}' for entry in vertex)})"


@view_of.register
def _torus(domain: Torus, points: Floats) -> View:
    """Large frequencies keep a design near 0, so each axis zooms in or turns logarithmic."""
    anchor = domain.displacement(np.zeros(domain.dim), points[0])
    near = anchor + domain.displacement(anchor, points)
    spread = np.ptp(near, axis=0)
    narrow = (spread > 0) & (spread < _NARROW)
    low = np.where(narrow, near.min(axis=0) - spread / 20, 0.0)
    high = np.where(narrow, near.max(axis=0) + spread / 20, 1.0)
    positive = np.where(points > 0, points, 1.0)
    crowded = ~narrow & (np.quantile(positive, 0.25, axis=0) < _CROWDED)
    floor = np.floor(np.log10(positive.min(axis=0))) - 1

    def place(points: Floats) -> Floats:
        zoomed = np.where(narrow, anchor + domain.displacement(anchor, points), points)
        return np.where(crowded, np.log10(np.maximum(points, 10**floor)), zoomed)

    def lift(places: Floats) -> Floats:
        return domain.project(np.where(crowded, 10**places, places))

    window = Box(np.column_stack([np.where(crowded, floor, low), np.where(crowded, 0.0, high)]))
    view = _cartesian(window, points)
    # A torus has no boundary. The seams of the whole cube are faint, and a window has none.
    box = view.outline
    outline = Outline([], [] if narrow.any() else box.edges, box.rings, frame=box.edges)
    remarks = np.where(narrow, " (zoomed)", np.where(crowded, " (log scale)", ""))
    return replace(
        view,
        labels=[label + remark for label, remark in zip(view.labels, remarks, strict=True)],
        outline=outline,
        place=place,
        lift=lift,
        ticks={int(axis): _decades(int(floor[axis])) for axis in np.flatnonzero(crowded)},
        is_geometric=not (narrow | crowded).any(),
    )


def _decades(floor: int) -> dict[float, str]:
    step = 1 - floor // 6
    return {floor: "0"} | {power: f"{10.0**power:g}" for power in range(0, floor + step - 1, -step)}


def table_view(space: Formula) -> View:
    """A coordinate for each column that the formula uses. Levels are numbered in order."""
    everything = np.ones(len(space.table), dtype=bool)
    named = {str(name): column for name, column in space.table.items()}
    columns = [
        typed(named[name], everything, is_factor=bool(levels))
        for name, levels in space._levels.items()
    ]
    places = np.column_stack([getattr(column, "codes", column) for column in columns]).real
    return View(
        list(space._levels),
        place=lambda points: places[space.domain.indices(points)].astype(float),
        ticks={
            axis: {float(code): str(level) for code, level in enumerate(levels)}
            for axis, levels in enumerate(space._levels.values())
            if levels
        },
        is_geometric=False,
    )


def _globe() -> View:
    """S² from afar, on flat axes."""

    def lift(places: Floats) -> Floats:
        depth = np.sqrt((1 - (places**2).sum(axis=1)).clip(0))
        return Sphere(2).project(np.column_stack([places, depth]) @ _CAMERA)

    turned = [line @ _CAMERA.T for line in graticule()]
    return View(
        ["", ""],
        Outline([CIRCLE], [np.where(t[:, 2:] >= 0, t[:, :2], np.nan) for t in turned], [CIRCLE]),
        place=lambda points: points @ _CAMERA[:2].T,
        lift=lift,
        corners=[],
        hidden=lambda points: points @ _CAMERA[2] < 0,
    )


def flattened(view: View, low: Floats, high: Floats) -> View:
    """A view in three coordinates, which run from ``low`` to ``high``, for flat axes."""
    widths = np.where(high > low, high - low, 1.0)
    scale = np.full(3, widths.max()) if keeps_shape(view, low, high) else widths

    def flat(places: Floats) -> Floats:
        return (places - low) / scale @ _CAMERA[:2].T

    outline, corners = view.outline, view.corners
    if corners is None:
        tips = low + 1.15 * np.diag(widths)
        outline = replace(outline, guides=outline.guides + [np.array([low, tip]) for tip in tips])
        corners = list(zip(tips, view.labels, strict=True))
    return View(
        ["", ""],
        outline.mapped(flat),
        place=lambda points: flat(view.place(points)),
        corners=[(flat(place), text) for place, text in corners],
        cloud=view.cloud,
    )


def keeps_shape(view: View, low: Floats, high: Floats) -> bool:
    """Whether to draw all coordinates to one scale: not if that would leave only a sliver."""
    return view.is_geometric and bool(0 < (high - low).max() <= _SLIVER * (high - low).min())
