import mpmath
import numpy as np
import pytest

import cvxdesign as cd
from tests.oracles import kernels as oracle


@pytest.mark.parametrize("smoothness", [0.501, 0.75, 1.3, 2.9, 3.2, 7])
def test_korobov_values_are_clausen_functions(smoothness):
    gaps = [0.0, 1e-13, 1e-5, 0.037, 0.31, 0.5, 0.875]
    with mpmath.workdps(30):
        sums = [mpmath.clcos(2 * smoothness, 2 * mpmath.pi * gap) for gap in gaps]
    expected = 1 + 2 * np.array([float(total.real) for total in sums])
    values = cd.KorobovKernel(1, smoothness)(gaps, [0.0])[:, 0]
    assert np.abs(values - expected).max() <= 1e-14 * expected[0]


def test_korobov_is_a_product_over_the_coordinates():
    x, y = np.random.default_rng(0).random((2, 9, 3))
    assert np.allclose(cd.KorobovKernel(3, 2)(x, y[:4]), oracle.korobov(2)(x, y[:4]), 0, 1e-12)


def test_sphere_values_match_closed_forms():
    angles = np.array([1e-9, 1e-3, 0.4, 2.0, 3.0])
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    expected = np.pi * np.cosh(np.pi - angles) / np.sinh(np.pi)
    assert np.allclose(cd.SphereKernel(1, 1)(circle, [1, 0])[:, 0], expected, 0, 1e-13)
    # On S³ the eigenvalues are (ℓ + 1)^(−2s), and the series is a sine series.
    arc = np.pad(circle, ((0, 0), (0, 2)))
    cubic = angles * (np.pi - angles) * (2 * np.pi - angles) / 12
    assert np.allclose(
        cd.SphereKernel(3, 2)(arc, [1, 0, 0, 0])[:, 0], cubic / np.sin(angles), 0, 1e-13
    )


@pytest.mark.parametrize(("d", "smoothness"), [(2, 1.05), (2, 2.5), (4, 2.3), (7, 3.6)])
def test_sphere_trace_and_short_distances_match_the_series(d, smoothness):
    def term(ell):
        count = (2 * ell + d - 1) * mpmath.rf(ell + 1, d - 2) / mpmath.factorial(d - 1)
        return count * (1 + ell * (ell + d - 1)) ** -mpmath.mpf(smoothness)

    # In u = log ℓ even a slow tail decays exponentially.
    far = mpmath.quad(lambda u: term(mpmath.exp(u)) * mpmath.exp(u), [mpmath.log(999.5), 20, 500])
    trace = float(mpmath.fsum(term(ell) for ell in range(1000)) + far)
    pole, kernel = np.eye(d + 1)[0], cd.SphereKernel(d, smoothness)
    assert kernel(pole, pole).item() == pytest.approx(trace, rel=1e-7)
    near = kernel(pole, pole + 1e-17 * np.eye(d + 1)[1]).item()
    assert near == pytest.approx(trace, rel=1e-3 if smoothness > 2 else 0.03)


def test_sphere_values_match_the_legendre_series():
    x = oracle.sphere_grid(4)[0]
    assert np.allclose(cd.SphereKernel(2, 2.5)(x, x), oracle.sobolev_sphere(2.5)(x, x), 0, 1e-6)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: cd.KorobovKernel(2, 0.5), "above 0.5.*got 0.5"),
        (lambda: cd.SphereKernel(3, 1.5), "above 1.5.*got 1.5"),
        (lambda: cd.SphereKernel(2, "smooth"), "smoothness"),
        (lambda: cd.KorobovKernel(900, 1), "trace"),
        (lambda: cd.Kernel([0, 1], oracle.brownian), "domain"),
        (lambda: cd.Kernel(cd.Torus(1), np.eye(3)), "callable"),
        (lambda: cd.Kernel(cd.Torus(1), oracle.brownian, [1, 2]), "fall"),
        (lambda: cd.Kernel(cd.Torus(1), oracle.brownian, [1, -1]), "negative"),
        (lambda: cd.Kernel(cd.Torus(1), np.minimum)([0, 0.5], [0, 0.5]), r"shape \(2, 2\)"),
    ],
)
def test_bad_kernels_are_refused(build, words):
    with pytest.raises(cd.InvalidInput, match=words):
        build()
