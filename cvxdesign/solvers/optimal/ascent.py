"""Newton's method on the points and weights of a design together, for a smooth criterion.

Damping in proportion to the gradient keeps the convergence fast where the optimum is not unique.
"""

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import Floats, Rule, Values
from cvxdesign.core.run import Run
from cvxdesign.criteria.problem import Problem
from cvxdesign.solvers.optimal.motion import MAX_UNKNOWNS, Motion, merged

_MAX_STEPS = 100
_TRIALS = 12
# A step this short gains too little for the criterion to show, and is taken on trust.
_TRUSTED_STEP = 1e-6
_CONVERGED = 1e-13
# Below this, the Hessian's differences are noise.
_LEAST_DAMPING = 1e-7


def ascend(problem: Problem, rule: Rule, run: Run) -> Rule:
    """A design near ``rule`` that no small move or change of weights improves."""
    with run.stage("refine", "newton", len(rule.weights)) as outcome:
        caution, previous, trusted = 1.0, np.inf, False
        for outcome.iterations in range(_MAX_STEPS):
            information = problem.information(rule)
            if not information or run.expired():
                break
            matrix = problem.spectrum(rule)
            factor = problem.criterion.gradient(matrix)
            motion = Motion(problem, rule, factor)
            if len(motion.owner) > MAX_UNKNOWNS:
                break
            bending = _curvature(motion, matrix.inverse_root, factor)
            hessian = motion.hessian - (problem.criterion.curvature or 0.0) * bending
            scale, gradient, hessian = _balanced(motion, hessian)
            slope = float(np.linalg.norm(gradient))
            if slope < _CONVERGED or (trusted and slope > previous / 2):
                break
            for _ in range(_TRIALS):
                step = _damped_step(hessian, gradient, caution * max(slope, _LEAST_DAMPING))
                if step is not None:
                    trial = motion.moved(scale * step)
                    trusted = bool(np.linalg.norm(step) < _TRUSTED_STEP)
                    if trusted or problem.information(trial) > information:
                        break
                caution *= 5
            else:
                break
            rule, previous, caution = merged(problem, trial), slope, max(caution / 3, 0.01)
        outcome.size_out = len(rule.weights)
    return rule


def _curvature(motion: Motion, inverse_root: Values, factor: Values) -> Floats:
    """trace(N ∂M M⁻¹ ∂M), for every pair of variables."""
    a, b = motion.left @ inverse_root, motion.right @ inverse_root
    c, d = motion.left @ factor, motion.right @ factor

    def term(first: Values, second: Values, third: Values, fourth: Values) -> Floats:
        return ((first @ second.conj().T) * (third.conj() @ fourth.T)).real

    mixed = term(b, a, c, d)
    return mixed + mixed.T + term(a, a, d, d) + term(b, b, c, c)


def _balanced(motion: Motion, hessian: Floats) -> tuple[Floats, Floats, Floats]:
    """Units that make light and heavy points alike, and the derivatives in them at a fixed sum."""
    roots = np.sqrt(motion.rule.weights)
    scale = np.concatenate([roots, 1 / roots[motion.owner[len(roots) :]]])
    normal = np.pad(roots, (0, len(scale) - len(roots)))
    gradient, hessian = scale * motion.gradient, hessian * np.outer(scale, scale)
    hessian -= np.outer(normal, normal @ hessian)
    hessian -= np.outer(hessian @ normal + normal, normal)
    return scale, gradient - (gradient @ normal) * normal, hessian


def _damped_step(hessian: Floats, gradient: Floats, damping: float) -> Floats | None:
    try:
        factor = scipy.linalg.cho_factor(damping * np.eye(len(gradient)) - hessian)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return scipy.linalg.cho_solve(factor, gradient)
