"""Accuracy against time, for the rows of a comparison."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

from cvxdesign.core.arrays import EPS
from cvxdesign.plot.marks import EDGE, PLAIN, open_frame, pyplot, require_axes

# An error of zero has no place on a logarithmic axis, and means no more than this.
_FLOOR = EPS / 2
# Seven shapes against ten colours keep seventy rows apart, also in grey.
_SHAPES = "osD^vPX"
_TITLE_WIDTH = 60


class Entry(NamedTuple):
    """Seconds and error, of a solver's own answer and of the final design. None for no answer."""

    label: str
    raw: tuple[float, float | None]
    final: tuple[float, float | None]


def draw_comparison(
    entries: Sequence[Entry], title: str, measure: str, tol: float | None, ax: Any
) -> Any:
    """A hollow mark for each raw answer, joined to a full one for its final design."""
    require_axes(ax)
    if ax is None:
        ax = pyplot.subplots(figsize=(7.5, 4.2), layout="constrained")[1]
    ax.set(xscale="log", yscale="log", xlabel="seconds", ylabel=measure)
    for number, (entry, shape) in enumerate(zip(entries, cycle(_SHAPES))):
        _draw_entry(ax, entry, f"C{number}", shape)
    ax.plot([], [], "o", color=EDGE, markerfacecolor="white", label="hollow: before polishing")
    if tol is None:
        ax.set(xlim=(1e-3, 1), ylim=(_FLOOR, 1))
    else:
        ax.axhline(tol, color=EDGE, linestyle="--", linewidth=1, label="tol", zorder=1)
    _tick_seconds(ax)
    ax.set_title(textwrap.fill(title, _TITLE_WIDTH), size="medium", **PLAIN)
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    for text in legend.get_texts():
        text.set(**PLAIN)
    open_frame(ax)
    return ax


def _draw_entry(ax: Any, entry: Entry, color: str, shape: str) -> None:
    raw, final = (
        [(seconds, max(error, _FLOOR))] if error is not None and seconds > 0 else []
        for seconds, error in (entry.raw, entry.final)
    )
    ax.plot(*_columns(raw + final), color=color, linewidth=1, alpha=0.6)
    ax.plot(*_columns(raw), shape, color=color, markerfacecolor="white")
    ax.plot(*_columns(final), shape, color=color, alpha=1 if final else 0.25, label=entry.label)


def _columns(marks: list[tuple[float, float]]) -> tuple[list[float], list[float]]:
    return [seconds for seconds, _ in marks], [error for _, error in marks]


def _tick_seconds(ax: Any) -> None:
    """Times often span less than a decade, where powers of ten would leave the axis bare."""
    low, high = ax.get_xlim()
    ax.set_xlim(min(low, high / 5), high)
    steps = (1, 2, 5) if high < 300 * low else (1,)
    ax.xaxis.set_major_locator(pyplot.LogLocator(subs=steps))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(pyplot.NullFormatter())
