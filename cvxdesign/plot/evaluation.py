"""``plot`` for an evaluation: its correlations, and the fraction of the design space."""

from typing import Any

import numpy as np

from cvxdesign.core.lazy import LazyModule
from cvxdesign.design.edge import plot_result
from cvxdesign.design.evaluation import Evaluation
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.appraisal.prediction import FRACTIONS
from cvxdesign.plot.marks import CURVE, DOT, open_frame, pyplot, require_axes, set_ticks

axes_grid = LazyModule("mpl_toolkits.axes_grid1", extra="plot")

# More names than this would overlap.
_MOST_NAMES = 30


@plot_result.register
def _plot_evaluation(evaluation: Evaluation, ax: Any) -> Any:
    require_axes(ax)
    if ax is None:
        figure = pyplot.figure(figsize=(10, 4.5), layout="constrained")
        ax, beside = figure.subplots(1, 2, gridspec_kw={"wspace": 0.08})
    elif ax.name == "rectilinear":
        beside = axes_grid.make_axes_locatable(ax).append_axes("right", size="100%", pad=1.2)
    else:
        raise InvalidInput(f"ax must be flat axes; got {ax.name} ones. Leave the projection out.")
    _draw_correlations(ax, evaluation)
    _draw_fractions(beside, evaluation)
    return ax


def _draw_correlations(ax: Any, evaluation: Evaluation) -> None:
    columns, matrix = evaluation._correlated()
    ax.set_title("Size of the correlations", size="medium")
    if not columns:
        ax.set_axis_off()
        return
    image = ax.imshow(np.abs(matrix), cmap="Blues", vmin=0, vmax=1, aspect="auto")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.04, 1)))
    shown = range(0, len(columns), -(-len(columns) // _MOST_NAMES))
    ticks = {float(at): evaluation._model.names[columns[at]] for at in shown}
    set_ticks(ax.xaxis, ticks, rotation=90, size="small")
    set_ticks(ax.yaxis, ticks, size="small")


def _draw_fractions(ax: Any, evaluation: Evaluation) -> None:
    ax.set_title(f"Predictions over {evaluation._averaged_over}", size="medium")
    ax.set(xlim=(0, 1), xlabel="fraction of the design space", ylabel="variance / σ²")
    open_frame(ax)
    if evaluation._quantiles is None:
        ax.text(0.5, 0.5, "the model cannot be estimated", ha="center", transform=ax.transAxes)
        return
    if others := evaluation._other_quantiles():
        faint = ax.plot(FRACTIONS, np.transpose(others), color=CURVE, alpha=0.3, linewidth=0.6)
        faint[0].set_label("other scenarios")
    ax.plot(FRACTIONS, evaluation._quantiles, color=CURVE, clip_on=False)
    ax.axhline(evaluation.mean_variance, color=DOT, linestyle="--", linewidth=1, label="mean")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, loc="upper left")
