"""D-optimal weights.

    maximise    log det Σ wᵢ φ(xᵢ) φ(xᵢ)*
    subject to  w ≥ 0,  Σ wᵢ = 1

At the optimum the multiplier of Σ wᵢ = 1 is n, and φ(xᵢ)* M⁻¹ φ(xᵢ) ≤ n on every candidate.
"""

from cvxdesign.core.arrays import Values
from cvxdesign.core.lazy import cp
from cvxdesign.programs.information import information
from cvxdesign.programs.program import Program


def logdet_program(features: Values) -> Program:
    """``features`` has a row φ(xᵢ) for each candidate."""
    w = cp.Variable(len(features), nonneg=True, name="weights")
    return Program.of(cp.Maximize(cp.log_det(information(features, w))), w, mass=cp.sum(w) == 1)
