"""Random subgroups of the large finite groups of orthogonal maps.

Those are the symmetries of the regular polytopes, with x → −x: of the cube and the simplex in any
dimension, of the icosahedron in three, and of the 24-cell and the 600-cell in four. Their subgroups
are too many to list, and which of them holds a small rule cannot be told beforehand.
"""

from functools import cache

import numpy as np

from cvxdesign.core.arrays import Floats, read_only
from cvxdesign.domains.group import generate

# The Schläfli symbols of the polytopes that exist in one dimension only.
_EXCEPTIONAL: dict[int, list[tuple[int, ...]]] = {3: [(5, 3)], 4: [(3, 4, 3), (5, 3, 3)]}
# A product of up to this many random reflections is about uniform in their group.
_WORD = 60
# An element is raised to a power up to this, since two of high order mostly generate everything.
_HIGHEST_POWER = 6
# Sets of up to so many generators are drawn this many times, which finds most small subgroups.
_MOST_GENERATORS, _DRAWS = 3, 150
# Larger groups are dear to set up, and their rules are also those of their subgroups.
_LARGEST_ORDER = 200


def polytope_reflections(dim: int) -> dict[str, Floats]:
    """Reflections that generate each polytope's symmetries. The cube's faces are square to axes."""
    steps = np.eye(dim) - np.eye(dim, k=1)
    normals = {"cube": steps / np.linalg.norm(steps, axis=1, keepdims=True)}
    for symbol in [(3,) * (dim - 1), *_EXCEPTIONAL.get(dim, [])]:
        cosines = np.diag(np.cos(np.pi / np.array(symbol)), k=1)
        normals[f"{{{', '.join(map(str, symbol))}}}"] = np.linalg.cholesky(
            np.eye(dim) - cosines - cosines.T
        )
    return {name: np.eye(dim) - 2 * n[:, :, None] * n[:, None] for name, n in normals.items()}


@cache
def subgroups(dim: int, polytope: str) -> dict[bytes, Floats]:
    """The elements of subgroups that hold x → −x, one for each ``spectrum``."""
    rng, identity = np.random.default_rng(0), np.eye(dim)
    letters = np.concatenate([polytope_reflections(dim)[polytope], identity[None]])
    words = np.tile(identity, (_DRAWS, _MOST_GENERATORS, 1, 1))
    for _ in range(_WORD):
        words = words @ letters[rng.integers(len(letters), size=words.shape[:2])]
    found: dict[bytes, Floats] = {}
    for drawn in words:
        chosen = drawn[: rng.integers(_MOST_GENERATORS) + 1]
        powers = rng.integers(_HIGHEST_POWER, size=len(chosen)) + 1
        generators = [-identity, *map(np.linalg.matrix_power, chosen, powers)]
        if len(elements := generate(generators, _LARGEST_ORDER)) <= _LARGEST_ORDER:
            found.setdefault(spectrum(elements), read_only(elements))
    return found


def spectrum(elements: Floats) -> bytes:
    """What groups that differ by a rotation have in common: the eigenvalues of their elements."""
    values = np.linalg.eigvalsh(elements + elements.mT).round(4) + 0.0  # no negative zeros
    return values[np.lexsort(values.T)].tobytes()
