"""Designs on continuous domains, judged on dense samples that the library never saw."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxdesign as cd
from tests.oracles import criteria


class Disc(cd.Domain):
    """A user's domain, with only the methods that are required."""

    dim, volume = 2, np.pi

    def contains(self, points):
        return np.sum(points**2, axis=1) <= 1

    def sample(self, count, rng):
        angles = 2 * np.pi * rng.random(count)
        return np.sqrt(rng.random((count, 1))) * np.column_stack([np.cos(angles), np.sin(angles)])


SPACES = {
    "ball": lambda: cd.Polynomials(cd.Ball(3), 2),
    "sphere": lambda: cd.Polynomials(cd.Sphere(2), 2),
    "bent polygon": lambda: cd.Polynomials(
        cd.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]), 3
    ),
    "far thin box": lambda: cd.Polynomials(cd.Box([(1e6, 1e6 + 1), (0, 1e-3)]), 3),
    "trigonometric": lambda: cd.Trigonometric([0, 1, 5]),
    "on a torus": lambda: cd.Functions(
        cd.Torus(1), lambda x: np.hstack([np.exp(np.sin(2 * np.pi * x)), np.sin(4 * np.pi * x + 1)])
    ),
    "on a sphere": lambda: cd.Functions(cd.Sphere(2), lambda x: np.exp(x * [1, 2, 3])),
    "complex": lambda: cd.Functions(
        cd.Box([(-1, 1)]), lambda x: np.hstack([np.exp(2j * x), 1 + x, x**2 + 1j])
    ),
    "kink": lambda: cd.Functions(cd.Box([(-1, 1)]), lambda x: np.hstack([x**0, x, abs(x - 0.3)])),
}


@pytest.mark.parametrize("name", SPACES)
def test_no_point_of_the_domain_has_a_variance_above_n(name):
    space = SPACES[name]()
    design = cd.optimal_design(space)
    matrix = criteria.information(space(design.points), design.weights)
    sample = space.domain.sample(20_000, np.random.default_rng(5))
    assert criteria.variances(space(sample), matrix).max() <= space.dimension * (1 + 1e-9)
    assert design.certificate.efficiency >= 1 - 1e-9


@pytest.mark.parametrize("shape", [cd.Simplex, cd.Polygon])
def test_a_slanted_edge_far_from_the_origin_is_certified_as_finely_as_floats_lie(shape):
    corners = np.array([[0, 0], [0.8, 0.6], [-0.375, 1]])
    near, far = (cd.optimal_design(cd.Polynomials(shape(corners + at), 2)) for at in (0, 1e8))
    assert far.certificate.value == pytest.approx(near.certificate.value, abs=1e-5)
    assert near.certificate.tol == 1e-9 < far.certificate.tol < 1e-5


def test_detail_at_one_end_of_a_long_interval_is_found():
    def decays(t, p):
        return p[0] * np.exp(-p[2] * t[:, 0]) + p[1] * np.exp(-p[3] * t[:, 0])

    short, long = (
        cd.optimal_design(cd.Nonlinear(cd.Box([(0, end)]), decays, [1, 1, 10, 0.2]))
        for end in (20, 1e5)
    )
    assert_allclose(long.points, short.points, atol=1e-4)


def test_many_functions_are_thinned_to_the_dimension_of_their_products():
    frequencies = np.arange(-15, 16)
    design = cd.optimal_design(cd.Trigonometric(frequencies))
    waves = np.exp(2j * np.pi * design.points * frequencies)
    assert len(design) <= 61
    assert_allclose(criteria.information(waves, design.weights), np.eye(31), atol=1e-8)


@pytest.mark.parametrize("domain", [cd.Ball(2), Disc()], ids=["built in", "a user's own"])
def test_a_quadratic_on_a_disc_uses_the_centre_and_the_rim(domain):
    design = cd.optimal_design(cd.Functions(domain, criteria.monomials(2, 2)))
    radii = np.linalg.norm(design.points, axis=1)
    assert_allclose(radii, radii > 0.5, atol=1e-6)
    assert design.weights[radii < 0.5] == pytest.approx([1 / 6])


def test_a_cubic_on_a_tetrahedron_reaches_points_on_edges_and_faces():
    design = cd.optimal_design(cd.Polynomials(cd.Simplex(np.eye(4)), 3))
    levels = [0, (1 - 5**-0.5) / 2, 1 / 3, (1 + 5**-0.5) / 2, 1]
    assert len(design) == 20
    assert np.abs(design.points[..., None] - levels).min(axis=2).max() < 1e-7


@pytest.mark.parametrize("letter", "DAIcE")
def test_refinement_of_a_coarse_grid_improves_on_it_and_matches_a_fine_one(letter):
    space = cd.Functions(cd.Box([(0, 2)]), criteria.monomials(1, 3))
    asked = {"criterion": letter, "c": [0, 1, 0, 1] if letter == "c" else None}
    coarse, refined, fine = (
        cd.optimal_design(space, **asked, **options).certificate
        for options in (
            {"candidates": np.linspace(0, 2, 6)},
            {"candidates": np.linspace(0, 2, 6), "refine": True},
            {"candidates": np.linspace(0, 2, 2001)},
        )
    )
    assert (coarse.scope, refined.scope) == ("candidates", "search")
    assert criteria.efficiency(letter, coarse.value, refined.value, 4) < 0.999
    assert 1 - 1e-5 < criteria.efficiency(letter, fine.value, refined.value, 4) <= 1 + 1e-12


def test_the_largest_variance_with_existing_runs_is_taken_over_the_domain():
    space, made = cd.Functions(cd.Box([(-1, 1)]), criteria.monomials(1, 3)), np.array([0.1, 0.2, 1])
    design = cd.optimal_design(space, criterion="G", existing=made)
    matrix = criteria.information(space(design.points), design.weights / 2)
    matrix += criteria.information(space(made), np.full(3, 1 / 6))
    largest = criteria.variances(space(np.linspace(-1, 1, 20_001)), matrix).max()
    assert design.certificate.value == pytest.approx(largest, rel=1e-7)
    assert len(design) <= 4


def test_the_same_seed_gives_the_same_design():
    first, second = (cd.optimal_design(cd.Polynomials(cd.Ball(2), 2), seed=3) for _ in range(2))
    assert first.points.tolist() == second.points.tolist()


def test_a_peak_between_the_points_of_the_cover_is_found():
    rng = np.random.default_rng(22)
    waves = rng.standard_normal((4, 7)) * rng.choice([2, 5])
    shifts = 6 * rng.random(7)
    space = cd.Functions(cd.Box([(0, 1)] * 4), lambda x: np.cos(x @ waves + shifts))
    design = cd.optimal_design(space)
    rows = np.cos(design.points @ waves + shifts)
    others = np.cos(rng.uniform(-0.3, 1.3, (200_000, 4)).clip(0, 1) @ waves + shifts)
    variances = np.sum(others @ np.linalg.inv((rows.T * design.weights) @ rows) * others, axis=1)
    assert variances.max() <= 7 + 1e-7


def test_indices_are_the_domains_rows_even_for_a_draw_from_it(tmp_path):
    sites = np.random.default_rng(0).random((300, 2))
    design = cd.optimal_design(cd.Polynomials(cd.PointSet(sites), 1), candidates=60, upper=0.2)
    assert np.array_equal(sites[design.indices], design.points)
    design.save(tmp_path / "design.json")
    loaded = cd.load(tmp_path / "design.json")
    assert loaded.certificate.holds and np.array_equal(loaded.indices, design.indices)
