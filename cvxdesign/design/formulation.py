"""A convex program, handed to the user unsolved: the first step of the route."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from cvxdesign.core.arrays import Floats, Rule, Values, brief, read_only
from cvxdesign.core.context import running
from cvxdesign.core.lazy import cp
from cvxdesign.core.options import STRUCTURED_SOLVERS, Options
from cvxdesign.core.report import Report, counted
from cvxdesign.design.design import Design
from cvxdesign.design.edge import export_program
from cvxdesign.design.purpose import Purpose
from cvxdesign.errors import InvalidInput, NotCertified
from cvxdesign.experiment.constraints.conic_form import restrictions
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.programs.program import Program
from cvxdesign.solvers.conic import accepts, require_capable
from cvxdesign.solvers.main_program import solve_main


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Formulation(Report):
    """What :func:`formulate` returns.

    Attributes
    ----------
    program : str
        The name that was asked for.
    problem : cvxpy.Problem
        Unsolved, until you or :meth:`solve` solve it.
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
    _program: Program  # as formulated, before any further constraints
    _density: Floats | None = None  # ``weights`` is the program's variable divided by this
    _purpose: Purpose
    _options: Options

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

    def solve(
        self,
        solver: str = "auto",
        *,
        tol: float | None = None,
        time_limit: float | None = None,
        **settings: Any,
    ) -> Design:
        """The solver's own answer, as a design on every candidate that it gave any weight.

        The weights are clipped at zero and divided by their sum, and nothing else is done to them.
        So the certificate seldom holds until :func:`vertex` and :func:`refine` have followed, and
        this raises no error for that. Afterwards ``problem`` has its values and its duals.

        Parameters
        ----------
        solver : str
            Any installed cvxpy solver. ``"auto"`` is HiGHS for a linear program, SCIP for whole
            runs, and else Clarabel.
        tol : float, optional
            The solver's tolerances, and the certificate's. By default each has its own.
        time_limit : float, optional
            Seconds, after which the solver returns what it has.
        **settings
            The solver's own, as for ``problem.solve``.

        Raises
        ------
        InvalidInput
            If the solver lacks the program's cones, or does not know a setting.
        NotCertified
            If the solver gives no weights.
        """
        solver = self._solver(solver)
        given = Options.parse({"tol": tol, "time_limit": time_limit})
        options = replace(
            self._options, solver=solver, tol=given.tol, time_limit=given.time_limit, strict=False
        )
        program = Program(self.problem, self._program.weights, dict(self.constraints))
        require_capable(program, solver)
        with running("solve", options) as context:
            name = self._purpose.stage_name
            weights = solve_main(program, name, solver, context, options.tol, settings)
            status = context.trace[-1].status
            if weights is not None and not weights.any() and status == "optimal":
                raise NotCertified(self._zero_optimum())
            if weights is None or not weights.any():
                raise NotCertified(_no_weights(solver, status))
            if self._density is not None:
                weights = weights / self._density
            weights = self._purpose.settled(weights)
            rows = np.flatnonzero(weights)
            rule = Rule(self.points[rows], weights[rows] / weights.sum(), rows)
            claim = self._purpose.claim(self._program, rule, self._allowed(), context)
            rule = rule._replace(indices=self._purpose.users_rows(rows))
            counts = self._purpose.counts(rule)
            return Design._certify(self._purpose.space, claim, rule, context, counts=counts)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the program for other solvers: ``.mps`` if it is linear, or ``.cbf``."""
        if not isinstance(path, str | os.PathLike):
            raise InvalidInput(f"path must be a string or a Path; got {brief(path)}.")
        export_program(self, Path(path))

    def _solver(self, solver: str) -> str:
        if not isinstance(solver, str):
            raise InvalidInput(f"solver must be a name, such as 'clarabel'; got {brief(solver)}.")
        if solver.lower() in STRUCTURED_SOLVERS:
            raise InvalidInput(
                f"solver must be one of cvxpy's, such as 'clarabel'; got {solver!r}, which takes "
                f"no cvxpy problem. Pass solver={solver!r} to a verb instead."
            )
        if self._program.problem.is_mixed_integer():
            return self._integer_solver(solver.lower())
        if solver.lower() == "auto":
            return "highs" if self.problem.is_lp() else "clarabel"
        return solver.lower()

    def _integer_solver(self, solver: str) -> str:
        chosen, problem = "scip" if solver == "auto" else solver, self._program.problem
        if accepts(chosen, problem):
            return chosen
        installed = sorted(map(str.lower, cp.installed_solvers()))
        if solver == "auto":
            fault = "SCIP is not installed"
        else:
            fault = f"{solver!r} is not {'one' if solver in installed else 'installed'}"
        capable = ", ".join(name for name in installed if accepts(name, problem))
        remedy = f"Name one of {capable}" if capable else "Install pyscipopt for SCIP"
        raise InvalidInput(
            f"Whole runs need a solver with integers and second-order cones, and {fault}. "
            f"{remedy}, or use optimal_design(..., runs=, gap=0), which needs none."
        )

    def _zero_optimum(self) -> str:
        """An exact design would have no error, and so would beat weights of zero."""
        is_restricted = len(self.constraints) > len(self._program.constraints)
        return (
            f"No exact design exists on the {counted(len(self.points), 'candidate')} given"
            f"{' under these constraints' if is_restricted else ''}: the {self.program!r} program "
            "has its least error with every weight at zero. Give more candidates, or leave "
            "candidates out."
        )

    def _allowed(self) -> WeightSet:
        """The weights that the constraints of ``subject_to`` allow."""
        own, variable = self._program.constraints, self._program.weights
        added = [each for name, each in self.constraints.items() if name not in own]
        if not added:
            return WeightSet()
        others = {each.id for each in self._program.problem.variables()} - {variable.id}
        if any(each.id in others for constraint in added for each in constraint.variables()):
            # They speak of a variable that only the program's own constraints tie to the weights.
            added += own.values()

        def in_terms_of(weights: cp.Variable) -> list[cp.Constraint]:
            shares = weights if self._density is None else cp.multiply(self._density, weights)
            return [constraint.tree_copy({id(variable): shares}) for constraint in added]

        return restrictions(in_terms_of, None, len(self.points))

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


def _no_weights(solver: str, status: str) -> str:
    if "infeasible" in status:
        remedy = "Loosen the constraints, or give more candidates"
    else:
        remedy = "Try another solver, other settings or more time"
    return f"{solver} gave no weights: it reported {status!r}. {remedy}."
