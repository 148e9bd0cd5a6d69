"""The colours, the dots and the text that all pictures share."""

from typing import Any, NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, brief
from cvxdesign.core.lazy import LazyModule
from cvxdesign.errors import InvalidInput

pyplot = LazyModule("matplotlib.pyplot", extra="plot")
locators = LazyModule("cvxdesign.plot.ticks", extra="plot")

DOT, CURVE, EDGE, FAINT, FILL = "#c8372d", "#2a6fb0", "#33475b", "#a9b8c7", "#edf2f7"


class Paint(NamedTuple):
    """The colours of a dot."""

    face: str
    rim: str


PLAIN_DOT, BEHIND, INSIDE = Paint(DOT, "white"), Paint("#f3dcda", "#dc9b96"), Paint("#f6c343", EDGE)

# Labels may hold a user's text, in which $ and \ must mean nothing.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 40

# Areas in square points: of the largest dot, of all dots together, and of a dot that still shows.
_LARGEST_AREA, _TOTAL_AREA, _SMALLEST_AREA = 190.0, 5000.0, 9.0


def require_axes(ax: Any) -> None:
    """Refuse anything but None or one matplotlib axes."""
    kind = pyplot.Axes  # A missing extra is reported before any work.
    if ax is not None and not isinstance(ax, kind):
        raise InvalidInput(f"ax must be one matplotlib Axes, or None; got {brief(ax)}.")


def dots(
    ax: Any,
    places: Floats,
    weights: Floats,
    *,
    scale: float = 1.0,
    paints: list[Paint] | None = None,
) -> Any:
    """A dot of area proportional to its weight at each place."""
    shares = np.abs(weights) / np.abs(weights).max()
    areas = scale * shares * min(_LARGEST_AREA, _TOTAL_AREA / shares.sum())
    paints = paints or [PLAIN_DOT]
    return ax.scatter(
        *places.T,
        s=np.maximum(areas, _SMALLEST_AREA),
        c=[paint.face for paint in paints],
        edgecolors=[paint.rim for paint in paints],
        linewidths=np.minimum(np.sqrt(areas) / 10, 0.8),
        zorder=5,
        **({"depthshade": False} if ax.name == "3d" else {"clip_on": False}),
    )


def brief_label(text: object) -> str:
    """The text on one line, cut short if it would crowd out the picture."""
    line = " ".join(str(text).split())
    return line if len(line) <= _LONGEST_LABEL else line[: _LONGEST_LABEL - 1] + "…"


def set_ticks(axis: Any, ticks: dict[float, str], **style: Any) -> None:
    """Put these labels, as plain text, at these positions."""
    axis.set_ticks(list(ticks), [brief_label(text) for text in ticks.values()], **PLAIN, **style)


def space_ticks(axis: Any, *, is_integer: bool = False) -> None:
    """Give a linear axis of flat axes as many round ticks as there is room for."""
    axis.set_major_locator(locators.SpacedLocator(integer=is_integer))


def set_title(ax: Any, text: str) -> None:
    """A title in plain text, which wraps at the figure's edge."""
    has_named_corners = not ax.axison and ax.texts
    ax.set_title(text, size="medium", pad=20 if has_named_corners else None, wrap=True, **PLAIN)


def open_frame(ax: Any) -> None:
    """Keep only the two sides of the frame that carry ticks."""
    ax.spines[["top", "right"]].set_visible(False)
