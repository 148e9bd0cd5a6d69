"""What every domain promises."""

import numpy as np
import pytest

from tests.domains.catalogue import CONTINUOUS, DOMAINS
from tests.oracles.integrals import monomial_error

every = pytest.mark.parametrize("name", DOMAINS)


@every
def test_volume_is_the_closed_form(name):
    assert DOMAINS[name].domain.volume == pytest.approx(DOMAINS[name].volume, rel=1e-14)


@every
@pytest.mark.parametrize("count", [1, 2, 7, 150])
def test_samples_and_candidates_lie_inside(name, count):
    domain, rng = DOMAINS[name].domain, np.random.default_rng(0)
    for points in (domain.sample(count, rng), domain.candidates(count, rng)):
        assert points.shape == (count, domain.dim)
        assert domain.contains(points).all()


@every
def test_points_outside_are_not_contained(name):
    domain = DOMAINS[name].domain
    assert not domain.contains([DOMAINS[name].outside, [1e308] * domain.dim]).any()


@every
def test_samples_follow_the_measure(name):
    points = DOMAINS[name].domain.sample(20_000, np.random.default_rng(0))
    assert monomial_error(DOMAINS[name].mean, 2, points, np.full(20_000, 1 / 20_000)) < 0.02


@every
@pytest.mark.parametrize("degree", [0, 1, 6, 7])
def test_the_reference_rule_integrates_every_monomial(name, degree):
    domain = DOMAINS[name].domain
    points, weights = domain.rule(degree)
    assert len(weights) == domain.rule_size(degree)
    assert weights.min() > 0
    assert domain.contains(points).all()
    assert monomial_error(DOMAINS[name].mean, degree, points, weights) < 1e-14


@pytest.mark.parametrize("name", CONTINUOUS)
def test_projection_lands_inside_and_leaves_the_inside_alone(name):
    domain, rng = DOMAINS[name].domain, np.random.default_rng(0)
    points = domain.sample(60, rng)
    assert np.allclose(domain.project(points), points, rtol=0, atol=1e-15)
    assert domain.contains(domain.project(points + rng.normal(size=points.shape))).all()


@pytest.mark.parametrize("name", CONTINUOUS)
def test_tangents_run_along_the_domain(name):
    domain, rng = DOMAINS[name].domain, np.random.default_rng(0)
    points = domain.sample(20, rng)
    tangents = domain.tangents(points)
    moved = points + 1e-7 * tangents.sum(axis=2)
    assert np.abs(domain.project(moved) - moved).max() < 1e-12
    assert (np.linalg.matrix_rank(tangents) == tangents.shape[2]).all()
