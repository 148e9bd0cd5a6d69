"""Rules of degree 4 on many small pentagons, each used once, beside scipy's nnls alone."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.optimize
from harness import Case, Entry
from moment_cases import Array

import cvxdesign as cd

Rule = tuple[Array, Array]

DEGREE = 4
POWERS = np.array([(i, j) for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)])
# The cells lie anywhere in the unit square, and reach this far from their centres.
RADIUS = 0.01
# Rounding a point to float64 moves it by 1e-14 of that.
TOL = 1e-13


def cases(full: bool) -> Iterator[Case]:
    count = 1000 if full else 10
    for name, prepare in [("quadrature", quadrature), ("compress", compression)]:
        yield Case("Cut cells", f"`{name}` on {count} pentagons", partial(prepare, count))


class Cell:
    """A star-shaped pentagon. About half of them are not convex."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        turns = (np.arange(5) + rng.uniform(-0.3, 0.3, 5)) / 5
        corners = RADIUS * rng.uniform(0.2, 1, 5) * np.exp(2j * np.pi * turns)
        self.centre = rng.random(2)
        self.outline = self.centre + np.column_stack([corners.real, corners.imag])
        self.means = self._means()
        self.nodes, self.masses = cd.Polygon(self.outline).rule(DEGREE)
        self.matrix = self.monomials(self.nodes)

    def monomials(self, points: Array) -> Array:
        return np.asarray((((points - self.centre) / RADIUS)[:, None] ** POWERS).prod(axis=2))

    def _means(self) -> Array:
        """By the divergence theorem: ∫ f = ∮ f x·n / (degree + 2) for a homogeneous f."""
        nodes, weights = np.polynomial.legendre.leggauss(DEGREE)
        starts = (self.outline - self.centre) / RADIUS
        totals = np.zeros(len(POWERS))
        for start, end in zip(starts, np.roll(starts, -1, axis=0), strict=True):
            along = start + np.outer((1 + nodes) / 2, end - start)
            flux = start[0] * end[1] - start[1] * end[0]
            totals += flux * weights @ (along[:, None] ** POWERS).prod(axis=2)
        totals /= POWERS.sum(axis=1) + 2
        return np.asarray(totals / totals[0])

    def error(self, points: Array, weights: Array) -> float:
        offsets = (self.outline - points[:, None]) @ [1, 1j]
        windings = np.angle(np.roll(offsets, -1, axis=1) / offsets).sum(axis=1) / (2 * np.pi)
        if len(weights) > len(POWERS) or weights.min() <= 0 or windings.min() < 0.5:
            return np.inf
        return float(np.abs(weights @ self.monomials(points) - self.means).max())


def quadrature(count: int) -> list[Entry]:
    def ours(cell: Cell) -> Rule:
        design = cd.quadrature(cd.Polynomials(cd.Polygon(cell.outline), DEGREE), solver="nnls")
        return design.points, design.weights

    return beside_scipy('from the vertices, `solver="nnls"`', ours, count)


def compression(count: int) -> list[Entry]:
    def ours(cell: Cell) -> Rule:
        design = cd.compress(cell.matrix, cell.masses)
        return cell.nodes[design.indices], design.weights

    return beside_scipy("from the matrix", ours, count)


def beside_scipy(method: str, ours: Callable[[Cell], Rule], count: int) -> list[Entry]:
    cells = [Cell(seed) for seed in range(count)]

    def peer(cell: Cell) -> Rule:
        weights = scipy.optimize.nnls(cell.matrix.T, cell.means)[0]
        return cell.nodes[weights > 0], weights[weights > 0]

    def error(rules: list[Rule]) -> float:
        return max(cell.error(*rule) for cell, rule in zip(cells, rules, strict=True))

    return [
        Entry(method, lambda: list(map(ours, cells)), error, TOL),
        Entry("floor: scipy nnls on a ready matrix", lambda: list(map(peer, cells)), error, None),
    ]
