"""A product of rules on the axes, each fitted to the functions along lines.

The error of Q₁ ⊗ … ⊗ Qₖ is the telescoping sum of the terms
Q₁ ⊗ … ⊗ Qⱼ₋₁ ⊗ (Qⱼ − Iⱼ) ⊗ Iⱼ₊₁ ⊗ … ⊗ Iₖ, and term j is an average of Qⱼ's errors on lines along
axis j. So each Qⱼ is fitted to some lines, which are integrated adaptively, and tested on others;
its worst error on them is the estimate. Qⱼ is a Gauss rule where one will do. Otherwise it is the
lines' panels, reduced to a few nodes by Carathéodory's theorem, so that kinks, layers and peaks
along the axes cost little in any dimension. An axis on which each line needs its own panels is
rough, and is left to nested integration.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import EPS, Floats
from cvxdesign.core.lazy import LazyModule
from cvxdesign.domains.jacobi import tensor_grid
from cvxdesign.spaces.cubature.integrand import Cubature, Integrand
from cvxdesign.spaces.cubature.interval import interval_cubature
from cvxdesign.spaces.cubature.lines import (
    Lines,
    along,
    first_edges,
    gauss_nodes,
    on_panels,
    resolve,
)
from cvxdesign.spaces.cubature.nested import nested_cubature
from cvxdesign.spaces.cubature.survey import corners, inside

optimize = LazyModule("scipy.optimize")

# Nodes on an axis. The steps are small at first, since a product multiplies each extra node.
_GAUSS_SIZES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 20, 24, 32, 48, 64, 96, 128)
# Panels on each line, at the start and at the most.
_FIRST_PANELS, _MOST_PANELS = 2, 1000
# Random lines for a first fit on an axis. A few suffice, since the fit is then tested on others.
_RANDOM_LINES = 4
# The edges along an axis double with each dimension, so only about this many are examined.
_MOST_EDGES = 128
# Rounds of fitting and testing. Each adds the lines that failed, and so costs more than the last.
_MOST_FITS = 4
# Smooth functions need no panel that is a smaller part of the axis.
_SMOOTH_PANEL = 0.005
# The error that a rule may leave on a line: far below the default tolerance, and above rounding.
_GOAL = 4e-14
# On lines that it was not fitted to, a rule may do this many times worse.
_TEST_SLACK = 16
# The width of the strip that a line stands for, in its distances from the boundary.
_STRIP = 1000
# Lines share their panels if all of them together have at most this many times those of one.
_MOST_SHARED = 4
# Random combinations of products that a reduced rule must keep. Their rank must be well below.
_COMBINATIONS = 80
# Thresholds on singular values, in units of the noise, tried from the largest down.
_WEAKEST = np.array([8, 2, 0.5])
# A product is cheap up to the first size, and affordable up to the second. It gains little from
# more than the third if it cannot converge.
_CHEAP_NODES, _MOST_NODES, _MOST_ROUGH_NODES = 20_000, 2**22, 3 * 2**18


class _AxisRule(NamedTuple):
    nodes: Floats
    weights: Floats


def product_cubature(integrand: Integrand, cell: int, breakpoints: Floats) -> Cubature:
    """A rule for one cell, as a probability measure, that is accurate near the breakpoints."""
    cubes = integrand.cubes
    if cubes.order == 1:
        return interval_cubature(integrand, cell, breakpoints[:, 0])
    axes = _fitted_axes(integrand, cell, breakpoints)
    rough = [axis.number for axis in axes if axis.is_rough]
    if 1 <= len(rough) <= 2 and (found := _nested(integrand, cell, breakpoints, axes, rough)):
        return found
    if rough or math.prod(axis.size for axis in axes) > _MOST_NODES:
        _cut_down(axes, _MOST_ROUGH_NODES if rough else _MOST_NODES)
    elif math.prod(_spare_size(axis.size) for axis in axes) <= _CHEAP_NODES:
        for axis in axes:
            axis.sharpen()
    t, weights = _product([axis.rule for axis in axes])
    errors = np.sum([axis.errors() for axis in axes], axis=0)
    return Cubature(integrand.rule(cell, t, weights), errors)


def kinked_axes(integrand: Integrand, breakpoints: Floats) -> int:
    """How many axes need short panels, on lines through breakpoints, corners or random points."""
    bases = np.vstack([breakpoints, _first_bases(integrand, 4 * _RANDOM_LINES)])
    count = 0
    for number in range(integrand.cubes.order):
        axis = _Axis(integrand, 0, number, bases[:0])
        axis.add_lines(inside(integrand.cubes, bases))
        count += int(axis.shortest_panel < _SMOOTH_PANEL)
    return count


def _cut_down(axes: list["_Axis"], most: int) -> None:
    """Gauss rules on the rough axes and the largest ones, for a product of ``most`` nodes."""
    size = _GAUSS_SIZES[-1] * 4
    while size > 1 and math.prod(size if a.is_rough else min(a.size, size) for a in axes) > most:
        size -= 1
    for axis in axes:
        if axis.is_rough or axis.size > size:
            axis.rule = axis.gauss(size)


def _spare_size(size: int) -> int:
    """Gauss nodes that take a smooth function's error from the goal to below rounding."""
    return size + 1 + size // 6


def _first_bases(integrand: Integrand, count: int) -> Floats:
    cubes, rng = integrand.cubes, integrand.rng
    random = cubes.spread(rng.random((count, cubes.order)), rng)[1]
    return np.vstack([random, corners(cubes, count, rng), cubes.landmarks()])


def _outer_bases(integrand: Integrand, axis: int) -> Floats:
    """The edges of the cell along an axis, and lines in its faces of every dimension."""
    cubes, rng = integrand.cubes, integrand.rng
    tips = corners(cubes, 2 * _MOST_EDGES, rng)
    edges = tips[tips[:, axis] == cubes.low[axis]]
    random = cubes.spread(rng.random(edges.shape), rng)[1]
    return inside(cubes, np.vstack([edges, np.where(rng.random(edges.shape) < 0.6, edges, random)]))


def _fitted_axes(integrand: Integrand, cell: int, breakpoints: Floats) -> list["_Axis"]:
    """Fit a rule on every axis, until fresh lines through the nodes of the others confirm it."""
    cubes, rng = integrand.cubes, integrand.rng
    axes = [_Axis(integrand, cell, number, breakpoints) for number in range(cubes.order)]
    bases = np.vstack([_first_bases(integrand, _RANDOM_LINES), breakpoints])
    for axis in axes:
        axis.add_lines(inside(cubes, bases))
        axis.fit()
        if cubes.order > 2:
            axis.screen(_outer_bases(integrand, axis.number))
    for fits_left in reversed(range(_MOST_FITS)):
        if math.prod(axis.size for axis in axes if not axis.is_rough) > _CHEAP_NODES:
            for axis in axes:
                axis.reduce()
        count = 2 * _RANDOM_LINES + 2 * len(breakpoints)
        bases = np.column_stack([rng.choice(axis.rule.nodes, count) for axis in axes])
        # Near a peak, only lines that keep most of a breakpoint's coordinates meet it.
        kept = np.tile(breakpoints, (2, 1))
        changed = rng.random(kept.shape) < 1.5 / cubes.order
        bases[: len(kept)] = np.where(changed, bases[: len(kept)], kept)
        bases[-_RANDOM_LINES:] = cubes.spread(rng.random((_RANDOM_LINES, cubes.order)), rng)[1]
        # An oblique kink that one line met is met by the lines across it there.
        kinks = rng.permutation(np.vstack([axis.kinks() for axis in axes]))
        bases = np.vstack([bases, kinks[: 2 * _RANDOM_LINES]])
        regular = [axis for axis in axes if not axis.is_rough]
        for axis in regular:
            axis.add_lines(bases)
        failing = [axis for axis in regular if not axis.passes()]
        if not failing:
            break
        for axis in failing:
            if fits_left:
                axis.fit()
            else:
                axis.is_rough = True
    return axes


class _Axis:
    """The lines along one axis that have been integrated, and a ``rule`` for all of them."""

    rule: _AxisRule

    def __init__(self, integrand: Integrand, cell: int, number: int, breakpoints: Floats) -> None:
        self._integrand, self._cell, self.number = integrand, cell, number
        self._edges = first_edges(integrand, number, _FIRST_PANELS, breakpoints[:, number])
        self._groups: list[tuple[Floats, Lines]] = []
        self._goal = max(_GOAL, integrand.noise / 2)
        self._may_reduce = self.is_rough = False

    @property
    def size(self) -> int:
        return len(self.rule.nodes)

    @property
    def shortest_panel(self) -> float:
        """As a part of the axis."""
        shortest = min((lines.ends - lines.starts).min() for _, lines in self._groups)
        return shortest / self._integrand.cubes.width[self.number]

    def kinks(self) -> Floats:
        """On each of the newest lines that has short panels, the middle of the shortest."""
        bases, lines = self._groups[-1]
        lengths = (lines.ends - lines.starts) / self._integrand.cubes.width[self.number]
        order = np.argsort(lengths)
        order = order[lengths[order] < _SMOOTH_PANEL**2]
        owners, first = np.unique(lines.owners[order], return_index=True)
        places = bases[owners]
        places[:, self.number] = (lines.starts + lines.ends)[order[first]] / 2
        return inside(self._integrand.cubes, places)

    def add_lines(self, bases: Floats) -> None:
        self._groups.append((bases, self._resolve(bases)))

    def screen(self, bases: Floats) -> None:
        """Try the rule on many lines, and fit it to the few on which it fails worst."""
        if self.is_rough:
            return
        lines = self._resolve(bases)
        excess = (self._misses(self.rule, bases, lines) - 2 * lines.errors).max(axis=1)
        worst = np.argsort(-excess)[: 2 * _RANDOM_LINES]
        if len(failed := worst[excess[worst] > _TEST_SLACK * self._goal]):
            self.add_lines(bases[failed])
            self.fit()

    def _resolve(self, bases: Floats) -> Lines:
        sums = along(self._integrand, self._cell, bases, self.number)
        edges = np.tile(self._edges, (len(bases), 1))
        return resolve(self._integrand, self.number, sums, edges, _MOST_PANELS)

    def errors(self) -> Floats:
        """The worst errors of the rule on any line, with those of the line's own integrals."""
        cubes, worst = self._integrand.cubes, np.zeros(2)
        for bases, lines in self._groups:
            misses = self._misses(self.rule, bases, lines)
            # Beside a singular boundary, rounding the points makes a line noisy for every rule.
            # Such a line stands only for the thin strip that it lies in.
            margins = np.minimum(bases - cubes.low, cubes.high - bases) / cubes.width
            margin = np.delete(margins, self.number, axis=1).min(axis=1, keepdims=True)
            is_noise = misses <= _TEST_SLACK * lines.errors
            shares = np.where(is_noise, np.minimum(_STRIP * margin * lines.scales, 1), 1)
            worst = np.maximum(worst, (shares * (misses + lines.errors)).max(axis=0))
        return worst

    def passes(self) -> bool:
        """Whether the rule serves the newest lines too."""
        return self._serves(self.rule, self._groups[-1:], _TEST_SLACK)

    def gauss(self, size: int) -> _AxisRule:
        ends = self._edges[:1], self._edges[-1:]
        nodes, weights = on_panels(self._integrand, self.number, *ends, gauss_nodes(size))
        return _AxisRule(nodes[0], weights[0])

    def fit(self) -> None:
        """Take the smallest Gauss rule that serves every line, or else their panels."""
        self._may_reduce = True
        for size in _GAUSS_SIZES:
            self.rule = self.gauss(size)
            if self._serves(self.rule, self._groups):
                return
        all_lines = [lines for _, lines in self._groups]
        edges = np.unique(np.concatenate([self._edges, *(lines.starts for lines in all_lines)]))
        longest = max(np.bincount(lines.owners).max() for lines in all_lines)
        self.is_rough = len(edges) > _MOST_SHARED * longest
        if not self.is_rough:
            nodes, weights = on_panels(self._integrand, self.number, edges[:-1], edges[1:])
            self.rule = _AxisRule(nodes.ravel(), weights.ravel())
            self.reduce()

    def sharpen(self) -> None:
        """Take a larger Gauss rule if it does better, so that a tight ``tol`` can be met."""
        if self.size > _GAUSS_SIZES[-1]:
            return
        finer = self.gauss(_spare_size(self.size))
        now, then = (self._misses(rule, *self._groups[0]).max() for rule in (self.rule, finer))
        if then < now and self._serves(finer, self._groups):
            self.rule = finer

    def reduce(self) -> None:
        """Keep only as many nodes as the functions' products have dimensions on the lines."""
        if not self._may_reduce or self.is_rough or self.size <= 3:
            return
        self._may_reduce = False
        columns, bounds = self._products()
        masses = self.rule.weights * bounds
        columns = np.column_stack([np.ones(self.size), columns]) / bounds[:, None]
        triangle = np.linalg.qr(np.sqrt(masses)[:, None] * columns, mode="r")
        _, strengths, directions = np.linalg.svd(triangle, full_matrices=False)
        # A direction near the rounding error may be noise, or may be needed.
        for least in _WEAKEST * max(EPS, self._integrand.noise / 64):
            kept = strengths > least * strengths[0]
            if kept.sum() >= min(self.size, 0.9 * _COMBINATIONS):
                return
            basis = columns @ (directions[kept].T / strengths[kept])
            with suppress(RuntimeError):  # out of iterations
                weights = optimize.nnls(basis.T, masses @ basis, maxiter=50 * _COMBINATIONS)[0]
                reduced = _AxisRule(self.rule.nodes[weights > 0], (weights / bounds)[weights > 0])
                if self._serves(reduced, self._groups, _TEST_SLACK / 2):
                    self.rule = reduced
                    return

    def _products(self) -> tuple[Floats, Floats]:
        """Random sums of the functions and their products on all lines, and a bound on them."""
        integrand, rng = self._integrand, self._integrand.rng
        columns, bounds, count = np.zeros((self.size, _COMBINATIONS)), np.ones(self.size), 0
        for bases, lines in self._groups:
            for base, (mean, square) in zip(bases, lines.scales, strict=True):
                t = np.tile(base, (self.size, 1))
                t[:, self.number] = self.rule.nodes
                values = integrand.at(self._cell, t)
                if np.iscomplexobj(values):
                    values = np.column_stack([values.real, values.imag])
                mix = rng.standard_normal((3, values.shape[1], _COMBINATIONS))
                linear, left, right = values @ (mix / math.sqrt(values.shape[1]))
                columns += linear / mean + left * right / square
                typical = np.linalg.norm(values, axis=1) / math.sqrt(values.shape[1])
                bounds += typical / mean + typical**2 / square
                count += 1
        return columns / math.sqrt(count * _COMBINATIONS), 1 + bounds / count

    def _misses(self, rule: _AxisRule, bases: Floats, lines: Lines) -> Floats:
        return lines.misses(along(self._integrand, self._cell, bases, self.number), *rule)

    def _serves(
        self, rule: _AxisRule, groups: list[tuple[Floats, Lines]], slack: float = 1
    ) -> bool:
        return all(
            (self._misses(rule, bases, lines) <= slack * self._goal + 2 * lines.errors).all()
            for bases, lines in groups
        )


def _nested(
    integrand: Integrand, cell: int, breakpoints: Floats, axes: list[_Axis], rough: list[int]
) -> Cubature | None:
    """Integrate over the rough axes adaptively, at each node of the product of the others."""
    if len(rough) == 1:
        # A kink that moves along one axis depends on another, though few lines may cross it there.
        others = [axis for axis in axes if not axis.is_rough]
        rough = [*rough, max(others, key=lambda axis: axis.size).number]
    regular = [axis for axis in axes if axis.number not in rough]
    for axis in regular:
        axis.reduce()
    if math.prod(axis.size for axis in regular) > _CHEAP_NODES:
        return None
    unit = _AxisRule(np.zeros(1), np.ones(1))
    rest = _product([unit if axis.number in rough else axis.rule for axis in axes])
    found = nested_cubature(integrand, cell, breakpoints, (min(rough), max(rough)), rest)
    return found and found._replace(errors=found.errors + sum(axis.errors() for axis in regular))


def _product(rules: list[_AxisRule]) -> tuple[Floats, Floats]:
    weights = np.ones(1)
    for rule in rules:
        weights = np.outer(weights, rule.weights).ravel()
    return tensor_grid([rule.nodes for rule in rules]), weights
