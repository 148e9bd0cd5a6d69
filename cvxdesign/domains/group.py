"""Finite groups of affine maps, and the kinds of orbit that they have."""

from collections.abc import Sequence

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints

# Distinct elements and projectors differ by far more than this, and equal ones by rounding.
_SAME = 1e-9

# The name of the group of x → −x about the center.
CENTRAL = "central"


def generate(generators: Sequence[Floats]) -> Floats:
    """All products of matrices that generate a finite group, the identity first."""
    elements = np.eye(len(generators[0]))[None]
    done = 0
    while done < len(elements):
        for generator in generators:
            product = generator @ elements[done]
            if not _matches(product[None], elements).any():
                elements = np.concatenate([elements, product[None]])
        done += 1
    return elements


def _matches(these: Floats, those: Floats) -> Bools:
    return np.abs(these[:, None] - those[None]).max(axis=(2, 3)) < _SAME


def _distinct(matrices: Floats) -> Ints:
    return np.unique(_matches(matrices, matrices).argmax(axis=1))


class Group:
    """Orthogonal ``elements`` ``(order, k, k)``, acting on x = ``center`` + ``axes`` @ u.

    A stratum is a subspace that some elements leave fixed, such as a mirror or an axis. Points on
    it have shorter orbits. Stratum 0 is the whole space.

    Attributes
    ----------
    sizes
        The number of points in an orbit on each stratum.
    kinds
        For each stratum, the first one that the group maps it to.
    projectors
        Onto each stratum, shape ``(strata, dim, dim)``.
    """

    def __init__(self, name: str, elements: Floats, center: Floats, axes: Floats) -> None:
        self.name = name
        self.order = len(elements)
        self.center = center
        inverse = np.linalg.pinv(axes)
        unmoved = np.eye(len(center)) - axes @ inverse
        fixed = np.array([*(generate([g]).mean(axis=0) for g in elements), elements.mean(axis=0)])
        fixed = fixed[_distinct(fixed)]
        self._cosets = [_distinct(elements @ projector) for projector in fixed]
        self._maps = axes @ elements @ inverse + unmoved
        self.projectors = axes @ fixed @ inverse + unmoved
        self.sizes = np.array([len(cosets) for cosets in self._cosets])
        images = (elements @ projector @ elements.mT for projector in fixed)
        self.kinds = np.array([_matches(image, fixed).any(axis=0).argmax() for image in images])

    @classmethod
    def trivial(cls, dim: int) -> "Group":
        """The group of the identity alone."""
        return cls("no symmetry", np.ones((1, 1, 1)), np.zeros(dim), np.eye(dim, 1))

    def images(self, points: Floats) -> Floats:
        """Every image of points ``(N, dim)``, shape ``(order, N, dim)``."""
        return self.center + (points - self.center) @ self._maps.mT

    def snap(self, points: Floats, strata: Ints) -> Floats:
        """Points ``(N, dim)``, each moved onto its stratum."""
        if not strata.any():
            return points
        moved = (self.projectors[strata] @ (points - self.center)[..., None])[..., 0]
        return np.where(strata[:, None] > 0, self.center + moved, points)

    def nearest_strata(self, points: Floats, kind: int) -> Ints:
        """For each point, the nearest stratum of this kind."""
        strata, offsets = np.flatnonzero(self.kinds == kind), points - self.center
        gaps = np.linalg.norm(offsets @ self.projectors[strata].mT - offsets, axis=2)
        return strata[gaps.argmin(axis=0)]

    def expand(self, points: Floats, strata: Ints) -> Floats:
        """The orbits of the points, one after another."""
        images = self.images(points)
        return np.concatenate([images[self._cosets[s], i] for i, s in enumerate(strata)])
