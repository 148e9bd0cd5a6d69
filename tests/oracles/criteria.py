"""Design criteria from their definitions, and their optima from plain cvxpy."""

import itertools

import cvxpy as cp
import numpy as np


def grid(levels, dim):
    return np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=dim)))


def monomials(dim, degree):
    powers = [p for p in itertools.product(range(degree + 1), repeat=dim) if sum(p) <= degree]
    return lambda x: np.prod(x[:, None, :] ** np.array(powers), axis=2)


def scheffe(x):
    return np.column_stack([x, x[:, 0] * x[:, 1], x[:, 0] * x[:, 2], x[:, 1] * x[:, 2]])


def information(rows, weights):
    """Σ w φφ*, with φ a column."""
    return np.einsum("i,ij,ik->jk", weights, rows, rows.conj())


def variances(rows, matrix):
    return np.einsum("ij,ji->i", rows.conj(), np.linalg.solve(matrix, rows.T)).real


def value(letter, matrix, candidates, c=None):
    """The criterion as users know it. I and G range over the rows ``candidates``."""
    if letter == "D":
        return np.linalg.slogdet(matrix)[1]
    if letter == "A":
        return np.trace(np.linalg.inv(matrix)).real
    if letter == "c":
        return (np.conj(c) @ np.linalg.pinv(matrix, rcond=1e-13, hermitian=True) @ c).real
    if letter == "E":
        return np.linalg.eigvalsh(matrix)[0]
    return (np.mean if letter == "I" else np.max)(variances(candidates, matrix))


def efficiency(letter, found, best, n):
    if letter == "D":
        return np.exp((found - best) / n)
    return found / best if letter == "E" else best / found


def best_value(letter, rows, c=None, constraints=lambda w: [], existing=None):
    """The optimum on real rows, to about 1e-6. Existing rows weigh as much as the new design."""
    w = cp.Variable(len(rows), nonneg=True)
    matrix = rows.T @ cp.diag(w) @ rows
    if existing is not None:
        matrix = (matrix + existing.T @ existing / len(existing)) / 2
    objectives = {
        "D": lambda: cp.Maximize(cp.log_det(matrix)),
        "A": lambda: cp.Minimize(cp.matrix_frac(np.eye(rows.shape[1]), matrix)),
        "I": lambda: cp.Minimize(cp.matrix_frac(np.linalg.qr(rows, "r").T, matrix) / len(rows)),
        "c": lambda: cp.Minimize(cp.matrix_frac(np.asarray(c, dtype=float), matrix)),
        "E": lambda: cp.Maximize(cp.lambda_min(matrix)),
        "G": lambda: cp.Minimize(cp.max(cp.hstack([cp.matrix_frac(f, matrix) for f in rows]))),
    }
    problem = cp.Problem(objectives[letter](), [cp.sum(w) == 1, *constraints(w)])
    return problem.solve(solver="CLARABEL", tol_gap_rel=1e-7, tol_gap_abs=1e-7, tol_feas=1e-7)
