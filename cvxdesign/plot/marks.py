"""The colours, the dots and the text that all pictures share."""

from typing import Any

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, brief
from cvxdesign.core.lazy import LazyModule
from cvxdesign.errors import InvalidInput

pyplot = LazyModule("matplotlib.pyplot", extra="plot")

DOT, CURVE, EDGE, FAINT, FILL = "#c8372d", "#2a6fb0", "#33475b", "#a9b8c7", "#edf2f7"
_PALE_DOT, _PALE_RIM = "#f3dcda", "#dc9b96"
# Labels may hold a user's text, in which $ and \ must mean nothing.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 40

# Areas in square points: of the largest dot, of all dots together, and of a dot that still shows.
_LARGEST_AREA, _TOTAL_AREA, _SMALLEST_AREA = 190.0, 5000.0, 4.0


def require_axes(ax: Any) -> None:
    """Refuse anything but None or one matplotlib axes."""
    kind = pyplot.Axes  # A missing extra is reported before any work.
    if ax is not None and not isinstance(ax, kind):
        raise InvalidInput(f"ax must be one matplotlib Axes, or None; got {brief(ax)}.")


def dots(
    ax: Any, places: Floats, weights: Floats, *, scale: float = 1.0, hidden: Bools | None = None
) -> Any:
    """A dot of area proportional to its weight at each place; pale where it is ``hidden``."""
    shares = np.abs(weights) / np.abs(weights).max()
    areas = scale * shares * min(_LARGEST_AREA, _TOTAL_AREA / shares.sum())
    behind = np.zeros(len(places), dtype=bool) if hidden is None else hidden
    return ax.scatter(
        *places.T,
        s=np.maximum(areas, _SMALLEST_AREA),
        c=np.where(behind, _PALE_DOT, DOT).tolist(),
        edgecolors=np.where(behind, _PALE_RIM, "white").tolist(),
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


def open_frame(ax: Any) -> None:
    """Keep only the two sides of the frame that carry ticks."""
    ax.spines[["top", "right"]].set_visible(False)
