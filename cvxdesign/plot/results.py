"""``plot`` for designs: choose a view, what to show behind the dots, and a second panel."""

from typing import Any

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.robust import Robustness
from cvxdesign.certificates.run_plan import RunPlan
from cvxdesign.core.arrays import Floats
from cvxdesign.core.report import counted
from cvxdesign.core.threads import one_thread
from cvxdesign.design.design import Design
from cvxdesign.design.edge import plot_result
from cvxdesign.domains.factors import Factors
from cvxdesign.plot.blocks import draw_blocks
from cvxdesign.plot.densities import density_of
from cvxdesign.plot.drawing import draw_scene
from cvxdesign.plot.factors import factor_view
from cvxdesign.plot.marks import pyplot, require_axes, set_title
from cvxdesign.plot.panels import panel_for
from cvxdesign.plot.scenarios import draw_efficiencies, robust_variance
from cvxdesign.plot.scene import Scene
from cvxdesign.plot.variance import variance_of
from cvxdesign.plot.views import View, table_view, view_of
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.formula.on_factors import FactorFormula
from cvxdesign.spaces.space import Space


@plot_result.register
def _plot_design(design: Design, ax: Any) -> Any:
    require_axes(ax)
    space, points, claim = design.space.predictor, design.points, design._claim
    view, is_own_figure = _view(space, points), ax is None
    if is_own_figure:
        projection = "3d" if view.is_turnable else None
        ax = pyplot.figure(layout="compressed").add_subplot(projection=projection)
    with one_thread():
        variance = (
            robust_variance(design, claim) if isinstance(claim, Robustness) else variance_of(design)
        )
        # Beyond two coordinates, the sample behind the dots shows the measure.
        density = density_of(space.domain) if len(view.labels) <= 2 or view.flat else None
        scene = Scene(
            space.domain, view, points, design.weights, design.counts, variance or density
        )
        draw_scene(ax, scene)
        set_title(ax, title_of(scene, design.certificate))
        if isinstance(claim, Robustness):
            draw_efficiencies(panel_for(ax, is_own_figure=is_own_figure), design, claim)
        if isinstance(claim, RunPlan) and claim.block_sizes is not None:
            panel = panel_for(ax, is_own_figure=is_own_figure)
            draw_blocks(panel, claim, *_settings(scene))
    return ax


def _view(space: Space, points: Floats) -> View:
    domain = space.domain._underlying_set()
    if isinstance(space, Formula) and space._levels:
        return table_view(space)
    if isinstance(domain, Factors):
        used = space._terms.columns if isinstance(space, FactorFormula) else range(domain.dim)
        return factor_view(domain, points, list(used))
    return view_of(domain, points)


def _settings(scene: Scene) -> tuple[list[str], Floats]:
    """Names and coordinates. The places in a regular simplex are no coordinates of the user's."""
    if all(scene.view.labels):
        return scene.view.labels, scene.places
    domain = scene.domain._underlying_set()
    names = (
        domain.names if isinstance(domain, Factors) else [f"x{i + 1}" for i in range(domain.dim)]
    )
    return list(names), scene.points


def title_of(scene: Scene, certificate: Certificate) -> str:
    """The number of points, and the claim with its verdict."""
    points = counted(len(scene.points), "point")
    return f"{points}: {certificate.claim}{'' if certificate.holds else ' (NOT certified)'}"
