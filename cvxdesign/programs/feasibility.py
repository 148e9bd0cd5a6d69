"""Weights that meet constraints b − A w − B u ∈ K, or come closest to it.

    minimise    ‖shift‖₁
    subject to  b + shift − A w − B u ∈ K,  w ≥ 0,  Σ wᵢ = 1

If the optimum is positive, the multiplier y proves that the constraints contradict each other.
"""

from __future__ import annotations

from collections.abc import Callable

from cvxdesign.core.lazy import cp
from cvxdesign.programs.program import Program

Shifted = Callable[["cp.Expression", "cp.Expression"], dict[str, "cp.Constraint"]]


def feasibility_program(count: int, equations: int, constraints: Shifted) -> Program:
    """``constraints(w, shift)`` gives the constraints, which have ``equations`` rows."""
    w = cp.Variable(count, nonneg=True, name="weights")
    shift = cp.Variable(equations, name="shift")
    return Program.of(cp.Minimize(cp.norm1(shift)), w, mass=cp.sum(w) == 1, **constraints(w, shift))
