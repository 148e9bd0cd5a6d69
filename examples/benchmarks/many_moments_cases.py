"""Exact designs with thousands of moments, beside a vertex or the floor of one Gram matrix.

An answer with more than the case's number of points counts as wrong.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.linalg
from harness import Case, Entry
from moment_cases import Array, harmonics

import cvxdesign as cd

Error = Callable[[cd.Design], float]

TABLE = "Many moments"
# Past this many moments a vertex takes minutes.
MOST_MOMENTS_FOR_VERTEX = 4000
# Points whose functions the checks hold at once.
BLOCK = 500


def cases(full: bool) -> Iterator[Case]:
    sets = [(60, 5, 1000), (200, 10, 6000), (500, 10, 37_000)] if full else [(36, 3, 500)]
    for count, dim, most in sets:
        rows = np.random.default_rng(0).integers(-100, 101, (count, dim))
        name = f"{count} random frequencies in ±100, d = {dim}"
        yield Case(TABLE, name, partial(torus, rows, most, full))
    if not full:
        return
    yield Case(
        TABLE, "hyperbolic_cross(4, 8)", partial(torus, cd.hyperbolic_cross(4, 8), 400, full)
    )
    for count, dim, most in [(45, 5, 600), (150, 10, 3500)]:
        rows = np.random.default_rng(0).uniform(-10, 10, (count, dim))
        name = f"{count} real frequencies in ±10 on the {dim}-cube"
        yield Case(TABLE, name, partial(waves, rows, most))
    yield Case(TABLE, "Degree 5 on the 10-cube", partial(cube, cd.quadrature, 10, 5, 1171))
    yield Case(TABLE, "Norms of cubics on the 10-cube", partial(cube, cd.discretize, 10, 3, 1200))
    yield Case(TABLE, "A spherical 100-design", partial(sphere, 100, 5150))


def design_entry(method: str, solve: Callable[[], cd.Design], error: Error, tol: float) -> Entry:
    """One of our routes, with its points and its memory."""
    return Entry(method, solve, error, tol, traced=True, counted=True)


def torus(rows: Array, most: int, with_vertex: bool) -> list[Entry]:
    space = partial(cd.Trigonometric, rows)
    return exponentials(space, rows, np.eye(len(rows)), most, with_vertex)


def waves(rows: Array, most: int) -> list[Entry]:
    """Frequencies that are not whole numbers, so that no lattice is exact."""
    gaps = rows[:, None] - rows
    gram = (np.exp(1j * np.pi * gaps) * np.sinc(gaps)).prod(axis=2)

    def values(points: Array) -> Array:
        return np.asarray(np.exp(2j * np.pi * (points @ rows.T)))

    def gradient(points: Array) -> Array:
        return np.asarray(values(points)[:, :, None] * (2j * np.pi * rows))

    space = partial(cd.Functions, cd.Box([(0, 1)] * rows.shape[1]), values, gradient, gram=gram)
    return exponentials(space, rows, gram, most, with_vertex=True, tol=1e-12)


def exponentials(
    space: Callable[[], cd.Trigonometric | cd.Functions],
    rows: Array,
    gram: Array,
    most: int,
    with_vertex: bool,
    tol: float = 1e-13,
) -> list[Entry]:
    """exp(2πi k·x) on the unit cube, for each row k. The floor takes the points that we found."""
    found: list[Array] = []

    def error(design: cd.Design, most: float = most) -> float:
        if len(design) > most or design.weights.min() <= 0 or abs(design.points - 0.5).max() > 0.5:
            return np.inf
        turns = design.points.astype(np.longdouble) @ rows.T % 1
        values = np.exp(2j * np.pi * turns.astype(float))
        return float(np.linalg.norm((values.T * design.weights) @ values.conj() - gram, 2))

    def ours() -> cd.Design:
        design = cd.discretize(space())
        found.append(design.points)
        return design

    def vertex() -> cd.Design:
        return cd.discretize(space(), solver="nnls")

    def floor() -> None:
        values = np.exp(2j * np.pi * (found[-1] @ rows.T))
        np.matmul(values.T, values.conj())

    entries = [
        design_entry("discretize", ours, error, tol),
        Entry("floor: one Gram matrix on those points", floor, None, None),
    ]
    if with_vertex and len(rows) ** 2 <= MOST_MOMENTS_FOR_VERTEX:
        entries.append(design_entry("a vertex", vertex, partial(error, most=np.inf), tol))
    return entries


def cube(verb: Callable[..., cd.Design], dim: int, degree: int, most: int) -> list[Entry]:
    exact_degree = degree if verb is cd.quadrature else 2 * degree

    def error(design: cd.Design, most: float = most) -> float:
        if len(design) > most or design.weights.min() <= 0 or np.abs(design.points).max() > 1:
            return np.inf
        worst = 0.0
        # Axis number ``dim`` stands for a factor 1.
        for factors in itertools.combinations_with_replacement(range(dim + 1), exact_degree):
            powers = np.bincount(factors, minlength=dim + 1)[:dim]
            mean = np.prod(np.where(powers % 2, 0, 1 / (powers + 1)))
            worst = max(worst, abs(design.weights @ (design.points**powers).prod(axis=1) - mean))
        return worst

    def ours(solver: str = "auto") -> cd.Design:
        return verb(cd.Polynomials(cd.Box([(-1, 1)] * dim), degree), solver=solver)

    count = math.comb(dim + exact_degree, dim)
    if count <= MOST_MOMENTS_FOR_VERTEX:
        other = design_entry("a vertex", partial(ours, "nnls"), partial(error, most=count), 1e-13)
    else:
        other = factor_floor(count)
    return [design_entry(verb.__name__, ours, error, 1e-13), other]


def sphere(degree: int, most: int) -> list[Entry]:
    def ours() -> cd.Design:
        return cd.quadrature(cd.Polynomials(cd.Sphere(2), degree), equal_weights=True)

    def error(design: cd.Design) -> float:
        points = design.points
        if len(points) > most or np.ptp(design.weights) > 0:
            return np.inf
        parts = np.array_split(points, 1 + len(points) // BLOCK)
        means = sum(harmonics(part, degree).sum(axis=1) for part in parts) / len(points)
        return float(np.linalg.norm(means - np.eye(1, len(means))[0]))

    return [design_entry("quadrature", ours, error, 1e-12), factor_floor((degree + 1) ** 2)]


def factor_floor(count: int) -> Entry:
    """What one step of a dense method on all the moments would cost at the least."""

    def factorise() -> None:
        scipy.linalg.cholesky(np.eye(count).T, overwrite_a=True, check_finite=False)

    return Entry(
        f"floor of a dense step: one Cholesky factor of order {count}", factorise, None, None
    )
