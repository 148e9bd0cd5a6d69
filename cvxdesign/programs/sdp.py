"""The weights that bring the Gram matrix of an orthonormal basis closest to the identity.

    minimise    ε
    subject to  −ε I ⪯ Σ wᵢ φ(xᵢ) φ(xᵢ)* − I ⪯ ε I,  w ≥ 0,  Σ wᵢ = 1

The optimum is the best Marcinkiewicz-Zygmund constant that the candidates allow.
"""

import numpy as np

from cvxdesign.core.arrays import Values
from cvxdesign.core.lazy import cp
from cvxdesign.programs.information import information
from cvxdesign.programs.program import Program


def spectral_program(features: Values, *, unit_mass: bool = True) -> Program:
    """``features`` has a row φ(xᵢ) for each candidate. Without ``unit_mass``, Σ wᵢ is free."""
    w = cp.Variable(len(features), nonneg=True, name="weights")
    epsilon = cp.Variable(name="epsilon")
    gram, identity = information(features, w), np.eye(features.shape[1])
    return Program.of(
        cp.Minimize(epsilon),
        w,
        upper=gram << (1 + epsilon) * identity,
        lower=gram >> (1 - epsilon) * identity,
        **({"mass": cp.sum(w) == 1} if unit_mass else {}),
    )
