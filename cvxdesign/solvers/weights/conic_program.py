"""A criterion's conic program on a working set: who may solve it, and whether to believe them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.core.context import Context
from cvxdesign.core.lazy import cp
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.criteria.criterion import ProgramSize
from cvxdesign.experiment.duality import Solution, dual_factor, duality_gap
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.spectrum import spanning_rows
from cvxdesign.experiment.weight_set import auxiliary_of, multipliers_of
from cvxdesign.programs.program import Program
from cvxdesign.solvers.conic import solve
from cvxdesign.solvers.main_program import named_accuracy, solve_main
from cvxdesign.solvers.restricted import multipliers_for
from cvxdesign.solvers.weights.primal_dual.master import has_structure

# Clarabel's time grows like the sixth power of the order of M. Past these orders SCS goes first:
# for a start that Newton's method will polish, and for an answer that has to be accurate itself.
_ROUGH_CLARABEL_ORDER = 15
_FINE_CLARABEL_ORDER = 45
# Accuracies: before Newton's method, before a finer conic solve on few rows, and for that one.
ROUGH, _START, FINE = 1e-4, 1e-7, 1e-11
# An answer this far from optimal on its own working set, or from a sum of 1, is nonsense.
_NONSENSE = 0.2
# This much weight on every candidate keeps a singular optimum's estimates within reach, where a
# solver's zeros are not quite right.
_FLOOR = 1e-13
# Solvers stop at an absolute gap, and rescale an objective only so far. Outside this range of
# factors on it, they stop early or fail.
_SOLVABLE_SCALES = (1e-3, 1e6)


def conic_solvers(context: Context, *, first_order: bool = False) -> tuple[str, ...]:
    """The solvers to try, in turn. Newton's method needs one to explain a failure."""
    if context.options.solver not in ("auto", "newton"):
        return (context.options.solver,)
    return ("scs", "clarabel") if first_order else ("clarabel", "scs")


def require_suitable(problem: Problem, solver: str, is_smooth: bool) -> None:
    """Refuse a named solver that cannot solve this problem."""
    suits_newton = is_smooth or has_structure(problem)
    if solver in ("auto", "clarabel", "scs") or (solver == "newton" and suits_newton):
        return
    if solver not in ("newton", "nnls"):
        try:
            problem.among(np.arange(1)).program().problem.get_problem_data(solver.upper())
            return
        except cp.error.SolverError:
            pass
    suitable, what = "'auto', 'clarabel', 'scs'", f"the {problem.criterion.letter} criterion"
    if suits_newton:
        suitable += ", 'newton'"
    if problem.allowed.region is not None:
        what += " with constraints"
    raise InvalidInput(f"solver={solver!r} cannot solve {what}. Use one of {suitable}.")


def in_own_units(problem: Problem) -> tuple[Program, float]:
    """The whole program, and what its value must be multiplied by to be the criterion."""
    factor, shift = problem.criterion.own_units
    kept = factor if _SOLVABLE_SCALES[0] <= factor <= _SOLVABLE_SCALES[1] else 1.0
    return problem.program().rescaled(kept, shift), factor / kept


def program_size(problem: Problem) -> ProgramSize:
    """The size of the criterion's program. A complex matrix is a real one of twice the order."""
    is_real = problem.candidates.rows.is_real
    return problem.criterion.program_size(problem.rank if is_real else 2 * problem.rank)


def conic_solution(
    problem: Problem, context: Context, support: Ints | None = None, *, is_main: bool = False
) -> Solution | None:
    """The first sensible answer to the criterion's program, with weights on ``support`` or all.

    Unless it ``is_main``, the solve is part of a polish.
    """
    is_smooth = problem.criterion.is_smooth
    largest = _ROUGH_CLARABEL_ORDER if is_smooth else _FINE_CLARABEL_ORDER
    first_order = program_size(problem).order > largest
    indices = np.arange(problem.candidates.count) if support is None else support
    is_named = is_main and context.options.solver != "auto"

    def build() -> Program:
        # A named solver gets the very program of formulate. The constraints' multipliers, which
        # would change with its units, are not among those that formulate offers.
        if is_named and problem.allowed.region is None:
            return in_own_units(problem)[0]
        return problem.program(support)

    def read(program: Program, weights: Floats) -> Solution | None:
        solution = read_solution(problem, program, indices, weights + _FLOOR)
        solution = replace(solution, dual=problem.criterion.dual(program))
        if not problem.objective(solution.rule):
            return None
        if solution.dual is None and not is_smooth and problem.allowed.region is not None:
            # The program's multipliers are in its own units, and the gradient is in others.
            sensitivities = problem.candidates.sensitivities(dual_factor(problem, solution))
            multipliers = multipliers_for(problem.allowed, sensitivities, context)
            solution = replace(solution, multipliers=multipliers)
        # A smooth criterion's multipliers, or those for part of the candidates, prove nothing.
        can_judge = support is None and not (is_smooth and problem.allowed.region)
        if is_named and (context.options.tol is not None or context.trial is not None):
            can_judge = False  # It answers as loosely as it was told to.
        return None if can_judge and duality_gap(problem, solution) > _NONSENSE else solution

    if is_named:
        accuracy = named_accuracy(context)
    elif is_smooth:
        accuracy = ROUGH
    else:
        accuracy = _START if is_main else FINE
    solvers = conic_solvers(context, first_order=first_order)
    name = problem.criterion.program_name if is_main else "polish"
    return first_answer(build, read, name, solvers, accuracy, context, is_main=is_main)


def first_answer(
    build: Callable[[], Program],
    read: Callable[[Program, Floats], Solution | None],
    name: str,
    solvers: tuple[str, ...],
    accuracy: float | None,
    context: Context,
    *,
    is_main: bool = False,
) -> Solution | None:
    """Try the solvers until ``read`` accepts an answer. The trace records those that it rejects."""
    for solver in solvers:
        if context.expired():
            break
        program = build()
        weights = (solve_main if is_main else solve)(program, name, solver, context, accuracy)
        if weights is None:
            continue
        duals = [constraint.dual_value for constraint in program.constraints.values()]
        is_whole = all(dual is not None for dual in duals) and abs(weights.sum() - 1) < _NONSENSE
        try:
            if is_whole and (solution := read(program, weights)):
                return solution
        except np.linalg.LinAlgError:
            pass
        context.trace[-1] = replace(
            context.trace[-1], status=f"rejected: {context.trace[-1].status}"
        )
    return None


def read_solution(problem: Problem, program: Program, indices: Ints, weights: Floats) -> Solution:
    """A solved program's design, and the multipliers of the user's constraints."""
    return Solution(
        problem.candidates.rule(indices, weights / weights.sum()),
        None,
        problem.candidates.targets(),
        multipliers_of(program),
        auxiliary_of(program),
    )


def with_small_dual_support(problem: Problem, solution: Solution) -> Solution:
    """The same dual point, held at points that span the space and at those of its measure."""
    dual, support = solution.dual, solution.dual_support
    assert dual is not None and support is not None
    kept = spanning_rows(problem.information.features(support))
    if dual.measure is not None:
        kept = np.union1d(kept, np.flatnonzero(dual.measure > _FLOOR * dual.measure.max()))
        dual = dual._replace(measure=dual.measure[kept])
    return replace(solution, dual=dual, dual_support=support[kept])
