"""D-optimal weights.

    maximise    log det Σ wᵢ φ(xᵢ) φ(xᵢ)*
    subject to  w ≥ 0,  Σ wᵢ = 1

At the optimum the multiplier of Σ wᵢ = 1 is n, and φ(xᵢ)* M⁻¹ φ(xᵢ) ≤ n on every candidate.
"""

from cvxdesign.core.arrays import Values
from cvxdesign.core.lazy import cp
from cvxdesign.programs.information import information
from cvxdesign.programs.program import Program


def logdet_program(features: Values, prior: Values | float = 0.0) -> Program:
    """``features`` has a row φ(xᵢ) for each candidate; ``prior`` is information already had."""
    w = cp.Variable(len(features), nonneg=True, name="weights")
    objective = cp.Maximize(cp.log_det(information(features, w) + prior))
    return Program.of(objective, w, mass=cp.sum(w) == 1)
