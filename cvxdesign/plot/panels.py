"""A second panel, below a design's picture."""

from typing import Any

# The panel's place, in the coordinates of axes that the user gave.
_BELOW = (0, -0.6, 1, 0.35)


def panel_for(ax: Any, *, is_own_figure: bool) -> Any:
    """Axes below the design's. A user's figure is not rearranged, and gets an inset."""
    if not is_own_figure:
        return ax.inset_axes(_BELOW)
    figure = ax.figure
    figure.set_size_inches((1.1, 1.4) * figure.get_size_inches())
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=(3, 1))
    ax.set_subplotspec(grid[0])
    return figure.add_subplot(grid[1])
