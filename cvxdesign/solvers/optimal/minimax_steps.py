"""Newton's method for G under constraints, which its semidefinite program leaves at six digits.

Each step minimises the largest of the linearised variances, plus the curvature of their mean under
the last step's multipliers.
"""

from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.lazy import cp
from cvxdesign.core.outer import outer_coordinates
from cvxdesign.core.products import squared_norms
from cvxdesign.core.run import Run
from cvxdesign.criteria.bound import Solution, shortfall, violations
from cvxdesign.criteria.criterion import Dual
from cvxdesign.criteria.problem import Problem
from cvxdesign.criteria.spectrum import gram, square_root
from cvxdesign.programs.program import Program
from cvxdesign.solvers.optimal.program import conic_solvers, first_answer, read_solution
from cvxdesign.solvers.optimal.quadratic_steps import ACCURACY

_MAX_STEPS = 4


def minimax_steps(problem: Problem, start: Solution, run: Run, tol: float) -> Solution:
    """A solution on the same support as ``start``, which must be nearly optimal, or ``start``."""
    best, least = start, np.inf if violations(problem, start) else shortfall(problem, start)
    for _ in range(_MAX_STEPS):
        if least <= tol or not problem.information(best.rule):
            break
        step = _Step(problem, best)
        # Where the first solver fails, the next takes seconds to fail too.
        solvers = conic_solvers(run)[:1]
        found = first_answer(step.program, step.read, "newton step", solvers, ACCURACY, run)
        if found is None or not (gap := shortfall(problem, found)) < least:
            break
        best, least = found, gap
    return best


class _Step:
    """One step, in the basis where M is the identity and in units of the largest variance."""

    def __init__(self, problem: Problem, start: Solution) -> None:
        assert start.dual is not None and start.dual.focus is not None
        self.problem, self.start, self.focus = problem, start.rule.weights, start.dual.focus
        self.support: Ints = np.asarray(start.rule.indices)
        self.root, self.targets = problem.spectrum(start.rule).inverse_root, problem.targets()
        self.targets /= np.sqrt(squared_norms(self.targets @ self.root).max())

    def program(self) -> Program:
        focused = _mean_square(self.targets @ self.root, self.focus)
        shares, axes = np.linalg.eigh(focused)
        spread = self.problem.features(self.support) @ self.root @ axes
        targets = self.targets @ self.root @ axes
        # The coordinates of ΔM, and the factors that make their squares trace(ΔM focused ΔM).
        coordinates = outer_coordinates(spread)
        first, second = np.triu_indices(len(shares), 1)
        pairs = [(shares[first] + shares[second]) / 2] * (1 if np.isrealobj(spread) else 2)
        bends = np.concatenate([shares, *pairs]).clip(0)

        w = cp.Variable(len(self.start), nonneg=True, name="weights")
        change, t = cp.Variable(len(bends), name="change"), cp.Variable(name="variance")
        program = Program.of(
            cp.Minimize(t + bends @ cp.square(change)),
            w,
            change=change == coordinates.T @ (w - self.start),
            worst=squared_norms(targets) - outer_coordinates(targets) @ change <= t,
            mass=cp.sum(w) == 1,
        )
        return self.problem.restricted(program, self.support)

    def read(self, program: Program, weights: Floats) -> Solution:
        solution = read_solution(self.problem, program, self.support, weights)
        focus = np.ravel(program.constraints["worst"].dual_value)
        root = self.problem.spectrum(solution.rule).inverse_root
        factor = root @ square_root(_mean_square(self.targets @ root, focus))
        return replace(solution, dual=Dual(factor, focus))


def _mean_square(rows: Values, focus: Floats) -> Values:
    return gram(rows * np.sqrt(focus.clip(0))[:, None])
