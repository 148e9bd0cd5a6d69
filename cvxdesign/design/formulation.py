"""A convex program, handed to the user unsolved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Self

from cvxdesign.core.arrays import Floats, Values, brief, read_only
from cvxdesign.core.lazy import cp
from cvxdesign.core.report import Report
from cvxdesign.errors import InvalidInput


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Formulation(Report):
    """What :func:`formulate` returns.

    Attributes
    ----------
    program : str
        The name that was asked for.
    problem : cvxpy.Problem
        Unsolved.
    weights : cvxpy.Expression, shape (N,)
        Not negative. After a solve, ``weights.value`` are the weights of ``points``.
    points : ndarray, shape (N, dim)
        The candidates.
    constraints : mapping
        All the constraints by name. After a solve, each has its ``dual_value``.
    values : ndarray, shape (N, m)
        The functions at the candidates, in the basis in which the program and its duals are.
    integrals : ndarray, shape (m,), or None
        What ``values.T @ weights`` must be, in ``"lp"`` and ``"vertex"``.
    scale : float
        ``scale * problem.value`` is the criterion. It is 1 unless the space's own units are so
        large or small that a solver would fail in them.
    """

    program: str
    problem: cp.Problem
    weights: cp.Expression
    points: Floats
    constraints: Mapping[str, cp.Constraint]
    values: Values
    integrals: Floats | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "constraints", MappingProxyType(dict(self.constraints)))
        for name in ("points", "values", "integrals"):
            if (array := getattr(self, name)) is not None:
                object.__setattr__(self, name, read_only(array))

    @property
    def variables(self) -> Mapping[str, cp.Variable]:
        """The problem's variables by name."""
        return MappingProxyType(self.problem.var_dict)

    def subject_to(self, **constraints: cp.Constraint) -> Self:
        """The same program with more constraints, by name. The two share their variables."""
        for name, constraint in constraints.items():
            if name in self.constraints:
                raise InvalidInput(
                    f"A new constraint needs a new name; {name!r} is taken. Choose another."
                )
            if not isinstance(constraint, cp.Constraint):
                raise InvalidInput(
                    f"{name} must be a cvxpy constraint, such as cost @ weights <= 3; "
                    f"got {brief(constraint)}."
                )
        named = {**self.constraints, **constraints}
        problem = cp.Problem(self.problem.objective, list(named.values()))
        return replace(self, problem=problem, constraints=named)

    def _title(self) -> str:
        return f"Formulation: the {self.program!r} program"

    def _lines(self) -> list[tuple[str, str]]:
        variables = (f"{name} {variable.shape}" for name, variable in self.variables.items())
        lines = [
            ("candidates", str(len(self.points))),
            ("variables", ", ".join(variables)),
            ("constraints", ", ".join(self.constraints)),
            ("status", self.problem.status or "not solved"),
        ]
        if self.problem.value is None:
            return lines
        return [*lines, ("value", f"{self.scale * self.problem.value:.10g}")]
