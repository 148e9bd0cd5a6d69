"""Drawing a scene as its projections on pairs of coordinates.

The panels are unit squares on one axes, so that the picture fits any axes that a user gives.
"""

from itertools import combinations
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import LazyModule
from cvxdesign.plot.marks import EDGE, FAINT, FILL, brief_label, dots, set_ticks
from cvxdesign.plot.outlines import MOST_COORDINATES, Outline
from cvxdesign.plot.scene import Scene, merged
from cvxdesign.plot.shading import draw_profile

shapely = LazyModule("shapely")

# The part of a panel, on each side, that the data leave free.
_PADDING = 0.12
_MOST_LEVELS, _LETTERS_ALONG, _NAMES_ALONG = 6, 18, 42


def draw_pairs(ax: Any, scene: Scene) -> None:
    """A triangle of panels. Points that coincide in one are drawn with their total weight."""
    count = min(len(scene.view.labels), MOST_COORDINATES)
    outline = scene.view.outline
    edges = outline.limits
    backdrop = _in_panel(scene, np.vstack(edges) if edges else scene.view.place(scene.cloud))
    places = _in_panel(scene, scene.places)
    panels = []
    for i, j in combinations(range(count), 2):
        origin = np.array([i, count - 1 - j])
        _draw_backdrop(ax, backdrop[:, [i, j]], origin, outline)
        panels.append(merged(origin + places[:, [i, j]], scene.weights))
    centres, weights = (np.concatenate(parts) for parts in zip(*panels, strict=True))
    dots(ax, centres, weights, scale=3 / count)
    _label(ax.xaxis, scene, {i: i for i in range(count - 1)}, rotation=0)
    _label(ax.yaxis, scene, {j: count - 1 - j for j in range(1, count)}, rotation=90, va="center")
    ax.set(xlim=(0, count - 1), ylim=(0, count - 1), aspect="equal", frame_on=False)
    if (total := len(scene.view.labels)) > count:
        ax.set_xlabel(f"the first {count} of {total} coordinates")
    if scene.shade is not None:
        draw_profile(ax.inset_axes([0.74, 0.74, 0.24, 0.18]), scene, scene.shade)


def _in_panel(scene: Scene, places: Floats) -> Floats:
    low, high = scene.extent
    shares = np.divide(places - low, high - low, out=np.full(places.shape, 0.5), where=high > low)
    return _PADDING + (1 - 2 * _PADDING) * shares


def _draw_backdrop(ax: Any, shadow: Floats, origin: Floats, outline: Outline) -> None:
    if outline.limits:
        hull = shapely.get_coordinates(shapely.multipoints(shadow).convex_hull)
        ax.fill(
            *(origin + hull).T,
            facecolor=FILL,
            edgecolor=EDGE,
            linewidth=0.6 if outline.edges else 0,
        )
    else:
        square = np.array([(0.03, 0.03), (0.97, 0.03), (0.97, 0.97), (0.03, 0.97)])
        ax.fill(*(origin + square).T, facecolor=FILL, linewidth=0)
        ax.plot(*(origin + shadow).T, ".", color=FAINT, markersize=3, markeredgewidth=0)


def _number(value: float, span: float) -> str:
    """With enough digits to tell the ends of a range apart, and no rounding error in place of 0."""
    if abs(value) < 1e-4 * span:
        return "0"
    digits = 3 + int(np.log10(max(abs(value) / span, 1))) if span else 4
    return f"{value:.{digits}g}".replace("-", "−")


def _label(axis: Any, scene: Scene, starts: dict[int, int], **style: Any) -> None:
    """Name each coordinate at its panel, which begins at ``starts``, and mark its range."""
    names, values = {}, {}
    for coordinate, start in starts.items():
        names[start + 0.5] = scene.view.labels[coordinate]
        ends = {
            end[coordinate]: _number(end[coordinate], np.ptp(scene.extent, axis=0)[coordinate])
            for end in scene.extent
        }
        ticks = list(scene.view.ticks.get(coordinate, ends).items())
        for value, text in ticks if len(ticks) <= _MOST_LEVELS else (ticks[0], ticks[-1]):
            place = _in_panel(scene, np.full(len(scene.view.labels), value))[coordinate]
            values[start + float(place)] = text
    axis.remove_overlapping_locs = False
    across = style | {"rotation": 90 - style["rotation"]}
    is_crowded = len(starts) * max(len(brief_label(text)) for text in names.values()) > _NAMES_ALONG
    set_ticks(axis, names, **(across if is_crowded else style))
    longest = max(len(brief_label(text)) for text in values.values())
    # Long values stand out from the axis, where they cannot run into each other.
    stands_out = axis.axis_name == "y" or longest * len(starts) > _LETTERS_ALONG
    set_ticks(axis, values, minor=True, size="x-small", **(across if stands_out else style))
    axis.set_tick_params(which="major", length=0, pad=12 + 4.5 * longest if stands_out else 18)
