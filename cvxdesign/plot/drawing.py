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
    pyplot,
    set_ticks,
)
from cvxdesign.plot.outlines import CLOUD_POINTS
from cvxdesign.plot.scene import Scene, merged
from cvxdesign.plot.variance import Variance
from cvxdesign.plot.views import keeps_shape

colors = LazyModule("matplotlib.colors", extra="plot")
patches = LazyModule("matplotlib.patches", extra="plot")
paths = LazyModule("matplotlib.path", extra="plot")

# Where a variance is evaluated: along a line, and along each side of a plane.
_LINE_STEPS, _PLANE_STEPS = 1601, 121
_SHADES = ["#ffffff", "#dbe9f6", "#9ec5e5", "#4a8fc7"]
_LEVELS = 12
# Room for a dot on the boundary, as a part of the picture's width.
_MARGIN = 0.06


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
        _draw_bound(ax, variance)
    ax.plot(x, curve, color=CURVE if variance else EDGE, clip_on=False, **style)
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
        _shade_region(ax, scene, variance, region)
    elif variance is not None and view.corners is None:
        _shade_cloud(ax, scene, variance)
    elif variance is not None:
        draw_profile(ax.inset_axes([1.14, 0.25, 0.3, 0.5]), scene, variance)
    if view.hidden is None:
        places, weights = merged(scene.places, scene.weights)
        dots(ax, places, weights)
        _write_counts(ax, scene, places)
    else:
        dots(ax, scene.places, scene.weights, hidden=view.hidden(scene.points))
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


def draw_profile(ax: Any, scene: Scene, variance: Variance) -> None:
    """The variance in increasing order, where the domain has too many dimensions to shade."""
    others = scene.cloud if variance.candidates is None else variance.candidates
    if len(others) > CLOUD_POINTS:
        others = np.random.default_rng(0).choice(others, CLOUD_POINTS, replace=False)
    heights = np.sort(variance.at(others))
    top = max(heights[-1], variance.at(scene.points).max())
    ax.plot(np.linspace(0, 1, len(heights) + 1), np.append(heights, top), color=CURVE)
    _draw_bound(ax, variance)
    ax.set_ylim(0, 1.15 * top)
    ax.set_xlabel("share of points", size="small")
    ax.set_title(variance.label, size="small")
    ax.tick_params(labelsize="small")
    open_frame(ax)


def _draw_bound(ax: Any, variance: Variance) -> None:
    if variance.bound is not None:
        ax.axhline(variance.bound, color=EDGE, linestyle="--", linewidth=1, label="bound")
        where = ax.get_yaxis_transform()
        ax.text(1.01, variance.bound, "bound", transform=where, va="center", size="small")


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


def _shade_region(ax: Any, scene: Scene, variance: Variance, region: Any) -> None:
    assert scene.view.lift is not None
    x, y = np.meshgrid(*np.linspace(*scene.extent, _PLANE_STEPS).T)
    # A user's functions need not be defined outside, so the grid is first pulled into the domain.
    points = scene.domain.project(scene.view.lift(np.column_stack([x.ravel(), y.ravel()])))
    heights = variance.at(points).reshape(x.shape)
    levels = np.linspace(*_span(heights, variance), _LEVELS + 1)
    shading = ax.contourf(x, y, heights, levels, cmap=_colormap(), zorder=1)
    shading.set_clip_path(region)
    shading.sticky_edges.x[:] = shading.sticky_edges.y[:] = []
    _draw_scale(ax, shading, variance)


def _shade_cloud(ax: Any, scene: Scene, variance: Variance) -> None:
    heights = variance.at(scene.cloud)
    low, high = _span(heights, variance)
    rising = np.argsort(heights)
    shading = ax.scatter(
        *scene.view.place(scene.cloud)[rising].T,
        c=heights[rising],
        s=np.clip(12000 / len(heights), 10, 50),
        cmap=_colormap(),
        vmin=low,
        vmax=high,
        edgecolors=FAINT,
        linewidths=0.3,
        zorder=3,
    )
    _draw_scale(ax, shading, variance)


def _colormap() -> Any:
    return colors.LinearSegmentedColormap.from_list("variance", _SHADES)


def _span(heights: Floats, variance: Variance) -> tuple[float, float]:
    """The range of the colours, wide enough that a constant's rounding does not show."""
    high = max(heights.max(), variance.bound or 0)
    return min(heights.min(), 0.9 * high), 1.001 * high


def _draw_scale(ax: Any, shading: Any, variance: Variance) -> None:
    bar = ax.figure.colorbar(shading, cax=ax.inset_axes([1.03, 0.15, 0.035, 0.7]))
    low, high = bar.ax.get_ylim()
    round_values = pyplot.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
    ticks = {float(tick): f"{tick:.4g}" for tick in round_values if low <= tick <= high}
    if (bound := variance.bound) is not None:
        clear = (high - low) / 10
        ticks = {tick: text for tick, text in ticks.items() if abs(tick - bound) > clear}
        ticks[bound] = f"{bound:.3g} (bound)"
        bar.ax.axhline(bound, color=EDGE, linewidth=2)
    bar.set_ticks(list(ticks), labels=list(ticks.values()), size="small")
    bar.ax.set_title(variance.label, size="small", loc="left")
    bar.outline.set_edgecolor(FAINT)


def _write_counts(ax: Any, scene: Scene, places: Floats) -> None:
    if scene.counts is not None:
        for place, count in zip(places, merged(scene.places, scene.counts)[1], strict=True):
            if count > 1:
                ax.annotate(f"×{count:.0f}", place, (6, 6), textcoords="offset points", zorder=6)


def _label_axes(ax: Any, scene: Scene) -> None:
    view = scene.view
    if view.corners is not None:
        ax.set_axis_off()
        centre = scene.view.place(scene.cloud).mean(axis=0)
        for place, text in view.corners:
            beyond = place + 0.06 * len(view.labels) * (place - centre)
            ax.text(*beyond, brief_label(text), ha="center", va="center", **PLAIN)
            if ax.name != "3d":
                ax.update_datalim([beyond])
        return
    for number, (letter, label) in enumerate(zip("xyz", view.labels, strict=False)):
        axis = getattr(ax, f"{letter}axis")
        axis.set_label_text(brief_label(label), **PLAIN)
        if number in view.ticks:
            set_ticks(axis, view.ticks[number])
    open_frame(ax)
