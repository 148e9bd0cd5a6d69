"""Weighted sums of many rows, whose rounding error grows only with the logarithm of their count."""

import numpy as np

from cvxdesign.core.arrays import Floats, Values

# BLAS adds this many terms in turn, and the rest is a tree: about 64 + log₂(count) roundings.
# Shorter leaves cost more in calls than in arithmetic.
LEAF = 64


def pairwise_sum(terms: Values) -> Values:
    """The sum over the first axis. numpy's own is pairwise only along contiguous memory."""
    while len(terms) > 1:
        half, odd = divmod(len(terms), 2)
        pairs = terms[:half] + terms[half : 2 * half]
        terms = np.concatenate([pairs, terms[-1:]]) if odd else pairs
    return np.array(terms[0])  # a copy, since the sum of one term must not be a view of it


def group_sums(weights: Floats, rows: Values, length: int) -> Values:
    """Σ wᵢ rowᵢ over consecutive groups of ``length`` rows, and over the shorter rest.

    ``length`` is at most ``LEAF``, or a multiple of it. The shape is ``(groups, rows.shape[1])``.
    """
    if length == 1:
        return weights[:, None] * rows
    leaf, width = min(length, LEAF), rows.shape[1]
    whole = len(rows) - len(rows) % leaf
    sums = (weights[:whole].reshape(-1, 1, leaf) @ rows[:whole].reshape(-1, leaf, width))[:, 0]
    if whole < len(rows):
        sums = np.vstack([sums, weights[whole:] @ rows[whole:]])
    leaves = length // leaf
    if missing := -len(sums) % leaves:
        sums = np.vstack([sums, np.zeros((missing, width))])
    return pairwise_sum(sums.reshape(-1, leaves, width).swapaxes(0, 1))


def weighted_sum(weights: Floats, rows: Values) -> Values:
    """``weights @ rows``, shape ``(rows.shape[1],)``."""
    if len(rows) <= LEAF:
        return weights @ rows
    return pairwise_sum(group_sums(weights, rows, LEAF))


def is_nonnegative(rows: Values) -> bool:
    """Whether the rows are their own magnitudes, as counts and indicators are. It spares a sum."""
    # The first row settles most signed data without a pass.
    return not np.iscomplexobj(rows) and bool(rows[0].min() >= 0 and rows.min() >= 0)


def group_length(least: int) -> int:
    """The shortest group of at least ``least`` rows that ``group_sums`` takes."""
    return least if least <= LEAF else least + -least % LEAF
