"""Adaptive integration along many parallel lines at once.

A panel is quartered until its Gauss and Lobatto rules agree. Lobatto's nodes include the ends, so a
kink or a layer next to one cannot hide from both. The ends are taken just inside, where a function
that is singular on the boundary is still finite.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Ints, Values
from cvxdesign.domains.jacobi import gauss
from cvxdesign.spaces.cubature.integrand import Integrand, sizes

# Gram matrices (P, s, s) for small rules on lines: their numbers (P,), nodes and weights (P, m).
Sums = Callable[[Ints, Floats, Floats], Values]

# Exact to degree 23, so a smooth function needs few panels, and yet one at a kink is cheap.
_PANEL_NODES = 12
# While rules converge slowly, the error can be a few times their difference.
SAFETY = 4
# The nodes miss 0.55 of the integral of x^-0.9, and stronger singularities never converge.
_SINGULAR = 2
# Where the density falls to this part of its peak on a panel, the weights can hide a kink.
_VANISHING = 1e-6
# End nodes lie this part of a panel inside it, since a function may be singular at an end.
_END_OFFSET = 2.0**-46
# The shortest panel, in rounding units of its ends, and next to zero as a part of the width.
_SHORTEST, _SHORTEST_AT_ZERO = 128, 2.0**-400


@cache
def gauss_nodes(count: int) -> tuple[Floats, Floats]:
    """The Gauss rule on [0, 1]."""
    nodes, weights = gauss(0, 0, 2 * count - 1)
    return (nodes + 1) / 2, weights


@cache
def lobatto_nodes(count: int) -> tuple[Floats, Floats]:
    """The Lobatto rule on [0, 1] of the same degree as ``count`` Gauss nodes."""
    inner, masses = gauss(1, 1, 2 * count - 3)
    end = 1 / (count * (count + 1))
    nodes = np.concatenate([[_END_OFFSET], (inner + 1) / 2, [1 - _END_OFFSET]])
    return nodes, np.concatenate([[end], masses * (2 / 3) / (1 - inner**2), [end]])


def on_panels(
    integrand: Integrand,
    axis: int,
    starts: Floats,
    ends: Floats,
    unit: tuple[Floats, Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Nodes and weights ``(P, m)`` of a rule on [0, 1], by default Gauss's, on each panel."""
    fractions, weights = unit or gauss_nodes(_PANEL_NODES)
    starts, ends = starts[:, None], ends[:, None]
    nodes = starts + (ends - starts) * fractions
    nodes = np.clip(nodes, np.nextafter(starts, ends), np.nextafter(ends, starts))
    return nodes, (ends - starts) * weights * integrand.cubes.density(axis, nodes)


def along(integrand: Integrand, cell: int, bases: Floats, axis: int) -> Sums:
    """The sums on the lines through ``bases``, shape ``(L, order)``."""

    def sums(lines: Ints, nodes: Floats, weights: Floats) -> Values:
        t = np.repeat(bases[lines, None], nodes.shape[1], axis=1)
        t[:, :, axis] = nodes
        return integrand.grams(cell, t, weights)

    return sums


def first_edges(integrand: Integrand, axis: int, count: int, through: Floats) -> Floats:
    """The ends of about ``count`` panels, at random so that no period matches, and ``through``."""
    cubes = integrand.cubes
    fractions = (np.arange(1, count) + integrand.rng.uniform(-0.2, 0.2, count - 1)) / count
    low, high = cubes.low[axis], cubes.high[axis]
    # A probe on the boundary is kept just off it, and the end of the line stands for it.
    through = through[np.minimum(through - low, high - through) > 4 * _END_OFFSET * (high - low)]
    zero = np.clip([0], low, high)  # only towards an edge at zero can panels shrink without limit
    return np.unique(np.concatenate([[low, high], zero, low + (high - low) * fractions, through]))


@dataclass
class Lines:
    """Panel p of line ``owners[p]`` runs from ``starts[p]`` to ``ends[p]``.

    ``grams`` are the integrals on the lines. ``errors``, shape ``(L, 2)``, are those of their means
    and Gram matrices, as parts of ``scales``.
    """

    owners: Ints
    starts: Floats
    ends: Floats
    grams: Values
    errors: Floats
    scales: Floats

    def misses(self, sums: Sums, nodes: Floats, weights: Floats) -> Floats:
        """The errors ``(L, 2)`` of one rule on all the lines."""
        shape = (len(self.grams), len(nodes))
        rule = np.broadcast_to(nodes, shape), np.broadcast_to(weights, shape)
        return sizes(sums(np.arange(shape[0]), *rule) - self.grams) / self.scales


def resolve(
    integrand: Integrand, axis: int, sums: Sums, edges: Floats, most: int, slack: float = 1
) -> Lines:
    """Integrate on each line, from its row of ``edges``, with about ``most`` panels at the most.

    ``slack`` multiplies the rounding error, for sums that are themselves integrals.
    """
    cubes, count, noise = integrand.cubes, len(edges), slack * integrand.noise
    owners = np.repeat(np.arange(count), edges.shape[1] - 1)
    starts, ends = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    masses, errors, used = np.zeros((count, 2)), np.zeros((count, 2)), np.zeros(count)
    finished = []
    while len(owners):
        grams = sums(owners, *on_panels(integrand, axis, starts, ends))
        check = sums(owners, *on_panels(integrand, axis, starts, ends, lobatto_nodes(_PANEL_NODES)))
        changes, mass = sizes(grams - check), integrand.magnitudes(grams)
        changes += _hidden_changes(integrand, axis, sums, owners, starts, ends)
        scales = masses.copy()
        np.add.at(scales, owners, mass)
        lengths = ends - starts
        grain = cubes.resolution(axis, np.maximum(np.abs(starts), np.abs(ends)))
        is_rounding = changes <= mass * (noise + grain / np.maximum(lengths, grain))[:, None]
        is_small = changes <= min(noise / 2, 16 * EPS * slack) * np.maximum(scales[owners], 1)
        is_met = (is_rounding | is_small).all(axis=1)
        is_short = lengths <= np.maximum(_SHORTEST * grain, _SHORTEST_AT_ZERO * cubes.width[axis])
        used += np.bincount(owners, minlength=count)
        done = is_met | is_short | (used[owners] > most)
        estimates = np.where(is_rounding, changes, SAFETY * changes)
        # What cannot be subdivided may hold a singularity, of which Gauss's nodes see a part.
        estimates = np.where(is_short[:, None] & ~is_small, _SINGULAR * sizes(grams), estimates)
        np.add.at(errors, owners[done], estimates[done])
        np.add.at(masses, owners[done], mass[done])
        finished.append((owners[done], starts[done], ends[done], grams[done]))
        cuts = starts[~done, None] + lengths[~done, None] * np.arange(5) / 4
        cuts[:, -1] = ends[~done]
        owners, starts, ends = (
            np.repeat(owners[~done], 4),
            cuts[:, :-1].ravel(),
            cuts[:, 1:].ravel(),
        )
    owners, starts, ends, grams = map(np.concatenate, zip(*finished, strict=True))
    order = np.argsort(owners, kind="stable")
    totals = np.add.reduceat(grams[order], np.searchsorted(owners[order], np.arange(count)))
    scales = np.maximum(masses, 1)
    return Lines(owners, starts, ends, totals, errors / scales, scales)


def _hidden_changes(
    integrand: Integrand, axis: int, sums: Sums, owners: Ints, starts: Floats, ends: Floats
) -> Floats:
    """The rules' differences without the density, on panels at an end of which it vanishes.

    There, at an apex or a pole, Lobatto's node has no weight and would see nothing.
    """
    changes = np.zeros((len(owners), 2))
    densities = integrand.cubes.density(axis, np.column_stack([starts, (starts + ends) / 2, ends]))
    rows = np.flatnonzero(densities.min(axis=1) < _VANISHING * densities.max(axis=1))
    if len(rows):
        grams = []
        for unit in gauss_nodes(_PANEL_NODES), lobatto_nodes(_PANEL_NODES):
            nodes, weights = on_panels(integrand, axis, starts[rows], ends[rows], unit)
            grams.append(sums(owners[rows], nodes, np.broadcast_to(unit[1], nodes.shape)))
        changes[rows] = sizes(grams[0] - grams[1]) * weights.sum(axis=1, keepdims=True)
    return changes
