"""Whether points lie in a domain and weights are a probability measure, decided exactly."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxdesign.certificates.claim import measure_findings
from cvxdesign.certificates.rigorous.balls import flint, rationals, text, upper
from cvxdesign.certificates.rigorous.simplices import cells_of, squared_distance
from cvxdesign.core.arrays import EPS, Floats, Rule
from cvxdesign.domains.ball import Ball
from cvxdesign.domains.domain import ROUNDING_SLACK, Domain
from cvxdesign.domains.mesh import Mesh
from cvxdesign.domains.polygon import Polygon
from cvxdesign.domains.polytope import Polytope
from cvxdesign.domains.product import Product
from cvxdesign.domains.simplex import Simplex
from cvxdesign.domains.sphere import Sphere

# Upper bounds on the distances of the points from the domain, and how much rounding explains.
Distances = tuple[list[float], float]


def judge_measure(domain: Domain, rule: Rule, tol: float) -> tuple[list[str], list[str]]:
    """Findings and notes. The floating-point check must pass, and so must the exact one."""
    findings = measure_findings(domain, rule, tol)
    excess = abs(rationals(rule.weights).sum() - 1)
    if not findings and tol < math.inf and excess > rationals(np.array([max(tol, 4 * EPS)]))[0]:
        findings.append(f"the sum of the weights is {text(float(excess))} away from 1")
    shape = domain._underlying_set()
    if type(shape) not in _DISTANCES:
        # Boxes, the torus and finite sets only compare floats, which is exact.
        return findings, []
    distances, allowed = _DISTANCES[type(shape)](shape, rule.points)
    row = int(np.argmax(distances))
    if not distances[row]:
        return findings, ["every point lies in the domain exactly"]
    off = f"{np.count_nonzero(distances)} of the points lie off the domain"
    off += f", by a distance of at most {text(distances[row])} (row {row})"
    if distances[row] > allowed:
        return [*findings, f"{off}, where rounding explains {allowed:.1e}"], []
    return findings, [f"{off}, which counts as rounding"]


def _allowed(size: float, position: Floats) -> float:
    """Relative to the domain's size, and a few units in the last place of its coordinates."""
    return 2 * (ROUNDING_SLACK * size + 4 * EPS * math.hypot(*position))


def _beyond_radius(points: Floats, centre: Floats, radius: float) -> list[Any]:
    """|x − centre| − radius, as a quotient whose sign is exact."""
    offsets, exact = rationals(points) - rationals(centre), rationals(np.array([radius]))[0]
    squares = (offsets * offsets).sum(axis=1)
    return [flint.arb(s - exact**2) / (flint.arb(s).sqrt() + radius) for s in squares]


def _sphere(domain: Sphere, points: Floats) -> Distances:
    gaps = _beyond_radius(points, np.zeros(domain.dim), 1.0)
    return [upper(abs(gap)) for gap in gaps], _allowed(1, np.zeros(1))


def _ball(domain: Ball, points: Floats) -> Distances:
    gaps = _beyond_radius(points, domain.center, domain.radius)
    return [max(upper(gap), 0.0) for gap in gaps], _allowed(domain.radius, domain.center)


def _cells(domain: Domain, points: Floats) -> Distances:
    cells = cells_of(domain)
    low, high = cells.min(axis=1), cells.max(axis=1)
    size = math.hypot(*(high.max(axis=0) - low.min(axis=0)))
    allowed = _allowed(size, np.abs(cells).max(axis=(0, 1)))
    distances = []
    for point, exact in zip(points, rationals(points), strict=True):
        to_boxes = np.maximum(low - point, point - high).max(axis=1)
        near = np.flatnonzero(to_boxes <= max(to_boxes.min(), 0) + allowed)
        square = min(squared_distance(rationals(cells[cell]), exact) for cell in near)
        distances.append(upper(flint.arb(square).sqrt()))
    return distances, allowed


def _product(domain: Product, points: Floats) -> Distances:
    """The sum of the distances from the factors, which is no less than the distance.

    Each factor is held to its own rounding, so the sum decides nothing, and is only reported.
    """
    distances, exceeded = np.zeros(len(points)), []
    for factor, part in domain._split(points):
        shape = factor._underlying_set()
        if type(shape) in _DISTANCES:
            own, rounding = _DISTANCES[type(shape)](shape, part)
        else:
            own, rounding = np.where(shape.contains(part), 0, math.inf).tolist(), 0.0
        distances += own
        if max(own) > rounding:
            exceeded.append(rounding)
    return distances.tolist(), min(exceeded, default=math.inf)


_DISTANCES: dict[type, Callable[[Any, Floats], Distances]] = {
    Sphere: _sphere,
    Ball: _ball,
    Simplex: _cells,
    Polygon: _cells,
    Mesh: _cells,
    Polytope: _cells,
    Product: _product,
}
