"""Past a thousand moments the default is a lattice or Gauss-Newton, and not a vertex."""

import itertools

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.solvers.moments import past_reach
from tests.oracles.integrals import box_mean, monomial_error, simplex_mean, sphere_mean
from tests.oracles.torus import mz_error

CUBE = [(-1, 1)] * 5


@pytest.fixture
def lowered(monkeypatch):
    """Small problems take the route of large ones."""
    for name in (
        "_SLOW_VERTEX",
        "_QUICKER_VERTEX",
        "_ELIMINATION_REACH",
        "_EQUAL_ELIMINATION_REACH",
    ):
        monkeypatch.setattr(past_reach, name, 0)


def stages(design):
    return [stage.name for stage in design.trace]


def frequencies(count, dim, reach):
    return np.random.default_rng(0).integers(-reach, reach + 1, (count, dim))


def assert_exact(rule, mean, degree):
    assert rule.weights.min() > 0
    assert monomial_error(mean, degree, rule.points, rule.weights) < 1e-13


def test_a_lattice_that_rounds_well_replaces_the_vertex():
    rows = frequencies(40, 4, 10**9)
    design = cd.discretize(cd.Trigonometric(rows))
    assert stages(design) == ["dyadic lattice search", "certificate"]
    assert len(design) <= 256
    assert mz_error(rows, design.points, design.weights) < 1e-13


def test_products_past_the_limit_on_moments_are_not_refused():
    rows = frequencies(145, 6, 10**6)
    design = cd.discretize(cd.Trigonometric(rows))
    # The size is a power of two, so these phases are exact.
    values = np.exp(2j * np.pi * (design.points @ rows.T % 1))
    assert np.linalg.norm((values.T * design.weights) @ values.conj() - np.eye(145), 2) < 1e-13
    with cd.limits(moments=19_000), pytest.raises(cd.TooLarge, match="moments=19,000"):
        cd.discretize(cd.Trigonometric(rows))


def test_functions_with_too_many_products_need_only_their_gram_matrix(lowered, monkeypatch):
    rows = frequencies(12, 3, 9)
    space = cd.Functions(cd.Torus(3), lambda x: np.exp(2j * np.pi * x @ rows.T), gram=np.eye(12))
    monkeypatch.setattr(past_reach, "DEFAULT_LIMITS", {"moments": 100})
    with cd.limits(moments=100):
        design = cd.discretize(space)
    assert stages(design) == ["gauss-newton", "certificate"]
    assert len(design) < 70
    assert mz_error(rows, design.points, design.weights) < 1e-10


def test_a_rule_of_a_thousand_moments_has_a_fraction_of_the_points_of_a_vertex():
    rule = cd.quadrature(cd.Polynomials(cd.Box([(-1, 1)] * 8), 5))
    assert stages(rule) == ["gauss-newton", "certificate"]
    assert len(rule) < 1287 / 6
    for count in range(6):
        for axes in itertools.combinations_with_replacement(range(8), count):
            mean = box_mean([(-1, 1)] * 8)(np.bincount(axes, minlength=8).tolist())
            assert abs(rule.weights @ rule.points[:, axes].prod(axis=1) - mean) < 1e-13


@pytest.mark.parametrize("options", [{"solver": "nnls"}, {"refine": False}, {"candidates": 3000}])
def test_a_choice_of_solver_or_points_is_kept(lowered, options):
    rule = cd.quadrature(cd.Polynomials(cd.Simplex(6), 2), **options)
    assert "gauss-newton" not in stages(rule)


@pytest.mark.parametrize("equal_weights", [False, True])
def test_points_stay_inside_a_domain_with_corners(lowered, equal_weights):
    rule = cd.quadrature(cd.Polynomials(cd.Simplex(5), 4), equal_weights=equal_weights)
    assert stages(rule)[0] == "gauss-newton"
    assert rule.points.min() > 0
    assert rule.points.sum(axis=1).max() < 1
    assert (np.ptp(rule.weights) == 0) == equal_weights
    assert_exact(rule, simplex_mean, 4)


def test_fewest_goes_on_from_the_first_rule(lowered):
    space = cd.Polynomials(cd.Box(CUBE), 4)
    first, fewest = cd.quadrature(space), cd.quadrature(space, size="fewest")
    assert len(fewest) < 0.8 * len(first)
    assert "too large" not in [stage.status for stage in fewest.trace]
    assert_exact(fewest, box_mean(CUBE), 4)


@pytest.mark.parametrize("size", [None, 125])
def test_a_spherical_design_has_few_spare_points_or_just_the_size_asked_for(lowered, size):
    design = cd.quadrature(cd.Polynomials(cd.Sphere(2), 14), equal_weights=True, size=size)
    assert len(design) == size if size else len(design) <= 1.08 * 15**2 / 2
    assert np.ptp(design.weights) == 0
    assert_exact(design, sphere_mean, 14)


def test_a_seed_fixes_the_rule(lowered):
    space = cd.Polynomials(cd.Simplex(6), 2)
    first, again, other = (cd.quadrature(space, seed=seed).points for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_time_limit_ends_the_iteration_with_the_nearest_rule(lowered, monkeypatch):
    # A clock that ticks at each reading, so that the test does not depend on the machine.
    ticks = itertools.count()
    monkeypatch.setattr("time.perf_counter", lambda: float(next(ticks)))
    with pytest.raises(cd.NotCertified, match="time_limit") as caught:
        cd.quadrature(cd.Polynomials(cd.Simplex(6), 4), time_limit=40)
    assert next(ticks) < 55
    first = caught.value.design.trace[0]
    assert (first.name, first.status) == ("gauss-newton", "time limit")
    assert first.iterations > 0


def test_progress_shows_the_residual(lowered, monkeypatch):
    notes = []
    monkeypatch.setattr("cvxdesign.core.progress.Progress.step", lambda _, note: notes.append(note))
    rule = cd.quadrature(cd.Polynomials(cd.Simplex(6), 2))
    assert sum("residual" in note for note in notes) == rule.trace[0].iterations > 0


def test_the_vertex_follows_where_points_cannot_be_moved_to_exactness(lowered):
    def steps(x):
        return np.floor(12 * x[:, :1]) == np.arange(12)

    means = np.arange(1, 13) ** 2 / 650
    rule = cd.quadrature(cd.Functions(cd.Box([(0, 0.999)] * 3), steps, means=means))
    assert rule.trace[0].status == "stalled"
    assert np.allclose(rule.weights @ steps(rule.points), means, rtol=0, atol=1e-10)


def test_a_recovery_is_no_worse_than_with_a_vertex_unless_few_points_are_asked_for(lowered):
    kernel = cd.KorobovKernel(6, 2)
    found, vertex = (cd.recovery(kernel, 25, solver=solver) for solver in ("auto", "nnls"))
    assert "lattice search" in stages(found)
    assert np.ptp(found.weights) == 0
    assert found.certificate.worst_case <= vertex.certificate.worst_case
    assert len(cd.recovery(kernel, 25, size=60)) <= 60 < len(found)


def test_independent_products_of_your_own_functions_are_never_listed(monkeypatch):
    rows = np.random.default_rng(0).uniform(-5, 5, (33, 6))
    gram = np.sinc(2 * (rows[:, None] - rows)).prod(axis=2)

    def waves(x):
        return np.exp(2j * np.pi * (x @ rows.T))

    monkeypatch.delattr("cvxdesign.spaces.given.GivenMoments")
    space = cd.Functions(cd.Box([(-1, 1)] * 6), waves, gram=gram)
    design = cd.discretize(space)
    values = waves(design.points)
    assert len(design) < design.certificate.support_bound / 4
    assert np.abs((values.T * design.weights) @ values.conj() - gram).max() < 1e-12
    with pytest.raises(cd.InvalidInput, match="gram"):
        cd.discretize(cd.Functions(space.domain, waves, means=np.sinc(2 * rows).prod(axis=1)))


def test_dependent_products_of_your_own_functions_still_give_a_vertex():
    rows = np.array(list(itertools.product(range(6), repeat=2)))
    space = cd.Functions(cd.Torus(2), lambda x: np.exp(2j * np.pi * x @ rows.T), gram=np.eye(36))
    design = cd.discretize(space)
    assert len(design) <= design.certificate.support_bound == 11**2
    assert mz_error(rows, design.points, design.weights) < 1e-10
