"""A robust design's sensitivity, and its efficiency across the scenarios."""

from typing import Any

import numpy as np

from cvxdesign.certificates.robust import Robustness
from cvxdesign.core.arrays import Rule
from cvxdesign.design.design import Design
from cvxdesign.experiment.scenarios.duality import tangent
from cvxdesign.plot.marks import CURVE, EDGE, PLAIN, open_frame, space_ticks
from cvxdesign.plot.variance import Variance

# The room below the least efficiency.
_MARGIN = 0.05


def robust_variance(design: Design, claim: Robustness) -> Variance | None:
    """The sensitivities of all scenarios, in the shares that the certificate's bound gives them."""
    rule, question = Rule(design.points, design.weights), claim.question
    ensemble, goal = claim.goal_for(claim.ensemble_for(design.space, rule)[0])
    if (line := tangent(ensemble, goal, claim.witness)) is None:
        return None
    bound = None if ensemble.base.allowed.is_restricted else 1 - line.fixed
    label = f"{question.criterion}-sensitivity"
    return Variance(label, line.at, bound, question.candidates, existing=question.existing)


def draw_efficiencies(panel: Any, design: Design, claim: Robustness) -> None:
    """Against the one parameter that varies, or else from the worst scenario to the best."""
    ensemble, rule = claim.ensemble_for(design.space, Rule(design.points, design.weights))
    efficiencies = np.exp(claim.log_efficiencies(ensemble, rule, is_searched=False))
    varying = np.flatnonzero(np.ptp(ensemble.scenarios, axis=0))
    if len(varying) == 1:
        places, label = ensemble.scenarios[:, varying[0]], f"parameters[{varying[0]}]"
    else:
        places, label = (
            efficiencies.argsort().argsort().astype(float) + 1,
            "scenarios, the worst first",
        )
    order = np.argsort(places)
    panel.plot(places[order], efficiencies[order], ".-", color=CURVE, linewidth=1)
    panel.axhline(efficiencies.min(), color=EDGE, linewidth=0.6, linestyle="--")
    panel.set_ylim(max(efficiencies.min() - _MARGIN, 0), min(efficiencies.max() + _MARGIN, 1.01))
    panel.set_xlabel(label, **PLAIN)
    panel.set_ylabel("efficiency")
    space_ticks(panel.xaxis, is_integer=len(varying) != 1)
    space_ticks(panel.yaxis)
    open_frame(panel)
