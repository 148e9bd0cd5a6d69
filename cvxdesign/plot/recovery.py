"""``plot`` for a recovery: its points on their density, one fit, and the error at each place."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.blocks import blocks
from cvxdesign.core.report import rounded_up
from cvxdesign.core.threads import one_thread
from cvxdesign.design.edge import plot_result
from cvxdesign.design.recovery import Recovery
from cvxdesign.kernels.eigenspace import applied
from cvxdesign.plot.drawing import draw_scene, label_axes, trace_line
from cvxdesign.plot.field import Field
from cvxdesign.plot.marks import (
    CURVE,
    DOT,
    EDGE,
    FILL,
    open_frame,
    pyplot,
    require_axes,
    set_title,
    space_ticks,
)
from cvxdesign.plot.results import title_of
from cvxdesign.plot.scene import Scene
from cvxdesign.plot.shading import draw_profile
from cvxdesign.plot.views import view_of

# The example has this many bumps for each eigenfunction, so that the fit misses some of it.
_BUMPS, _MOST_BUMPS = 3, 100
# k(x, x) is read off matrices of this order.
_DIAGONAL_BLOCK = 32
_FIT, _ERROR = "A function of norm 1, and its fit", "The largest error over functions of norm 1"


@plot_result.register
def _plot_recovery(recovery: Recovery, ax: Any) -> Any:
    require_axes(ax)
    domain, points = recovery.kernel.domain, recovery.points
    view = view_of(domain._underlying_set(), points)
    scene = Scene(domain, view, points, recovery.weights, shade=Field("density", recovery.density))
    with one_thread():
        if ax is None:
            ax = _draw_panels(scene, recovery)
        else:
            draw_scene(ax, scene)
    worst = rounded_up(recovery.certificate.worst_case**0.5)
    set_title(ax, f"{title_of(scene, recovery.certificate)}\nworst L₂ error {worst:.3g}")
    return ax


def _draw_panels(scene: Scene, recovery: Recovery) -> Any:
    """A figure of three panels. The axes of the points are returned."""
    function, error = _example(recovery), _pointwise_error(recovery)
    fitted = recovery.fit(function.at(scene.points))
    fit = Field("fit", lambda points: np.real(fitted(points)))
    if len(scene.view.labels) == 1:
        figure = pyplot.figure(figsize=(6.8, 7.5), layout="constrained")
        ax, middle, last = figure.subplots(3, 1, sharex=True)
        _draw_curves(middle, last, scene, function, fit, error)
    else:
        figure = pyplot.figure(figsize=(14, 4.4), layout="constrained")
        ax = figure.add_subplot(1, 3, 1, projection="3d" if scene.view.is_turnable else None)
        middle, last = figure.add_subplot(1, 3, 2), figure.add_subplot(1, 3, 3)
        _draw_against(middle, scene, function, fit)
        if len(scene.view.labels) == 2 or scene.view.flat is not None:
            draw_scene(last, replace(scene, shade=error))
        else:
            draw_profile(last, scene, error)
    draw_scene(ax, scene)
    set_title(middle, _FIT)
    set_title(last, _ERROR)
    return ax


def _draw_curves(
    middle: Any, last: Any, scene: Scene, function: Field, fit: Field, error: Field
) -> None:
    trace_line(
        middle, scene, function, color="black", linewidth=1, linestyle="--", label="function"
    )
    trace_line(middle, scene, fit, color=CURVE, label="fit")
    middle.plot(scene.places[:, 0], function.at(scene.points), "o", color=DOT, label="samples")
    middle.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    x, heights = trace_line(last, scene, error, color=CURVE, label="error")
    if scene.view.lift is not None:
        last.fill_between(x, heights, color=FILL)
    last.set_ylim(bottom=0)
    for panel in (middle, last):
        label_axes(panel, scene)


def _draw_against(ax: Any, scene: Scene, function: Field, fit: Field) -> None:
    """A perfect fit would lie on the diagonal."""
    style = {"color": CURVE, "markersize": 3, "markeredgewidth": 0, "alpha": 0.6}
    values = function.at(scene.cloud)
    ax.plot(values, fit.at(scene.cloud), ".", label="elsewhere", **style)
    ax.plot(function.at(scene.points), fit.at(scene.points), "o", color=DOT, label="samples")
    ax.axline((values[0], values[0]), slope=1, color=EDGE, linestyle="--", linewidth=1)
    ax.set(xlabel="function", ylabel="fit", box_aspect=1)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    space_ticks(ax.xaxis)
    open_frame(ax)


def _example(recovery: Recovery) -> Field:
    """A random combination Σ cⱼ k(·, yⱼ) of norm 1; for a complex kernel, its real part."""
    kernel, rng = recovery.kernel, np.random.default_rng(0)
    centres = kernel.domain.sample(min(_BUMPS * recovery.n, _MOST_BUMPS), rng)
    amounts = rng.standard_normal(len(centres))
    amounts -= amounts.mean()  # or a constant would be most of it
    square = np.real(amounts @ kernel(centres, centres) @ amounts)
    amounts /= np.sqrt(square) if square > 0 else 1
    return Field("function", lambda points: np.real(applied(kernel, points, centres, amounts)))


def _pointwise_error(recovery: Recovery) -> Field:
    """The norm of f ↦ f(x) − a f(X), for a = ψ(x) · operator and the sampling points X.

    Its square is k(x, x) − 2 Re k(x, X) a* + a k(X, X) a*.
    """
    kernel, nodes, adjoint = recovery.kernel, recovery.points, recovery.operator.conj().T
    gram = recovery.operator @ applied(kernel, nodes, nodes, adjoint)

    def at(points: Floats) -> Floats:
        parts = blocks(len(points), 1, _DIAGONAL_BLOCK)
        diagonal = np.concatenate([kernel(points[b], points[b]).diagonal() for b in parts])
        basis = recovery.basis(points)
        rest = (basis @ gram - 2 * applied(kernel, points, nodes, adjoint)) * basis.conj()
        return np.sqrt(np.real(diagonal + rest.sum(axis=1)).clip(0))

    return Field("error", at)
