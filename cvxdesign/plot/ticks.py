"""Ticks whose labels stay apart, at whatever size the picture is drawn.

This module needs matplotlib to load, so ``marks`` imports it at first use.
"""

from typing import Any

from matplotlib.ticker import MaxNLocator

_MOST_STEPS = 7
# In font sizes: the width of a digit, the least gap between labels, and the room for a line.
_DIGIT, _GAP, _LINE = 0.64, 0.8, 2.0


class SpacedLocator(MaxNLocator):
    """Round ticks. matplotlib's own choice takes every label to be three font sizes wide."""

    def __call__(self) -> Any:
        low, high = self.axis.get_view_interval()
        box, is_across = self.axis.axes.bbox, self.axis.axis_name == "x"
        font = self.axis.majorTicks[0].label1.get_size() * self.axis.get_figure().dpi / 72
        length = (box.width if is_across else box.height) / font
        for count in range(_MOST_STEPS, 0, -1):
            self.set_params(nbins=count, steps=[1, 2, 5, 10])
            ticks = self.tick_values(low, high)
            labels = self.axis.get_major_formatter().format_ticks(ticks)
            needed = _DIGIT * max(map(len, labels)) + _GAP if is_across else _LINE
            if length * (ticks[1] - ticks[0]) >= needed * abs(high - low):
                break
        return ticks
