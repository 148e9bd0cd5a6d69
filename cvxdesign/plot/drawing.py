"""Drawing a scene on a line, in a plane or in space."""

from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import LazyModule
from cvxdesign.plot.marks import (
    CURVE,
    DOT,
    EDGE,
    FAINT,
    FILL,
    PLAIN,
    brief_label,
    dots,
    open_frame,
    set_ticks,
)
from cvxdesign.plot.scene import Scene, merged
from cvxdesign.plot.shading import draw_bound, draw_profile, shade_cloud, shade_region
from cvxdesign.plot.views import keeps_shape

patches = LazyModule("matplotlib.patches", extra="plot")
paths = LazyModule("matplotlib.path", extra="plot")

_LINE_STEPS = 1601
# Room for a dot on the boundary, as a part of the picture's width.
_MARGIN = 0.06
# What one axis has room for.
_MOST_TICKS, _LETTERS_ACROSS = 25, 50


def draw_line(ax: Any, scene: Scene) -> None:
    """Stems as high as the weights, or for an optimal design the dots on its variance."""
    view, variance = scene.view, scene.variance
    if view.lift is None:
        points, style = scene.cloud, {"linestyle": "", "marker": ".", "markersize": 3}
        x, inside = view.place(points)[:, 0], np.ones(len(points), dtype=bool)
    else:
        x = np.union1d(np.linspace(*scene.extent, _LINE_STEPS), scene.places)
        points, style = view.lift(x[:, None]), {"linewidth": 1.6}
        inside = scene.domain.contains(points)
    places, weights = merged(scene.places, scene.weights)
    curve, heights = np.where(inside, 0.0, np.nan), weights
    if variance is not None:
        curve[inside] = variance.at(points[inside])
        heights = merged(scene.places, scene.weights * variance.at(scene.points))[1] / weights
        draw_bound(ax, variance, x=1.01, va="center")
    ax.plot(x, curve, color=CURVE if variance else EDGE, clip_on=bool(variance), **style)
    ax.vlines(places[:, 0], 0, heights, color=DOT, linewidth=0.8, alpha=0.45)
    dots(ax, np.column_stack([places, heights]), weights, scale=0.7)
    _write_counts(ax, scene, np.column_stack([places, heights]))
    ax.set_ylim(0, 1.15 * max(heights.max(), curve[inside].max(initial=0)))
    ax.set_ylabel(variance.label if variance else "weight")
    ax.spines["bottom"].set_position(("outward", 6))
    _label_axes(ax, scene)


def draw_plane(ax: Any, scene: Scene) -> None:
    """Dots on the domain, which the variance shades."""
    view, variance = scene.view, scene.variance
    region = None
    if view.outline.rings:
        rings = [paths.Path(ring, closed=True) for ring in view.outline.rings]
        region = patches.PathPatch(paths.Path.make_compound_path(*rings), fc=FILL, lw=0, zorder=0)
        ax.add_artist(region)
    _draw_outline(ax, scene)
    if variance is not None and region is not None and view.lift is not None:
        shade_region(ax, scene, variance, region)
    elif variance is not None and view.corners is None:
        shade_cloud(ax, scene, variance)
    elif variance is not None:
        draw_profile(ax.inset_axes([1.14, 0.25, 0.3, 0.5]), scene, variance)
    if variance is not None and variance.existing is not None:
        ax.plot(*view.place(variance.existing).T, "x", color=EDGE, label="existing", zorder=6)
    if view.hidden is None:
        places, weights = merged(scene.places, scene.weights)
        dots(ax, places, weights)
        _write_counts(ax, scene, places)
    else:
        hidden = view.hidden(scene.points)
        order = np.argsort(~hidden, kind="stable")
        dots(ax, scene.places[order], scene.weights[order], hidden=hidden[order])
    ax.margins(_MARGIN)
    if keeps_shape(view, *scene.extent):
        ax.set_aspect("equal")
    _label_axes(ax, scene)


def draw_space(ax: Any, scene: Scene) -> None:
    """Dots in a wire model of the domain, on 3D axes."""
    _draw_outline(ax, scene)
    dots(ax, scene.places, scene.weights, scale=0.7)
    low, high = scene.extent
    ax.set_box_aspect(high - low if keeps_shape(scene.view, low, high) else (1, 1, 1), zoom=0.9)
    ax.view_init(elev=21, azim=-53)
    ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.pane.set_visible(False)
    ax.locator_params(nbins=4)
    _label_axes(ax, scene)
    if scene.variance is not None:
        draw_profile(ax.inset_axes([1.18, 0.25, 0.3, 0.5]), scene, scene.variance)


def _draw_outline(ax: Any, scene: Scene) -> None:
    outline = scene.view.outline
    gap = np.full((1, scene.places.shape[1]), np.nan)
    firm = 1.2 if outline.rings else 0.6
    for lines, color, width in [(outline.guides, FAINT, 0.5), (outline.edges, EDGE, firm)]:
        if lines:
            joined = np.vstack([part for line in lines for part in (line, gap)])
            ax.plot(*joined.T, color=color, linewidth=width, solid_capstyle="round")
    if not outline.edges:
        cloud = scene.view.place(scene.cloud)
        size = np.clip(60 / np.sqrt(len(cloud)), 2, 6)
        ax.plot(*cloud.T, ".", color=FAINT, markersize=size, markeredgewidth=0, zorder=1)


def _write_counts(ax: Any, scene: Scene, places: Floats) -> None:
    if scene.counts is not None:
        for place, count in zip(places, merged(scene.places, scene.counts)[1], strict=True):
            if count > 1:
                ax.annotate(f"×{count:.0f}", place, (6, 6), textcoords="offset points", zorder=6)


def _label_axes(ax: Any, scene: Scene) -> None:
    view = scene.view
    if view.corners is not None:
        _name_corners(ax, scene, view.corners)
        return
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
            ax.text(*(place + (place - centre) / 4), brief_label(text), **style)
        else:
            outward = (place - centre) / np.linalg.norm(place - centre)
            ax.annotate(brief_label(text), place, 17 * outward, textcoords="offset points", **style)
            ax.update_datalim([place + (place - centre) / 10])
