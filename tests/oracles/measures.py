"""Moments of a discrete measure, with every sum rounded only once."""

import math

import numpy as np


def real_columns(values):
    """The constant, then the real and the imaginary parts of the columns."""
    values = np.asarray(values).reshape(len(values), -1)
    return np.column_stack([np.ones(len(values)), values.real, values.imag])


def moment_error(values, weights, design):
    """The largest error of the mass and of a column's moment, over that column's Σ w|v|."""
    values = np.column_stack([np.ones(len(values)), np.asarray(values)])
    weights = np.full(len(values), 1 / len(values)) if weights is None else np.asarray(weights)
    worst = 0.0
    for column in values.T:
        terms = np.concatenate([weights * column, -design.weights * column[design.indices]])
        error = math.hypot(math.fsum(terms.real), math.fsum(terms.imag))
        if error:
            worst = max(worst, error / math.fsum(weights * np.abs(column)))
    return worst


def caratheodory_bound(values, weights):
    """The rank of the constant and the columns, on the atoms that have weight."""
    columns = real_columns(values)
    columns = columns if weights is None else columns[np.asarray(weights) > 0]
    sizes = np.abs(columns).max(axis=0)
    return np.linalg.matrix_rank(columns[:, sizes > 0] / sizes[sizes > 0])
