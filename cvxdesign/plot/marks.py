"""The colours, the dots and the text that all pictures share."""

from typing import Any

import numpy as np

from cvxdesign.core.arrays import Bools, Floats
from cvxdesign.core.lazy import LazyModule

pyplot = LazyModule("matplotlib.pyplot", extra="plot")

DOT, CURVE, EDGE, FAINT, FILL = "#c8372d", "#2a6fb0", "#33475b", "#a9b8c7", "#edf2f7"
# Labels may hold a user's text, in which $ and \ must mean nothing.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 40

# Areas in square points: of the largest dot, of all dots together, and of a dot that still shows.
_LARGEST_AREA, _TOTAL_AREA, _SMALLEST_AREA = 190.0, 5000.0, 4.0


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
        c=np.where(behind, DOT + "24", DOT).tolist(),
        edgecolors=np.where(behind, DOT + "70", "white").tolist(),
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
