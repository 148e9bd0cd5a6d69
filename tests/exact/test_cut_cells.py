"""Many small polygons, each used once, as in a cut-cell code."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest

import cvxdesign as cd

DEGREE = 4
POWERS = [(i, j) for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)]


def cell(seed):
    """A star-shaped outline of 3 to 8 vertices, often not convex, thin, or far from the origin."""
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 9)
    angles = (np.arange(count) + rng.uniform(-0.2, 0.2, count)) * 2 * np.pi / count
    outline = rng.uniform(0.2, 1, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    return outline * 10 ** rng.uniform(-2.5, 0, 2) + rng.random(2)


def exact_means(outline):
    """Of the monomials, by Green's theorem in rational numbers."""
    corners = [tuple(map(Fraction, vertex)) for vertex in outline.tolist()]
    totals = dict.fromkeys(POWERS, Fraction(0))
    for (x, y), (u, v) in zip(corners, corners[1:] + corners[:1], strict=True):
        for i, j in POWERS:
            totals[i, j] += sum(
                Fraction(comb(i + 1, a) * comb(j, b), (a + b + 1) * (i + 1))
                * (x ** (i + 1 - a) * (u - x) ** a * y ** (j - b) * (v - y) ** (b + 1))
                for a in range(i + 2)
                for b in range(j + 1)
            )
    return [float(total / totals[0, 0]) for total in totals.values()]


@pytest.mark.parametrize("seed", range(12))
def test_both_routes_give_a_small_exact_rule_on_a_new_cell(seed):
    outline = cell(seed)
    centre, width = outline.mean(axis=0), 2.0 ** np.ceil(np.log2(np.ptp(outline, axis=0)))

    def monomials(points):
        return (((points - centre) / width)[:, None] ** np.array(POWERS)).prod(axis=2)

    polygon, means = cd.Polygon(outline), exact_means((outline - centre) / width)
    rule = cd.quadrature(cd.Polynomials(polygon, DEGREE), solver="nnls")
    points, weights = polygon.rule(DEGREE)
    few = cd.compress(monomials(points), weights)
    for nodes, masses in [(rule.points, rule.weights), (points[few.indices], few.weights)]:
        assert len(masses) <= len(POWERS)
        assert masses.min() > 0
        np.testing.assert_allclose(masses @ monomials(nodes), means, rtol=0, atol=2e-13)


@pytest.mark.parametrize("domain", [cd.Simplex(2), cd.Polygon(cell(0))], ids=repr)
def test_changing_a_rule_leaves_the_next_one_alone(domain):
    for array in domain.rule(DEGREE):
        array *= 0
    assert domain.rule(DEGREE)[1].sum() == pytest.approx(1)
