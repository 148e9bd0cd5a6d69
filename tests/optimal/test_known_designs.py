"""Optimal designs that are published or known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxdesign as cd
from tests.oracles import criteria

INTERVAL = cd.Box([(-1, 1)])


def powers(domain, degree):
    return cd.Functions(domain, criteria.monomials(domain.dim, degree))


@pytest.mark.parametrize("degree", range(1, 13))
def test_polynomials_on_an_interval_use_the_lobatto_points(degree):
    design = cd.optimal_design(cd.Polynomials(INTERVAL, degree))
    inner = np.polynomial.Legendre.basis(degree).deriv().roots()
    assert_allclose(design.points.ravel(), [-1, *inner, 1], atol=1e-9)
    assert_allclose(design.weights, 1 / (degree + 1), atol=1e-9)
    assert (design.certificate.scope, design.indices) == ("search", None)


@pytest.mark.parametrize(
    ("criterion", "centre_edge_corner", "within", "value"),
    [
        ("D", (0.096193, 0.080161, 0.145791), 1e-6, np.log(0.0114269987)),
        ("A", (0.2332, 0.0978, 0.0939), 1e-4, 17.892172),
        ("E", (0.4, 0.1, 0.05), 1e-9, 0.2),
        ("G", (0.096193, 0.080161, 0.145791), 1e-6, 6),
    ],
)
def test_quadratic_on_the_square(criterion, centre_edge_corner, within, value):
    design = cd.optimal_design(powers(cd.Box([(-1, 1)] * 2), 2), criterion=criterion)
    assert_allclose(design.points, criteria.grid(3, 2), atol=1e-7)
    kinds = np.count_nonzero(criteria.grid(3, 2), axis=1)
    assert_allclose(design.weights, np.take(centre_edge_corner, kinds), atol=within)
    assert design.certificate.value == pytest.approx(value, rel=2e-8)
    assert design.certificate.efficiency >= 1 - 1e-9


def test_quadratic_on_the_cube_has_many_optima_and_one_determinant():
    space = powers(cd.Box([(-1, 1)] * 3), 2)
    design = cd.optimal_design(space)
    determinant = np.linalg.det(criteria.information(space(design.points), design.weights))
    assert determinant**0.1 == pytest.approx(0.4744782067, abs=1e-10)
    assert_allclose(design.points, design.points.round(), atol=1e-7)
    assert len(design) < 27


@pytest.mark.parametrize(
    ("criterion", "vertex_edge_centroid", "value"),
    [
        ("D", (1 / 6, 1 / 6), -6 * np.log(24)),
        ("A", (0.1418, 0.1873, 0.0127), 440.839485),
        ("I", (0.1002, 0.2016, 0.0949), 3.2406114),
    ],
)
def test_scheffes_quadratic_for_three_parts(criterion, vertex_edge_centroid, value):
    space = cd.Functions(cd.Simplex(np.eye(3)), criteria.scheffe)
    design = cd.optimal_design(space, criterion=criterion)
    present = design.points > 0.1
    parts = present.sum(axis=1)
    assert len(design) == 4 + len(vertex_edge_centroid)
    assert_allclose(design.points, present / parts[:, None], atol=1e-7)
    assert_allclose(design.weights, np.take(vertex_edge_centroid, parts - 1), atol=1e-4)
    assert design.certificate.value == pytest.approx(value, rel=2e-8)


def test_the_compartmental_model_of_atkinson_chaloner_herzberg_and_juritz():
    def concentration(t, p):
        return p[2] * (np.exp(-p[1] * t[:, 0]) - np.exp(-p[0] * t[:, 0]))

    space = cd.Nonlinear(cd.Box([(0, 48)]), concentration, [4.298, 0.05884, 21.8])
    design = cd.optimal_design(space)
    assert_allclose(design.points.ravel(), [0.228772, 1.388586, 18.416839], atol=1e-6)
    assert_allclose(design.weights, 1 / 3, atol=1e-9)
    assert design.certificate.value == pytest.approx(7.3886924, abs=1e-7)


def test_the_emax_model_of_dette_and_others():
    def response(dose, p):
        return p[0] + p[1] * dose[:, 0] / (p[2] + dose[:, 0])

    design = cd.optimal_design(cd.Nonlinear(cd.Box([(0, 150)]), response, [0, 0.467, 25]))
    assert_allclose(design.points.ravel(), [0, 18.75, 150], atol=1e-6)
    assert_allclose(design.weights, 1 / 3, atol=1e-9)


def test_extrapolation_uses_the_chebyshev_points():
    design = cd.optimal_design(powers(INTERVAL, 4), criterion="c", c=2.0 ** np.arange(5))
    assert_allclose(design.points.ravel(), -np.cos(np.pi * np.arange(5) / 4), atol=1e-7)
    assert design.certificate.value == pytest.approx(np.cosh(4 * np.arccosh(2)) ** 2)


def test_the_least_eigenvalue_uses_the_chebyshev_points():
    design = cd.optimal_design(powers(INTERVAL, 6), criterion="E")
    assert_allclose(design.points.ravel(), -np.cos(np.pi * np.arange(7) / 6), atol=1e-7)
    assert 1 / design.certificate.value == pytest.approx(1 + 18**2 + 48**2 + 32**2)


@pytest.mark.parametrize(
    ("c", "points"), [([0, 1, 0], [-1, 1]), ([1, 0.3, 0.09], [0.3])], ids=["slope", "prediction"]
)
def test_a_c_optimal_design_may_be_singular(c, points):
    design = cd.optimal_design(powers(INTERVAL, 2), criterion="c", c=c)
    assert_allclose(design.points.ravel(), points, atol=1e-9)
    assert design.certificate.value == pytest.approx(1)
    assert design.certificate.efficiency >= 1 - 1e-9
