"""Radon's seven-point rule of degree 5 on the unit triangle (1948), from its closed form."""

import numpy as np

_ROOT = np.sqrt(15)
_ORBITS = [(6 - _ROOT) / 21, (6 + _ROOT) / 21]
RADON_POINTS = np.array(
    [(1 / 3, 1 / 3), *(p for a in _ORBITS for p in [(a, a), (a, 1 - 2 * a), (1 - 2 * a, a)])]
)
RADON_WEIGHTS = np.repeat([9 / 40, (155 - _ROOT) / 1200, (155 + _ROOT) / 1200], [1, 3, 3])
