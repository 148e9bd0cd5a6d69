import copy
import dataclasses
import pickle

import numpy as np
import pytest
from scipy.special import zeta

import cvxdesign as cd
from cvxdesign.tasks.recovery import rebuild_recovery
from tests.oracles import kernels as oracle

ELL = np.arange(600)
# A kernel, its independent form, a grid, its leading eigenvalues and its trace.
CASES = {
    "brownian": (
        cd.BrownianKernel(),
        oracle.brownian,
        oracle.midpoints(601, 1),
        (np.pi * (ELL + 0.5)) ** -2,
        0.5,
    ),
    "korobov": (
        cd.KorobovKernel(1, 1),
        oracle.korobov(1),
        oracle.midpoints(601, 1),
        oracle.korobov_eigenvalues(1, 1, 40),
        1 + np.pi**2 / 3,
    ),
    "korobov2": (
        cd.KorobovKernel(2, 2),
        oracle.korobov(2),
        oracle.midpoints(23, 2),
        oracle.korobov_eigenvalues(2, 2, 20),
        (1 + np.pi**4 / 45) ** 2,
    ),
    "sphere": (
        cd.SphereKernel(2, 2.5),
        oracle.sobolev_sphere(2.5),
        oracle.sphere_grid(19),
        np.repeat((1.0 + ELL * (ELL + 1)) ** -2.5, 2 * ELL + 1)[:100],
        np.sum((2 * ELL + 1) * (1.0 + ELL * (ELL + 1)) ** -2.5),
    ),
}


@pytest.mark.parametrize("n", [1, 4, 9, 32])
@pytest.mark.parametrize("name", CASES)
def test_the_worst_case_is_the_true_one_and_lies_in_the_chain(name, n):
    kernel, function, grid, eigenvalues, trace = CASES[name]
    recovery = cd.recovery(kernel, n)
    certificate, tail = recovery.certificate, trace - eigenvalues[:n].sum()
    assert certificate.holds and not certificate.approximate
    assert len(recovery) <= n * n + 1 and recovery.weights.sum() == pytest.approx(1, abs=1e-13)
    assert np.allclose(recovery.eigenvalues, eigenvalues[:n], 1e-13, 0)
    assert certificate.next_eigenvalue == pytest.approx(eigenvalues[n], rel=1e-13)
    assert certificate.tail == pytest.approx(tail, rel=1e-5)
    assert eigenvalues[n] <= certificate.worst_case <= certificate.bound <= 3 * tail
    true = oracle.dense_worst_case(function, recovery, *grid)
    assert certificate.worst_case == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize("name", CASES)
def test_least_squares_on_a_subsample_has_its_own_true_errors(name):
    kernel, function, grid, eigenvalues, _ = CASES[name]
    recovery = cd.recovery(kernel, 14, oversampling=1.5, candidates=400)
    certificate = recovery.certificate
    lower, upper = certificate.frame_bounds
    assert len(recovery) <= 21 and upper / lower <= ((1.5**0.5 + 1) / (1.5**0.5 - 1)) ** 2
    assert eigenvalues[14] <= certificate.worst_case <= certificate.bound
    true = oracle.dense_worst_case(function, recovery, *grid)
    assert certificate.worst_case == pytest.approx(true, rel=0.01)
    assert np.allclose(recovery.coefficients(recovery.basis(recovery.points)), np.eye(14), 0, 1e-12)


def test_the_operator_is_the_papers_formula():
    recovery = cd.recovery(cd.BrownianKernel(), 6, candidates=200)
    rates = np.pi * (np.arange(6) + 0.5)
    basis = np.sqrt(2) * np.sin(recovery.points * rates)
    density = 0.5 + (recovery.points[:, 0] - basis**2 @ rates**-2) / (1 - 2 * np.sum(rates**-2))
    assert np.allclose(recovery.operator, basis.T * recovery.weights / density, 0, 1e-13)


@pytest.mark.parametrize("n", [9, 10, 32])
def test_functions_in_the_span_are_reproduced_and_real_stays_real(n):
    def waves(x):
        return np.column_stack([np.sin(2 * np.pi * (x @ [1, -1])), np.exp(2j * np.pi * x[:, 1])])

    recovery, x = cd.recovery(cd.KorobovKernel(2, 1), n), np.random.default_rng(0).random((50, 2))
    values = waves(recovery.points)
    assert np.abs(recovery.fit(values)(x) - waves(x)).max() < 1e-12
    single = recovery.fit(values[:, 0].real)(x)
    assert single.dtype == float and single.shape == (50,)


@pytest.mark.parametrize("smoothness", [3, 6, 10])
def test_a_tail_far_below_the_trace_keeps_its_digits(smoothness):
    # On 31 equispaced points, frequency k is aliased by k + 31m, and no two such classes mix.
    points, s = np.arange(31) / 31, 2 * smoothness
    certificate = cd.recovery(cd.KorobovKernel(1, smoothness), 31, candidates=points).certificate
    aliases = np.abs(15.0 + 31 * np.r_[-200:0, 1:200]) ** -smoothness
    true = np.linalg.eigvalsh(np.diag(aliases**2) + np.outer(aliases, aliases))[-1]
    assert certificate.tail == pytest.approx(2 * zeta(s, 16), rel=1e-12, abs=0)
    assert true <= certificate.worst_case <= true * (1 + 1e-4)
    assert certificate.bound <= 3 * certificate.tail


@pytest.mark.parametrize("kernel", [cd.KorobovKernel(12, 0.6), cd.SphereKernel(9, 4.6)], ids=repr)
def test_high_dimensions_need_no_product_rule(kernel):
    recovery = cd.recovery(kernel, 12)
    trace = kernel(recovery.points[0], recovery.points[0]).item()
    assert recovery.certificate.tail == pytest.approx(trace - recovery.eigenvalues.sum(), rel=1e-8)
    assert recovery.certificate.worst_case <= 3 * recovery.certificate.tail


def test_shared_options_apply():
    kernel, grid = cd.SphereKernel(2, 2), oracle.sphere_grid(8)[0]
    assert len(cd.recovery(kernel, 4, size="fewest")) == 4
    assert len(cd.recovery(kernel, 6, size=9)) <= 9
    assert len(cd.recovery(kernel, 9, size=11, oversampling=1.2)) <= 11
    chosen = cd.recovery(kernel, 6, candidates=grid, solver="clarabel")
    assert np.array_equal(grid[chosen.indices], chosen.points)
    assert "clarabel" in [stage.solver for stage in chosen.trace]
    with pytest.raises(cd.Infeasible):
        cd.recovery(kernel, 6, candidates=grid[:30])
    with pytest.raises(cd.NotCertified) as caught:
        cd.recovery(kernel, 4, tol=1e-20)
    assert isinstance(caught.value.design, cd.Recovery)


def test_the_errors_of_an_inexact_design_are_still_true():
    points, weights = np.array([0.1, 0.2, 0.7, 0.75]), np.full(4, 0.25)
    recovery = rebuild_recovery(cd.BrownianKernel(), 3, None, points, weights, None)
    true = oracle.dense_worst_case(oracle.brownian, recovery, *oracle.midpoints(500, 1))
    assert not recovery.certificate.holds
    assert recovery.certificate.worst_case == pytest.approx(true, rel=1e-4)
    assert true <= recovery.certificate.bound


@pytest.mark.parametrize("oversampling", [None, 1.5])
def test_points_and_weights_rebuild_the_same_recovery(oversampling):
    first = cd.recovery(cd.SphereKernel(2, 2), 7, oversampling=oversampling)
    again = rebuild_recovery(
        cd.SphereKernel(2, 2), 7, oversampling, first.points.tolist(), first.weights.tolist(), None
    )
    assert np.array_equal(again.operator, first.operator)
    assert again.certificate == first.certificate


def test_a_recovery_is_frozen_even_after_copying():
    recovery = cd.recovery(cd.KorobovKernel(1, 1), 4)
    for each in (recovery, copy.deepcopy(recovery), pickle.loads(pickle.dumps(recovery))):
        assert not (each.points.flags.writeable or each.operator.flags.writeable)
        assert "worst case" in repr(each)
    with pytest.raises(dataclasses.FrozenInstanceError):
        recovery.n = 5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda k: cd.recovery(k, 0), "n must be"),
        (lambda k: cd.recovery(k, 2.5), "n must be"),
        (lambda k: cd.recovery(oracle.brownian, 3), "kernel must be"),
        (lambda k: cd.recovery(k, 3, oversampling=1), "above 1; got 1"),
        (lambda k: cd.recovery(k, 3, size=2), "at least 3"),
        (lambda k: cd.recovery(k, 3).fit(np.ones(50)), r"got shape \(50,\)"),
        (lambda k: cd.recovery(k, 3).fit([1, np.nan, 1]), "finite"),
        (lambda k: cd.recovery(cd.KorobovKernel(1, 60), 5), "numerical rank, 3"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(cd.InvalidInput, match=words):
        call(cd.BrownianKernel())
