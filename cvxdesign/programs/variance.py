"""A- and I-optimal weights, for M = prior + Σ wᵢ φ(xᵢ) φ(xᵢ)*.

    minimise    trace(W* M⁻¹ W)
    subject to  w ≥ 0,  Σ wᵢ = 1

W = I gives A, the summed variance of the parameters. W W* = ∫ φφ* dμ gives I, the mean variance
of a prediction. By Schur's complement, Y ⪰ W* M⁻¹ W is a linear matrix inequality.
"""

from cvxdesign.core.arrays import Values
from cvxdesign.core.lazy import cp
from cvxdesign.programs.hermitian import hermitian_variable, real_part, semidefinite
from cvxdesign.programs.information import information
from cvxdesign.programs.program import Program


def variance_program(features: Values, weighting: Values, prior: Values | float = 0.0) -> Program:
    """``features`` has a row φ(xᵢ) for each candidate; ``weighting`` is W."""
    w = cp.Variable(len(features), nonneg=True, name="weights")
    covariance = hermitian_variable(weighting.shape[1], like=features, name="covariance")
    matrix = information(features, w) + prior
    return Program.of(
        cp.Minimize(cp.trace(real_part(covariance))),
        w,
        schur=semidefinite(cp.bmat([[matrix, weighting], [weighting.conj().T, covariance]])),
        mass=cp.sum(w) == 1,
    )
