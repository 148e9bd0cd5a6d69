"""D, A and I on candidates, with or without caps: one conic solve, then Newton's method."""

from functools import partial

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.core.run import Run
from cvxdesign.criteria.bound import Solution
from cvxdesign.criteria.problem import Problem
from cvxdesign.solvers.newton.working_set import optimal_rows
from cvxdesign.solvers.optimal.feasible import no_useful_design, with_random_rows
from cvxdesign.solvers.optimal.program import conic_solution

# Under "auto", cvxpy runs up to this many functions, and this many entries in its dense matrix.
CONIC_FUNCTIONS = 25
CONIC_ENTRIES = 100_000
# So few candidates go to the conic solver as they are.
FEW_CANDIDATES = 200
# The support of a design this close to optimal is the first working set.
START_GAP = 1e-2


def smooth_weights(problem: Problem, run: Run, tol: float) -> Solution:
    """A design with 1 − efficiency ≤ ``tol`` on all the candidates, or the best reached."""
    solver, start = run.options.solver, None
    if solver != "newton" and (solver != "auto" or problem.rank <= CONIC_FUNCTIONS):
        working = np.arange(min(problem.rows.count, FEW_CANDIDATES))
        if problem.rows.count > FEW_CANDIDATES:
            working, _ = start = newton_design(problem, run, "working set", START_GAP)
            if solver != "auto":
                # A solver under comparison must have a support to choose.
                rivals = max(FEW_CANDIDATES - len(working), 0)
                working = with_random_rows(problem, working, rivals, run)
        if solver != "auto" or len(working) * problem.rank**2 <= CONIC_ENTRIES:
            if found := conic_solution(problem.among(working), run):
                run.raw = problem.rule(working, found.rule.weights)
                start = working, found.rule.weights
            elif solver != "auto" and not run.expired():
                # No other solver may take over from one that the user named.
                return stand_in(problem, working)
    name = "weights" if run.raw is None else "polish"
    rule = problem.rule(*newton_design(problem, run, name, tol, start))
    run.raw = run.raw or rule
    return Solution(rule)


def stand_in(problem: Problem, working: Ints) -> Solution:
    """Even weights, as far as the caps allow, for when no solver answers."""
    caps = np.ones(len(working)) if problem.upper is None else problem.upper[working]
    return Solution(problem.rule(working, caps / caps.sum()), is_stand_in=True)


def newton_design(
    problem: Problem, run: Run, name: str, tol: float, start: tuple[Ints, Floats] | None = None
) -> tuple[Ints, Floats]:
    """Rows and weights under the caps alone. A criterion that is not smooth gives way to D."""
    weighting = problem.criterion.weighting if problem.criterion.curvature else None
    search = partial(optimal_rows, weighting=weighting, prior=problem.prior, upper=problem.upper)
    with run.stage(name, "newton", problem.rows.count) as outcome:
        try:
            indices, weights = search(
                problem.rows, problem.whitening, start=start, tol=tol, run=run
            )
        except np.linalg.LinAlgError as error:
            raise no_useful_design() from error
        outcome.size_out = len(indices)
    return indices, weights
