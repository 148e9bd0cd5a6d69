"""Real coordinates for complex vectors and for Hermitian rank-one matrices."""

import numpy as np

from cvxdesign.core.arrays import Floats, Values


def real_coordinates(values: Values) -> Floats:
    """Real and imaginary parts side by side along axis 1; real values as they are."""
    if np.iscomplexobj(values):
        return np.concatenate([values.real, values.imag], axis=1)
    return values


def outer_count(n: int, is_real: bool) -> int:
    """The real dimension of the symmetric, or Hermitian, n × n matrices."""
    return n * (n + 1) // 2 if is_real else n * n


def outer_coordinates(features: Values, other: Values | None = None) -> Floats:
    """Each φφ* as a real row whose length is its Frobenius norm, shape ``(N, outer_count)``.

    With ``other``, the same for the upper triangle of φψ*. Axes after the second broadcast.
    """
    conjugate = (features if other is None else other).conj()
    first, second = np.triu_indices(features.shape[1], 1)
    above = real_coordinates(np.sqrt(2) * features[:, first] * conjugate[:, second])
    return np.concatenate([(features * conjugate).real, above], axis=1)
