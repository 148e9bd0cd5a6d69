"""Groups are guessed from the domain, and used only where they keep the equations."""

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.domains.group import Group, generate
from cvxdesign.domains.measure import measure_of
from cvxdesign.domains.subgroups import polytope_reflections
from cvxdesign.domains.symmetry import frequency_groups
from cvxdesign.solvers.elimination.equations import OrbitEquations
from tests.domains.catalogue import ELL


def groups_of(domain):
    return {group.name: group for group in measure_of(domain).groups()}


def invariant_count(space, name):
    rng = np.random.default_rng(0)
    whole = OrbitEquations.for_search(space.orthonormal().moments(), None, equal_weights=False)
    reduced = whole.invariant(groups_of(space.domain)[name], lambda n: space.domain.sample(n, rng))
    return reduced and reduced.count


@pytest.mark.parametrize(
    ("domain", "name", "sizes"),
    [
        (cd.Box([(0, 1), (2, 7)]), "square", {1, 4, 8}),
        (cd.Simplex([(0, 0), (5, 1), (2, 2)]), "permutations of 3", {1, 3, 6}),
        (cd.Simplex(3), "permutations of 4", {1, 4, 12, 24}),
        (cd.Ball(3), "octahedral", {1, 6, 8, 12, 24}),
        (cd.Ball(3), "icosahedral", {1, 12, 20, 30, 60}),
    ],
)
def test_orbits_have_the_classical_sizes_and_stay_inside(domain, name, sizes):
    group = groups_of(domain)[name]
    assert sizes <= set(group.sizes)
    strata = np.arange(len(group.sizes))
    points = group.snap(domain.sample(len(strata), np.random.default_rng(0)), strata)
    orbits = group.expand(points, strata)
    assert len(np.unique(orbits.round(9) + 0.0, axis=0)) == group.sizes.sum()
    assert domain.contains(orbits).all()


def test_a_polygon_has_only_its_own_symmetries():
    assert set(groups_of(cd.Polygon(ELL))) == {"diagonal mirror"}
    assert not groups_of(cd.Polygon([(0, 0), (3, 0), (4, 2), (1, 3), (0, 1)]))


def test_frequencies_have_only_their_own_symmetries():
    names = {group.name for group in frequency_groups(np.array([(1, 2), (2, 1)]))}
    assert names == {"central", "diagonal mirror", "antidiagonal mirror"}


def test_invariants_are_as_many_as_moliens_series_says():
    # Icosahedral harmonics exist in degrees 0, 6, 10, 12 and 15.
    assert invariant_count(cd.Polynomials(cd.Sphere(2), 15), "icosahedral") == 5
    # Polynomials in invariants of degrees 2 and 3.
    assert invariant_count(cd.Polynomials(cd.Simplex(2), 6), "permutations of 3") == 7


def test_a_symmetry_of_the_domain_but_not_of_the_space_is_refused():
    space = cd.Functions(cd.Box([(-1, 1)] * 2), lambda x: np.exp(x[:, :1] * [1, 2, 3]))
    assert invariant_count(space, "x mirror") is None
    assert invariant_count(space, "y mirror") == 4


@pytest.mark.parametrize(
    ("dim", "orders"),
    [
        (2, {"cube": 8, "{3}": 6}),
        (3, {"{3, 3}": 24, "{5, 3}": 120}),
        (4, {"cube": 384, "{3, 4, 3}": 1152}),
    ],
)
def test_reflections_generate_the_groups_of_the_regular_polytopes(dim, orders):
    reflections = polytope_reflections(dim)
    assert {name: len(generate(reflections[name])) for name in orders} == orders


def test_a_box_gets_subgroups_of_its_own_symmetries_only():
    box, rng = cd.Box([(0, 1), (2, 7), (-1, 1), (0, 3)]), np.random.default_rng(0)
    groups = groups_of(box)
    assert max(group.order for group in groups.values()) >= 48
    for group in groups.values():
        assert box.contains(np.concatenate(group.images(box.sample(20, rng)))).all()


def test_strata_include_what_only_several_elements_fix():
    # Of the even changes of sign in five coordinates, no one element fixes just a plane.
    signs = [np.diag(np.roll([-1.0, -1, 1, 1, 1], shift)) for shift in range(4)]
    group = Group("even signs", generate(signs), np.zeros(5), np.eye(5))
    dimensions = np.trace(group.projectors, axis1=1, axis2=2).round()
    assert set(group.sizes[dimensions == 2]) == {4} and np.sum(dimensions == 2) == 10


@pytest.mark.parametrize(
    ("domain", "name"),
    [
        (cd.Simplex([(0, 0, 0), (5, 1, 0), (2, 2, 0), (1, 0, 3)]), "permutations of 4"),
        (cd.Box([(0, 1), (2, 7), (0, 1)]), "central cyclic"),
        (cd.Ball(3), "icosahedral"),
    ],
)
def test_sums_of_monomials_have_the_values_and_slopes_of_the_invariants(domain, name):
    rng = np.random.default_rng(0)
    whole = OrbitEquations.for_search(
        cd.Polynomials(domain, 7).moments(), None, equal_weights=False
    )
    group = groups_of(domain)[name]
    plain = whole.invariant(group, lambda n: domain.sample(n, rng))
    quick = plain.quickened(lambda n: domain.sample(n, rng))
    assert quick.sums is not None and group.invariants(7).sum() == plain.count
    strata = np.arange(len(group.sizes))  # on mirrors and axes, coordinates vanish
    points = group.snap(domain.sample(len(strata), rng), strata)
    assert np.abs(quick.jet(points) - plain.jet(points)).max() < 1e-7


def test_functions_that_are_no_polynomials_keep_their_own_values():
    square, rng = cd.Box([(-1, 1)] * 2), np.random.default_rng(0)
    space = cd.Functions(square, lambda x: np.cos(x[:, :1] * np.arange(0, 40, 3)))
    whole = OrbitEquations.for_search(space.orthonormal().moments(), None, equal_weights=False)
    plain = whole.invariant(groups_of(square)["two mirrors"], lambda n: square.sample(n, rng))
    assert plain.quickened(lambda n: square.sample(n, rng)).sums is None
