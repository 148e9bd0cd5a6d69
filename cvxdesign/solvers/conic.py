"""The one place where cvxpy is asked to solve."""

from __future__ import annotations

import math
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats, brief
from cvxdesign.core.context import GRACE, Context
from cvxdesign.core.lazy import cp
from cvxdesign.core.trial import Output
from cvxdesign.core.warn import filtered
from cvxdesign.errors import InvalidInput
from cvxdesign.programs.program import Program
from cvxdesign.solvers.reach import starting_seconds
from cvxdesign.solvers.settings import (
    PATIENT,
    Keywords,
    attainable,
    limits,
    merged,
    tolerances,
    tuning,
)

# A weight this far below the largest is an interior-point method's zero.
NEGLIGIBLE_WEIGHT = 1e-9
# SCS's status after it has trapped Ctrl-C.
_SCS_INTERRUPTED = -5


def solve(
    program: Program,
    name: str,
    solver: str,
    context: Context,
    accuracy: float | None = 1e-8,
    *,
    settings: Mapping[str, Any] | None = None,
    is_main: bool = False,
    is_patient: bool = False,
) -> Floats | None:
    """The solver's weights, clipped at zero, or None if it gave none. Adds a stage to the trace.

    An ``accuracy`` of None leaves cvxpy's defaults. ``settings`` are keywords of ``problem.solve``
    and override the rest; one that the solver refuses raises InvalidInput. ``is_main`` marks the
    problem's own program, on which a comparison has its say. ``is_patient`` lets a solver go on
    where by itself it would give up.

    The weights may be useless whatever the status says: the caller judges them.
    """
    problem, trial = program.problem, context.trial if is_main else None
    own, tuned = dict(settings or {}), tuning(solver, accuracy)
    if trial is not None:
        own |= trial.settings.get(solver, {})
        if trial.sets_accuracy:
            accuracy, tuned = trial.accuracy, {}
    if is_patient:
        tuned = tuned | PATIENT.get(solver, {})
    unknowns = sum(variable.size for variable in problem.variables())
    stops = limits(solver, unknowns, seconds := _seconds_to_iterate(problem, solver, context))
    keywords = merged(solver, tolerances(solver, accuracy), tuned, stops, own)

    def keep(result: Any) -> None:
        if trial is not None:
            trial.output = Output(problem, solver, attainable(solver, accuracy), keywords, result)

    keep(None)
    with context.stage(name, solver, program.weights.size) as outcome:
        if seconds < 0:
            outcome.status = "time limit"
            return None
        try:
            _quietly_solve(problem, solver, keywords, keep)
        except Exception as error:  # solvers raise anything, and the next one may succeed
            require_settings(solver, own)
            outcome.status = f"error: {_one_line(error)}"
            return None
        outcome.status = str(problem.status)
        outcome.build_seconds = problem.compilation_time or 0.0
        iterations = getattr(problem.solver_stats, "num_iters", None)
        outcome.iterations = None if iterations is None else int(iterations)
        weights = program.weights.value
        if weights is None or not np.isfinite(weights).all():
            return None
        weights = np.maximum(weights, 0.0)
        outcome.size_out = int(np.sum(weights > NEGLIGIBLE_WEIGHT * weights.max()))
        return weights


def _seconds_to_iterate(problem: cp.Problem, solver: str, context: Context) -> float:
    """The time that is left once the solver has started. Negative if it should not start."""
    if (remaining := context.remaining()) == math.inf:
        return remaining
    dense = [c.shape for c in problem.constants() if c.ndim and isinstance(c.value, np.ndarray)]
    orders = [c.shape[0] for c in problem.constraints if isinstance(c, cp.constraints.PSD)]
    return remaining - max(starting_seconds(solver, dense, orders) - GRACE, 0.0)


def require_settings(solver: str, settings: Mapping[str, Any]) -> None:
    """Refuse a setting that the solver refuses. Each is tried on a program of two unknowns."""
    tried: Keywords = {}
    for name, value in settings.items():
        if name in ("verbose", "solver_verbose") and isinstance(value, bool):
            continue
        tried[name] = value
        # A solver that does not run at all is no fault of a setting.
        if (error := _refusal(solver, tried)) and not _refusal(solver, {}):
            raise InvalidInput(
                f"{solver} does not accept the setting {name}={brief(value)} "
                f"({_one_line(error)}). Its own manual lists its settings."
            ) from error


def _refusal(solver: str, settings: Keywords) -> Exception | None:
    """A solver that ran has accepted its settings, even if it then failed."""
    x = cp.Variable(2, nonneg=True)
    problem, results = cp.Problem(cp.Minimize(x[0]), [cp.sum(x) == 1]), list[Any]()
    try:
        _quietly_solve(problem, solver, merged(solver, settings), results.append)
    except Exception as error:
        return None if results else error
    return None


def require_capable(program: Program, solver: str) -> None:
    """Refuse a solver that cvxpy does not have, or that lacks the program's cones."""
    problem = program.problem
    if isinstance(solver, str) and accepts(solver, problem):
        return
    installed = sorted(map(str.lower, cp.installed_solvers()))
    capable = [name for name in installed if accepts(name, problem)]
    if not capable:
        raise InvalidInput(
            f"No installed solver can take this program, {brief(solver)} included. Its "
            "constraints must be convex by cvxpy's rules, and its variables continuous."
        )
    if not isinstance(solver, str) or solver.lower() not in installed:
        raise InvalidInput(
            f"solver must be an installed cvxpy solver; got {brief(solver)}. "
            f"For this program use one of {', '.join(capable)}."
        )
    lacking = " and ".join(_lacking_cones(problem, solver, capable[0]))
    needs = f"{lacking} cones" if lacking else "constraints of a kind"
    raise InvalidInput(
        f"solver={solver!r} cannot solve this program, which has {needs} that it lacks. "
        f"Use one of {', '.join(capable)}."
    )


def accepts(solver: str, problem: cp.Problem) -> bool:
    """Whether the solver can take the problem: cvxpy's own test, which compiles nothing."""
    try:
        problem._construct_chain(solver=solver.upper())
    except (cp.error.SolverError, cp.error.DCPError):
        return False
    return True


def _lacking_cones(problem: cp.Problem, solver: str, capable: str) -> list[str]:
    dims = problem.get_problem_data(capable.upper())[0]["dims"]
    x = cp.Variable(3)
    examples = {
        "second-order": (dims.soc, cp.SOC(x[0], x[1:])),
        "semidefinite": (dims.psd, cp.diag(x) >> 0),
        "exponential": (dims.exp, cp.ExpCone(x[0], x[1], x[2])),
        "power": (dims.p3d, cp.PowCone3D(x[0], x[1], x[2], 0.5)),
    }
    return [
        kind
        for kind, (present, example) in examples.items()
        if present and not accepts(solver, cp.Problem(cp.Minimize(0), [example]))
    ]


def _quietly_solve(
    problem: cp.Problem, solver: str, keywords: Keywords, keep: Callable[[Any], None]
) -> None:
    def inspect(result: Any) -> None:
        if solver.upper() == "SCS" and result["info"]["status_val"] == _SCS_INTERRUPTED:
            # cvxpy would report a failure. Python's handler, or the user's, gets the signal back.
            signal.raise_signal(signal.SIGINT)
        keep(result)

    with (
        filtered("ignore", r"(?s).*(may be inaccurate|infeasible or un)"),
        np.errstate(all="ignore"),
        _overhearing(problem, inspect),
    ):
        problem.solve(solver=solver.upper(), **keywords)


@contextmanager
def _overhearing(problem: cp.Problem, keep: Callable[[Any], None]) -> Iterator[None]:
    """Hand the solver's raw result to ``keep``. cvxpy translates it, and then drops it."""
    unpack = problem.unpack_results

    def keep_and_unpack(result: Any, *rest: Any) -> None:
        keep(result)
        unpack(result, *rest)

    vars(problem)["unpack_results"] = keep_and_unpack
    try:
        yield
    finally:
        vars(problem).pop("unpack_results", None)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
