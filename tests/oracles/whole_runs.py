"""The best design of N runs, by trying every one."""

import itertools

import numpy as np


def merit(rows, counts, criterion, c=None, made=None):
    """The criterion as a positive number, larger for better designs and 0 for useless ones."""
    counts = np.asarray(counts) + (0 if made is None else np.bincount(made, minlength=len(rows)))
    information = (rows.conj().T * counts) @ rows / counts.sum()
    inverse = np.linalg.pinv(information, 1e-11, hermitian=True)
    if criterion == "c":
        estimable = np.allclose(c @ inverse @ information, c, atol=1e-8)
        return 1 / (c @ inverse @ np.conj(c)).real if estimable else 0.0
    eigenvalues = np.linalg.eigvalsh(information)
    if eigenvalues[0] < 1e-11 * eigenvalues[-1]:
        return 0.0
    variances = np.einsum("ij,jk,ik->i", rows, inverse, rows.conj()).real
    return {
        "D": np.prod(eigenvalues) ** (1 / len(eigenvalues)),
        "A": 1 / np.sum(1 / eigenvalues),
        "I": 1 / variances.mean(),
        "E": eigenvalues[0],
        "G": 1 / variances.max(),
    }[criterion]


def best_merit(rows, runs, criterion, allowed=lambda counts: True, **options):
    choices = itertools.combinations_with_replacement(range(len(rows)), runs)
    every = (np.bincount(choice, minlength=len(rows)) for choice in choices)
    return max(merit(rows, counts, criterion, **options) for counts in every if allowed(counts))


def all_counts(design, count):
    return np.bincount(design.indices, design.counts, minlength=count).astype(int)
