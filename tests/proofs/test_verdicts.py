"""Small designs, written by hand, whose proofs are compared with 100-digit arithmetic."""

import math
import re
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest
import shapely

import cvxdesign as cd
from cvxdesign.certificates.rigorous import (
    balls,
    feature_span,
    membership,
    residuals,
    simplices,
    span,
)
from tests.oracles import high_precision as oracle
from tests.oracles.rational import fractions
from tests.proofs.by_hand import by_hand, template

EPS = 2.0**-52
INTERVAL = cd.Box([(-1, 1)])
LINES, PARABOLAS = cd.Polynomials(INTERVAL, 1), cd.Polynomials(INTERVAL, 2)
RNG = np.random.default_rng(3)
TRIANGLE = [(0.1, 0.2), (2.3, 0.4), (0.9, 1.7)]
OUTLINE, HOLE = [(0, 0), (3, 0.1), (3, 3), (0, 2)], [(1, 1), (1.5, 1.4), (2, 1)]
CLOUD, MASSES = 5 + 3 * RNG.random((9, 2)), RNG.random(9)
REAL = RNG.standard_normal((9, 3))
COMPLEX = REAL + 1j * RNG.standard_normal((9, 3))
WAVES = [(0, 0), (1, 0), (-1, 2)]
CASES = {
    "interval": (cd.Polynomials(cd.Box([(1, 4)]), 3), oracle.box, [(1, 4)], 3),
    "box": (cd.Polynomials(cd.Box([(1, 4), (-1, 0)]), 1), oracle.box, [(1, 4), (-1, 0)], 1),
    "torus": (cd.Polynomials(cd.Torus(1), 2), oracle.box, [(0, 1)], 2),
    "disc": (cd.Polynomials(cd.Ball(2, (1, 9), 0.3), 1), oracle.ball, (1, 9), 0.3, 1),
    "segment": (cd.Polynomials(cd.Ball(1, (2,), 3), 2), oracle.ball, (2,), 3, 2),
    "circle": (cd.Polynomials(cd.Sphere(1), 2), oracle.sphere, 2, 2),
    "sphere": (cd.Polynomials(cd.Sphere(2), 1), oracle.sphere, 3, 1),
    "triangle": (cd.Polynomials(cd.Simplex(TRIANGLE), 2), oracle.polygon, [TRIANGLE], 2),
    "polygon": (cd.Polynomials(cd.Polygon(OUTLINE, [HOLE]), 1), oracle.polygon, [OUTLINE, HOLE], 1),
    "mesh": (
        cd.Polynomials(cd.Mesh(OUTLINE, [(0, 1, 2), (0, 2, 3)]), 2),
        oracle.polygon,
        [OUTLINE],
        2,
    ),
    "points": (cd.Polynomials(cd.PointSet(CLOUD, MASSES), 2), oracle.point_set, CLOUD, MASSES, 2),
    "equal points": (cd.Polynomials(cd.PointSet(CLOUD), 1), oracle.point_set, CLOUD, np.ones(9), 1),
    "real": (cd.Features(REAL), oracle.features, REAL),
    "complex": (cd.Features(COMPLEX), oracle.features, COMPLEX),
    "waves": (cd.Trigonometric(WAVES), oracle.trigonometric, WAVES),
}


@cache
def case(name, seed=0):
    """A space, a random rule on it, and its model in 100 digits."""
    space, model, *data = CASES[name]
    rng, domain = np.random.default_rng(seed), space.domain
    points = rng.permutation(domain.points)[:7] if domain.is_finite else domain.sample(7, rng)
    return space, points, rng.dirichlet(np.full(7, 5)), model(*data)


@cache
def true_residual(name, verb):
    _, points, weights, model = case(name)
    return (model.discretization if verb == "discretize" else model.quadrature)(points, weights)


@pytest.mark.parametrize("verb", ["discretize", "quadrature"])
@pytest.mark.parametrize("name", CASES)
def test_a_residual_is_enclosed_and_decides_the_verdict(name, verb):
    design, truth = by_hand(template(verb), *case(name)[:3]), true_residual(name, verb)
    proof = cd.prove(design, tol=math.nextafter(float(truth), 0))
    assert (proof.holds, proof.rigorous) == (False, True)
    assert truth <= proof.residual <= truth * (1 + 1e-9)
    assert "independent" not in proof.claim


@cache
def seen_variance(name, seed):
    """The largest variance at the best of many probes, and the log determinant."""
    space, points, weights, model = case(name, seed)
    domain = space.domain
    probes = (
        domain.points if domain.is_finite else domain.candidates(4000, np.random.default_rng(0))
    )
    values = space(points)
    inverse = np.linalg.inv((values.conj().T * weights) @ values)
    best = np.argmax(np.sum(space(probes) @ inverse * space(probes).conj(), axis=1).real)
    return model.efficiency_at(points, weights, probes[[best]]), -np.linalg.slogdet(inverse)[1]


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("name", CASES)
def test_an_efficiency_is_below_what_probes_show_and_near_it(name, seed):
    seen, value = seen_variance(name, seed)
    design = by_hand(template("optimal_design"), *case(name, seed)[:3])
    proof = cd.prove(design, tol=1 - float(seen) - 1e-9)
    assert (proof.holds, proof.rigorous) == (False, True)
    assert 0.7 * seen <= proof.efficiency <= seen + 1e-15
    assert proof.value == pytest.approx(value, abs=1e-7)
    hurried = cd.prove(design, time_limit=1e-9)
    assert hurried.rigorous and hurried.efficiency <= seen + 1e-15
    assert "weak" not in proof.notes[-1]
    assert hurried.efficiency > 0.99 * proof.efficiency or "time limit" in hurried.notes[-1]


@pytest.mark.parametrize("dim", [2, 3])
def test_the_variance_is_bounded_at_every_vertex_of_a_simplex(dim):
    space, vertices = cd.Polynomials(cd.Simplex(dim), 1), np.eye(dim + 1, dim)
    for weights in (9 - 8 * np.eye(dim + 1)) / (9 * dim + 1):
        proof = cd.prove(by_hand(template("optimal_design"), space, vertices, weights))
        assert 0.999 <= proof.efficiency / ((dim + 1) * weights.min()) <= 1 + 1e-15


@pytest.mark.parametrize("light", range(3))
def test_the_variance_is_bounded_on_every_edge_of_a_triangle(light):
    points = [(0.5, 0.5), (0.5, 0), (0, 0.5), (0, 0), (1, 0), (0, 1)]
    weights = (9 - 8 * np.eye(6)[light]) / 46
    design = by_hand(template("optimal_design"), cd.Polynomials(cd.Simplex(2), 2), points, weights)
    assert 0.98 <= cd.prove(design).efficiency / (6 * weights[light]) <= 1 + 1e-15


def test_the_variance_is_bounded_inside_a_ball():
    space = cd.Polynomials(cd.Ball(1), 2)
    proof = cd.prove(by_hand(template("optimal_design"), space, [-1, 0, 1], [0.45, 0.1, 0.45]))
    assert 0.299 <= proof.efficiency <= 0.3 + 1e-15


def test_a_point_off_the_sphere_by_rounding_stands_for_the_nearest_one():
    points = np.vstack([np.eye(2), -np.eye(2)]) * (1 + 2.0**-48)
    space = cd.Polynomials(cd.Sphere(1), 1)
    assert cd.prove(by_hand(template("discretize"), space, points, [0.25] * 4)).residual < 1e-30


def test_even_p_is_proved_on_the_products_of_polynomials():
    points, weights = [[-1.0], [0], [1]], [1 / 6, 2 / 3, 1 / 6]
    truth = oracle.box([(-1, 1)], 2).discretization(points, weights)
    proof = cd.prove(by_hand(template("discretize", p=4), LINES, points, weights))
    assert truth <= proof.residual <= truth + 1e-9


def test_a_triangulation_that_misses_a_part_of_the_polygon_proves_nothing(monkeypatch):
    design = by_hand(template("quadrature"), *case("polygon")[:3])
    faulty = SimpleNamespace(
        constrained_delaunay_triangles=shapely.constrained_delaunay_triangles,
        get_coordinates=lambda triangles: shapely.get_coordinates(triangles)[4:],
    )
    monkeypatch.setattr(simplices, "shapely", faulty)
    assert not cd.prove(design).rigorous


def test_an_efficiency_is_rounded_down():
    # The variance is largest at the end with less weight, where it is 1 / that weight.
    space = cd.Features(np.eye(2))
    for weight in (0.3, 0.1, 0.41, 0.37, 0.23):
        for mass in (0.5, 1, 3):
            weights = [mass * weight, mass * (1 - weight)]
            proof = cd.prove(by_hand(template("optimal_design"), space, [0, 1], weights))
            assert proof.efficiency <= 2 * Fraction(weights[0]) / max(sum(fractions(weights)), 1)
            assert proof.value <= oracle.mp.log(oracle.mp.fprod(weights))


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_the_units_of_a_column_do_not_raise_an_efficiency(size):
    space = cd.Features(np.array([[size, 0], [0, 1], [2 * size, 0]]))
    proof = cd.prove(by_hand(template("optimal_design"), space, [0, 1], [0.5, 0.5]))
    assert not proof.holds and proof.efficiency <= 0.25


@pytest.mark.parametrize("verb", ["optimal_design", "runs"])
@pytest.mark.parametrize(
    ("points", "weights"),
    [
        ([-1, 1], [0.5, 0.5]),
        ([-1, 1, 1], [0.5, 0.25, 0.25]),
        ([-1, 0, 1, 0], [0.25, 0.75, 0.25, -0.25]),
        ([-1, 0, 1], [0.25, 0.25, 1e-200]),
    ],
)
def test_a_singular_or_signed_design_has_no_efficiency(verb, points, weights):
    design = template("optimal_design", runs=4) if verb == "runs" else template(verb)
    proof = cd.prove(replace(by_hand(design, PARABOLAS, points, weights), counts=None))
    assert not proof.holds and 0 <= proof.efficiency < 1e-100


def test_the_mass_of_an_optimal_design_is_not_excused_by_a_loose_tolerance():
    design = by_hand(template("optimal_design"), LINES, [-1, 1], [0.5, 0.501])
    assert "weights sum" in cd.prove(design, tol=0.5).findings[0]


def test_the_value_of_a_g_optimal_design_is_an_upper_bound_on_its_variance():
    design = by_hand(template("optimal_design", criterion="G"), LINES, [-1, 1], [0.25, 0.75])
    assert 4 <= cd.prove(design).value <= 4.001


def test_a_frame_fails_on_a_short_vector_that_has_too_little_weight_to_matter():
    design = by_hand(template("tight_frame"), LINES, [-1, 0.5, 1], [0.5, 1e-12, 0.5])
    proof = cd.prove(design, tol=0.187)
    assert proof.efficiency > 0.999 and not proof.holds
    assert proof.residual == pytest.approx(0.375, abs=1e-9)
    design = by_hand(design, cd.Features(np.eye(2)), [0, 1], [0.375, 0.625])
    assert Fraction(1, 3) <= cd.prove(design).residual <= 0.3334


@pytest.mark.parametrize(
    "options",
    [
        {"existing": (0.5,), "runs": 4},
        {"upper": 0.3},
        {"constraints": lambda w: [w[0] + 2 * w[1] <= 0.2]},
        {"criterion": "E", "runs": 4},
        {"upper": 0.3, "runs": 4},
    ],
    ids="-".join,
)
def test_a_restricted_problem_is_not_called_proved(options):
    design = template("optimal_design", candidates=(-1, -0.5, 0, 0.5, 1), **options)
    assert not cd.prove(design).rigorous


@pytest.mark.parametrize(
    ("points", "weights", "holds"),
    [
        ([-1, 0, 1], [0.25, 0.5, 0.25], True),
        ([-1, 0.5, 1], [0.25, 0.25, 0.5], True),
        ([-1, 0, 1], [0.3, 0.4, 0.3], False),
        ([-1, 0, 1], [0.25, 0.5, 0.5], False),
        ([-1, 0, 1.25], [0.25, 0.5, 0.25], False),
    ],
)
def test_whole_runs_are_judged_against_the_optimum(points, weights, holds):
    design = by_hand(template("optimal_design", runs=4), PARABOLAS, points, weights)
    proof = cd.prove(replace(design, counts=None))
    determinant = np.prod(weights) * np.linalg.det(np.vander(points)) ** 2
    truth = min((determinant * 27 / 4) ** (1 / 3) / sum(weights), 1)
    assert proof.holds == holds
    assert truth - 1e-5 <= proof.efficiency <= truth + 1e-15


def test_unequal_weights_fail_a_claim_of_equal_ones():
    design = by_hand(template("quadrature", equal_weights=True), LINES, [-1, 1], [0.5, 0.5 + EPS])
    assert cd.prove(design, tol=0.1).findings == ("the weights are not equal",)


def test_the_sum_of_the_weights_is_not_rounded_into_the_tolerance():
    for sign in (1, -1):
        weights = [0.5, 0.5 + sign * 2.0**-20 - 2.0**-52, 2.0**-52 + sign * 2.0**-80]
        design = by_hand(template("optimal_design"), LINES, [-1, 1, 1], weights)
        assert "away from 1" in cd.prove(design, tol=2.0**-20).findings[0]
        weights = [0.5, 0.5 + sign * 4 * EPS - EPS, EPS + sign * 2.0**-80]
        design = by_hand(template("quadrature"), LINES, [-1, 1, 1], weights)
        assert "away from 1" in cd.prove(design, tol=1e-30).findings[0]


def test_a_point_beyond_the_tip_of_a_sliver_is_outside():
    # Barycentric coordinates in float64 cannot tell it from the tip.
    sliver = cd.Simplex([(0, 0), (1, 1 - 1e-9), (1, 1 + 1e-9)])
    design = by_hand(template("quadrature"), cd.Polynomials(sliver, 0), [(-1e-8, -1e-8)], [1])
    proof = cd.prove(design)
    assert not proof.holds and "distance of at most 1.42e-08" in proof.findings[-1]


SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.mark.parametrize(
    ("domain", "inside", "edge", "outwards", "size"),
    [
        (cd.Sphere(1), (0, 1), (1, 0), (1, 0), 1),
        (cd.Sphere(1), (0, 1), (1, 0), (-1, 0), 1),
        (cd.Ball(2, (8, 0), 4), (8, 1), (12, 0), (1, 0), 4),
        (cd.Ball(2, (0, 0), 2**-10), (0, 0), (0, -(2**-10)), (0, -1), 2**-10),
        (cd.Ball(2, (2**10, 0), 1), (2**10, 0), (2**10, 1), (0, 1), 2**7),
        (cd.Simplex(2), (0.25, 0.25), (0.5, 0), (0, -1), 1),
        (cd.Simplex(3), (0.25, 0.25, 0.25), (0, 0, 0), (-0.6, -0.8, 0), 1),
        (cd.Simplex(5), (0.125,) * 5, (0,) * 5, (0, 0, -0.6, -0.8, 0), 2),
        (cd.Simplex(np.eye(3)), (0.25, 0.25, 0.5), (1, 0, 0), (0, -0.6, -0.8), 1),
        (cd.Polygon(np.array(SQUARE) / 2**10), (0, 0), (2**-11, 0), (0, -1), 2**-10),
        (
            cd.Mesh(np.add(SQUARE, [8, 0]), [(0, 1, 2), (0, 2, 3)]),
            (8.5, 0.9),
            (9, 0),
            (0, -1),
            2,
        ),
    ],
)
def test_the_exact_distance_decides_without_the_floating_point_check(
    monkeypatch, domain, inside, edge, outwards, size
):
    monkeypatch.setattr(membership, "measure_findings", lambda *given: [])
    step = size * 2.0**-44
    points = [inside, np.add(edge, step * np.array(outwards))]
    proof = cd.prove(by_hand(template("quadrature"), cd.Polynomials(domain, 0), points, [0.5] * 2))
    assert not proof.holds and not any("exactly" in note for note in proof.notes)
    assert step <= float(re.search(r"at most (\S+) \(row 1", proof.findings[0])[1]) <= 1.02 * step


@pytest.mark.parametrize(
    ("domain", "point", "size", "position"),
    [
        (cd.Sphere(1), (1, 1e-200), 1, 0),
        (cd.Ball(2, (0, 0), 2), (2, 1e-200), 2, 0),
        (cd.Ball(2, (99, 0), 1), (100, 1e-200), 1, 99),
        (cd.Simplex([(0, 0), (4, 1), (0, 3)]), (5e-324, 0), 5, 5),
        (cd.Polygon([(x, (x - 99) ** 2 / 64) for x in range(91, 108)]), (99, -5e-324), 17, 108),
    ],
)
def test_no_distance_is_called_zero_and_only_rounding_is_excused(domain, point, size, position):
    def proof(point):
        return cd.prove(by_hand(template("quadrature"), cd.Polynomials(domain, 0), [point], [1]))

    assert "off the domain" in proof(point).notes[0]
    excused = float(proof((-1000, 0)).findings[-1].split("rounding explains ")[1])
    assert excused <= 1.03 * (2e-14 * size + 8 * EPS * position)


DISC, SLIVER = cd.Ball(2), cd.Simplex([(0, 0), (1, 1 - 1e-9), (1, 1 + 1e-9)])


@pytest.mark.parametrize(
    ("factors", "point", "distance", "holds"),
    [
        ((DISC, DISC), (0, 0, 1 + 8 * EPS, 0), 8 * EPS, True),
        ((DISC, DISC, INTERVAL), (1 + 64 * EPS, 0, 1 + 64 * EPS, 0, 1), 2**0.5 * 64 * EPS, True),
        ((DISC, INTERVAL), (1 + 256 * EPS, 0, 0), 256 * EPS, False),
        ((DISC, INTERVAL), (0, 0, 1 + EPS), EPS, False),
        ((SLIVER, cd.Ball(1, (0,), 1e7)), (-1e-8, -1e-8, 0), 2**0.5 * 1e-8, False),
        ((cd.Ball(1, (0,), 1e7), DISC), (1e7 + 1e-6, 1 + 256 * EPS, 0), 1e-6, False),
    ],
)
def test_a_point_is_in_a_product_only_if_it_is_in_each_factor(
    monkeypatch, factors, point, distance, holds
):
    monkeypatch.setattr(membership, "measure_findings", lambda *given: [])
    space = cd.Polynomials(cd.Product(*factors), 0)
    proof = cd.prove(
        by_hand(template("quadrature"), space, [np.zeros(len(point)), point], [0.5] * 2)
    )
    assert proof.holds == holds
    words = proof.notes[0] if holds else proof.findings[0]
    assert words.startswith("1 of the points")
    assert float(re.search(r"at most (\S+) \(row 1", words)[1]) >= distance


def test_cells_that_overlap_in_a_saved_mesh_fail_in_any_domain_made_from_it():
    mesh = cd.Mesh._as_saved(SQUARE, [(0, 1, 2), (0, 2, 3), (0, 1, 3)])
    for domain in (mesh, cd.Product(mesh, INTERVAL), cd.Weighted(mesh, lambda x: 1.0)):
        design = by_hand(template("quadrature"), cd.Polynomials(domain, 0), [0.5] * domain.dim, [1])
        assert "overlap" in cd.prove(design).findings[0]


class Tilted(cd.Box):
    def rule(self, degree):
        points, weights = super().rule(degree + 1)[:2]
        return points, weights * (1 + points[:, 0] / 2)


class Halved(cd.Box):
    def contains(self, points):
        return super().contains(points) & (np.asarray(points)[:, 0] <= 0.9)


@pytest.mark.parametrize("kind", [Tilted, Halved])
def test_a_domain_with_another_measure_or_set_is_not_proved(kind):
    space = cd.Polynomials(kind([(-1, 1)]), 1)
    design = by_hand(template("quadrature"), space, [0], [1])
    # The floating-point check, which takes over, finds that the methods contradict each other.
    with pytest.raises(cd.InvalidInput, match=kind.__name__):
        cd.prove(design)


def test_a_point_that_is_not_in_a_finite_domain_fails():
    space = cd.Polynomials(cd.PointSet([-1.0, 1]), 1)
    for points in ([0, 0], [1, 0]):
        proof = cd.prove(by_hand(template("quadrature"), space, points, [0.5, 0.5]))
        assert not proof.holds and not proof.rigorous


def test_products_of_columns_bound_the_error_of_every_fourth_power():
    matrix, weights = REAL[:, :2], np.full(9, 1 / 9)
    angles = np.linspace(0, np.pi, 500)
    powers = (matrix @ [np.cos(angles), np.sin(angles)]) ** 4
    for change in (0.01 * np.ones(9), 0.01 * np.eye(9)[0], 0.01 * np.eye(9)[4]):
        design = by_hand(
            template("discretize", p=4), cd.Features(matrix), range(9), weights + change
        )
        worst = np.max(change @ powers / powers.mean(axis=0))
        # The documented bound: the error of the tensor squares, against (G + I) / 2.
        squares = np.array([np.kron(row, row) for row in 3 * np.linalg.qr(matrix)[0]])
        error, gram = (squares.T * change) @ squares, squares.T @ squares / 9
        bound = np.linalg.eigvals(np.linalg.solve((gram + np.eye(4)) / 2, error)).real.max()
        assert worst <= cd.prove(design).residual == pytest.approx(bound)
    signs = cd.Features(np.array([[1.0], [-1]]))
    design = by_hand(template("discretize", p=4), signs, [0, 1], [0.75, 0.5])
    assert 0.25 <= cd.prove(design).residual <= 0.2501


@cache
def compressed(masses):
    return cd.compress(np.arange(4.0)[:, None], masses)


@pytest.mark.parametrize("masses", [None, (1.0, 3, 0, 2)])
@pytest.mark.parametrize("column", [[-5, 1, 2, 7], [-5j, 1j, 2j, 7j], [-7, -1, 2, -5]], ids=str)
def test_the_residual_of_a_compression_is_its_worst_relative_error(column, masses):
    given = fractions(masses or [0.25] * 4)
    values = fractions(np.real(column) + np.imag(column))
    for shares in ([0.1, 0.9], [0.9, 0.1], [0.6, 0.9]):
        weights = float(sum(given)) * np.array(shares)
        space = cd.Features(np.array(column)[:, None] * 1.0)
        proof = cd.prove(by_hand(compressed(masses), space, [0, 3], weights))
        moment = abs(fractions(weights) @ values[[0, 3]] - given @ values) / (given @ abs(values))
        truth = max(moment, abs(sum(fractions(weights)) / sum(given) - 1))
        assert not proof.holds and truth <= proof.residual <= truth * (1 + 1e-9)


def test_the_residual_of_a_compression_is_rounded_up():
    space = cd.Features(np.array([[1], [2.0**-300], [0], [0]]))
    assert cd.prove(by_hand(compressed(None), space, [0, 2], [0.125, 0.875])).residual > 0.5


def test_every_block_of_rows_counts(monkeypatch):
    space = cd.Features(np.array([[5.0], [1], [1], [1]]))
    designs = [compressed(None), template("quadrature"), template("discretize")]
    for module in (feature_span, residuals):
        monkeypatch.setattr(module, "BLOCK_ENTRIES", 1)
    for design, truth in zip(designs, [1 / 2, 7**-0.5, 6 / 7], strict=True):
        assert cd.prove(by_hand(design, space, [3], [1])).residual == pytest.approx(truth)
    monkeypatch.setattr(span, "timed_blocks", partial(balls.timed_blocks, entries=1))
    for design, truth in zip(designs[1:], [7**-0.5, 6 / 7], strict=True):
        proof = cd.prove(by_hand(design, space, [0, 3], [0.5, 0.5]))
        assert proof.residual == pytest.approx(truth)


def test_a_compression_fails_on_a_zero_moment_or_on_too_many_atoms():
    design = compressed((1.0, 3, 0, 2))
    proof = cd.prove(by_hand(design, cd.Features(np.eye(4)[:, [2]]), [2], [6]))
    assert not proof.holds and proof.residual == math.inf
    proof = cd.prove(by_hand(design, design.space, [0, 1, 3], [1, 3, 2]))
    assert not proof.holds and proof.residual < 1e-30


@cache
def subsampled(has_source):
    space = cd.Features(np.repeat(np.eye(2), 3, axis=0))
    source = by_hand(template("discretize"), space, [0, 1, 2, 3, 4], [1, 0.5, 0.5, 1, 1])
    return cd.subsample(source if has_source else space, oversampling=2)


@pytest.mark.parametrize("has_source", [False, True])
def test_frame_bounds_decide_the_verdict_of_a_subsample(has_source):
    design, limit = subsampled(has_source), (1 + 2**0.5) ** 4
    for ratio in (limit * (1 - 1e-9), limit * (1 + 1e-9), -2, math.inf):
        weights = [1 / (1 + ratio), 1 - 1 / (1 + ratio)]
        proof = cd.prove(by_hand(design, design.space, [0, 3], weights))
        assert proof.rigorous and proof.holds == (0 < ratio < limit)
        assert 2 * weights[0] - 1e-12 <= proof.frame_bounds[0] <= 2 * weights[0]
        assert 2 * weights[1] <= proof.frame_bounds[1] <= 2 * weights[1] + 1e-12


def test_a_subsample_fails_with_too_many_points_or_a_stranger():
    design = subsampled(True)
    for rows, finding in [([0, 1, 2, 3, 4], "more than"), ([0, 5], "not in the design")]:
        proof = cd.prove(by_hand(design, design.space, rows, [1 / len(rows)] * len(rows)))
        assert not proof.holds and finding in proof.findings[0]


@pytest.mark.parametrize("has_source", [False, True])
def test_a_point_without_mass_is_a_stranger_to_a_subsample(has_source):
    levels, masses = [-1, 0, 1, 2], [0.25, 0.5, 0.25, 0]
    space = cd.Polynomials(cd.PointSet(levels, masses), 1)
    source = by_hand(template("discretize"), space, levels, masses) if has_source else space
    design = cd.subsample(source, oversampling=4)
    for last in (1, 2):
        proof = cd.prove(by_hand(design, space, [-1, last], [0.6, 0.4]))
        assert (proof.holds, proof.rigorous) == (last == 1, True)


def test_a_continuous_domain_is_no_source_of_a_subsample():
    with pytest.raises(cd.InvalidInput, match="finite domain"):
        cd.prove(by_hand(subsampled(False), LINES, [-1, 1], [0.5, 0.5]))


@pytest.mark.parametrize(
    ("space", "domain", "points"),
    [
        (lambda: cd.Features(np.eye(2)), cd.PointSet([0, 1], [1, 3]), [0, 1]),
        (lambda: cd.Features(np.eye(2)), cd.Features([[1.0]]).domain, [0, 0]),
        (lambda: cd.Trigonometric([0, 1]), cd.Box([(0, 0.5)]), [0, 0.5]),
        (lambda: cd.Polynomials(INTERVAL, 1), cd.Box([(-1, 2)]), [-1, 1]),
    ],
)
def test_a_space_whose_domain_was_replaced_is_not_proved(space, domain, points):
    space = space()
    space.domain = domain
    proof = cd.prove(by_hand(template("quadrature"), space, points, [0.5, 0.5]))
    assert not proof.rigorous and "was replaced" in proof.notes[-1]


def test_an_exact_compression_has_no_residual():
    design = compressed((1.0, 3, 0, 2))
    proof = cd.prove(by_hand(design, cd.Features(np.ones((4, 1))), [0], [6]))
    assert proof.holds and proof.residual == 0
