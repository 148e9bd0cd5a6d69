"""Views of named factors: under their names and levels, and a mixture as a regular simplex."""

from dataclasses import replace

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.domains.box import Box
from cvxdesign.domains.factors import Factors
from cvxdesign.domains.factors.factor import Factor
from cvxdesign.domains.hull import vertices_of
from cvxdesign.domains.polytope import Polytope
from cvxdesign.domains.simplex import Simplex
from cvxdesign.plot.outlines import CLOUD_POINTS, Outline, outline_of
from cvxdesign.plot.views import View, view_of

# A mixture of more parts has no regular simplex in space.
_MOST_PARTS = 4


def factor_view(domain: Factors, points: Floats, used: list[int]) -> View:
    """A coordinate for each ``used`` factor, and for those that a restriction may tie to them."""
    region = domain.region
    is_shown = np.isin(np.arange(domain.dim), used) | region.is_tied | (domain.allowed is not None)
    axes = np.flatnonzero(is_shown) if is_shown.any() else np.arange(domain.dim)
    factors = [domain.factors[axis] for axis in axes]
    cloud = domain.candidates(CLOUD_POINTS, np.random.default_rng(0))
    view = View(
        [factor.name for factor in factors],
        place=lambda points: points[:, axes],
        ticks={number: _ticks(each) for number, each in enumerate(factors) if each.levels},
        cloud=cloud,
        is_geometric=False,
    )
    if not region.is_range[axes].all():
        return view

    def lift(places: Floats) -> Floats:
        lifted = np.tile(points[0], (len(places), 1))
        lifted[:, axes] = places
        return lifted

    if domain.allowed is not None:
        outline = Outline() if region.is_equation.any() else outline_of(domain)
        return replace(view, outline=outline, lift=lift if outline.rings else None)
    if not domain.constraints:
        box = Box(np.column_stack([region.low, region.high])[axes])
        return replace(view, outline=outline_of(box), lift=lift)
    if len(axes) > _MOST_PARTS:
        return replace(view, outline=Outline([cloud[:, axes]]))  # Panels take its convex hull.
    vertices = _vertices(domain, axes.tolist())
    if (corners := _pure_parts(domain, axes.tolist())) is not None:
        return _mixture(replace(view, lift=lift), corners, vertices)
    if len(vertices) == 1:
        return view
    outline = outline_of(Polytope(vertices))
    return replace(view, outline=outline, lift=lift if outline.rings or len(axes) == 1 else None)


def _ticks(factor: Factor) -> dict[float, str]:
    if factor.kind == "levels":
        return {float(level): f"{level:g}" for level in factor.settings}
    return {float(code): str(level) for code, level in enumerate(factor.levels)}


def _vertices(domain: Factors, axes: list[int]) -> Floats:
    region, walls = domain.region, np.eye(len(axes))
    rows, equations = region.matrix[:, axes], region.is_equation
    return vertices_of(
        np.vstack([rows, -rows[equations], walls, -walls]),
        np.hstack([region.bounds, -region.bounds[equations], region.high[axes], -region.low[axes]]),
    )


def _pure_parts(domain: Factors, axes: list[int]) -> Floats | None:
    """For a mixture, each part at its most with the others at their least; else None."""
    region = domain.region
    if len(axes) < 3 or len(region.pivots) != 1:
        return None
    first = region.is_equation.argmax()
    row, low = region.matrix[first, axes], region.low[axes]
    room = region.bounds[first] - row @ low
    return low + np.diag(room / row) if (row * room > 0).all() else None


def _mixture(named: View, corners: Floats, vertices: Floats) -> View:
    """The region within the simplex of the pseudo-components."""
    simplex = view_of(Simplex(corners), corners)
    from_simplex, from_named = simplex.lift, named.lift
    assert simplex.corners and from_simplex and from_named
    places, sides = simplex.place(vertices), simplex.outline.edges
    outline = outline_of(Polytope(places)) if len(places) > 1 else Outline()
    return replace(
        simplex,
        outline=replace(outline, guides=simplex.outline.guides + sides, frame=sides),
        place=lambda points: simplex.place(named.place(points)),
        lift=lambda places: from_named(from_simplex(places)),
        corners=[
            (place, f"{name} = {most:.4g}")
            for (place, _), name, most in zip(
                simplex.corners, named.labels, corners.diagonal(), strict=True
            )
        ],
        cloud=named.cloud,
    )
