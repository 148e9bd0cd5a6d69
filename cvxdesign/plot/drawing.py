"""Drawing a scene on a line, in a plane or in space."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import LazyModule
from cvxdesign.errors import InvalidInput
from cvxdesign.plot.field import Field
from cvxdesign.plot.marks import (
    BEHIND,
    CURVE,
    DOT,
    EDGE,
    FAINT,
    FILL,
    INSIDE,
    PLAIN,
    PLAIN_DOT,
    Paint,
    brief_label,
    dots,
    open_frame,
    set_ticks,
    space_ticks,
)
from cvxdesign.plot.pairs import draw_pairs
from cvxdesign.plot.scene import Scene, merged
from cvxdesign.plot.shading import draw_bound, draw_profile, highest, shade_cloud, shade_region
from cvxdesign.plot.variance import Variance
from cvxdesign.plot.views import View, flattened, keeps_shape

lines = LazyModule("matplotlib.lines", extra="plot")
patches = LazyModule("matplotlib.patches", extra="plot")
paths = LazyModule("matplotlib.path", extra="plot")

_LINE_STEPS = 1601
# Room for a dot on the boundary, as a part of the picture's width.
_MARGIN = 0.06
# A name that lies this nearly beside its corner, by the cosine, starts there and is not centred.
_SIDEWAYS = 0.9
# What one axis has room for.
_MOST_TICKS, _LETTERS_ACROSS = 25, 50
# The width and the height of a count of runs, as parts of the picture's.
_COUNT_SIZE = np.array([0.07, 0.05])


def draw_scene(ax: Any, scene: Scene) -> None:
    """The drawing that suits the number of coordinates and the kind of axes."""
    view, count = scene.view, len(scene.view.labels)
    if ax.name == "3d" and count != 3:
        raise InvalidInput(
            f"3D axes need a picture in three coordinates; this one has {count}. Pass flat axes."
        )
    if ax.name == "3d":
        _draw_space(ax, scene)
    elif view.flat is not None:
        _draw_plane(ax, replace(scene, view=view.flat))
    elif count == 3 and view.is_geometric:
        flat = replace(scene, view=flattened(view, *scene.extent))
        _draw_plane(ax, flat, _mark_interior(ax, scene))
    else:
        {1: _draw_line, 2: _draw_plane}.get(count, draw_pairs)(ax, scene)


def trace_line(ax: Any, scene: Scene, field: Field, **style: Any) -> tuple[Floats, Floats]:
    """Draw a function of one coordinate, and return its places and values: NaN off the domain."""
    view = scene.view
    if view.lift is None:
        points, own = scene.cloud, {"linestyle": "", "marker": ".", "markersize": 3}
        x, inside = view.place(points)[:, 0], np.ones(len(points), dtype=bool)
    else:
        x = np.union1d(np.linspace(*scene.extent, _LINE_STEPS), scene.places)
        points, own = view.lift(x[:, None]), {"linewidth": 1.6}
        inside = scene.domain.contains(points)
    curve = np.full(len(x), np.nan)
    curve[inside] = field.at(points[inside])
    ax.plot(x, curve, **own | style)
    return x, curve


def _draw_line(ax: Any, scene: Scene) -> None:
    """Stems as high as the weights, or for an optimal design the dots on its variance."""
    shade = scene.shade
    places, weights = merged(scene.places, scene.weights)
    if isinstance(shade, Variance):
        heights = merged(scene.places, scene.weights * shade.at(scene.points))[1] / weights
        top = np.nanmax(np.append(trace_line(ax, scene, shade, color=CURVE)[1], heights))
        draw_bound(ax, shade, x=1.01, va="center")
    else:
        heights, top = weights, weights.max()
        ground = Field("domain", lambda points: np.zeros(len(points)))
        trace_line(ax, scene, ground, color=EDGE, clip_on=False)
        if shade is not None:
            _draw_density(ax, scene, shade, top)
    ax.vlines(places[:, 0], 0, heights, color=DOT, linewidth=0.8, alpha=0.45)
    dots(ax, np.column_stack([places, heights]), weights, scale=0.7)
    ax.set_ylim(0, 1.15 * top)
    ax.set_ylabel(shade.label if isinstance(shade, Variance) else "weight")
    ax.spines["bottom"].set_position(("outward", 6))
    _fit_limits(ax, scene)
    _write_counts(ax, scene, np.column_stack([places, heights]))
    label_axes(ax, scene)


def _draw_density(ax: Any, scene: Scene, density: Field, top: float) -> None:
    """The density up to the height ``top``, with its own scale on the right."""
    x, curve = trace_line(ax, scene, density, color=CURVE, label=density.label, zorder=1)
    factor = top / highest(curve, density)
    ax.lines[-1].set_ydata(factor * curve)
    if scene.view.lift is not None:
        ax.fill_between(x, factor * curve, color=FILL, zorder=0)
    scale = ax.secondary_yaxis("right", functions=(lambda y: y / factor, lambda y: y * factor))
    scale.set_ylabel(density.label)
    scale.set_color(CURVE)


def _draw_plane(ax: Any, scene: Scene, paints: list[Paint] | None = None) -> None:
    """Dots on the domain, which the scene's function shades."""
    view, shade = scene.view, scene.shade
    region = None
    if view.outline.rings:
        rings = [paths.Path(ring, closed=True) for ring in view.outline.rings]
        region = patches.PathPatch(paths.Path.make_compound_path(*rings), fc=FILL, lw=0, zorder=0)
        ax.add_artist(region)
    _draw_outline(ax, scene)
    if shade is not None and region is not None and view.lift is not None:
        shade_region(ax, scene, shade, region)
    elif shade is not None and view.corners is None:
        shade_cloud(ax, scene, shade)
    elif shade is not None:
        draw_profile(ax.inset_axes([1.2, 0.25, 0.3, 0.5]), scene, shade)
    if isinstance(shade, Variance) and shade.existing is not None:
        ax.plot(*view.place(shade.existing).T, "x", color=EDGE, label="existing", zorder=6)
    places, weights = scene.places, scene.weights
    if view.hidden is not None:
        hidden = view.hidden(scene.points)
        order = np.argsort(~hidden, kind="stable")
        places, weights = places[order], weights[order]
        paints = [BEHIND if is_hidden else PLAIN_DOT for is_hidden in hidden[order]]
    elif paints is None:
        places, weights = merged(places, weights)
    dots(ax, places, weights, paints=paints)
    ax.margins(_MARGIN)
    _fit_limits(ax, scene)
    _write_counts(ax, scene, merged(scene.places, scene.weights)[0])
    if keeps_shape(view, *scene.extent):
        ax.set_aspect("equal")
    label_axes(ax, scene)


def _draw_space(ax: Any, scene: Scene) -> None:
    """Dots in a wire model of the domain, on 3D axes."""
    _draw_outline(ax, scene)
    dots(ax, scene.places, scene.weights, scale=0.7, paints=_mark_interior(ax, scene))
    low, high = scene.extent
    shape = high - low if keeps_shape(scene.view, low, high) else (1, 1, 1)
    ax.set_box_aspect(shape, zoom=scene.view.zoom or View.zoom)
    ax.view_init(elev=21, azim=-53)
    ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.pane.set_visible(False)
    ax.locator_params(nbins=3, steps=[1, 2, 5, 10])
    label_axes(ax, scene)
    if scene.shade is not None:
        draw_profile(ax.inset_axes([1.22, 0.25, 0.3, 0.5]), scene, scene.shade)


def _mark_interior(ax: Any, scene: Scene) -> list[Paint] | None:
    """A projection does not tell the inside of a solid from its faces, so colours and a key do."""
    if not scene.view.outline.edges or not (inside := scene.is_interior).any():
        return None
    kinds = [(INSIDE, inside.sum(), "inside"), (PLAIN_DOT, (~inside).sum(), "on the boundary")]
    keys = [
        lines.Line2D([], [], ls="", marker="o", mfc=paint.face, mec=paint.rim, label=f"{n} {where}")
        for paint, n, where in kinds
        if n
    ]
    style = {"frameon": False, "fontsize": "small", "handletextpad": 0, "borderaxespad": 0}
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.07 if scene.view.corners is None else -0.04),
        ncols=2,
        **style,
    )
    return [INSIDE if is_inside else PLAIN_DOT for is_inside in inside]


def _fit_limits(ax: Any, scene: Scene) -> None:
    """A set that goes on beyond the picture fills it, since a margin would look like its end."""
    outline = scene.view.outline
    if outline.frame and not outline.guides:
        ax.set(**dict(zip(("xlim", "ylim"), np.transpose(scene.extent), strict=False)))


def _draw_outline(ax: Any, scene: Scene) -> None:
    outline = scene.view.outline
    gap = np.full((1, scene.places.shape[1]), np.nan)
    firm = 1.2 if outline.rings else 0.6
    for pieces, color, width in [(outline.guides, FAINT, 0.5), (outline.edges, EDGE, firm)]:
        if pieces:
            joined = np.vstack([part for line in pieces for part in (line, gap)])
            ax.plot(*joined.T, color=color, linewidth=width, solid_capstyle="round")
    if not outline.limits:
        cloud = scene.view.place(scene.cloud)
        size = np.clip(60 / np.sqrt(len(cloud)), 2, 6)
        ax.plot(*cloud.T, ".", color=FAINT, markersize=size, markeredgewidth=0, zorder=1)


def _write_counts(ax: Any, scene: Scene, places: Floats) -> None:
    """The counts above 1, from the largest down, as far as they do not cover each other."""
    if scene.counts is None:
        return
    counts = merged(scene.places, scene.counts)[1]
    size = _COUNT_SIZE * np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    written = np.empty((0, 2))
    for row in np.argsort(-counts, kind="stable")[: np.sum(counts > 1)]:
        if (np.abs(written - places[row]) > size).any(axis=1).all():
            text = f"×{counts[row]:.0f}"
            ax.annotate(text, places[row], (6, 5), textcoords="offset points", zorder=6)
            written = np.vstack([written, places[row]])


def label_axes(ax: Any, scene: Scene) -> None:
    """The names and ticks of the coordinates, or the names of the corners."""
    view = scene.view
    if view.corners is not None:
        _name_corners(ax, scene, view.corners)
        return
    if ax.name != "3d":
        space_ticks(ax.xaxis)
        space_ticks(ax.yaxis)
    for number, (letter, label) in enumerate(zip("xyz", view.labels, strict=False)):
        axis = getattr(ax, f"{letter}axis")
        axis.set_label_text(brief_label(label), **PLAIN)
        if number in view.ticks:
            ticks = dict(
                list(view.ticks[number].items())[:: 1 + len(view.ticks[number]) // _MOST_TICKS]
            )
            is_crowded = letter == "x" and sum(map(len, ticks.values())) > _LETTERS_ACROSS
            set_ticks(axis, ticks, **({"rotation": 30, "ha": "right"} if is_crowded else {}))
    open_frame(ax)


def _name_corners(ax: Any, scene: Scene, corners: list[tuple[Floats, str]]) -> None:
    ax.set_axis_off()
    centre = np.mean(scene.extent, axis=0)
    for place, text in corners:
        style = {"ha": "center", "va": "center", **PLAIN}
        if ax.name == "3d":
            ax.text(*(place + (place - centre) / 5), brief_label(text), **style)
        else:
            outward = (place - centre) / np.linalg.norm(place - centre)
            offset = 19 * outward
            if abs(outward[0]) > _SIDEWAYS:
                offset, style["ha"] = 10 * outward, "left" if outward[0] > 0 else "right"
            ax.annotate(brief_label(text), place, offset, textcoords="offset points", **style)
            ax.update_datalim([place + (place - centre) / 10])
