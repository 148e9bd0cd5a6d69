"""Proofs on distributions, products and sets of exponents, against moments in 100 digits."""

import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy import stats

import cvxdesign as cd
from tests.oracles import high_precision as oracle
from tests.oracles.high_precision import mp
from tests.proofs.by_hand import by_hand, template

TRIANGLE = [(0.1, 0.2), (2.3, 0.4), (0.9, 1.7)]
OUTLINE = [(0, 0), (3, 0.1), (3, 3), (0, 2)]
LEVELS = [2.0, 3.0, 7.0]


def shifted(moment, loc, scale):
    """The moments of loc + scale·t."""
    return lambda k: mp.fsum(
        math.comb(k, j) * mp.mpf(scale) ** j * mp.mpf(loc) ** (k - j) * moment(j)
        for j in range(k + 1)
    )


def normal(k):
    return 0 if k % 2 else mp.fac2(k - 1)


def correlated(a, b):
    """Those of (1 + 2s, −1 + 3s + 4t), for independent standard normal s and t."""
    return mp.fsum(
        math.comb(a, i) * 2**i * math.comb(b, j) * 3**j * normal(i + j) * rest(b - j)
        for rest in [shifted(normal, -1, 4)]
        for i, j in itertools.product(range(a + 1), range(b + 1))
    )


def weighed(values, masses):
    return lambda k: mp.fdot(masses, [mp.mpf(x) ** k for x in values]) / mp.fsum(masses)


def planar(ring):
    def moment(*powers):
        mean = oracle._outline_integral(ring, powers) / oracle._outline_integral(ring, (0, 0))
        return mp.mpf(mean.numerator) / mean.denominator

    return moment


def circle(a, b):
    return 0 if a % 2 or b % 2 else mp.fac2(a - 1) * mp.fac2(b - 1) / mp.fac2(a + b)


# Each factor with the means of the monomials in its own coordinates.
FACTORS = {
    "side": (lambda: cd.Box([(1, 4)]), shifted(lambda k: mp.mpf(1) / (k + 1), 1, 3)),
    "levels": (lambda: cd.PointSet(LEVELS, [1, 2, 4]), weighed(LEVELS, [1, 2, 4])),
    "triangle": (lambda: cd.Simplex(TRIANGLE), planar(TRIANGLE)),
    "polytope": (lambda: cd.Polytope(OUTLINE), planar(OUTLINE)),
    "circle": (lambda: cd.Sphere(1), circle),
    "normal": (lambda: cd.Distribution(stats.norm(3, 0.5)), shifted(normal, 3, 0.5)),
    "beta": (
        lambda: cd.Distribution(stats.beta(2, 3, loc=1, scale=4)),
        shifted(lambda k: mp.rf(2, k) / mp.rf(5, k), 1, 4),
    ),
    "lognormal": (
        lambda: cd.Distribution(stats.lognorm(0.25, loc=1, scale=3)),
        shifted(lambda k: mp.exp(mp.mpf(k * k) / 32), 1, 3),
    ),
    "binomial": (
        lambda: cd.Distribution(stats.binom(3, 0.25, loc=5)),
        weighed([5, 6, 7, 8], [27, 27, 9, 1]),
    ),
    "correlated": (
        lambda: cd.Distribution(stats.multivariate_normal([1, -1], [[4, 6], [6, 25]])),
        correlated,
    ),
}


@cache
def factor(name):
    return FACTORS[name][0]()


def domain_of(names):
    factors = list(map(factor, names.split()))
    return cd.Product(*factors) if len(factors) > 1 else factors[0]


def model_of(names, degree):
    """``degree`` is the total one, or one for each coordinate."""
    names = names.split()
    ends = np.cumsum([0] + [factor(name).dim for name in names]).tolist()

    def moment(powers):
        parts = zip(names, itertools.pairwise(ends), strict=True)
        return mp.fprod(FACTORS[name][1](*powers[a:b]) for name, (a, b) in parts)

    def keep(powers):
        is_reduced = "circle" not in names or powers[ends[names.index("circle")] + 1] < 2
        return is_reduced and np.less_equal(powers, degree).all()

    return oracle.polynomials(ends[-1], int(np.sum(degree)), moment, keep=keep)


@pytest.mark.parametrize(
    ("names", "degree"),
    [
        ("normal", 3),
        ("beta", 3),
        ("lognormal", 3),
        ("binomial", 2),
        ("correlated", 2),
        ("polytope", 2),
        ("side triangle levels", 1),
        ("beta levels", 2),
        ("side circle", 2),
        ("circle normal", 2),
        ("triangle", (2, 1)),
        ("levels triangle", (1, 0, 2)),
    ],
)
def test_a_residual_is_enclosed_tightly(names, degree):
    domain, model, rng = domain_of(names), model_of(names, degree), np.random.default_rng(0)
    points, weights = domain.sample(5, rng), rng.dirichlet(np.full(5, 5))
    space = cd.Polynomials(domain, degree)
    for verb, error in [("quadrature", model.quadrature), ("discretize", model.discretization)]:
        truth = error(points, weights)
        proof = cd.prove(by_hand(template(verb), space, points, weights))
        assert (proof.holds, proof.rigorous) == (False, True)
        # The model takes a point of the circle where it is, and the proof moves it by rounding.
        slack = 1e-13 if "circle" in names else 0
        assert truth - slack <= proof.residual <= truth * (1 + 1e-9)
        assert proof.claim == template(verb).certificate.claim


CORNERS = {"side": [[1], [4]], "beta": [[1], [5]], "levels": [[2], [7]], "binomial": [[5], [8]]}
CORNERS |= {"triangle": TRIANGLE, "polytope": OUTLINE}


@pytest.mark.parametrize("names", ["beta", "binomial", "polytope levels", "levels triangle side"])
def test_the_variance_of_a_linear_model_is_bounded_at_whichever_corner_it_peaks(names):
    space = cd.Polynomials(domain_of(names), 1)
    corners = np.array([np.hstack(c) for c in itertools.product(*map(CORNERS.get, names.split()))])
    rows = np.column_stack([np.ones(len(corners)), corners])
    for light in corners:
        # The weights grow with the distance from this corner.
        weights = 0.02 + (((corners - light) / np.ptp(corners, axis=0)) ** 2).sum(axis=1) ** 2
        weights /= weights.sum()
        variances = np.diag(rows @ np.linalg.solve((rows.T * weights) @ rows, rows.T))
        proof = cd.prove(by_hand(template("optimal_design"), space, corners, weights))
        assert proof.rigorous
        assert 0.999 <= proof.efficiency * variances.max() / space.dimension <= 1 + 1e-12


@pytest.mark.parametrize("light", [1, 3, 4])
def test_the_variance_is_bounded_between_the_corners_of_a_product(light):
    space = cd.Polynomials(domain_of("side levels"), (2, 2))
    points = list(itertools.product([1, 2.5, 4], LEVELS))
    weights = (99 - 98 * np.eye(9)[light]) / 793
    proof = cd.prove(by_hand(template("optimal_design"), space, points, weights))
    assert 0.99 <= proof.efficiency / (9 * weights[light]) <= 1 + 1e-15


@pytest.mark.parametrize("criterion", "AI")
@pytest.mark.parametrize("counts", [(1, 3), (2, 2), (3, 1)])
def test_whole_runs_have_their_mean_variance_rounded_up_and_their_efficiency_down(
    criterion, counts
):
    space, weights = cd.Features(np.diag([1.0, 3.0])), [Fraction(count, 4) for count in counts]
    design = cd.optimal_design(space, criterion=criterion, runs=4)
    costs = [Fraction(1), Fraction(1, 9)] if criterion == "A" else [Fraction(1, 2)] * 2
    best = Fraction(16, 9) if criterion == "A" else 2
    value = sum(cost / weight for cost, weight in zip(costs, weights, strict=True))
    proof = cd.prove(by_hand(design, space, [0, 1], weights))
    assert value <= proof.value <= value * (1 + 1e-15)
    assert best / value - 1e-3 <= proof.efficiency <= best / value


@pytest.mark.parametrize(
    ("verb", "space", "reason"),
    [
        ("quadrature", lambda: cd.Features(np.eye(2), means=[1, 0]), "were given"),
        ("optimal_design", lambda: cd.Features(np.arange(12.0).reshape(3, 2, 2)), "responses"),
        ("quadrature", lambda: cd.Polynomials(cd.Distribution(stats.t(5)), 3), "no mean"),
        ("quadrature", lambda: cd.Polynomials(cd.Distribution(stats.randint(0, 3)), 1), "black"),
        ("optimal_design", lambda: cd.Polynomials(domain_of("circle side"), 1), "a product with"),
        ("optimal_design", lambda: cd.Polynomials(domain_of("levels levels"), 1), "one table"),
    ],
)
def test_what_has_no_proof_is_not_called_proved(verb, space, reason):
    space = space()
    points = space.domain.sample(8, np.random.default_rng(0))
    proof = cd.prove(by_hand(template(verb), space, points, [1 / 8] * 8))
    assert not proof.rigorous and reason in proof.notes[-1]


@pytest.mark.parametrize("options", [{"criterion": "D", "of": [1]}, {"runs": 4, "gap": 0.01}])
def test_a_claim_that_says_more_than_a_proved_one_is_not_called_proved(options):
    space = cd.Features(np.vander([-1.0, 0, 1]))
    assert not cd.prove(cd.optimal_design(space, **options)).rigorous


def test_an_efficiency_on_an_unbounded_domain_is_not_proved():
    space = cd.Polynomials(factor("normal"), 1)
    assert not cd.prove(cd.optimal_design(space, candidates=[2.5, 3.5])).rigorous
