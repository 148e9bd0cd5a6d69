"""Newton's method for a smooth criterion under any convex constraints: each step is a QP."""

from dataclasses import replace
from functools import partial

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.run import Run
from cvxdesign.criteria.bound import Solution, dual_factor, shortfall
from cvxdesign.criteria.criterion import Dual
from cvxdesign.criteria.problem import Problem
from cvxdesign.programs.newton_step import step_program
from cvxdesign.programs.program import Program
from cvxdesign.solvers.optimal.program import conic_solvers, first_answer, read_solution

_MAX_STEPS = 25
_STALLED_STEPS = 2
ACCURACY = 1e-13
# The part of the information that a step may lose. The first start may well be infeasible.
_FIRST_LOSS, _LOSS = 0.5, 1e-3
# Under this gap, one step that does not halve it shows that the solver's accuracy is reached.
_SMALL_GAP = 1e-8
_HALVINGS = 20


def quadratic_steps(problem: Problem, weights: Floats, run: Run, tol: float) -> Solution | None:
    """From weights on all the candidates with a regular M, the best solution that steps reach."""
    best, least, stalled = None, np.inf, 0
    for _ in range(_MAX_STEPS):
        solution = first_answer(
            partial(_step_program, problem, weights),
            partial(_read_step, problem, weights),
            "newton step",
            conic_solvers(run),
            ACCURACY,
            run,
        )
        if solution is None:
            break
        shortened = _shortened(
            problem, weights, solution.rule.weights, _LOSS if best else _FIRST_LOSS
        )
        if shortened is solution.rule.weights:
            gap, stalled = abs(shortfall(problem, solution)), stalled + 1
            if _has_gained(problem, best, solution):
                best, least, stalled = solution, gap, 0
            elif gap < least:
                best, least, stalled = solution, gap, stalled * (gap > least / 2)
            if gap <= tol or stalled >= (1 if least < _SMALL_GAP else _STALLED_STEPS):
                break
        weights = shortened
    # Later changes to the weights then cost only what they lose in information.
    return best and replace(best, dual=Dual(dual_factor(problem, best)))


def _has_gained(problem: Problem, before: Solution | None, after: Solution) -> bool:
    """From a nearly singular start the information grows for many steps before the gap falls."""
    least = problem.information(before.rule) * (1 + _LOSS) if before else 0.0
    return problem.information(after.rule) > least


def _read_step(problem: Problem, start: Floats, program: Program, weights: Floats) -> Solution:
    return read_solution(problem, program, np.arange(len(start)), weights)


def _step_program(problem: Problem, weights: Floats) -> Program:
    features, indices = problem.features(), np.arange(len(weights))
    matrix = problem.spectrum(problem.rule(indices, weights))
    weighted = features @ problem.criterion.gradient(matrix)
    gains = squared_norms(weighted)
    root = _curvature_root(features @ matrix.inverse_root, weighted)
    curvature = np.sqrt(problem.criterion.curvature or 0.0) * root
    return problem.restricted(step_program(weights, gains - gains @ weights, curvature))


def _curvature_root(spread: Values, weighted: Values) -> Floats:
    """A pivoted Cholesky factor of Re (f M⁻¹ g*)(g N f*), whose rank is at most n²."""
    remaining = squared_norms(spread) * squared_norms(weighted)
    count, rank = spread.shape
    root, floor = np.zeros((min(count, rank**2), count)), 64 * EPS * remaining.max()
    for step in range(len(root)):
        pivot = remaining.argmax()
        if remaining[pivot] <= floor:
            return root[:step].T
        column = ((spread @ spread[pivot].conj()) * (weighted.conj() @ weighted[pivot])).real
        root[step] = (column - root[:step, pivot] @ root[:step]) / np.sqrt(remaining[pivot])
        remaining -= root[step] ** 2
    return root.T


def _shortened(problem: Problem, start: Floats, end: Floats, loss: float) -> Floats:
    """``end`` itself if it is about as good as ``start``, else a point on the way."""
    indices = np.arange(len(start))
    enough = (1 - loss) * problem.information(problem.rule(indices, start))
    for _ in range(_HALVINGS):
        if problem.information(problem.rule(indices, end)) >= enough:
            break
        end = (start + end) / 2
    return end
