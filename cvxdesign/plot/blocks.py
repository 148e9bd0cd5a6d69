"""Which runs share a block."""

from typing import Any

import numpy as np

from cvxdesign.certificates.run_plan import RunPlan
from cvxdesign.core.arrays import Floats
from cvxdesign.plot.marks import FAINT, set_ticks

# More names than this would overlap, and more borders would hide the runs.
_MOST_NAMES, _MOST_BORDERS = 12, 60
# The palest cell must still differ from a border.
_BELOW_LOWEST = -0.2


def draw_blocks(panel: Any, plan: RunPlan, names: list[str], settings: Floats) -> None:
    """A column for each run, and a row for each coordinate of the points' ``settings``."""
    runs = settings[plan.order]
    spans = np.ptp(runs, axis=0)
    shares = (runs - runs.min(axis=0)) / np.where(spans > 0, spans, 1)
    image = panel.imshow(
        shares.T, cmap="Blues", vmin=_BELOW_LOWEST, vmax=1, aspect="auto", interpolation="nearest"
    )
    layout = plan.layout
    if len(layout.sizes) <= _MOST_BORDERS:
        width = min(4, _MOST_BORDERS / len(layout.sizes))
        for first in layout.firsts[1:]:
            panel.axvline(first - 0.5, color="white", linewidth=width, label="border")
    step = -(-len(names) // _MOST_NAMES)
    set_ticks(panel.yaxis, dict(list(enumerate(names))[::step]), size="small")
    kind = "whole plot" if layout.has_plots else "block"
    # The blocks have no numbers, since a run sheet draws those by lot.
    panel.set(xticks=[], xlabel=f"the runs, {kind} by {kind}", frame_on=False)
    bar = panel.figure.colorbar(image, cax=panel.inset_axes([1.03, 0, 0.025, 1]))
    bar.ax.set_ylim(0, 1)
    set_ticks(bar.ax.yaxis, {0: "low", 1: "high"}, size="small")
    bar.outline.set_edgecolor(FAINT)
