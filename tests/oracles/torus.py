"""The paper's frequency sets, and residuals on the torus from exact phases."""

import itertools
from fractions import Fraction

import numpy as np

_SQUARE = list(itertools.product(range(-5, 6), repeat=2))
L1_BALL = [k for k in _SQUARE if abs(k[0]) + abs(k[1]) <= 4]
CROSS = [k for k in _SQUARE if (abs(k[0]) + 1) * (abs(k[1]) + 1) <= 6]
I3 = [
    (0, 0),
    (2671704, 2671704),
    (-3111990, 3111990),
    (-4145974, -4145974),
    (4520742, -4520742),
    (-5553600, -5553600),
    (-6867835, 6867835),
    (18119640, 18119640),
    (39011940, -39011940),
    (-39021892, 39021892),
]
EXPERIMENT_3 = [
    (k,) for k in (0, 107062, 124928, 1033760, 1414818, 2142995, 2820145, 4210229, 4645143, 5264579)
]
PAPER_SETS = {"l1": L1_BALL, "cross": CROSS, "I3": I3, "experiment3": EXPERIMENT_3}


def exponentials(frequencies, points):
    """exp(2πi k·x), with k·x reduced modulo 1 in rational arithmetic."""
    frequencies = np.array(frequencies, dtype=object).reshape(len(frequencies), -1)
    phases = []
    for point in points:
        exact = [Fraction(float(x)) for x in point]
        turns = [sum(int(k) * x for k, x in zip(row, exact, strict=True)) for row in frequencies]
        phases.append([float(turn - round(turn)) for turn in turns])
    return np.exp(2j * np.pi * np.array(phases))


def mz_error(frequencies, points, weights):
    """‖Σ w φφ* − I‖₂."""
    values = exponentials(frequencies, points)
    gram = (values.T * weights) @ values.conj()
    return np.linalg.norm(gram - np.eye(len(gram)), 2)
