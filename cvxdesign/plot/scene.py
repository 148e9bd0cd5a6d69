"""Everything that one picture shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import Bools, Floats, Ints, totals_by_group
from cvxdesign.domains.domain import Domain
from cvxdesign.plot.field import Field
from cvxdesign.plot.outlines import CLOUD_POINTS
from cvxdesign.plot.views import View

# Nearer to the boundary than this part of the domain's width, a point counts as on it.
_ON_BOUNDARY = 1e-5


@dataclass(frozen=True)
class Scene:
    """Weighted points of a domain in some view, with their counts of runs, and a function."""

    domain: Domain
    view: View
    points: Floats
    weights: Floats
    counts: Ints | None = None
    shade: Field | None = None

    @cached_property
    def places(self) -> Floats:
        """Where the points are drawn."""
        return self.view.place(self.points)

    @cached_property
    def cloud(self) -> Floats:
        """Points that stand for the whole domain: all of a small finite one."""
        if self.view.cloud is not None:
            return self.view.cloud
        return self.domain._representatives(CLOUD_POINTS, np.random.default_rng(0))

    @cached_property
    def extent(self) -> tuple[Floats, Floats]:
        """The least and the largest value of each coordinate that is drawn."""
        shown = np.vstack(
            [self.places, *(self.view.outline.limits or [self.view.place(self.cloud)])]
        )
        return shown.min(axis=0), shown.max(axis=0)

    @cached_property
    def is_interior(self) -> Bools:
        """Which points stay in the domain after a short step in every direction."""
        shape = self.domain._underlying_set()
        steps = _ON_BOUNDARY * shape.tangents(self.points).mT
        moved = self.points[:, None] + np.concatenate([steps, -steps], axis=1)
        return np.all(shape.contains(moved.reshape(-1, shape.dim)).reshape(moved.shape[:2]), axis=1)


def merged(places: Floats, amounts: Floats | Ints) -> tuple[Floats, Floats]:
    """The distinct places, and the total at each: dots that coincide would hide their weight."""
    offsets = places - places.min(axis=0)
    # Far finer than a pixel, and far coarser than the error of a refined point.
    cells = np.rint(1e4 * offsets / np.where(offsets.any(axis=0), offsets.max(axis=0), 1))
    _, first, group = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return places[first[order]], totals_by_group(group.ravel(), amounts)[order]
