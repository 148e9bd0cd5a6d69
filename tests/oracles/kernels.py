"""Kernels in closed form, and worst cases from dense matrices."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import eval_legendre


def brownian(x, y):
    return np.minimum(x, y.T)


def korobov(smoothness):
    """From the Bernoulli polynomials, for smoothness 1 or 2."""

    def kernel(x, y):
        t = (x[:, None] - y[None]) % 1
        if smoothness == 1:
            return np.prod(1 + 2 * np.pi**2 * (t * t - t + 1 / 6), axis=2)
        return np.prod(1 - 2 * np.pi**4 / 3 * ((t * (1 - t)) ** 2 - 1 / 30), axis=2)

    return kernel


def sobolev_sphere(smoothness, degrees=400):
    """On S², from the Legendre series on a table of angles."""
    angles, ell = np.linspace(0, np.pi, 4001), np.arange(degrees)
    masses = (2 * ell + 1) * (1.0 + ell * (ell + 1)) ** -smoothness
    table = eval_legendre(ell, np.cos(angles)[:, None]) @ masses
    return lambda x, y: np.interp(np.arccos(np.clip(x @ y.T, -1, 1)), angles, table)


def gaussian(length):
    return lambda x, y: np.exp(-cdist(x, y, "sqeuclidean") / (2 * length**2))


def matern(length):
    """Of smoothness 1/2."""
    return lambda x, y: np.exp(-cdist(x, y) / length)


def chirped(x, y):
    """Complex, and not a real kernel in disguise."""
    return matern(0.5)(x, y) + np.exp(5j * (x[:, :1] - y[:, 0])) * gaussian(0.4)(x, y)


def korobov_eigenvalues(d, smoothness, reach):
    """Those of the frequencies with entries up to ``reach``, from the largest down."""
    line = np.maximum(np.abs(np.arange(-reach, reach + 1.0)), 1) ** (-2 * smoothness)
    return np.sort(np.prod(list(itertools.product(line, repeat=d)), axis=1))[::-1]


def midpoints(side, d):
    axis = (np.arange(side) + 0.5) / side
    return np.array(list(itertools.product(axis, repeat=d))), np.full(side**d, side**-d)


def gauss_grid(side, d):
    nodes, weights = np.polynomial.legendre.leggauss(side)
    points = np.array(list(itertools.product((nodes + 1) / 2, repeat=d)))
    return points, np.prod(list(itertools.product(weights / 2, repeat=d)), axis=1)


def sphere_grid(rings):
    heights, masses = np.polynomial.legendre.leggauss(rings)
    turn = np.exp(1j * np.pi * (np.arange(2 * rings) + 0.3) / rings)
    flat = np.outer(np.sqrt(1 - heights**2), turn).ravel()
    points = np.column_stack([flat.real, flat.imag, np.repeat(heights, 2 * rings)])
    return points, np.repeat(masses, 2 * rings) / (4 * rings)


def dense_worst_case(kernel, recovery, grid, weights):
    """The top eigenvalue of (I − S) k (I − S)* on the grid, with S known only through ``fit``."""
    points, roots = recovery.points, np.sqrt(weights / weights.sum())
    cardinal = recovery.fit(np.eye(len(points)))(grid)
    cross = cardinal @ kernel(points, grid)
    error = kernel(grid, grid) - cross - cross.conj().T
    error = error + cardinal @ kernel(points, points) @ cardinal.conj().T
    return np.linalg.eigvalsh(roots[:, None] * error * roots)[-1]
