"""E-optimal weights, for M = prior + Σ wᵢ φ(xᵢ) φ(xᵢ)*.

    maximise    t
    subject to  M ⪰ t B,  w ≥ 0,  Σ wᵢ = 1

B is the identity, written in the basis of φ. The multiplier N of the inequality has
trace(N B) = 1, and without a prior φ(xᵢ)* N φ(xᵢ) ≤ t on every candidate.
"""

from cvxdesign.core.arrays import Values
from cvxdesign.core.lazy import cp
from cvxdesign.programs.hermitian import semidefinite
from cvxdesign.programs.information import information
from cvxdesign.programs.program import Program


def eigenvalue_program(features: Values, metric: Values, prior: Values | float = 0.0) -> Program:
    """``features`` has a row φ(xᵢ) for each candidate; ``metric`` is B."""
    w = cp.Variable(len(features), nonneg=True, name="weights")
    t = cp.Variable(name="eigenvalue")
    return Program.of(
        cp.Maximize(t),
        w,
        spectrum=semidefinite(information(features, w) + prior - t * metric),
        mass=cp.sum(w) == 1,
    )
