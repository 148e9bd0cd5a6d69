"""A subclass or a user's domain gets the answer for its own measure, or is refused."""

from types import MethodType

import numpy as np
import pytest
from scipy.special import roots_jacobi
from scipy.stats import qmc

import cvxdesign as cd
from cvxdesign.domains.jacobi_basis import JacobiBasis

LINE = [(-1, 1)]


def first(power):
    return lambda x: x[:, 0] ** power


def gauss(count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return nodes[:, None], weights


class Arcsine:
    def sample(self, count, rng):
        return np.cos(np.pi * rng.random((count, 1)))

    def rule(self, degree):
        nodes, weights = np.polynomial.chebyshev.chebgauss(degree // 2 + 1)
        return nodes[:, None], weights


def subclass(base, *arguments, **members):
    return type("Own", (base,), members)(*arguments)


def interval(**members):
    usual = {
        "dim": 1,
        "volume": 2.0,
        "contains": lambda self, x: np.abs(x[:, 0]) <= 1,
        "sample": lambda self, count, rng: rng.uniform(-1, 1, (count, 1)),
        "rule": lambda self, degree: gauss(degree // 2 + 1),
    }
    return subclass(cd.Domain, **usual | members)


@pytest.mark.parametrize("verb", [cd.quadrature, cd.discretize])
@pytest.mark.parametrize(
    ("base", "arguments"),
    [
        (cd.Box, [LINE]),
        (cd.Ball, [1]),
        (cd.Simplex, [[-1, 1]]),
        (cd.Mesh, [[-1, 0.3, 1], [(0, 1), (1, 2)]]),
    ],
)
def test_a_subclass_with_chebyshevs_measure_gets_its_moments(base, arguments, verb):
    design = verb(cd.Polynomials(type("Own", (Arcsine, base), {})(*arguments), 6))
    assert [design.mean(first(k)) for k in (2, 6)] == pytest.approx([1 / 2, 5 / 16], abs=1e-13)
    assert not cd.prove(design).rigorous
    assert not cd.verify(design.space, *gauss(7), claim="quadrature").holds


def test_methods_replaced_on_the_object_count_as_a_subclass(tmp_path):
    box = cd.Box(LINE)
    box.rule, box.sample = MethodType(Arcsine.rule, box), MethodType(Arcsine.sample, box)
    design = cd.quadrature(cd.Polynomials(box, 4))
    assert design.mean(first(2)) == pytest.approx(1 / 2) and not cd.prove(design).rigorous
    design.save(tmp_path / "own.json")
    with pytest.raises(cd.InvalidInput, match="supply"):
        cd.load(tmp_path / "own.json")
    assert cd.load(tmp_path / "own.json", space=design.space).certificate.holds


def test_an_inherited_symmetry_does_not_bind_a_lopsided_measure():
    def rule(self, degree):
        nodes, weights = roots_jacobi(degree // 2 + 1, 0, 2)
        return nodes[:, None], weights

    def sample(self, count, rng):
        return 2 * rng.beta(3, 1, (count, 1)) - 1

    domain = subclass(cd.Box, LINE, rule=rule, sample=sample)
    design = cd.quadrature(cd.Polynomials(domain, 5), size="fewest")
    assert np.sort(design.points[:, 0]) == pytest.approx(roots_jacobi(3, 0, 2)[0])


def test_the_mean_variance_is_taken_in_the_subclass_measure():
    design = cd.optimal_design(
        cd.Polynomials(type("Own", (Arcsine, cd.Box), {})(LINE), 2), criterion="I"
    )
    # Weights go as the norms of the Lagrange polynomials: 3/8 and 7/32 are their squares.
    roots = np.sqrt([7 / 32, 3 / 8, 7 / 32])
    order = np.argsort(design.points[:, 0])
    assert design.weights[order] == pytest.approx(roots / roots.sum(), abs=1e-4)


@pytest.mark.parametrize(
    "members",
    [
        {},
        {"__repr__": lambda self: "mine", "area": 3, "candidates": cd.Box.sample},
        {"sample": lambda self, count, rng: -rng.uniform(-1, 1, (count, 12))},
    ],
)
def test_a_subclass_that_keeps_the_measure_keeps_the_closed_forms(members):
    space = cd.Polynomials(subclass(cd.Box, LINE * 12, **members), 2)
    assert isinstance(space._basis, JacobiBasis)
    assert cd.quadrature(space).mean(first(2)) == pytest.approx(1 / 3)


def outside_a_hole(self, x):
    return cd.Box.contains(self, x) & (np.abs(x[:, 0] - 0.3) > 1e-3)


def trapezoids(count):
    return np.linspace(-1, 1, count + 1)[:, None], np.r_[1, np.full(count - 1, 2), 1]


def sobol(count):
    return 2 * qmc.Sobol(1, seed=0).random(count) - 1


def midpoints(count):
    return (2 * np.arange(count)[:, None] + 1) / count - 1, np.ones(count)


def with_negative_weight(self, degree):
    nodes, weights = gauss(degree // 2 + 1)
    return np.vstack([nodes, [[0.1], [0.1]]]), np.append(weights, [1, -1])


def other_weights(self, degree):
    return self.points, np.array([0.34, 0.33, 0.33])


FLAWED = {
    "rule alone": (subclass(cd.Box, LINE, rule=Arcsine.rule), "one measure"),
    "sample alone": (subclass(cd.Box, LINE, sample=Arcsine.sample), "one measure"),
    "hole": (subclass(cd.Box, LINE, contains=outside_a_hole), "must lie in the domain"),
    "finite": (subclass(cd.PointSet, [0, 1, 2], rule=other_weights), "points and weights"),
    "negative": (interval(rule=with_negative_weight), "negative weight -1"),
    "outside": (interval(rule=lambda s, d: (gauss(d + 1)[0] + 1, gauss(d + 1)[1])), "must lie in"),
    "unweighted": (interval(rule=lambda s, d: (gauss(d + 1)[0], np.ones(d + 1))), "one measure"),
    "short": (interval(rule=lambda s, d: (gauss(d + 2)[0], np.ones(1))), "a weight to each"),
    "nan": (interval(rule=lambda s, d: (gauss(2)[0], [1, np.nan])), "finite"),
    "nothing": (interval(rule=lambda s, d: None), r"\(points, weights\)"),
}
INEXACT = {
    "midpoints": (interval(rule=lambda s, d: midpoints(50 * d + 50)), "exact to that degree"),
    "fixed": (interval(rule=lambda s, d: midpoints(5000)), "same 5000 points"),
    "trapezoids": (interval(rule=lambda s, d: trapezoids(5000)), "same 5001 points"),
    "sample": (interval(rule=lambda s, d: (sobol(4096), np.ones(4096))), "same 4096 points"),
    "few and fixed": (interval(rule=lambda s, d: gauss(5)), "exact to"),
    "too few": (interval(rule=lambda s, d: gauss(d // 4 + 2)), "exact to"),
}


@pytest.mark.parametrize("verb", [cd.quadrature, cd.discretize])
@pytest.mark.parametrize("name", FLAWED | INEXACT)
def test_a_domain_that_contradicts_itself_is_refused(name, verb):
    domain, words = (FLAWED | INEXACT)[name]
    with pytest.raises(cd.InvalidInput, match=words):
        verb(cd.Polynomials(domain, 6))


@pytest.mark.parametrize("name", FLAWED)
def test_a_kernel_on_such_a_domain_is_refused(name):
    domain, words = FLAWED[name]
    with pytest.raises(cd.InvalidInput, match=words):
        cd.recovery(cd.Kernel(domain, lambda x, y: np.exp(-((x - y.T) ** 2))), 2)


@pytest.mark.parametrize("verb", [cd.quadrature, cd.discretize])
@pytest.mark.parametrize("beside", [[], [cd.Box(LINE)]])
def test_a_gauss_rule_that_ignores_the_degree_is_taken_as_given(verb, beside):
    domain = cd.Product(interval(rule=lambda s, d: gauss(20)), *beside)
    design = verb(cd.Polynomials(domain if beside else domain.factors[0], 4))
    assert design.mean(first(4)) == pytest.approx(1 / 5, abs=1e-14)
    assert "given, and not checked" in str(design.certificate)


def test_a_rule_that_grows_is_checked_and_needs_no_note():
    design = cd.quadrature(cd.Polynomials(interval(rule=lambda s, d: gauss(d // 2 + 1)), 4))
    assert design.certificate.notes == ()


def test_a_density_is_not_integrated_by_a_fixed_rule():
    base = interval(rule=lambda s, d: gauss(8))
    with pytest.raises(cd.InvalidInput, match="same 8 points"):
        cd.quadrature(cd.Polynomials(cd.Weighted(base, lambda x: np.exp(x[:, 0])), 4))


def test_a_rule_with_few_digits_shows_in_the_residual():
    domain = interval(rule=lambda s, d: tuple(part.round(10) for part in gauss(d // 2 + 1)))
    design = cd.quadrature(cd.Polynomials(domain, 6), strict=False)
    error = abs(design.mean(first(6)) - 1 / 7)
    assert not design.certificate.holds and error <= design.certificate.residual < 1e-7


def test_a_design_that_needs_no_integral_needs_no_consistent_measure():
    space = cd.Polynomials(FLAWED["hole"][0], 2)
    design = cd.optimal_design(space, candidates=[-1, -0.5, 0, 0.5, 1])
    assert np.sort(design.points[:, 0]).tolist() == [-1, 0, 1]


def test_a_set_that_outgrows_its_inherited_projection_is_refused():
    wider = subclass(cd.Box, LINE, contains=lambda self, x: np.abs(x[:, 0]) <= 1.2)
    with pytest.raises(cd.InvalidInput, match=r"Box\.project moves"):
        cd.optimal_design(cd.Polynomials(wider, 2))


def test_a_wrong_volume_draws_a_warning():
    with pytest.warns(cd.DesignWarning, match="volume is 3, but .* about 2"):
        cd.quadrature(cd.Polynomials(interval(volume=3.0), 2))
    with pytest.raises(cd.InvalidInput, match="volume must be"):
        cd.Polynomials(interval(volume=-2.0), 2)


def test_a_subclass_of_polynomials_is_judged_by_its_own_functions():
    def values(self, x):
        return cd.Polynomials.values(self, x) * np.exp(x)

    space = subclass(cd.Polynomials, cd.Box([(0, 1)]), 2, values=values)
    assert cd.quadrature(space).mean(lambda x: x[:, 0] * np.exp(x[:, 0])) == pytest.approx(1, 1e-10)
    assert cd.discretize(space).mean(lambda x: np.exp(2 * x[:, 0])) == pytest.approx(
        (np.e**2 - 1) / 2, 1e-10
    )
    same = cd.Functions(space.domain, space)
    assert cd.optimal_design(space).certificate.value == pytest.approx(
        cd.optimal_design(same).certificate.value
    )


def test_a_subclass_of_trigonometric_is_judged_by_its_own_functions():
    def values(self, x):
        return cd.Trigonometric.values(self, x / 2)

    halved = subclass(cd.Trigonometric, [0, 1, 2], values=values)
    assert cd.quadrature(halved).mean(halved)[1] == pytest.approx(2j / np.pi, 1e-10)
    moved = subclass(cd.Trigonometric, [0, 1, 2])
    assert len(cd.lattice(moved)) == 3
    moved.domain = cd.Box([(0, 0.5)])
    assert cd.quadrature(moved).mean(moved)[1] == pytest.approx(2j / np.pi, 1e-10)
    for space in (halved, moved):
        with pytest.raises(cd.InvalidInput, match="replaces the functions"):
            cd.lattice(space)


def test_numerical_integrals_use_the_subclass_measure():
    domain = type("Own", (Arcsine, cd.Box), {})(LINE)
    design = cd.quadrature(cd.Functions(domain, lambda x: np.exp(x * [0, 1])))
    assert design.mean(lambda x: np.exp(x[:, 0])) == pytest.approx(np.i0(1), 1e-10)


@pytest.mark.parametrize("name", ["rule alone", "sample alone", "hole", "finite", "negative"])
def test_functions_on_a_domain_that_contradicts_itself_are_refused(name):
    domain, words = FLAWED[name]
    with pytest.raises(cd.InvalidInput, match=words):
        cd.quadrature(cd.Functions(domain, lambda x: np.exp(x * [0, 1])))


def test_a_subclass_of_features_is_judged_by_its_own_values():
    def values(self, x):
        return cd.Features.values(self, x) ** 2

    space = subclass(cd.Features, [[1, -1], [1, 0], [1, 0.5], [1, 2]], values=values)
    assert sorted(cd.optimal_design(space).indices.tolist()) == [1, 3]
    assert cd.quadrature(space).mean(space) == pytest.approx([1, 5.25 / 4])


def test_a_space_whose_call_is_not_its_values_is_refused():
    space = subclass(
        cd.Polynomials, cd.Box(LINE), 2, __call__=lambda self, x: np.exp(x * [0, 1, 2])
    )
    with pytest.raises(cd.InvalidInput, match="Override values"):
        cd.quadrature(space)
