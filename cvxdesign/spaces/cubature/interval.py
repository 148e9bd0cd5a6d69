"""Adaptive integration on an interval, also where floats are too coarse for a singular end.

Within one rounding unit of x = 1 lies 1e-8 of the integral of (1 − x)^(−1/2). So the last stretch
is integrated by a model: the functions, at distances δ that double from one unit, are fitted by
1, δ, log δ, δ^(−α) and δ^(1−α), with α from the first differences. Positive weights on those
points integrate the model exactly, and the misfit is the estimate of the error.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import LazyModule
from cvxdesign.spaces.cubature.integrand import Cubature, Integrand, sizes
from cvxdesign.spaces.cubature.lines import SAFETY, Lines, along, first_edges, on_panels, resolve

optimize = LazyModule("scipy.optimize")

# About a thousand nodes at first, so that a narrow peak is met. The cap bounds the work on
# functions that never settle.
_FIRST_PANELS, _MOST_PANELS = 83, 16_000
# A mean that is known this well needs no model.
_SETTLED = 1e-12
# The stretch, as a part of the interval: terms beyond the model are then below rounding, and the
# rounding of nodes outside it costs about 1e-12.
_STRETCH = 2.0**-28
# Twice the model's terms, so that a wrong model shows.
_LEAST_POINTS = 10
# Singularities u^-p are modelled for p in this range. A weaker one needs no model, and a stronger
# one is too near to having no integral.
_WEAKEST, _STRONGEST = 0.01, 0.97


class _EndRule(NamedTuple):
    """A rule from an end of the interval to ``edge``, with the error of its means."""

    nodes: Floats
    weights: Floats
    edge: float
    error: float


def interval_cubature(integrand: Integrand, cell: int, breakpoints: Floats) -> Cubature:
    """A rule for one cell with one parameter, with panels that end at the breakpoints."""
    edges = first_edges(integrand, 0, _FIRST_PANELS, breakpoints)
    line, nodes, weights = _on_edges(integrand, cell, edges)
    plain = Cubature(integrand.rule(cell, nodes[:, None], weights), line.errors[0])
    if plain.errors[0] <= _SETTLED:
        return plain
    left, right = _end_rule(integrand, cell, edges[0], 1), _end_rule(integrand, cell, edges[-1], -1)
    if not (ends := [end for end in (left, right) if end]):
        return plain
    edges = edges.clip(left.edge if left else edges[0], right.edge if right else edges[-1])
    middle, nodes, weights = _on_edges(integrand, cell, np.unique(edges))
    nodes = np.concatenate([nodes, *(end.nodes for end in ends)])[:, None]
    weights = np.concatenate([weights, *(end.weights for end in ends)])
    of_means = middle.errors[0, 0] + sum(end.error for end in ends) / middle.scales[0, 0]
    if of_means >= plain.errors[0]:
        return plain
    # The model says nothing of products, which are known no better than without it.
    change = sizes(integrand.grams(cell, nodes[None], weights[None]) - line.grams) / line.scales
    errors = np.array([of_means, plain.errors[1] + change[0, 1]])
    return Cubature(integrand.rule(cell, nodes, weights), errors)


def _on_edges(integrand: Integrand, cell: int, edges: Floats) -> tuple[Lines, Floats, Floats]:
    sums = along(integrand, cell, edges[None, :1], 0)
    line = resolve(integrand, 0, sums, edges[None], _MOST_PANELS)
    nodes, weights = on_panels(integrand, 0, line.starts, line.ends)
    return line, nodes.ravel(), weights.ravel()


def _end_rule(integrand: Integrand, cell: int, end: float, inwards: int) -> _EndRule | None:
    """None unless the functions grow like a power there. ``inwards`` is 1 or −1."""
    width, unit = integrand.cubes.width[0], float(np.spacing(abs(end)))
    if end == 0 or (count := int(math.log2(_STRETCH * width / unit))) < _LEAST_POINTS:
        return None
    nodes = end + inwards * unit * 2.0 ** np.arange(count + 1)
    length = abs(nodes[-1] - end)
    u, values = np.abs(nodes - end) / length, integrand.at(cell, nodes[:, None])
    first, second = np.linalg.norm(np.diff(values[:3], axis=0), axis=1)
    if not 2**_WEAKEST * second < first < 2**_STRONGEST * second:
        return None
    power = math.log2(first / second)
    model = np.column_stack([u**0, u, np.log(u), u**-power, u ** (1 - power)])
    means = np.array([1, 1 / 2, -1, 1 / (1 - power), 1 / (2 - power)])
    # Each point stands for a stretch as long as its distance from the end.
    model, values = u[:, None] * model, u[:, None] * values
    misfit = np.linalg.norm(values - model @ np.linalg.lstsq(model, values)[0], axis=1)
    with suppress(RuntimeError):  # out of iterations
        shares, gap = optimize.nnls(model.T, means)
        # The misfit is continued below the first point, where it may grow as the model does.
        error = (misfit @ (1 + shares) + gap * np.abs(values).sum()) / (1 - power)
        mass = length / width
        return _EndRule(nodes, mass * shares * u, float(nodes[-1]), SAFETY * mass * float(error))
    return None
