"""Lattices by brute force, in Python integers."""

import itertools
from fractions import Fraction

import numpy as np


def separates(frequencies, generators, orders):
    """Whether the lattice gives each frequency a residue of its own."""
    residues = {
        tuple(
            sum(int(a) * int(b) for a, b in zip(k, z, strict=True)) % int(m)
            for z, m in zip(generators, orders, strict=True)
        )
        for k in frequencies
    }
    return len(residues) == len(frequencies)


def groups(size, rank, within=None):
    """The orders of every abelian group of this size and at most this rank."""
    if size == 1:
        yield ()
    elif rank:
        for first in range(2, size + 1):
            if size % first == 0 and (within or first) % first == 0:
                for rest in groups(size // first, rank - 1, first):
                    yield (first, *rest)


def maps_into_a_group(frequencies, size, rank):
    """Whether some homomorphism into a group of this size keeps the frequencies apart."""
    dim = len(frequencies[0])
    for orders in groups(size, rank):
        codes = np.zeros((1, len(frequencies)), dtype=int)
        for order in orders:
            reduced = np.array([[int(entry) % order for entry in k] for k in frequencies])
            residues = np.array(list(itertools.product(range(order), repeat=dim))) @ reduced.T
            codes = (codes[:, None] * order + residues % order).reshape(-1, len(frequencies))
        if (np.diff(np.sort(codes, axis=1), axis=1) > 0).all(axis=1).any():
            return True
    return False


def smallest_size(frequencies, rank):
    """The least size of an exact lattice, for two frequencies or more."""
    sizes = itertools.count(len(frequencies))
    return next(size for size in sizes if maps_into_a_group(frequencies, size, rank))


def rounded_points(generators, orders):
    """Σ i·z / m modulo 1, summed as fractions."""
    steps = [[Fraction(int(a), int(m)) for a in z] for z, m in zip(generators, orders, strict=True)]
    counts = itertools.product(*map(range, orders))
    return [[float(x % 1) for x in np.array(i, dtype=object) @ np.array(steps)] for i in counts]
