"""A convex program that has been built and not solved."""

from __future__ import annotations

from dataclasses import dataclass

from cvxdesign.core.lazy import cp


@dataclass(frozen=True, eq=False)
class Program:
    """A cvxpy problem, its variable of weights, and its constraints by name."""

    problem: cp.Problem
    weights: cp.Variable
    constraints: dict[str, cp.Constraint]

    @classmethod
    def of(
        cls, objective: cp.Minimize | cp.Maximize, weights: cp.Variable, **named: cp.Constraint
    ) -> Program:
        """The problem with this objective and these constraints."""
        return cls(cp.Problem(objective, list(named.values())), weights, named)

    def rescaled(self, factor: float, shift: float) -> Program:
        """The same program, with its objective times a positive ``factor``, plus ``shift``."""
        objective = self.problem.objective
        scaled = type(objective)(factor * objective.expr + shift)
        return Program.of(scaled, self.weights, **self.constraints)
