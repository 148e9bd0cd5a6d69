"""Meeting caps and constraints: finding that it can be done, and doing it to the last digit."""

from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.core.rows import top
from cvxdesign.core.run import Run
from cvxdesign.criteria.bound import best_mean
from cvxdesign.criteria.problem import Problem
from cvxdesign.errors import Infeasible
from cvxdesign.programs.feasibility import feasibility_program
from cvxdesign.programs.program import Program
from cvxdesign.solvers.conic import solve
from cvxdesign.solvers.optimal.program import FINE, conic_solvers

# A weight this close to its cap, in proportion, is at it.
_AT_CAP = 1e-9
# A correction must not push over a constraint with less room than this.
_TIGHT = 1e-7
_PROOF_MARGIN = 1e-12
_MAX_ROUNDS = 40
_ADDED = 100


def feasible_rows(problem: Problem, working: Ints, run: Run) -> Ints:
    """The working set, enlarged until it can meet the constraints. Raises if no set can."""
    region = problem.region
    assert region is not None
    for _ in range(_MAX_ROUNDS):
        program = _closest(problem, working, run)
        if program is None or program.problem.value <= FINE:
            break
        charges = region.charges(np.atleast_1d(program.constraints["region"].dual_value))
        if (least := -best_mean(-charges, problem.upper)[0]) > _PROOF_MARGIN:
            raise Infeasible(
                "The constraints contradict each other: with weights that are not negative and "
                f"sum to 1, a combination of them is missed by {least:.3g} or more. Loosen one.",
                witness=charges,
            )
        charges[working] = np.inf
        if problem.upper is not None:
            charges[problem.upper == 0] = np.inf
        added = top(-charges, max(_ADDED, len(working)))
        if np.isin(added, working).all():
            break
        working = np.union1d(working, added)
    return working


def require_regular(problem: Problem, run: Run) -> None:
    """After a failure: raise if the constraints allow only designs that are singular.

    An interior-point method ends inside the feasible set, where the rank of M is largest.
    """
    everything = np.arange(problem.rows.count)
    program = _closest(problem, everything, run)
    if program is None or program.problem.value > _TIGHT:
        return
    weights = program.weights.value
    used = weights > _TIGHT * weights.max()
    if not problem.information(problem.rule(everything[used], weights[used])):
        raise Infeasible(
            f"The constraints leave weight on {used.sum()} of the {len(used)} candidates, and no "
            "design on those can estimate what the criterion asks. Loosen a constraint."
        )


def _closest(problem: Problem, working: Ints, run: Run) -> Program | None:
    """The feasibility program on these candidates, solved; None if no solver answers."""
    assert problem.region is not None
    region = problem.region.among(working)
    for solver in conic_solvers(run):
        program = feasibility_program(len(working), len(region.offsets), region.constraints)
        program = replace(problem, region=None).restricted(program, working)
        if run.expired():
            break
        found = solve(program, "feasibility", solver, run, FINE)
        if found is not None and program.constraints["region"].dual_value is not None:
            return program
    return None


def restored(problem: Problem, rule: Rule, kept: tuple[Floats, Floats] | None = None) -> Rule:
    """The least change that meets the sum, the caps and linear constraints to rounding.

    ``kept`` is ``(values, moments)``: further equations ``values.T @ w == moments``.
    """
    caps = np.ones(len(rule.weights)) if problem.upper is None else problem.upper[rule.indices]
    weights = np.where(rule.weights >= caps * (1 - _AT_CAP), caps, rule.weights)
    linear = problem.region and problem.region.among(np.asarray(rule.indices)).linear()
    for _ in range(3):
        equations, misses = [np.ones((1, len(weights)))], [[1 - weights.sum()]]
        if kept is not None:
            equations.append(kept[0].T)
            misses.append(kept[1] - weights @ kept[0])
        if linear:
            matrix, lower, upper = linear
            sums = matrix @ weights
            tight = np.flatnonzero((sums > upper - _TIGHT) | (lower == upper))
            equations.append(matrix.tocsr()[tight].toarray())
            misses.append((sums.clip(lower, upper) - sums)[tight])
        room = np.sqrt(np.minimum(weights, caps - weights))
        change = np.linalg.lstsq(np.vstack(equations) * room, np.concatenate(misses), rcond=1e-11)
        weights = (weights + room * change[0]).clip(0, caps)
    return rule._replace(weights=weights).subset(weights > 0)
