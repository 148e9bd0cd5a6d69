"""Drawing a variance function against its bound."""

from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import LazyModule
from cvxdesign.plot.marks import CURVE, EDGE, FAINT, open_frame, pyplot
from cvxdesign.plot.outlines import CLOUD_POINTS
from cvxdesign.plot.scene import Scene
from cvxdesign.plot.variance import Variance

colors = LazyModule("matplotlib.colors", extra="plot")

_PLANE_STEPS = 121
_SHADES = ["#ffffff", "#dbe9f6", "#9ec5e5", "#4a8fc7"]
_LEVELS = 12


def draw_profile(ax: Any, scene: Scene, variance: Variance) -> None:
    """The variance in increasing order, where the domain has too many dimensions to shade."""
    others = scene.cloud if variance.candidates is None else variance.candidates
    if len(others) > CLOUD_POINTS:
        others = np.random.default_rng(0).choice(others, CLOUD_POINTS, replace=False)
    heights = np.sort(variance.at(others))
    top = max(heights[-1], variance.at(scene.points).max())
    ax.plot(np.linspace(0, 1, len(heights) + 1), np.append(heights, top), color=CURVE)
    draw_bound(ax, variance, x=0.04, va="bottom")
    ax.set_ylim(0, 1.25 * top)
    ax.set_xlabel("share of points", size="small")
    ax.set_title(variance.label, size="small")
    ax.tick_params(labelsize="small")
    open_frame(ax)


def draw_bound(ax: Any, variance: Variance, *, x: float, va: str) -> None:
    """A dashed line at the bound, if there is one, named at ``x`` across the axes."""
    if variance.bound is not None:
        ax.axhline(variance.bound, color=EDGE, linestyle="--", linewidth=1, label="bound")
        where = ax.get_yaxis_transform()
        ax.text(x, variance.bound, "bound", transform=where, va=va, size="small")


def shade_region(ax: Any, scene: Scene, variance: Variance, region: Any) -> None:
    """Filled contours, cut to the patch ``region``."""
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


def shade_cloud(ax: Any, scene: Scene, variance: Variance) -> None:
    """The points of a finite domain or a curve, each in the colour of its variance."""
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
