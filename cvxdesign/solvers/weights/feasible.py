"""Finding candidates on which the constraints can be met, or evidence that they cannot."""

from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import EPS, Bools, Floats, Ints
from cvxdesign.core.context import Context
from cvxdesign.core.lazy import cp
from cvxdesign.core.responses import stacked
from cvxdesign.core.rows import top
from cvxdesign.errors import Infeasible
from cvxdesign.experiment.constraints.feasibility import ROUNDING
from cvxdesign.experiment.estimability import are_singular
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.spectrum import gram, spanning_rows
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.programs.feasibility import feasibility_program
from cvxdesign.programs.program import Program
from cvxdesign.solvers.conic import solve
from cvxdesign.solvers.weights.conic_program import FINE, conic_solvers

# A solver's weights and violations below this are its zeros.
_SOLVER_ZERO = 1e-7
_PROOF_MARGIN = 1e-12
# A bound on a total weight that is as close to 0 as the rounding in its evidence lets it be.
_NONE = 256 * EPS
_MAX_ROUNDS = 40
_ADDED = 100
_JITTER = 1e-3
# Rows span a direction if their squares sum to this there, where the mean of all rows' is 1.
_SPANNED = 0.1
_FAR_ROWS = 200


def feasible_rows(problem: Problem, working: Ints, context: Context) -> Ints:
    """The working set, enlarged until a useful design on it can meet the constraints.

    Raises if no weights at all can meet them.
    """
    region = problem.allowed.region
    assert region is not None
    for _ in range(_MAX_ROUNDS):
        program = _closest(problem, working, context)
        if program is None:
            break
        if program.problem.value <= FINE:
            is_all = len(working) == problem.candidates.count
            if is_all or _is_useful(problem, working, program.weights.value):
                break
            working = widened(problem, working, context)
            continue
        terms = region.multiplier_terms(np.atleast_1d(program.constraints["region"].dual_value))
        if problem.allowed.support(-terms).most < -_PROOF_MARGIN:
            raise Infeasible(
                "The constraints contradict each other: no weights that are not negative and sum "
                "to 1 can meet them all. Loosen one.",
                witness=terms,
            )
        # Whole groups of candidates tie, and each group needs a share of the additions.
        terms += _JITTER * np.ptp(terms) * context.rng.random(len(terms))
        terms[working] = np.inf
        terms[problem.allowed.caps(len(terms)) == 0] = np.inf
        added = top(-terms, max(_ADDED, len(working)))
        if np.isin(added, working).all():
            break
        working = np.union1d(working, added)
    return working


def widened(problem: Problem, working: Ints, context: Context) -> Ints:
    """Several times as many rows, for when the feasible weights on these may all be singular."""
    return with_random_rows(
        problem, working, min(problem.candidates.count, 4 * len(working)), context
    )


def with_random_rows(problem: Problem, working: Ints, count: int, context: Context) -> Ints:
    """The working set and ``count`` random rows, some of which it may hold already."""
    return np.union1d(working, context.rng.choice(problem.candidates.count, count, replace=False))


def spanning(problem: Problem, working: Ints, allowed: Bools | None = None) -> Ints:
    """The rows, and as few more as make them span the space well, which a dual point needs.

    If only some rows are ``allowed``, those among them span what all the allowed ones do.
    """
    for _ in range(problem.rank):
        counted = working if allowed is None else working[allowed[working]]
        squares, directions = np.linalg.eigh(gram(stacked(problem.candidates.features(counted))))
        missing = directions[:, squares < _SPANNED]
        if not missing.size:
            break
        lengths = problem.candidates.sensitivities(missing)
        far = top(lengths if allowed is None else np.where(allowed, lengths, -1.0), _FAR_ROWS)
        far = far if allowed is None else far[allowed[far]]
        added = far[spanning_rows(problem.candidates.features(far) @ missing)]
        if np.isin(added, working).all():
            break
        working = np.union1d(working, added)
    return working


def require_regular(problem: Problem, context: Context) -> None:
    """After a failure: raise if the constraints are shown to allow only singular designs.

    A weight that must be small is not one that must be zero, so a solver's zeros are no evidence.
    """
    allowed = problem.allowed.caps(problem.candidates.count) > 0
    if are_singular(problem, np.flatnonzero(allowed)):
        raise no_useful_design()
    if problem.allowed.region is None:
        return
    program = _closest(problem, np.arange(problem.candidates.count), context)
    if program is None or program.problem.value > _SOLVER_ZERO:
        return
    used = program.weights.value > _SOLVER_ZERO * program.weights.value.max()
    if are_singular(problem, np.flatnonzero(used)) and _are_excluded(
        problem, allowed & ~used, context
    ):
        raise no_useful_design()


def _are_excluded(problem: Problem, chosen: Bools, context: Context) -> bool:
    """Whether multipliers show that these candidates can have no weight beyond rounding."""
    # Only a vertex of a linear program has multipliers that are exact enough.
    if problem.allowed.region is None or (region := problem.allowed.region.linear_part()) is None:
        return False
    weights = cp.Variable(problem.candidates.count, nonneg=True, name="weights")
    total = cp.Maximize(chosen.astype(float) @ weights)
    most = Program.of(total, weights, mass=cp.sum(weights) == 1)
    program = replace(problem.allowed, region=region).restricted(most)
    if solve(program, "excluded candidates", "highs", context, FINE) is None:
        return False
    if (multipliers := program.constraints["region"].dual_value) is None:
        return False
    multipliers = np.atleast_1d(multipliers)
    terms = region.multiplier_terms(multipliers)
    # A huge cost bounds a weight by next to nothing too, but leaves room in the others' budget.
    sizes = abs(region.matrix).T @ np.abs(multipliers) + np.abs(region.offsets) @ np.abs(
        multipliers
    )
    has_room = problem.allowed.support(-terms - ROUNDING * sizes).most > 0
    return not has_room and problem.allowed.support(chosen - terms).most <= _NONE


def no_useful_design() -> Infeasible:
    """The error for restrictions that can be met, but only by singular designs."""
    return Infeasible(
        "The caps and constraints must allow a design that can estimate what the criterion asks; "
        "the candidates that may have weight cannot. Loosen them, or add candidates."
    )


def _is_useful(problem: Problem, working: Ints, weights: Floats) -> bool:
    """For weights inside the feasible set, where M has its largest rank, as a solver's are."""
    used = weights > _SOLVER_ZERO * weights.max()
    return bool(problem.objective(problem.candidates.rule(working[used], weights[used])))


def _closest(problem: Problem, working: Ints, context: Context) -> Program | None:
    """The feasibility program on these candidates, solved; None if no solver answers."""
    assert problem.allowed.region is not None
    region = problem.allowed.region.among(working)
    for solver in conic_solvers(context):
        program = feasibility_program(len(working), len(region.offsets), region.constraints)
        program = WeightSet(problem.allowed.upper).among(working).restricted(program)
        if context.expired():
            break
        found = solve(program, "feasibility", solver, context, FINE)
        if found is not None and program.constraints["region"].dual_value is not None:
            return program
    return None
