"""Mass on a face, in a corner, at a centre or in a far tail is integrated or refused, not lost."""

import numpy as np
import pytest
from scipy import stats

import cvxdesign as cd

NORMAL = cd.Distribution(stats.multivariate_normal([0, 0]))


def cube(dim):
    return cd.Box([(0, 1)] * dim)


class OwnCube(cd.Domain):
    """It has no candidates, so nothing tells where its boundary is."""

    volume = 1.0

    def __init__(self, dim):
        self.dim = dim

    def contains(self, points):
        return (np.abs(np.asarray(points) - 0.5) <= 0.5).all(axis=1)

    def sample(self, count, rng):
        return rng.random((count, self.dim))

    def rule(self, degree):
        return cube(self.dim).rule(degree)


def layer(x):
    return 1e7 * np.exp(-1e7 * x[:, 0]) * (1 + x[:, -1])


def corner(x):
    return (x[:, :2] > 0.997).all(axis=1) / 0.003**2


HIDDEN = {
    "layer": (cube(2), layer),
    "layer in six": (cube(6), layer),
    "corner": (cube(2), corner),
    "edge": (cube(3), corner),
    "hinge": (cube(6), lambda x: x[:, 1] * np.maximum(x[:, 0] - 0.999, 0)),
    "centre": (cd.Box([(-1, 1)] * 2), lambda x: 1e8 * np.exp(-1e8 * (x**2).sum(axis=1))),
    "pole": (cd.Sphere(2), lambda x: 1e6 * (x[:, 2] > 1 - 2e-6)),
    "rim": (cd.Product(cube(1), cd.Sphere(1)), lambda x: layer(x) * (1 + x[:, 1])),
    "tail": (NORMAL, lambda x: 1e9 * (x.sum(axis=1) > 8.5)),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_density_with_mass_that_rules_miss_is_refused(name):
    domain, feature = HIDDEN[name]
    with pytest.raises(cd.InvalidInput, match="must be smooth"):
        cd.Weighted(domain, lambda x: 1 + feature(x))


@pytest.mark.parametrize(
    ("domain", "variance"), [(cube(3), 3 / 12), (cd.Sphere(2), 1), (cd.Ball(2), 0.5), (NORMAL, 2)]
)
def test_a_smooth_density_that_couples_coordinates_is_kept(domain, variance):
    centre = 1.5 if isinstance(domain, cd.Box) else 0
    weighted = cd.Weighted(domain, lambda x: 1 + (x.sum(axis=1) - centre) ** 2)
    assert weighted.volume == pytest.approx(domain.volume * (1 + variance), rel=1e-13)


@pytest.mark.parametrize(("dim", "feature"), [(1, layer), (3, layer), (3, corner)])
def test_a_users_domain_is_probed_on_its_boundary(dim, feature):
    space = cd.Functions(OwnCube(dim), lambda x: x[:, -1] + feature(x))
    assert not cd.quadrature(space, strict=False).certificate.holds


def test_a_rare_and_remote_part_of_a_mixture_is_not_dropped():
    class Mixture(stats.rv_continuous):
        def _pdf(self, x):
            return (1 - 1e-10) * stats.norm.pdf(x) + 1e-10 * stats.norm.pdf(x, 1e4)

        def _cdf(self, x):
            return (1 - 1e-10) * stats.norm.cdf(x) + 1e-10 * stats.norm.cdf(x, 1e4)

    with pytest.raises(cd.InvalidInput, match="1e-10 lies beyond"):
        cd.Distribution(Mixture()())
