"""The one place where cvxpy is asked to solve."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.run import Run
from cvxdesign.programs.program import Program

# HiGHS refuses a smaller feasibility tolerance.
_HIGHS_FINEST = 1e-10
# SCS reads a time limit of zero as none.
_SHORTEST_SECONDS = 1e-3
# The simplex method needs a few pivots for each unknown. On badly scaled rows it can cycle for
# ever, and neither Ctrl-C nor a signal reaches it there.
_PIVOTS_PER_UNKNOWN, _SPARE_PIVOTS = 20, 1000
# A weight this far below the largest is an interior-point method's zero.
NEGLIGIBLE_WEIGHT = 1e-9
# Below this accuracy, Clarabel stalls on long chains of constraints unless it refines its steps.
_CLARABEL_PLAIN = 1e-9
_THOROUGH_REFINEMENT = {
    "iterative_refinement_max_iter": 50,
    "iterative_refinement_stop_ratio": 1.1,
    "iterative_refinement_reltol": 1e-15,
    "iterative_refinement_abstol": 1e-15,
}

_ACCURACY: dict[str, Callable[[float], dict[str, Any]]] = {
    "clarabel": lambda eps: {
        **dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], eps),
        **(_THOROUGH_REFINEMENT if eps < _CLARABEL_PLAIN else {}),
    },
    "scs": lambda eps: {"eps_abs": eps, "eps_rel": eps, "max_iters": 20_000},
    "highs": lambda eps: {
        "primal_feasibility_tolerance": max(eps, _HIGHS_FINEST),
        "dual_feasibility_tolerance": max(eps, _HIGHS_FINEST),
        # Simplex ends on a vertex; presolve finds nothing in dense rows, and slowly.
        "highs_options": {"solver": "simplex", "presolve": "off"},
    },
}
_TIME_LIMIT = {"clarabel": "time_limit", "scs": "time_limit_secs", "highs": "time_limit"}


def solve(
    program: Program, name: str, solver: str, run: Run, accuracy: float = 1e-8
) -> Floats | None:
    """The solver's weights, clipped at zero, or None if it gave none. Adds a stage to the trace.

    The weights may be useless whatever the status says: the caller judges them.
    """
    settings = _ACCURACY[solver](accuracy) if solver in _ACCURACY else {}
    if solver in _TIME_LIMIT and math.isfinite(run.remaining()):
        settings[_TIME_LIMIT[solver]] = max(run.remaining(), _SHORTEST_SECONDS)
    if solver == "highs":
        pivots = _PIVOTS_PER_UNKNOWN * program.weights.size + _SPARE_PIVOTS
        settings["simplex_iteration_limit"] = pivots
    problem = program.problem
    with run.stage(name, solver, program.weights.size) as outcome:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", message=".*(may be inaccurate|infeasible or un)")
                problem.solve(solver=solver.upper(), **settings)
        except Exception as error:  # solvers raise anything, and the next one may succeed
            outcome.status = f"error: {' '.join(str(error).split()) or type(error).__name__}"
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
