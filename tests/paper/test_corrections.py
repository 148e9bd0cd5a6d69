"""Each place where docs/paper.md departs from the paper."""

import itertools
import math

import numpy as np
import pytest

import cvxdesign as cd
from tests.oracles.lattices import separates, smallest_size
from tests.oracles.torus import EXPERIMENT_3, I3, mz_error


def ramp(points):
    return np.sqrt(3) * points


@pytest.mark.parametrize(("slope", "offset", "largest"), [(0, 1, 0.75), (-3, 2, 1)])
def test_the_appended_constant_must_be_made_orthogonal(slope, offset, largest):
    x = np.linspace(0, 1, 301)
    rows = np.column_stack([ramp(x), slope * x + offset])
    rows /= np.sqrt(np.mean(rows**2, axis=1, keepdims=True))
    design = cd.optimal_design(cd.Features(rows))
    information = (rows[design.indices].T * design.weights) @ rows[design.indices]
    assert np.linalg.det(information) == pytest.approx(largest)
    # By the equivalence theorem, no design does better.
    assert np.sum(rows @ np.linalg.inv(information) * rows, axis=1).max() == pytest.approx(2)


def test_the_determinant_method_is_exact_where_the_constant_is_not_orthogonal():
    design = cd.discretize(cd.Functions(cd.Box([(0, 1)]), ramp), method="logdet")
    assert design.weights @ ramp(design.points[:, 0]) ** 2 == pytest.approx(1, abs=1e-13)
    assert design.weights.sum() == pytest.approx(1, abs=1e-13)


def test_complex_products_outnumber_the_bound_for_even_p():
    frequencies = [k for (k,) in EXPERIMENT_3]
    products = {a + b - c - d for a, b, c, d in itertools.product(frequencies, repeat=4)}
    count = cd.Trigonometric(frequencies).power(2).product_moments().count
    assert count == len(products) == 2161 > 2 * math.comb(10 + 4 - 1, 4) == 1430


@pytest.mark.parametrize(("frequencies", "size"), [(EXPERIMENT_3, 70), (I3, 50)])
def test_fewer_than_91_points_are_exact(frequencies, size):
    design = cd.discretize(cd.Trigonometric(frequencies), size=size)
    assert len(design) <= size and design.weights.min() > 0
    assert mz_error(frequencies, design.points, design.weights) < 1e-13


def test_the_smallest_lattice_of_experiment_3_has_31_points():
    design = cd.lattice(cd.Trigonometric(EXPERIMENT_3))
    assert len(design) == 31 == smallest_size(EXPERIMENT_3, 1)
    assert 1e-10 < mz_error(EXPERIMENT_3, design.points, design.weights) < 1e-9


def test_the_smallest_lattice_of_i3_has_113_points_whatever_the_rank():
    design = cd.lattice(cd.Trigonometric(I3))
    assert len(design) == 113 == smallest_size(I3, 2)
    assert separates(I3, design.generators, design.orders)


def test_a_lattice_beats_the_table_of_experiment_2():
    frequencies = np.random.default_rng(0).integers(-100, 101, (20, 2))
    design = cd.lattice(cd.Trigonometric(frequencies))
    assert len(design) == smallest_size(frequencies, 2) < 192 / 4
    assert mz_error(frequencies, design.points, design.weights) < 1e-13


@pytest.mark.parametrize(("equal_weights", "size"), [(False, 48), (True, 56)])
def test_free_weights_beat_equal_ones_without_lattices(monkeypatch, equal_weights, size):
    search = "cvxdesign.solvers.elimination.search.smallest_lattice_rule"
    monkeypatch.setattr(search, lambda *_, **__: None)
    frequencies = np.random.default_rng(0).integers(-100, 101, (20, 7))
    design = cd.discretize(cd.Trigonometric(frequencies), size=size, equal_weights=equal_weights)
    assert len(design) == size and (np.ptp(design.weights) == 0) == equal_weights
    assert mz_error(frequencies, design.points, design.weights) < 1e-13


def test_i3_has_a_design_with_equal_weights_that_float64_holds_only_near_0():
    design = cd.discretize(cd.Trigonometric(I3), equal_weights=True)
    assert len(design) < 50 and (design.weights == 1 / len(design)).all()
    assert mz_error(I3, design.points, design.weights) < 1e-13
    assert design.points.max() < 2.5e-6
    assert mz_error(I3, design.points + 0.5, design.weights) > 1e-9


def test_monomials_on_the_sphere_need_every_coordinate():
    d, degree = 2, 3
    points = np.random.default_rng(0).standard_normal((100, d + 1))
    points /= np.linalg.norm(points, axis=1, keepdims=True)

    def rank(variables):
        powers = itertools.product(range(degree + 1), repeat=variables)
        columns = [np.prod(points[:, :variables] ** k, axis=1) for k in powers if sum(k) <= degree]
        return np.linalg.matrix_rank(columns)

    stated = math.comb(degree + d, d) + math.comb(degree + d - 1, d)
    assert rank(d) < rank(d + 1) == stated == cd.Polynomials(cd.Sphere(d), degree).dimension


@pytest.mark.parametrize("bound", [2, 5, 8, 12])
def test_two_frequencies_defeat_every_small_lattice_but_not_free_points(bound):
    frequencies = [(0,), (math.factorial(bound),)]
    space = cd.Trigonometric(frequencies)
    assert len(cd.lattice(space)) == smallest_size(frequencies, 1) > bound
    design = cd.discretize(space)
    assert len(design) <= 3 and mz_error(frequencies, design.points, design.weights) < 1e-13


def brownian_system(x, n):
    """The first n eigenfunctions of min(x, y), divided by the root of the paper's density."""
    rates = np.pi * (np.arange(n) + 0.5)
    eigenfunctions = np.sqrt(2) * np.sin(np.outer(x, rates))
    density = 0.5 + 0.5 * (x - eigenfunctions**2 @ rates**-2) / (0.5 - np.sum(rates**-2))
    return eigenfunctions / np.sqrt(density)[:, None]


@pytest.mark.parametrize("n", [1, 3])
def test_recovery_weights_are_a_probability_measure_divided_by_the_density(n):
    recovery = cd.recovery(cd.BrownianKernel(), n)
    system = brownian_system(recovery.points[:, 0], n)
    assert (system.T * recovery.weights) @ system == pytest.approx(np.eye(n), abs=1e-12)
    assert recovery.weights.sum() == pytest.approx(1, abs=1e-13)


def test_orthonormality_alone_does_not_give_the_recovery_weights_mass_one():
    assert 0.75 * brownian_system(np.ones(1), 1).item() ** 2 == pytest.approx(1)
