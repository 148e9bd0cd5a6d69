"""Drawing a variance, a density or an error: as a curve of its sorted values, or as shading."""

from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import LazyModule
from cvxdesign.plot.field import Field
from cvxdesign.plot.marks import CURVE, EDGE, FAINT, open_frame, pyplot, space_ticks
from cvxdesign.plot.outlines import CLOUD_POINTS
from cvxdesign.plot.scene import Scene

colors = LazyModule("matplotlib.colors", extra="plot")

_PLANE_STEPS = 121
_SHADES = ["#ffffff", "#dbe9f6", "#9ec5e5", "#4a8fc7"]
_LEVELS = 12
# A function that varies by less than this part of its size is drawn as constant, in a light shade.
_CONSTANT, _CONSTANT_SCALE = 1e-6, 3.3
# A pole is cut off at this multiple of what nearly all values stay under.
_POLE, _NEARLY_ALL = 2.0, 0.98


def draw_profile(ax: Any, scene: Scene, field: Field) -> None:
    """The function in increasing order, where the domain has too many dimensions to shade."""
    others = scene.cloud if field.candidates is None else field.candidates
    if len(others) > CLOUD_POINTS:
        others = np.random.default_rng(0).choice(others, CLOUD_POINTS, replace=False)
    heights = np.sort(field.at(others))
    top = max(heights[-1], field.at(scene.points).max())
    ax.plot(np.linspace(0, 1, len(heights) + 1), np.append(heights, top), color=CURVE)
    draw_bound(ax, field, x=0.04, va="bottom")
    ax.set_ylim(0, 1.25 * top)
    ax.set_xlabel("share of points", size="small")
    ax.set_title(field.label, size="small")
    ax.tick_params(labelsize="small")
    space_ticks(ax.xaxis)
    space_ticks(ax.yaxis)
    open_frame(ax)


def draw_bound(ax: Any, field: Field, *, x: float, va: str) -> None:
    """A dashed line at the bound, if there is one, named at ``x`` across the axes."""
    if field.bound is not None:
        ax.axhline(field.bound, color=EDGE, linestyle="--", linewidth=1, label="bound")
        where = ax.get_yaxis_transform()
        ax.text(x, field.bound, "bound", transform=where, va=va, size="small")


def shade_region(ax: Any, scene: Scene, field: Field, region: Any) -> None:
    """Filled contours, cut to the patch ``region``."""
    assert scene.view.lift is not None
    x, y = np.meshgrid(*np.linspace(*scene.extent, _PLANE_STEPS).T)
    # A user's functions need not be defined outside, so the grid is first pulled into the domain.
    points = scene.domain.project(scene.view.lift(np.column_stack([x.ravel(), y.ravel()])))
    heights = field.at(points).reshape(x.shape)
    levels = np.linspace(*_span(heights, field), _LEVELS + 1)
    capped = np.fmin(heights, levels[-1])
    shading = ax.contourf(x, y, capped, levels, cmap=_colormap(), zorder=1)
    shading.set_clip_path(region)
    shading.sticky_edges.x[:] = shading.sticky_edges.y[:] = []
    _draw_scale(ax, shading, field, heights)


def shade_cloud(ax: Any, scene: Scene, field: Field) -> None:
    """The points of a finite domain or a curve, each in the colour of its value."""
    heights = field.at(scene.cloud)
    low, high = _span(heights, field)
    rising = np.argsort(heights)
    shading = ax.scatter(
        *scene.view.place(scene.cloud)[rising].T,
        c=np.fmin(heights[rising], high),
        s=np.clip(12000 / len(heights), 10, 50),
        cmap=_colormap(),
        vmin=low,
        vmax=high,
        edgecolors=FAINT,
        linewidths=0.3,
        zorder=3,
    )
    _draw_scale(ax, shading, field, heights)


def _colormap() -> Any:
    return colors.LinearSegmentedColormap.from_list("shades", _SHADES)


def highest(heights: Floats, field: Field) -> float:
    """The top of a scale for these values, of which NaN are off the domain. It is positive."""
    finite = heights[np.isfinite(heights)]
    top = finite.max(initial=0)
    if np.isinf(heights).any() and top > 0:
        top = min(top, _POLE * np.quantile(finite[finite > 0], _NEARLY_ALL))
    return float(max(top, field.bound or 0)) or 1.0


def _is_constant(heights: Floats, field: Field) -> bool:
    top = highest(heights, field)
    return bool(top - np.nanmin(heights) <= _CONSTANT * top)


def _span(heights: Floats, field: Field) -> tuple[float, float]:
    """The range of the colours."""
    high = highest(heights, field)
    if _is_constant(heights, field):
        return 0, _CONSTANT_SCALE * high
    return min(np.nanmin(heights), 0.9 * high), 1.001 * high


def _draw_scale(ax: Any, shading: Any, field: Field, heights: Floats) -> None:
    bar = ax.figure.colorbar(shading, cax=ax.inset_axes([1.03, 0.15, 0.035, 0.7]))
    low, high = bar.ax.get_ylim()
    round_values = pyplot.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
    ticks = {float(tick): f"{tick:.4g}" for tick in round_values if low <= tick <= high}
    if _is_constant(heights, field):
        ticks = {(value := highest(heights, field)): f"{value:.3g} (constant)"}
    if (bound := field.bound) is not None:
        clear = (high - low) / 10
        ticks = {tick: text for tick, text in ticks.items() if abs(tick - bound) > clear}
        ticks[bound] = f"{bound:.3g} (bound)"
        bar.ax.axhline(bound, color=EDGE, linewidth=2)
    bar.set_ticks(list(ticks), labels=list(ticks.values()), size="small")
    bar.ax.set_title(field.label, size="small", loc="left", pad=10)
    bar.outline.set_edgecolor(FAINT)
