import numpy as np
import pytest
import shapely

import cvxdesign as cd
from tests.domains.catalogue import ELL

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cd.Torus(0), "at least 1; got 0"),
        (lambda: cd.Sphere(2.5), "integer"),
        (lambda: cd.Box([]), "shape"),
        (lambda: cd.Box([(0, 1), (2, 2)]), "row 1"),
        (lambda: cd.Box([(0, np.inf)]), "finite"),
        (lambda: cd.Ball(2, center=[0, 0, 0]), r"shape \(2,\)"),
        (lambda: cd.Ball(2, radius=-1), "radius"),
        (lambda: cd.Simplex([(0, 0), (1, 1), (2, 2)]), "degenerate"),
        (lambda: cd.Simplex(SQUARE), "Polygon or Mesh"),
        (lambda: cd.PointSet([]), "at least one"),
        (lambda: cd.PointSet([[0, 1], [2, np.nan]]), "row 1"),
        (lambda: cd.PointSet([[0, 1], [2]]), "rectangular"),
        (lambda: cd.PointSet([0, 1], [1, -1]), "row 1"),
        (lambda: cd.PointSet([0, 1], [0, 0]), "positive sum"),
        (lambda: cd.PointSet([0, 1], [1e308, 1e308]), "finite sum"),
        (lambda: cd.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "Self-intersection"),
        (lambda: cd.Polygon([(0, 0), (1, 1), (0, 0)]), "3 distinct"),
        (lambda: cd.Polygon([(0, 0), (1, 1), (2, 2)]), "area"),
        (lambda: cd.Polygon(SQUARE, holes=[[(2, 2), (3, 2), (3, 3)]]), "Hole lies outside"),
        (lambda: cd.Polygon(ELL, holes=[(0.2, 0.2), (0.5, 0.2), (0.4, 0.5)]), "single hole"),
        (lambda: cd.Mesh(SQUARE, [(0, 1, 2), (0, 2, 2)]), "row 1 of cells.*degenerate"),
        (lambda: cd.Mesh(SQUARE, [(1, 2, 4)]), "from 0 to 3"),
        (lambda: cd.Mesh(SQUARE, [(0, 1, 2), (2, 1, 0)]), "overlap"),
        (lambda: cd.Mesh(SQUARE, [(0, 1, 2, 3)]), "simplices"),
        (lambda: cd.Sphere(2).contains([[1, 0]]), r"\(N, 3\)"),
    ],
)
def test_the_error_names_the_fault(build, message):
    with pytest.raises(cd.InvalidInput, match=message):
        build()


def test_a_closing_vertex_and_vertices_in_a_line_are_fine():
    assert cd.Polygon([(0, 0), (0.5, 0), *ELL[1:], (0, 0)]).volume == pytest.approx(3)


def test_projections_onto_a_slanted_edge_pass_an_exact_test():
    outline = [(0.1, 0.2), (1.3, 0.05), (0.7, 0.6), (0.9, 1.7)]
    points = cd.Polygon(outline).project(np.random.default_rng(0).normal(size=(300, 2)))
    assert shapely.intersects_xy(shapely.Polygon(outline), *points.T).all()


def test_a_sliver_of_a_surface_contains_its_own_points():
    sliver = cd.Mesh([(0.1, 0.2, 0.3), (0.9, 0.8, 0.5), (0.5, 0.5, 0.40001)], [(0, 1, 2)])
    points = sliver.sample(100, np.random.default_rng(0))
    assert sliver.contains(points).all()
    assert not sliver.contains(points + np.array([6e-12, -8e-12, 0])).any()


def test_candidates_may_be_outside_by_float32_rounding_only():
    space = cd.Polynomials(cd.Sphere(2), 2)
    points = np.random.default_rng(0).standard_normal((99, 3))
    points = (points / np.linalg.norm(points, axis=1, keepdims=True)).astype(np.float32)
    rule = cd.quadrature(space, candidates=points)
    assert np.allclose(rule.points, points[rule.indices], rtol=0, atol=1e-7)
    assert np.allclose(np.linalg.norm(rule.points, axis=1), 1, rtol=0, atol=1e-15)
    for outside in (points * np.float32(1.00001), rule.points * (1 + 1e-9)):
        with pytest.raises(cd.InvalidInput, match="must lie in"):
            cd.quadrature(space, candidates=outside)


@pytest.mark.parametrize("far", [1e18, 1e30, -1e30])
def test_a_stray_vertex_gives_a_polygon_or_a_clear_error(far):
    refused = 0
    for entry in range(2 * len(ELL)):
        vertices = np.array(ELL, dtype=float)
        vertices.flat[entry] = far
        try:
            assert cd.Polygon(vertices).volume > 0
        except cd.InvalidInput:
            refused += 1
    assert refused
