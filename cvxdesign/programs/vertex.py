"""Carathéodory's theorem, as a linear program.

    minimise    Σ costᵢ wᵢ
    subject to  Σ wᵢ g(xᵢ) = moments,  w ≥ 0

For a generic cost the optimum is a vertex, which has no more positive weights than there are
equations.
"""

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import cp
from cvxdesign.programs.program import Program


def vertex_program(values: Floats, moments: Floats, cost: Floats) -> Program:
    """``values`` has a row g(xᵢ) for each candidate."""
    w = cp.Variable(len(values), nonneg=True, name="weights")
    return Program.of(cp.Minimize(cost @ w), w, moments=values.T @ w == moments)
