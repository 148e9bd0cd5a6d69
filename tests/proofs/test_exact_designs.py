"""What prove says of discretizations, quadratures and their relatives."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import cvxdesign as cd
from tests.oracles import high_precision as oracle
from tests.oracles.torus import CROSS, PAPER_SETS

MATRIX = np.random.default_rng(0).standard_normal((60, 3))


def exact(space, verb=cd.discretize, **options):
    return verb(space, solver="nnls", **options)


def moved(design, row, point):
    points = design.points.copy()
    points[row] = point
    return replace(design, points=points)


def assert_proved(design):
    proof = cd.prove(design)
    assert (proof.holds, proof.rigorous, proof.scope) == (True, True, "domain")
    assert 0 < proof.residual < 1e-13
    return proof


@pytest.mark.parametrize("name", PAPER_SETS)
def test_the_frequency_sets_of_the_paper_are_proved(name):
    assert_proved(exact(cd.Trigonometric(PAPER_SETS[name])))


@pytest.mark.parametrize(("domain", "degree"), [(cd.Simplex(2), 10), (cd.Sphere(2), 12)])
def test_high_degrees_are_proved(domain, degree):
    assert_proved(exact(cd.Polynomials(domain, degree), cd.quadrature))


def test_precision_rises_where_monomials_need_it():
    design = exact(cd.Polynomials(cd.Simplex(1), 40), cd.quadrature)
    truth = oracle.box([(0, 1)], 40).quadrature(design.points, design.weights)
    assert truth <= assert_proved(design).residual <= truth * (1 + 1e-6)


def test_even_p_is_measured_on_the_products():
    design = exact(cd.Trigonometric([0, 1, 5]), p=4)
    sums = oracle.trigonometric([(k,) for k in (0, 1, 2, 5, 6, 10)])
    truth = sums.discretization(design.points, design.weights)
    assert truth <= assert_proved(design).residual <= truth * (1 + 1e-6)


def test_dependent_products_of_columns_bound_the_relative_error_in_l4():
    matrix = np.vander(MATRIX[:, 0], 3)
    design = exact(cd.Features(matrix), p=4)
    assert_proved(design)
    weights = design.weights * (1 + 1e-3 * np.cos(np.arange(len(design))))
    powers = (matrix @ np.random.default_rng(1).standard_normal((3, 2000))) ** 4
    worst = np.abs(weights @ powers[design.indices] / powers.mean(axis=0) - 1).max()
    assert worst <= cd.prove(replace(design, weights=weights)).residual <= 10 * worst


def test_dependent_columns_are_named():
    with pytest.warns(cd.DesignWarning):
        design = exact(cd.Features(np.column_stack([MATRIX, MATRIX @ [0.1, 0.2, 0.3]])))
    proof = assert_proved(design)
    assert "independent" in proof.claim
    assert "leaves out column 3" in proof.notes[-1]
    assert proof.residual >= oracle.features(MATRIX).discretization(design.points, design.weights)


def test_polynomials_that_vanish_on_the_domain_are_left_out():
    angles = np.arange(40.0)
    circle = cd.PointSet(np.column_stack([np.cos(angles), np.sin(angles)]))
    surface = cd.Mesh(np.eye(4, 3), [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)])
    assert "span of 7 monomials" in assert_proved(exact(cd.Polynomials(circle, 3))).notes[-1]
    assert "span of 34 monomials" in assert_proved(exact(cd.Polynomials(surface, 4))).notes[-1]


@pytest.mark.parametrize(
    ("domain", "point", "distance"),
    [
        (cd.Sphere(2), lambda t: (0, 0, 1 + t), 1),
        (cd.Ball(2, radius=2), lambda t: (2 + t, 0), 1),
        (cd.Simplex(2), lambda t: (0.5, 0.5 + t), 0.5**0.5),
        (cd.Simplex(np.eye(3)), lambda t: (0.25, 0.25, 0.5 + t), 3**-0.5),
        (cd.Polygon([(0, 0), (2, 0), (1, 1), (2, 2), (0, 2)]), lambda t: (1.5 + t, 0.5), 0.5**0.5),
    ],
)
def test_the_distance_off_the_domain_is_reported(domain, point, distance):
    design = exact(cd.Polynomials(domain, 2), cd.quadrature)
    for step, is_rounding in [(2.0**-49, True), (2.0**-35, False)]:
        proof = cd.prove(moved(design, 1, point(step)), tol=100)
        assert proof.holds == is_rounding
        (line,) = [line for line in proof.notes + proof.findings if "distance" in line]
        shown = float(line.split("at most ")[1].split()[0])
        assert step * distance <= shown <= 1.02 * step * distance
        assert "(row 1)" in line


def test_one_unit_outside_a_box_is_outside():
    design = exact(cd.Polynomials(cd.Box([(0, 1)]), 2))
    assert cd.prove(moved(design, 0, 1.0), tol=100).holds
    assert not cd.prove(moved(design, 0, math.nextafter(1, 2)), tol=100).holds


def test_a_negative_weight_fails_even_with_a_zero_residual():
    design = exact(cd.Polynomials(cd.Box([(-1, 1)]), 1), cd.quadrature)
    points, weights = np.array([[-1.0], [0], [1]]), np.array([1.0, -1, 1])
    proof = cd.prove(replace(design, points=points, weights=weights))
    assert proof.residual < 1e-30
    assert not proof.holds


@pytest.mark.parametrize("size", [1e-320, 1e200, 1.7e308])
def test_extreme_weights_fail_without_an_error(size):
    for verb in (cd.discretize, cd.quadrature):
        design = exact(cd.Polynomials(cd.Sphere(1), 1), verb)
        proof = cd.prove(replace(design, weights=np.full(len(design), size)))
        assert not proof.holds
        assert proof.residual >= max(size, 0.99)


def test_the_centre_of_a_sphere_fails_without_an_error():
    design = exact(cd.Polynomials(cd.Sphere(2), 2))
    assert not cd.prove(moved(design, 0, 0.0)).holds


def test_a_lattice_is_proved_and_an_altered_one_is_not():
    design = cd.lattice(cd.Trigonometric(CROSS))
    assert_proved(design)
    assert not cd.prove(replace(design, points=design.points[::-1])).holds


def test_a_compression_is_bounded_as_fractions_say():
    rng = np.random.default_rng(2)
    values = rng.standard_normal((5000, 3)) * np.exp(20 * rng.standard_normal((5000, 3)))
    masses = rng.random(5000)
    design = cd.compress(values, masses)
    as_fractions = np.vectorize(Fraction, otypes=[object])
    columns, given = as_fractions(np.column_stack([np.ones(5000), values])), as_fractions(masses)
    errors = as_fractions(design.weights) @ columns[design.indices] - given @ columns
    truth = max(abs(errors) / (given @ abs(columns)))
    assert truth <= assert_proved(design).residual <= truth * (1 + 1e-6)


def test_frame_bounds_are_rounded_outwards():
    design = cd.subsample(exact(cd.Features(MATRIX)), oversampling=1.5)
    proof = cd.prove(design)
    spectrum = oracle.features(MATRIX).spectrum(design.points, design.weights)
    assert (proof.holds, proof.rigorous) == (True, True)
    assert min(spectrum) - 1e-10 <= proof.frame_bounds[0] <= min(spectrum)
    assert max(spectrum) <= proof.frame_bounds[1] <= max(spectrum) + 1e-10


class OwnBox(cd.Box):
    pass


class OwnWaves(cd.Trigonometric):
    pass


@pytest.mark.parametrize(
    "space",
    [
        cd.Functions(cd.Box([(0, 1)]), lambda x: x ** np.arange(2)),
        cd.Polynomials(OwnBox([(0, 1)]), 2),
        OwnWaves([0, 1]),
    ],
)
def test_code_that_could_do_anything_is_not_proved(space):
    proof = cd.prove(exact(space))
    assert not proof.rigorous
    assert "black box" in proof.notes[-1]


def test_bad_input_is_refused():
    design = exact(cd.Polynomials(cd.Box([(0, 1)]), 9))
    with pytest.raises(cd.InvalidInput, match="must be a Design"):
        cd.prove(design.certificate)
    with pytest.raises(cd.InvalidInput, match="tol"):
        cd.prove(design, tol=-1)
    with cd.limits(array_bytes=10_000), pytest.raises(cd.TooLarge, match="ball arithmetic"):
        cd.prove(design)
