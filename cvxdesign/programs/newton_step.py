"""One step of Newton's method from weights v, as a quadratic program.

    maximise    gains·(w − v) − ½ ‖Cᵀ(w − v)‖²
    subject to  w ≥ 0,  Σ wᵢ = 1

C Cᵀ is minus the criterion's Hessian. Further constraints on w can be added as they are, and a
conic solver takes this program several digits further than the criterion's own.
"""

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import cp
from cvxdesign.programs.program import Program


def step_program(start: Floats, gains: Floats, curvature: Floats) -> Program:
    """``start`` is v, and ``curvature`` is C, with a row for each candidate."""
    w = cp.Variable(len(start), nonneg=True, name="weights")
    model = gains @ (w - start) - cp.sum_squares(curvature.T @ (w - start)) / 2
    return Program.of(cp.Maximize(model), w, mass=cp.sum(w) == 1)
