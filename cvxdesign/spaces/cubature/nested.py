"""Adaptive integration of adaptive integrals, for a kink that is oblique or curved in two axes."""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.spaces.cubature.integrand import Cubature, Integrand
from cvxdesign.spaces.cubature.lines import Lines, first_edges, on_panels, resolve

# Evaluations for all the nested integrals over one domain: several seconds of simple functions.
MOST_CALLS = 2**25
# One kink takes about this many for each node of the other axes.
LEAST_CALLS = 2**19
# The finished rule is held in memory, and every later integral runs over it.
_MOST_NODES = 2**22
# Lines start coarse, since each outer node costs a whole one. The cap ends those that never settle.
_FIRST_PANELS, _MOST_PANELS = 3, 1000
# The inner integrals are this many times noisier than the functions.
_OUTER_SLACK = 16
# Panels shorter than this part of the axis mark a kink.
_AT_A_KINK = 1e-4
# Each breakpoint adds panels to every inner line, so only the first few are used.
_BREAKPOINTS_USED = 4


class _OverBudget(Exception):
    pass


def nested_cubature(
    integrand: Integrand,
    cell: int,
    breakpoints: Floats,
    axes: tuple[int, int],
    rest: tuple[Floats, Floats],
) -> Cubature | None:
    """Integrate over the inner and outer of ``axes``, times the rule ``rest`` for the others.

    Returns None if that takes too many evaluations or nodes.
    """
    if integrand.calls + LEAST_CALLS * len(rest[1]) > MOST_CALLS:
        return None
    inner, outer = axes
    sections = _Sections(integrand, cell, breakpoints, axes, rest)
    edges = first_edges(integrand, outer, _FIRST_PANELS, breakpoints[:, outer])[None]
    try:
        across = resolve(integrand, outer, sections.sums, edges, _MOST_PANELS, _OUTER_SLACK)
    except _OverBudget:
        return None
    positions, masses = (a.ravel() for a in on_panels(integrand, outer, across.starts, across.ends))
    starts, ends, errors = zip(*(sections.found[x] for x in positions.tolist()), strict=True)
    nodes, weights = on_panels(integrand, inner, np.concatenate(starts), np.concatenate(ends))
    if nodes.size * len(rest[1]) > _MOST_NODES:
        return None
    counts = [len(each) * nodes.shape[1] for each in starts]
    t = np.repeat(rest[0][:, None], nodes.size, axis=1)
    t[:, :, inner], t[:, :, outer] = nodes.ravel(), np.repeat(positions, counts)
    weights = np.outer(rest[1], weights.ravel() * np.repeat(masses, counts))
    rule = integrand.rule(cell, t.reshape(-1, t.shape[2]), weights.ravel())
    return Cubature(rule, across.errors[0] + masses @ np.array(errors) / across.scales[0])


class _Sections:
    """The inner integrals. ``found`` holds the panels and errors at each outer position."""

    def __init__(
        self,
        integrand: Integrand,
        cell: int,
        breakpoints: Floats,
        axes: tuple[int, int],
        rest: tuple[Floats, Floats],
    ) -> None:
        self._integrand, self._cell, self._rest = integrand, cell, rest
        self._inner, self._outer = axes
        self._edges = first_edges(integrand, self._inner, _FIRST_PANELS, np.empty(0))
        self._marks = breakpoints[:, axes]
        self._breakpoints = breakpoints[:_BREAKPOINTS_USED, self._inner]
        self.found: dict[float, tuple[Floats, Floats, Floats]] = {}

    def sums(self, _lines: Ints, nodes: Floats, weights: Floats) -> Values:
        positions = nodes.ravel()
        bases, masses = self._rest

        def inner_sums(lines: Ints, points: Floats, shares: Floats) -> Values:
            if self._integrand.calls + points.size * len(masses) > MOST_CALLS:
                raise _OverBudget
            t = np.empty((*points.shape, *bases.shape))
            t[:] = bases
            t[..., self._inner] = points[:, :, None]
            t[..., self._outer] = positions[lines, None, None]
            shares = (shares[:, :, None] * masses).reshape(len(t), -1)
            return self._integrand.grams(self._cell, t.reshape(len(t), -1, bases.shape[1]), shares)

        edges = self._edges_at(positions)
        lines = resolve(self._integrand, self._inner, inner_sums, edges, _MOST_PANELS)
        self._remember(positions, lines)
        grams = lines.grams.reshape(*nodes.shape, *lines.grams.shape[1:])
        return np.einsum("pm,pmij->pij", weights, grams)

    def _edges_at(self, positions: Floats) -> Floats:
        """With an edge between the kinks of the nearest line that has some.

        Where a line nearly touches a curved kink, the short chord would fall between its nodes.
        """
        shared = np.concatenate([self._edges, self._breakpoints])
        edges = np.tile(shared, (len(positions), 1))
        if len(self._marks):
            marks = self._marks[np.argsort(self._marks[:, 1])]
            nearest = np.searchsorted((marks[1:, 1] + marks[:-1, 1]) / 2, positions)
            edges = np.column_stack([edges, marks[nearest, 0]])
        return np.sort(edges, axis=1)

    def _remember(self, positions: Floats, lines: Lines) -> None:
        order = np.argsort(lines.owners, kind="stable")
        cuts = np.searchsorted(lines.owners[order], np.arange(1, len(positions)))
        panels = np.split(lines.starts[order], cuts), np.split(lines.ends[order], cuts)
        found = zip(*panels, lines.errors * lines.scales, strict=True)
        self.found.update(zip(positions.tolist(), found, strict=True))
        lengths = (lines.ends - lines.starts) / self._integrand.cubes.width[self._inner]
        is_short = lengths < _AT_A_KINK
        first, last = np.full(len(positions), np.inf), np.full(len(positions), -np.inf)
        np.minimum.at(first, lines.owners[is_short], lines.starts[is_short])
        np.maximum.at(last, lines.owners[is_short], lines.ends[is_short])
        marked = np.isfinite(first)
        marks = np.column_stack([(first[marked] + last[marked]) / 2, positions[marked]])
        self._marks = np.vstack([self._marks, marks])
