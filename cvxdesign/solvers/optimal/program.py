"""A criterion's conic program on a working set: who may solve it, and whether to believe them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.core.lazy import cp
from cvxdesign.core.run import Run
from cvxdesign.criteria.bound import Solution, shortfall
from cvxdesign.criteria.problem import Problem
from cvxdesign.errors import InvalidInput
from cvxdesign.programs.program import Program
from cvxdesign.solvers.conic import solve

# Clarabel's time grows like the sixth power of the order of M. Past these orders SCS goes first:
# for a start that Newton's method will polish, and for an answer that has to be accurate itself.
_ROUGH_CLARABEL_ORDER = 12
_FINE_CLARABEL_ORDER = 45
ROUGH, FINE = 1e-4, 1e-11
# An answer this far from optimal on its own working set, or from a sum of 1, is nonsense.
_NONSENSE = 0.2
# Spread over all candidates, it keeps c estimable where a solver's zeros are not quite right.
_HAZE = 1e-13


def conic_solvers(run: Run, *, first_order: bool = False) -> tuple[str, ...]:
    """The solvers to try, in turn."""
    if run.options.solver != "auto":
        return (run.options.solver,)
    return ("scs", "clarabel") if first_order else ("clarabel", "scs")


def require_suitable(problem: Problem, solver: str, is_smooth: bool) -> None:
    """Refuse a named solver that cannot solve this problem."""
    if solver in ("auto", "clarabel", "scs") or (solver == "newton" and is_smooth):
        return
    if solver not in ("newton", "nnls"):
        try:
            problem.among(np.arange(1)).program().problem.get_problem_data(solver.upper())
            return
        except cp.error.SolverError:
            pass
    suitable = "'auto', 'clarabel', 'scs'" + ", 'newton'" * is_smooth
    what = f"the {problem.criterion.letter} criterion" + " with constraints" * bool(problem.region)
    raise InvalidInput(f"solver={solver!r} cannot solve {what}. Use one of {suitable}.")


def conic_solution(problem: Problem, run: Run, support: Ints | None = None) -> Solution | None:
    """The first sensible answer to the criterion's program, with weights on ``support`` or all."""
    is_smooth = problem.criterion.curvature is not None
    order = problem.rank * (1 if problem.rows.is_real else 2)
    largest = _ROUGH_CLARABEL_ORDER if is_smooth else _FINE_CLARABEL_ORDER
    first_order = order > largest and not problem.criterion.allows_singular
    indices = np.arange(problem.rows.count) if support is None else support

    def read(program: Program, weights: Floats) -> Solution | None:
        solution = read_solution(problem, program, indices, weights + _HAZE)
        solution = replace(solution, dual=problem.criterion.dual(program))
        if not problem.information(solution.rule):
            return None
        # A smooth criterion's multipliers, or those for part of the candidates, prove nothing.
        can_judge = support is None and not (is_smooth and problem.region)
        return None if can_judge and shortfall(problem, solution) > _NONSENSE else solution

    name = "logdet" if problem.criterion.letter == "D" else f"{problem.criterion.letter} program"
    return first_answer(
        lambda: problem.program(support),
        read,
        name,
        conic_solvers(run, first_order=first_order),
        ROUGH if is_smooth else FINE,
        run,
    )


def first_answer(
    build: Callable[[], Program],
    read: Callable[[Program, Floats], Solution | None],
    name: str,
    solvers: tuple[str, ...],
    accuracy: float,
    run: Run,
) -> Solution | None:
    """Try the solvers until ``read`` accepts an answer. The trace records those that it rejects."""
    for solver in solvers:
        if run.expired():
            break
        program = build()
        weights = solve(program, name, solver, run, accuracy)
        if weights is None:
            continue
        duals = [constraint.dual_value for constraint in program.constraints.values()]
        is_whole = all(dual is not None for dual in duals) and abs(weights.sum() - 1) < _NONSENSE
        try:
            if is_whole and (solution := read(program, weights)):
                return solution
        except np.linalg.LinAlgError:
            pass
        run.trace[-1] = replace(run.trace[-1], status=f"rejected: {run.trace[-1].status}")
    return None


def read_solution(problem: Problem, program: Program, indices: Ints, weights: Floats) -> Solution:
    """A solved program's design, and the multipliers of the user's constraints."""
    region = program.constraints.get("region")
    extras = [] if region is None else [v for v in region.variables() if v.name() == "auxiliary"]
    return Solution(
        problem.rule(indices, weights / weights.sum()),
        None,
        problem.with_existing(problem.take(np.arange(problem.rows.count))),
        None if region is None else np.atleast_1d(region.dual_value),
        extras[0].value if extras else None,
    )
