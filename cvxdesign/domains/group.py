"""Finite groups of affine maps, and the kinds of orbit that they have."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from cvxdesign.core.arrays import EPS, Bools, Floats, Ints, Rule
from cvxdesign.core.lazy import LazyModule

spatial = LazyModule("scipy.spatial")

# Distinct elements, projectors and points of a rule differ by far more than this.
SAME = 1e-9
# What rounding leaves between a point and the image of its image, relative to their size.
_ROUNDING = 128 * EPS

# The name of the group of x → −x about the center.
CENTRAL = "central"


def generate(generators: Sequence[Floats], most: float = np.inf) -> Floats:
    """All products of matrices that generate a finite group, the identity first.

    This stops early once there are more than ``most``.
    """
    elements = latest = np.eye(len(generators[0]))[None]
    while len(latest) and len(elements) <= most:
        both = np.concatenate([elements, *(np.array(generators) @ latest[:, None])])
        latest = both[_distinct(both)[len(elements) :]]
        elements = np.concatenate([elements, latest])
    return elements


def first_equal(matrices: Floats) -> Ints:
    """For each matrix, the first one that equals it: in two random combinations of its entries."""
    flat = matrices.reshape(len(matrices), -1)
    labels = np.zeros(len(flat), dtype=np.int64)
    for keys in np.random.default_rng(0).standard_normal((2, flat.shape[1])) @ flat.T:
        order = np.lexsort((keys, labels))
        is_new = (np.diff(keys[order]) > SAME) | (np.diff(labels[order]) > 0)
        labels[order] = np.append(0, np.cumsum(is_new))
    return np.unique(labels, return_index=True)[1][labels]


def _distinct(matrices: Floats) -> Ints:
    return np.unique(first_equal(matrices))


def _fixed_spaces(maps: Floats) -> Floats:
    """Projectors onto what each map leaves fixed. No map may lengthen a vector."""
    values, vectors = np.linalg.eigh((maps + maps.mT) / 2)
    vectors = vectors * (values > 1 - SAME)[:, None]
    return vectors @ vectors.mT


def _strata(elements: Floats) -> tuple[Floats, Ints]:
    """Projectors onto all that some elements leave fixed together, and the kind of each."""
    single = _fixed_spaces(elements)
    fixed = single = single[_distinct(single)]
    kinds = np.full(len(fixed), -1)
    while (kinds < 0).any():
        stratum = int(np.argmax(kinds < 0))
        images = elements @ fixed[stratum] @ elements.mT
        meets = _fixed_spaces((single + fixed[stratum]) / 2)
        both = np.concatenate([fixed, images, meets])
        rows, places = np.unique(first_equal(both), return_inverse=True)
        kinds = np.pad(kinds, (0, len(rows) - len(kinds)), constant_values=-1)
        kinds[places[len(fixed) : len(fixed) + len(images)]] = stratum
        fixed = both[rows]
    return fixed, kinds


class Group:
    """Orthogonal ``elements`` ``(order, k, k)``, acting on x = ``center`` + ``axes`` @ u.

    A stratum is a subspace that some elements leave fixed, such as a mirror or an axis. Points on
    it have shorter orbits. Stratum 0 is the whole space. After ``pinning``, each orbit of fixed
    points is a stratum too, with no direction to move in.

    Attributes
    ----------
    sizes
        The number of points in an orbit on each stratum.
    kinds
        For each stratum, the first one that the group maps it to.
    projectors
        Onto each stratum, shape ``(strata, dim, dim)``.
    pins
        The points of each pinned stratum.
    """

    def __init__(self, name: str, elements: Floats, center: Floats, axes: Floats) -> None:
        self.name = name
        self.order = len(elements)
        self.center = center
        self._inverse = inverse = np.linalg.pinv(axes)
        unmoved = np.eye(len(center)) - axes @ inverse
        self.elements = elements
        self._fixed, self.kinds = fixed, kinds = _strata(elements)
        self._maps = axes @ elements @ inverse + unmoved
        self.projectors = axes @ fixed @ inverse + unmoved
        firsts, places = np.unique(kinds, return_inverse=True)
        self.sizes = np.array([len(self._cosets(kind)) for kind in firsts])[places]
        self._origins = np.tile(center, (len(fixed), 1))
        self.pins: dict[int, Floats] = {}

    @classmethod
    def trivial(cls, dim: int) -> "Group":
        """The group of the identity alone."""
        return cls("no symmetry", np.ones((1, 1, 1)), np.zeros(dim), np.eye(dim, 1))

    def _cosets(self, stratum: int) -> Ints:
        """An element for each point of an orbit on the stratum."""
        return _distinct(self.elements @ self._fixed[stratum])

    def invariants(self, degree: int) -> Ints:
        """The number of independent invariant forms in u of each degree, by Molien's series."""
        series = np.eye(degree + 1, 1) * np.ones(self.order, dtype=complex)
        for eigenvalues in np.linalg.eigvals(self.elements).T:
            for power in range(degree):
                series[power + 1] += eigenvalues * series[power]
        return np.rint(series.real.mean(axis=1)).astype(np.int64)

    def images(self, points: Floats, elements: slice = slice(None)) -> Floats:
        """Every image of points ``(N, dim)``, shape ``(order, N, dim)``."""
        return self.center + (points - self.center) @ self._maps[elements].mT

    def rounded_images(self, points: Floats) -> Floats:
        """``images``, correctly rounded if the group knows its maps exactly."""
        return self.images(points)

    def snap(self, points: Floats, strata: Ints) -> Floats:
        """Points ``(N, dim)``, each moved onto its stratum."""
        if not strata.any():
            return points
        origins = self._origins[strata]
        moved = (self.projectors[strata] @ (points - origins)[..., None])[..., 0]
        return np.where(strata[:, None] > 0, origins + moved, points)

    def turned_onto(self, points: Floats, strata: Ints) -> Floats:
        """Points ``(N, dim)``, each moved onto its stratum at its own distance from the center."""
        snapped = self.snap(points, strata)
        before, after = (np.linalg.norm(self.local(x), axis=1)[:, None] for x in (points, snapped))
        stretched = self.center + (snapped - self.center) * before / after.clip(SAME)
        return np.where(after > SAME, stretched, snapped)

    def nearest_strata(self, points: Floats, kind: int) -> Ints:
        """For each point, the nearest stratum of this kind."""
        strata, offsets = np.flatnonzero(self.kinds == kind), points - self.center
        gaps = np.linalg.norm(offsets @ self.projectors[strata].mT - offsets, axis=2)
        return strata[gaps.argmin(axis=0)]

    def expand(self, points: Floats, strata: Ints) -> Floats:
        """The orbits of the points, one after another."""
        images = self.images(points)
        cosets = {each: self._cosets(each) for each in set(strata.tolist()) - set(self.pins)}
        return np.concatenate(
            [
                self.pins[stratum] if stratum in self.pins else images[cosets[stratum], row]
                for row, stratum in enumerate(strata.tolist())
            ]
        )

    def local(self, points: Floats) -> Floats:
        """The coordinates u, in which the group is orthogonal; x itself for the trivial group."""
        return points if self.order == 1 else (points - self.center) @ self._inverse.T

    def rounding(self, points: Floats) -> float:
        """How far, in those coordinates, rounding may leave an image from its partner."""
        reach = np.abs(points).max(axis=0) + np.abs(self.center)
        return _ROUNDING * (1 + float((np.abs(self._inverse) @ reach).max()))

    def partners(self, points: Floats) -> tuple[Ints, Floats]:
        """The row nearest to each image of each point, and how far it is: ``(order, N)`` each."""
        if self.order == 1:
            return np.arange(len(points))[None], np.zeros((1, len(points)))
        distances, rows = spatial.KDTree(self.local(points)).query(self.local(self.images(points)))
        return rows, distances

    def nearest_rows(self, known: Floats, points: Floats) -> Ints:
        """For each point, the nearest row of ``known``."""
        return spatial.KDTree(self.local(known)).query(self.local(points))[1]

    def asymmetry(self, rule: Rule) -> tuple[float, float]:
        """The largest distance of an image from its partner, and relative change of a weight.

        One point of each orbit has all its images checked, which leaves the others at most twice
        as far from theirs.
        """
        points, places = np.unique(rule.points, axis=0, return_inverse=True)
        weights = np.bincount(places.ravel(), rule.weights)
        due, distance = np.zeros(len(points)), 0.0
        for first, rows, distances in self._orbits(points, np.inf):
            # A point that two orbits share, or that one meets too often, is due too much weight.
            members, hits = np.unique(rows, return_counts=True)
            due[members] += weights[first] * (hits * len(members) / self.order)
            distance = max(distance, float(distances.max()))
        changes = np.abs(due - weights) / np.abs(weights).clip(np.finfo(float).tiny)
        return distance, float(changes.max())

    def orbit_labels(self, points: Floats) -> Ints:
        """For each point, the first row that lies in its orbit."""
        labels = np.arange(len(points))
        if self.order > 1:
            for first, rows, _ in self._orbits(points, max(SAME, self.rounding(points))):
                labels[rows] = np.minimum(labels[rows], first)
        return labels

    def _orbits(self, points: Floats, near: float) -> Iterator[tuple[int, Ints, Floats]]:
        """Each row that no image has come near, the rows near its images, and how near."""
        tree, is_met = spatial.KDTree(self.local(points)), np.zeros(len(points), dtype=bool)
        for first in range(len(points)):
            if not is_met[first]:
                distances, rows = tree.query(self.local(self.images(points[[first]])[:, 0]))
                rows, distances = rows[distances <= near], distances[distances <= near]
                is_met[rows] = True
                yield first, rows, distances

    def strata_of(self, points: Floats) -> Ints:
        """For each point, its pinned stratum, or else the one with the shortest orbits."""
        strata = np.zeros(len(points), dtype=np.int64)
        if self.order > 1:
            here, near = self.local(points), max(SAME, self.rounding(points))
            for stratum in np.argsort(-self.sizes[: len(self._fixed)], kind="stable"):
                there = self.local(self.snap(points, np.full(len(points), stratum)))
                strata[np.linalg.norm(there - here, axis=1) <= near] = stratum
        return np.maximum(strata, self.pins_of(points))

    def pins_of(self, points: Floats) -> Ints:
        """For each point that is a fixed one, bit for bit, its stratum; 0 for the others."""
        strata = np.zeros(len(points), dtype=np.int64)
        for stratum, pinned in self.pins.items():
            strata[(points[:, None] == pinned).all(axis=2).any(axis=1)] = stratum
        return strata

    def is_pinned(self, strata: Ints) -> Bools:
        """Which of these strata are orbits of fixed points."""
        return strata >= len(self._fixed)

    @property
    def fixed_points(self) -> Floats:
        """Every pinned point, shape ``(F, dim)``."""
        return np.vstack([np.empty((0, len(self.center))), *self.pins.values()])

    def pinning(self, points: Floats) -> "Group | None":
        """This group with these points fixed, or None unless it maps their set to itself."""
        if not len(points):
            return self
        if self.partners(points)[1].max() > self.rounding(points):
            return None
        labels = self.orbit_labels(points)
        orbits = [points[labels == label] for label in np.unique(labels)]
        strata = len(self.sizes) + np.arange(len(orbits))
        pinned = copy.copy(self)
        pinned.pins = dict(zip(strata.tolist(), orbits, strict=True))
        pinned.sizes = np.append(self.sizes, [len(orbit) for orbit in orbits])
        pinned.kinds = np.append(self.kinds, strata)
        pinned.projectors = np.pad(self.projectors, ((0, len(orbits)), (0, 0), (0, 0)))
        pinned._origins = np.vstack([self._origins, *(orbit[0] for orbit in orbits)])
        return pinned
