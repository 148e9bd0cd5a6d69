"""Where the points of a search may go: inside the domain, and on their strata."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import EPS, Bools, Floats, Ints
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.group import Group
from cvxdesign.solvers.fewer.window import Window
from cvxdesign.spaces.moments import Moments

# A step that would leave the domain goes this part of the way to the edge.
_APPROACH = 0.7
# Points keep this part of the domain's width from its edge, so that exact tests agree. One that
# is stopped falls back by more, or it would creep past that.
_CLEARANCE, _RECOIL = 1e-10, 1e-7
# A projection that moves a point by less than this part of its size has only rounded it.
_ROUNDING = 64 * EPS
# A domain is thin past this aspect ratio. Floats are then tried this far from a wanted point.
_THIN = 30
_SLIPS = np.append(0, np.geomspace(4 * EPS, 400 * EPS, 1000))


@dataclass(frozen=True, eq=False)
class Geometry:
    """A domain under a group. Points of a ``window`` are not wrapped, and so keep their digits."""

    domain: Domain
    group: Group
    window: Window | None

    @classmethod
    def of(cls, moments: Moments) -> "Geometry":
        """The domain of the moments, without symmetry."""
        frequencies = moments.frequencies
        window = None if frequencies is None else Window(frequencies)
        return cls(moments.domain, Group.trivial(moments.domain.dim), window)

    @cached_property
    def has_edge(self) -> bool:
        """Whether a long step along the domain is ever stopped."""
        points = self.domain.sample(8, np.random.default_rng(0))
        far = points + 10 * self.domain.tangents(points)[..., 0]
        near = self.domain.project(far)
        return bool(np.abs(self._along(near, self.domain.displacement(near, far))).max() > 0.1)

    def _along(self, points: Floats, vectors: Floats) -> Floats:
        return (np.linalg.pinv(self.domain.tangents(points)) @ vectors[..., None])[..., 0]

    def contains(self, points: Floats) -> Bools:
        """Where the moments may be evaluated."""
        return np.ones(len(points), bool) if self.window else self.domain.contains(points)

    def tangents(self, points: Floats, strata: Ints) -> Floats:
        """The directions ``(N, dim, k)`` in which each point can move."""
        tangents = self.domain.tangents(points)
        if self.window:
            tangents = tangents * self.window.is_fine(points)[..., None]
        return self.group.projectors[strata] @ tangents if strata.any() else tangents

    def place(self, points: Floats, strata: Ints) -> tuple[Floats, Bools]:
        """The points moved onto their strata, and which of them are then in the domain."""
        points = self.group.snap(points, strata)
        if not self.window and not self.has_edge:
            points = self.group.snap(self.domain.project(points), strata)
        return points, self.contains(points)

    def move(self, here: Floats, shifts: Floats, strata: Ints) -> tuple[Floats, Ints, Floats]:
        """The points after a step, which of them met an edge, and its normals along the domain."""
        aim = self.group.snap(here + shifts, strata)
        there = aim if self.window else self.domain.project(aim)
        if not self.has_edge:
            return there, np.empty(0, dtype=np.int64), np.empty((0, 0))
        rows = np.flatnonzero((np.abs(aim - there) > _ROUNDING * np.abs(aim).max(0)).any(axis=1))
        normals = self._along(there[rows], (aim - there)[rows]) if rows.size else there[rows]
        # On a curved mesh a point may only have come back down to the surface.
        is_stopped = (lengths := np.linalg.norm(normals, axis=1, keepdims=True))[:, 0] > _ROUNDING
        rows, normals, lengths = rows[is_stopped], normals[is_stopped], lengths[is_stopped]
        if rows.size:
            short = here[rows] + _APPROACH * (there - here)[rows]
            short -= _RECOIL * (aim - there)[rows] / lengths
            short, is_inside = self.place(short, strata[rows])
            there[rows] = np.where(is_inside[:, None], short, here[rows])
        return there, rows, normals

    def well_rounded(self, here: Floats, shifts: Floats) -> Floats:
        """The shifts, changed a little so that the points round with less harm.

        Across a thin, slanted domain float64 is coarse, but a little further along there is a
        float much nearer to the line that is wanted.
        """
        tangents = self.domain.tangents(here)
        if not self.has_edge or np.linalg.cond(tangents[0]) < _THIN:
            return shifts
        slips = np.random.default_rng(0).standard_normal((tangents.shape[-1], len(_SLIPS))) * _SLIPS
        start, wanted = here[..., None], shifts[..., None]
        possible = (start + (wanted + tangents @ slips)) - start
        harms = np.linalg.norm(np.linalg.pinv(tangents) @ (possible - wanted), axis=1)
        return possible[np.arange(len(here)), :, harms.argmin(axis=1)]

    def is_interior(self, points: Floats) -> bool:
        """Whether all the points are clear of the edge."""
        if not self.has_edge:
            return True
        steps = _CLEARANCE * self.domain.tangents(points).mT
        around = points[:, None] + np.concatenate([steps, -steps], axis=1)
        return bool(self.domain.contains(np.concatenate(around)).all())
