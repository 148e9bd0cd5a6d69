import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.tasks.recovery import rebuild_recovery
from tests.oracles import kernels as oracle

SITES = np.random.default_rng(0).random((300, 2))
INTERVAL = cd.Box([(0, 1)])
RATES = np.pi * (np.arange(12) + 0.5)


def sines(x):
    return np.sqrt(2) * np.sin(x * RATES)


@pytest.mark.parametrize("oversampling", [None, 2])
@pytest.mark.parametrize("spread", [0, 6])
@pytest.mark.parametrize("function", [oracle.gaussian(0.3), oracle.matern(0.3), oracle.chirped])
def test_on_a_point_set_the_worst_case_is_a_dense_eigenvalue(function, spread, oversampling):
    masses = np.random.default_rng(1).lognormal(0, spread, 300) * (np.arange(300) > 0)
    kernel = cd.Kernel(cd.PointSet(SITES, masses), function)
    recovery = cd.recovery(kernel, 7, oversampling=oversampling)
    certificate, roots = recovery.certificate, np.sqrt(masses / masses.sum())
    spectrum = np.linalg.eigvalsh(roots[:, None] * function(SITES, SITES) * roots)[::-1]
    true = oracle.dense_worst_case(function, recovery, SITES, masses)
    assert true <= certificate.worst_case <= true * (1 + 1e-8)
    assert certificate.next_eigenvalue == pytest.approx(spectrum[7], rel=1e-8)
    assert certificate.worst_case <= certificate.bound
    assert oversampling or certificate.bound <= 3 * spectrum[7:].sum()
    assert np.array_equal(SITES[recovery.indices], recovery.points) and not certificate.approximate
    assert np.iscomplexobj(recovery.operator) == (function is oracle.chirped)


def test_a_fit_extends_continuously_beyond_the_sites():
    recovery = cd.recovery(cd.Kernel(cd.PointSet(SITES), oracle.gaussian(0.3)), 10)
    fitted = recovery.fit(np.sin(recovery.points.sum(axis=1)))
    assert np.allclose(fitted(SITES + 1e-9), fitted(SITES), 0, 1e-7)


def test_tied_eigenvalues_give_the_same_span_however_they_are_rounded():
    ring = np.arange(40)[:, None] / 40
    spans = []
    for scale in (1.0, 1.7):
        kernel = cd.Kernel(cd.PointSet(ring), lambda x, y, c=scale: c * oracle.korobov(1)(x, y))
        spans.append(cd.recovery(kernel, 4).basis(ring))
    assert np.allclose(*spans, 0, 1e-9)


class Ruleless(cd.Domain):
    dim, volume = 1, 1.0

    def contains(self, points):
        return np.abs(points[:, 0] - 0.5) <= 0.5

    def sample(self, count, rng):
        return rng.random((count, 1))


@pytest.mark.parametrize(
    ("domain", "function", "n", "grid", "slack"),
    [
        (INTERVAL, oracle.brownian, 8, oracle.midpoints(1200, 1), 0.003),
        (INTERVAL, oracle.chirped, 5, oracle.midpoints(700, 1), 0.003),
        (cd.Torus(1), oracle.korobov(2), 4, oracle.midpoints(200, 1), 0.003),
        (cd.Box([(0, 1)] * 2), oracle.gaussian(0.3), 9, oracle.gauss_grid(24, 2), 0.003),
        (cd.Sphere(2), oracle.gaussian(0.8), 6, oracle.sphere_grid(14), 0.003),
        (Ruleless(), oracle.matern(0.5), 4, oracle.midpoints(500, 1), 0.6),
    ],
)
def test_approximate_eigenpairs_are_declared_and_the_errors_hold(domain, function, n, grid, slack):
    recovery = cd.recovery(cd.Kernel(domain, function), n)
    certificate, true = recovery.certificate, oracle.dense_worst_case(function, recovery, *grid)
    assert certificate.approximate and "approximate" in repr(certificate)
    assert true * (1 - 1e-6) <= certificate.worst_case <= true * (1 + slack)
    assert certificate.next_eigenvalue <= true * (1 + 1e-9)
    assert true <= certificate.bound <= 3 * certificate.tail


def test_a_tail_near_rounding_leaves_the_design_exact():
    kernel = cd.Kernel(INTERVAL, oracle.gaussian(0.3))
    recovery = cd.recovery(kernel, 13)
    certificate = recovery.certificate
    grid, weights = oracle.gauss_grid(60, 1)
    true = oracle.dense_worst_case(oracle.gaussian(0.3), recovery, grid, weights)
    assert certificate.residual < 1e-13 and certificate.tail < 1e-12
    assert true <= certificate.worst_case <= certificate.bound <= 3 * certificate.tail
    values = recovery.basis(grid)
    assert np.allclose(values.T * weights @ values, np.eye(13), 0, 1e-12)
    with pytest.raises(cd.InvalidInput, match="numerical rank"):
        cd.recovery(kernel, 20)


def test_a_tail_near_rounding_needs_no_polynomials():
    certificate = cd.recovery(cd.Kernel(Ruleless(), oracle.gaussian(0.3)), 12).certificate
    assert certificate.residual < 1e-11 and certificate.bound <= 3 * certificate.tail < 1e-10


def test_the_basis_does_not_depend_on_earlier_calls():
    used, fresh = (cd.Kernel(INTERVAL, oracle.matern(0.5)) for _ in range(2))
    cd.recovery(used, 9)
    first = cd.recovery(used, 3, size="fewest")
    again = rebuild_recovery(fresh, 3, None, first.points, first.weights, None)
    assert np.array_equal(again.operator, first.operator) and again.certificate == first.certificate
    assert len(first) <= 4


@pytest.fixture(scope="module")
def given():
    return cd.Kernel(INTERVAL, oracle.brownian, RATES**-2, sines)


def test_given_eigenpairs_are_used(given):
    recovery, x = cd.recovery(given, 6), np.linspace(0, 1, 9)[:, None]
    assert np.abs(recovery.fit(sines(recovery.points)[:, :6])(x) - sines(x)[:, :6]).max() < 1e-12
    assert recovery.certificate.next_eigenvalue == RATES[6] ** -2
    assert np.allclose(recovery.density(x), cd.recovery(cd.BrownianKernel(), 6).density(x), 1e-10)
    true = oracle.dense_worst_case(oracle.brownian, recovery, *oracle.midpoints(800, 1))
    assert recovery.certificate.worst_case == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize(("n", "dtype"), [(3, float), (4, complex)])
def test_complex_eigenfunctions_give_a_real_fit_where_their_span_allows(n, dtype):
    ring, frequencies = np.arange(30) / 30, np.array([0, 1, -1, 2, -2])
    kernel = cd.Kernel(
        cd.PointSet(ring), oracle.korobov(2), None, lambda x: np.exp(2j * np.pi * x * frequencies)
    )
    recovery = cd.recovery(kernel, n)
    fitted = recovery.fit(np.sin(2 * np.pi * recovery.points[:, 0]))(ring)
    assert fitted.dtype == dtype and np.allclose(fitted, np.sin(2 * np.pi * ring), 0, 1e-12)


def test_too_few_given_eigenpairs_are_replaced(given):
    assert "fewer than 13" in repr(cd.recovery(given, 13).certificate)


def test_false_eigenpairs_do_not_make_a_false_certificate():
    sites, function = SITES[:, :1], oracle.matern(0.2)
    legendre = cd.Polynomials(cd.PointSet(sites), 5)
    recovery = cd.recovery(cd.Kernel(legendre.domain, function, [0.9, 0, 0, 0, 0], legendre), 4)
    true = oracle.dense_worst_case(function, recovery, sites, np.ones(300))
    assert recovery.certificate.worst_case == pytest.approx(true, rel=1e-9)
    assert true <= recovery.certificate.bound and "not used" in repr(recovery)


@pytest.mark.parametrize("domain", [INTERVAL, cd.PointSet(SITES[:, 0])], ids=repr)
@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, y: np.exp(x - 2 * y.T), "Hermitian.*differ by"),
        (lambda x, y: np.exp(1j * (x + y.T)), "Hermitian"),
        (lambda x, y: np.abs(x - y.T), "semidefinite.*eigenvalue -0\\.[12]"),
        (lambda x, y: oracle.brownian(x, y) - 0.01, "semidefinite"),
        (lambda x, y: (1 + x @ y.T) ** 2, "numerical rank, 3; got 3"),
        (lambda x, y: 0 * x @ y.T, "numerical rank, 0"),
        (lambda x, y: np.where(x == y.T, np.inf, 0), "finite"),
    ],
)
def test_unfit_kernels_are_refused_with_the_figure(domain, function, words):
    with pytest.raises(cd.InvalidInput, match=words):
        cd.recovery(cd.Kernel(domain, function), 3)


def test_eigenfunctions_must_be_orthonormal():
    kernel = cd.Kernel(INTERVAL, oracle.brownian, RATES**-2, lambda x: np.sin(x * RATES))
    with pytest.raises(cd.InvalidInput, match=r"orthonormal.*is 0\.5"):
        cd.recovery(kernel, 3)


def test_a_kernel_matrix_past_the_limit_is_refused_at_once():
    sites = cd.PointSet(np.arange(100_000.0))
    with pytest.raises(cd.TooLarge):
        cd.recovery(cd.Kernel(sites, oracle.matern(1)), 3)
