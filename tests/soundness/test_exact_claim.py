"""An exact design fails just past its tolerance, and its residual is never below the truth."""

import math

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.exact import Discretization, Quadrature
from cvxdesign.spaces.space import Evidence
from tests.soundness.rules import EPS, LINES, on_rows


@pytest.mark.parametrize("claim", ["quadrature", "discretization"])
@pytest.mark.parametrize("unit", [1, 1j])
def test_the_residual_of_an_exact_design_decides_its_verdict(claim, unit):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((2500, 3)) + unit * rng.standard_normal((2500, 3))
    basis, space = np.linalg.qr(matrix)[0] * 50, cd.Features(matrix)
    for sign in (1, -1):
        change = sign * 1e-5 * (np.abs(basis[:, 0]) ** 2 > 1) / 2500
        change -= change.mean()
        errors = change @ basis if claim == "quadrature" else (basis.T * change) @ basis.conj()
        truth = np.linalg.norm(errors, 2)
        for tol in (truth * 0.9999, truth * 1.0001):
            certificate = cd.verify(space, np.arange(2500), 1 / 2500 + change, claim=claim, tol=tol)
            assert certificate.holds == (tol > truth)
            assert certificate.residual == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("claim", [Quadrature(), Discretization()], ids=["means", "products"])
def test_the_doubt_about_the_integrals_is_in_the_residual(monkeypatch, claim):
    space, rule = cd.Polynomials(cd.Box([(-1, 1)]), 1), on_rows([-0.4, 0.7], [0.5, 0.5])
    exact = claim.check(space, rule, None).residual

    def judged(*evidence):
        monkeypatch.setattr(claim.basis(space), "evidence", lambda points: Evidence(*evidence))
        return claim.check(space, rule, 99)

    error = 0.01 if isinstance(claim, Quadrature) else 0.2
    assert judged(0.01, 0.2).residual == pytest.approx((exact + error) / 0.8)
    assert judged(0.01, 0.2).integration_error == error
    assert judged(0, 0).holds and not judged(1, 1).holds and not judged(0, 0, ("doubt",)).holds
    assert judged(0.01, 1).residual >= exact + 0.01 and judged(0.01, 1.5).residual >= exact + 0.01


@pytest.mark.filterwarnings("ignore::cvxdesign.DesignWarning")
@pytest.mark.parametrize("claim", ["quadrature", "discretization"])
def test_a_function_that_lives_where_the_domain_has_no_mass_is_in_the_residual(claim):
    # The second function vanishes at 0. It is measured with unit norm on all three points.
    domain = cd.PointSet([-1.0, 0, 1], [0, 1, 0])
    space = cd.Functions(domain, lambda x: (x * np.exp(1j * x)) ** np.arange(2))
    certificate = cd.verify(space, [0, 1], [0.99, 0.01], claim=claim, tol=1e-3)
    truth = 1.5**0.5 * (0.01 if claim == "quadrature" else 0.1)
    assert not certificate.holds and certificate.residual == pytest.approx(truth)


@pytest.mark.parametrize(("claim", "power"), [(Quadrature(), 1), (Discretization(), 2)])
def test_a_function_that_the_basis_scaled_down_counts_at_its_full_size(monkeypatch, claim, power):
    space, rule = cd.Polynomials(cd.Box([(-1, 1)]), 1), on_rows([-0.4, 0.7], [0.5, 0.5])
    plain = claim.check(space, rule, None).residual
    monkeypatch.setattr(claim.basis(space), "emphasis", np.full(2, 3.0))
    assert claim.check(space, rule, None).residual == pytest.approx(3**power * plain)


def test_the_default_tolerance_does_not_let_a_neglected_function_through(monkeypatch):
    space, rule = cd.Polynomials(cd.Box([(-1, 1)]), 1), on_rows([0], [1])
    monkeypatch.setattr(Quadrature().basis(space), "neglected", lambda rule: ["missed"])
    assert Quadrature().check(space, rule, None).findings == ("missed",)
    assert Quadrature().check(space, rule, 1e-9).holds


@pytest.mark.skipif(np.finfo(np.longdouble).eps == EPS, reason="no extended precision here")
@pytest.mark.parametrize("claim", [Quadrature(), Discretization()], ids=["means", "products"])
def test_small_blocks_of_weights_are_not_lost_to_rounding(monkeypatch, claim):
    monkeypatch.setattr("cvxdesign.certificates.exact._SUMMED_AT_ONCE", 1)
    rule = on_rows([0] * 65, np.append(np.full(64, 2.0**-56), 1))
    assert claim.check(cd.Trigonometric([0]), rule, None).residual >= 2.0**-50


@pytest.mark.parametrize("p", [0, 1, 3])
def test_only_an_even_exponent_can_be_claimed(p):
    with pytest.raises(cd.InvalidInput, match="p must"):
        cd.verify(LINES, [0], claim="discretization", p=p)


def test_unequal_weights_fail_a_claim_of_equal_ones():
    rule = on_rows([-1, 1], [0.5, 0.5 + EPS])
    assert Quadrature().check(LINES, rule, None).holds
    assert not Quadrature(equal_weights=True).check(LINES, rule, None).holds


def test_a_tolerance_below_the_rounding_of_the_check_is_not_confirmed():
    certificate = cd.verify(LINES, [0], [1], claim="quadrature", tol=1e-20)
    assert certificate.residual < 1e-20 and not certificate.holds


def test_a_claim_of_equal_weights_holds_for_them_and_only_then_is_made():
    rule = on_rows([-1, 1], [0.5, 0.5])
    certificate = Quadrature(equal_weights=True).check(LINES, rule, None)
    assert certificate.holds and certificate.claim == "exact quadrature with equal weights"
    assert Quadrature().check(LINES, rule, None).claim == "exact quadrature"


@pytest.mark.parametrize("claim", [Quadrature(), Discretization()], ids=["means", "products"])
def test_one_value_that_is_not_a_number_makes_the_residual_infinite(monkeypatch, claim):
    space = cd.Polynomials(cd.Box([(-1, 1)]), 1)
    monkeypatch.setattr(claim.basis(space), "precise_values", lambda x: np.array([[1, np.nan]]))
    certificate = claim.check(space, on_rows([0], [1]), 9)
    assert not certificate.holds and certificate.residual == math.inf


def test_functions_that_fail_are_excused_only_outside_the_domain(monkeypatch):
    def undefined(points):
        raise cd.InvalidInput("undefined")

    space = cd.Polynomials(cd.Box([(-1, 1)]), 1)
    monkeypatch.setattr(Quadrature().basis(space), "precise_values", undefined)
    assert Quadrature().check(space, on_rows([0, 2], [0.5, 0.5]), None).residual == math.inf
    with pytest.raises(cd.InvalidInput, match="undefined"):
        Quadrature().check(space, on_rows([0, 1], [0.5, 0.5]), None)


def test_a_function_of_norm_zero_must_be_given_its_stated_mean():
    def holds(rows):
        return Quadrature().check(space, on_rows(rows, [0.5, 0.5]), None).holds

    features = np.array([[1.0, 0], [1, 2], [1, -2]])
    space = cd.Features(features, means=[1, 1], gram=np.diag([1, 0]))
    assert holds([0, 1]) and not holds([0, 2]) and not holds([1, 2])


def test_a_negative_weight_does_not_cancel_a_function_of_norm_zero():
    space = cd.Features(np.array([[1.0, 1], [1, 1], [1, 0]]), gram=np.diag([1, 0]))
    certificate = Discretization().check(space, on_rows([0, 1, 2], [0.5, -0.5, 1]), None)
    assert certificate.residual == pytest.approx(1)


def test_a_search_accepts_what_is_exact_with_any_weights():
    accept = Quadrature(equal_weights=True).acceptance(LINES, None)
    assert accept(on_rows([-1, 0.5], [1 / 3, 2 / 3])) and not accept(on_rows([-1, 0.5], [0.5, 0.5]))
