"""Accuracy against time, for the rows of a comparison."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from cvxdesign.core.arrays import EPS
from cvxdesign.plot.marks import EDGE, PLAIN, open_frame, pyplot, require_axes

# An error of zero has no place on a logarithmic axis, and means no more than this.
_FLOOR = EPS / 2
# Seven shapes against ten colours keep seventy rows apart, also in grey.
_SHAPES = "osD^vPX"
_TITLE_WIDTH = 60
_GLUE = "\N{NO-BREAK SPACE}"
_FINAL: dict[str, Any] = {"markerfacecolor": "white", "markersize": 5, "alpha": 0.6}


class Entry(NamedTuple):
    """Seconds and error, of a solver's own answer and of the final design. None for no answer."""

    label: str
    series: str  # the rows of one solver, at several accuracies, share a colour and a line
    raw: tuple[float, float | None]
    final: tuple[float, float | None]


def draw_comparison(
    entries: Sequence[Entry], title: str, measure: str, tol: float | None, ax: Any
) -> Any:
    """A full mark for each solver's own answer, and a faint hollow one for its final design."""
    require_axes(ax)
    if ax is None:
        ax = pyplot.subplots(figsize=(7.5, 4.2), layout="constrained")[1]
    ax.set(xscale="log", yscale="log", xlabel="seconds", ylabel=measure)
    for number, series in enumerate(dict.fromkeys(entry.series for entry in entries)):
        sweep = [entry for entry in entries if entry.series == series]
        own_answers = [mark for entry in sweep for mark in _marks(entry.raw)]
        ax.plot(*_columns(own_answers), color=f"C{number}", linewidth=1.5)
        for index, entry in enumerate(sweep):
            _draw_entry(ax, entry, f"C{number}", _SHAPES[(number + index) % len(_SHAPES)])
    ax.plot([], [], "o", color=EDGE, label="hollow: the final design", **_FINAL)
    if tol is None:
        ax.set(xlim=(1e-3, 1), ylim=(_FLOOR, 1))
    else:
        ax.axhline(tol, color=EDGE, linestyle="--", linewidth=1, label="tol", zorder=1)
    _tick_seconds(ax)
    ax.set_title(_wrapped(title), size="medium", **PLAIN)
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    for text in legend.get_texts():
        text.set(**PLAIN)
    open_frame(ax)
    return ax


def _wrapped(title: str) -> str:
    """Lines that break outside brackets. A word too long for one loses its innermost brackets."""
    depths, depth = [], 0
    for letter in title:
        depth = max(depth - (letter in ")]}"), 0)
        depths.append(depth)
        depth += letter in "([{"
    for deepest in range(max(*depths, 1), 0, -1):
        letters = (
            "…" if level > deepest else _GLUE if level and letter == " " else letter
            for letter, level in zip(title, depths, strict=True)
        )
        words = re.sub("…+", "…", "".join(letters)).split(" ")
        if max(map(len, words)) <= _TITLE_WIDTH:
            break
    words = [w if len(w) <= _TITLE_WIDTH else w[: _TITLE_WIDTH - 2] + "…)" for w in words]
    return textwrap.fill(" ".join(words), _TITLE_WIDTH, break_on_hyphens=False).replace(_GLUE, " ")


def _draw_entry(ax: Any, entry: Entry, color: str, shape: str) -> None:
    raw, final = _marks(entry.raw), _marks(entry.final)
    ax.plot(*_columns(raw + final), ":", color=color, linewidth=1, alpha=0.4)
    ax.plot(*_columns(final), shape, color=color, **_FINAL)
    style = {"markersize": 8, "alpha": 1 if raw or final else 0.25, "zorder": 3}
    ax.plot(*_columns(raw), shape, color=color, label=entry.label, **style)


def _marks(answer: tuple[float, float | None]) -> list[tuple[float, float]]:
    seconds, error = answer
    return [(seconds, max(error, _FLOOR))] if error is not None and seconds > 0 else []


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
