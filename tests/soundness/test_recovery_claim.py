"""A recovery fails just past its limits, and its errors are those of its operator."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.core.arrays import Rule
from tests.oracles import kernels
from tests.soundness.rules import on_rows


@cache
def recovering(oversampling):
    """The claim of a recovery in the frequencies 0, 1 and −1."""
    return cd.recovery(cd.KorobovKernel(1, 2), 3, oversampling=oversampling)._claim


@pytest.mark.parametrize("weights", [[0.3, 0.35, 0.35], [0.4, 0.3, 0.3]], ids=str)
def test_the_residual_of_a_recovery_decides_its_verdict(weights):
    rule, truth = on_rows([0, 1 / 3, 2 / 3], weights), abs(3 * weights[0] - 1)
    for tol in (truth - 1e-9, truth + 1e-9):
        certificate = replace(recovering(None), tol=tol).check(rule)
        assert certificate.holds == (tol > truth) and certificate.residual == pytest.approx(truth)
    assert not recovering(None).check(rule).holds
    assert not replace(recovering(None), tol=certificate.residual + 1e-16).check(rule).holds


def test_a_recovery_by_least_squares_needs_a_measure_with_close_frame_bounds():
    for weights, holds in [([0.3, 0.3, 0.4], True), ([0.01, 0.49, 0.5], False), ([0.4] * 3, False)]:
        certificate = recovering(2).check(on_rows([0, 1 / 3, 2 / 3], weights))
        assert certificate.holds == holds
        assert certificate.frame_bounds == pytest.approx((3 * min(weights), 3 * max(weights)))


@cache
def brownian(oversampling):
    return cd.recovery(cd.BrownianKernel(), 3, oversampling=oversampling)


@pytest.mark.parametrize("oversampling", [None, 2])
def test_the_errors_of_a_recovery_are_those_of_the_operator_that_it_returned(oversampling):
    recovery = brownian(oversampling)
    certificate = recovery._claim.check(Rule(recovery.points, recovery.weights))
    truth = kernels.dense_worst_case(kernels.brownian, recovery, *kernels.midpoints(200, 1))
    assert certificate.worst_case == pytest.approx(truth, rel=2e-3)
    assert certificate.worst_case <= certificate.bound == recovery.certificate.bound
    assert certificate.support_bound == (6 if oversampling else 7)


def test_least_squares_weighs_each_sample_as_the_bound_assumes():
    recovery = brownian(2)
    rule = on_rows(np.linspace(0.2, 1, 5), [0.1, 0.3, 0.05, 0.35, 0.2])
    basis = recovery._claim.eigenspace.basis(rule.points)
    weighted = basis.T * rule.weights / recovery.density(rule.points)
    assert weighted @ basis @ recovery._claim.operator(rule) == pytest.approx(weighted)


@cache
def chirped():
    domain = cd.PointSet(np.linspace(0, 1, 12))
    return cd.recovery(cd.Kernel(domain, kernels.chirped), 2)


def test_a_direct_recovery_reproduces_complex_eigenfunctions():
    recovery = chirped()
    operator = recovery._claim.operator(Rule(recovery.points, recovery.weights))
    assert operator @ recovery._claim.eigenspace.basis(recovery.points) == pytest.approx(np.eye(2))


@cache
def bumped(centre, width, height):
    """A kernel with a narrow bump of norm at most 1, a recovery, and its error on that bump."""

    def bump(x):
        return height * np.exp(-(((x[:, 0] - centre) / width) ** 2))

    def kernel(x, y):
        return kernels.gaussian(0.3)(x, y) + np.outer(bump(x), bump(y))

    recovery = cd.recovery(cd.Kernel(cd.Box([(0, 1)]), kernel), 4, oversampling=2)
    x = kernels.midpoints(100_000, 1)[0]
    return recovery, np.mean((recovery.fit(bump(recovery.points))(x) - bump(x)) ** 2)


@pytest.mark.parametrize("bump", [(0.5, 4e-4, 10), (0.4321, 2e-5, 30)], ids=str)
def test_detail_between_the_nodes_of_a_kernel_is_in_the_worst_case(bump):
    recovery, error = bumped(*bump)
    certificate = recovery._claim.check(Rule(recovery.points, recovery.weights))
    assert error <= certificate.worst_case <= 40 * error
    assert "estimate" in repr(certificate) and "cannot resolve" in repr(certificate)


def test_a_recovery_states_only_the_figure_that_it_was_judged_by():
    rule = on_rows([0, 1 / 3, 2 / 3], [1 / 3] * 3)
    assert recovering(None).check(rule).frame_bounds is None
    assert recovering(2).check(rule).residual is None


def test_a_search_accepts_only_a_recovery_that_is_an_exact_measure():
    is_exact = recovering(None).is_exact
    assert is_exact(on_rows([0, 1 / 3, 2 / 3], [1 / 3] * 3))
    assert not is_exact(on_rows([0, 1 / 3, 2 / 3], [0.3, 0.3, 0.4]))
    assert not is_exact(on_rows([0, 0, 1 / 3, 2 / 3], [2 / 3, -1 / 3, 1 / 3, 1 / 3]))


def test_unresolved_detail_widens_every_upper_bound_of_a_computed_kernel_alone(monkeypatch):
    def judged(recovery, doubt):
        monkeypatch.setattr("cvxdesign.certificates.recovery.unresolved_error", lambda *_: doubt)
        return recovery._claim.check(Rule(recovery.points, recovery.weights))

    recovery = chirped()
    assert judged(recovery, 1.0) == recovery.certificate
    monkeypatch.setattr(recovery._claim.eigenspace, "approximate", True)
    plain, widened = judged(recovery, 0.0), judged(recovery, 1.0)
    for name in ("worst_case", "bound", "margin", "tail"):
        assert getattr(widened, name) == getattr(plain, name) + 1
    assert widened.next_eigenvalue == plain.next_eigenvalue
    assert "not a bound" in repr(plain) and "cannot resolve" not in repr(plain)
    assert "cannot resolve" in repr(widened)
