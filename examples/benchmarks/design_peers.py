"""What one would write without cvxdesign, and the judge of every optimal design."""

import time
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Atoms = tuple[Array, Array]  # Rows and their weights.

BLOCK_ROWS = 4096
PEER_SECONDS = 20.0
MULTIPLICATIVE_SECONDS = 4.0


def pricing_pass(matrix: Array, factor: Array) -> float:
    """The largest ‖row @ factor‖²: the least work that any certificate needs."""
    largest = 0.0
    for start in range(0, len(matrix), BLOCK_ROWS):
        images = matrix[start : start + BLOCK_ROWS] @ factor
        largest = max(largest, np.einsum("ij,ij->i", images, images).max())
    return float(largest)


def inefficiency(matrix: Array, criterion: str, atoms: Atoms) -> float:
    """1 − efficiency at the most, by the equivalence theorem for D, A or I."""
    rows, weights = atoms
    chosen, weights = np.asarray(matrix[rows], dtype=float), weights.clip(0) / weights.clip(0).sum()
    root = np.linalg.inv(np.linalg.cholesky((chosen.T * weights) @ chosen)).T
    if criterion == "D":
        return max(0.0, 1 - len(root) / pricing_pass(matrix, root))
    half = root.T
    if criterion == "I":
        half = half @ np.linalg.cholesky(matrix.T @ matrix / len(matrix))
    return max(0.0, 1 - float(np.sum(half**2)) / pricing_pass(matrix, root @ half))


def plain_cvxpy(matrix: Array, solver: str) -> Atoms:
    """One log det program over all the rows, at the solver's default accuracy."""
    import cvxpy as cp

    count, n = matrix.shape
    outer = np.einsum("ij,ik->jki", matrix, matrix).reshape(n * n, count)
    w = cp.Variable(count, nonneg=True)
    information = cp.reshape(outer @ w, (n, n), order="C")
    limit = {"SCS": "time_limit_secs", "CLARABEL": "time_limit"}[solver]
    with warnings.catch_warnings(action="ignore"):  # Its accuracy is measured instead.
        problem = cp.Problem(cp.Maximize(cp.log_det(information)), [cp.sum(w) == 1])
        problem.solve(solver=solver, **{limit: PEER_SECONDS})
    return np.arange(count), np.asarray(w.value, dtype=float)


def multiplicative(matrix: Array, tol: float, seconds: float) -> Atoms:
    """wᵢ ← wᵢ dᵢ / n, dropping the rows that Harman and Pronzato's bound rules out."""
    deadline, n = time.perf_counter() + seconds, matrix.shape[1]
    rows, weights = np.arange(len(matrix)), np.full(len(matrix), 1 / len(matrix))
    while True:
        images = matrix @ np.linalg.inv(np.linalg.cholesky((matrix.T * weights) @ matrix)).T
        variances = np.einsum("ij,ij->i", images, images)
        excess = variances.max() - n
        if excess <= tol * n or time.perf_counter() > deadline:
            return rows, weights
        keep = variances >= n * (1 + excess / 2 - np.sqrt(excess * (4 + excess - 4 / n)) / 2)
        weights = weights * variances
        if keep.mean() < 0.9:  # Copying the matrix must be worth it.
            matrix, rows, weights = matrix[keep], rows[keep], weights[keep]
        # Left alone, weights sink to subnormal numbers, on which arithmetic is slow.
        weights = np.maximum(weights / weights.sum(), 1e-100)
