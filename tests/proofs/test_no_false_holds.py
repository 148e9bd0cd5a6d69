"""Perturbed designs, judged by both kinds of certificate and by 100-digit arithmetic."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxdesign as cd
from cvxdesign.core.arrays import Rule
from tests.oracles import high_precision as oracle
from tests.oracles.torus import I3

RNG = np.random.default_rng(5)
FAR = [(1e6, 1e6 + 0.7), (-1e-7, 3e-7)]
SLANTED = [(0.1, 0.2), (2.3, 0.4), (0.9, 1.7)]
OUTLINE, HOLE = [(0, 0), (3, 0.1), (3, 3), (1.3, 2), (0, 3)], [(1, 1), (1.5, 1.4), (2, 1)]
CLOUD, MASSES = RNG.random((30, 2)), RNG.random(30)
SHIFTED = RNG.standard_normal((40, 3)) * [1e-12, 1, 1e12] + [0, 1e7, 0]
COMPLEX = RNG.standard_normal((40, 3)) + 1j * RNG.standard_normal((40, 3))
SMALL = [(0, 0), (1, 0), (0, 2), (3, -1)]


def polynomials(domain, degree, model, *data):
    return lambda: (cd.Polynomials(domain(), degree), model(*data, degree))


CASES = {
    "torus": lambda: (cd.Trigonometric(SMALL), oracle.trigonometric(SMALL)),
    "huge frequencies": lambda: (cd.Trigonometric(I3[4:]), oracle.trigonometric(I3[4:])),
    "interval": polynomials(lambda: cd.Box([(0, 3)]), 7, oracle.box, [(0, 3)]),
    "far box": polynomials(lambda: cd.Box(FAR), 2, oracle.box, FAR),
    "disc": polynomials(lambda: cd.Ball(2, (1, 9), 0.3), 2, oracle.ball, (1, 9), 0.3),
    "sphere": polynomials(lambda: cd.Sphere(2), 2, oracle.sphere, 3),
    "3-sphere": polynomials(lambda: cd.Sphere(3), 1, oracle.sphere, 4),
    "triangle": polynomials(lambda: cd.Simplex(SLANTED), 2, oracle.polygon, [SLANTED]),
    "mixture": polynomials(lambda: cd.Simplex(np.eye(3)), 2, oracle.mixture_triangle),
    "polygon": polynomials(lambda: cd.Polygon(OUTLINE, [HOLE]), 2, oracle.polygon, [OUTLINE, HOLE]),
    "mesh": polynomials(
        lambda: cd.Mesh(OUTLINE, [(0, 1, 3), (1, 3, 2), (0, 3, 4)]), 2, oracle.polygon, [OUTLINE]
    ),
    "points": polynomials(lambda: cd.PointSet(CLOUD, MASSES), 2, oracle.point_set, CLOUD, MASSES),
    "shifted columns": lambda: (cd.Features(SHIFTED), oracle.features(SHIFTED)),
    "complex columns": lambda: (cd.Features(COMPLEX), oracle.features(COMPLEX)),
}
seeds = st.integers(0, 2**32)


@cache
def solved(name, verb):
    space, model = CASES[name]()
    solver = "newton" if verb == "optimal_design" else "nnls"
    return getattr(cd, verb)(space, solver=solver, strict=False), model


def perturbed(design, size, seed):
    rng, domain, points = np.random.default_rng(seed), design.space.domain, design.points
    weights = design.weights * np.exp(size * rng.standard_normal(len(design)))
    if not domain.is_finite and seed % 2:
        steps = size * rng.standard_normal((len(design), domain.axes.shape[1]))
        points = domain.project(points + steps @ domain.axes.T)
    return replace(design, points=points, weights=weights / weights.sum())


def floating(design, tol):
    return design._claim.check(design.space, Rule(design.points, design.weights), tol)


@pytest.mark.parametrize("verb", ["discretize", "quadrature"])
@pytest.mark.parametrize("name", CASES)
@settings(max_examples=6)
@given(digits=st.floats(2, 17), seed=seeds)
def test_residuals_are_enclosed_and_no_verdict_is_too_kind(name, verb, digits, seed):
    exact, model = solved(name, verb)
    design = perturbed(exact, 10**-digits, seed)
    measure = model.discretization if verb == "discretize" else model.quadrature
    truth = measure(design.points, design.weights)
    proof = cd.prove(design, tol=float(truth) * 1.001 + 1e-25)
    assert proof.rigorous
    assert proof.holds, proof.findings
    assert truth - 1e-60 <= proof.residual <= truth * (1 + 1e-6) + 1e-28
    if truth > 1e-28:
        too_small = float(truth) * (1 - 1e-12)
        assert not cd.prove(design, tol=too_small).holds
        assert not floating(design, too_small).holds


def peak_of(design):
    """Where the variance is highest, by a random search that narrows."""
    space, rng = design.space, np.random.default_rng(0)
    domain = space.domain
    if domain.is_finite:
        return domain.points
    root = np.linalg.inv(np.linalg.qr(np.sqrt(design.weights)[:, None] * space(design.points))[1])
    points = np.vstack([design.points, domain.candidates(3000, rng)])
    for width in 0.1 * 0.6 ** np.arange(22):
        best = points[np.argsort(np.linalg.norm(space(points) @ root, axis=1))[-12:]]
        steps = width * rng.standard_normal((240, domain.axes.shape[1])) @ domain.axes.T
        points = np.vstack([best, domain.project(np.tile(best, (20, 1)) + steps)])
    return best


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=5)
@given(digits=st.floats(0.5, 8), seed=seeds)
def test_efficiency_is_below_the_truth_and_close_to_it(name, digits, seed):
    optimal, model = solved(name, "optimal_design")
    design = perturbed(optimal, 10**-digits, seed)
    seen = model.efficiency_at(design.points, design.weights, peak_of(design))
    proof = cd.prove(design)
    assert proof.rigorous
    assert proof.efficiency <= seen + 1e-14  # a probe may be off the domain by rounding
    assert not proof.holds or seen >= 1 - 1e-6
    if name != "huge frequencies":
        assert proof.efficiency >= seen - min(1e-3, 1e-8 + (1 - seen) / 10)

    certificate = floating(design, None)
    if certificate.scope == "domain":
        assert certificate.efficiency <= seen + 1e-12
        assert not certificate.holds or 1 - seen <= certificate.tol


def test_a_proof_does_not_pass_a_design_that_is_larger_than_was_asked():
    space = cd.Polynomials(cd.Box([(-1, 1)] * 2), 2)
    design = cd.optimal_design(space, candidates=space.domain.rule(5)[0], size=6, strict=False)
    proof = cd.prove(design, tol=0.99)
    assert (proof.holds, proof.rigorous) == (False, True)
    assert "size=6" in proof.findings[0]


@pytest.mark.parametrize("weights", [[np.nan, 1.0], [np.inf, 1.0], [1.0]])
def test_a_copy_with_malformed_weights_is_refused(weights):
    design = cd.optimal_design(cd.Polynomials(cd.Box([(-1, 1)]), 1))
    with pytest.raises(cd.InvalidInput, match="weights"):
        cd.prove(replace(design, weights=np.array(weights)))
