"""Time and memory at a usual size and at ten times that, beside the most that a method allows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from design_cases import TOL, gaussian
from design_peers import Atoms, inefficiency
from harness import Case, Entry
from many_moments_cases import waves

import cvxdesign as cd

TABLE = "Growth"


def cases(full: bool) -> Iterator[Case]:
    shapes = [(10**6, 20), (10**7, 20)] if full else [(20_000, 5), (200_000, 5)]
    yield Case(TABLE, "Passes: time × 10, the same memory", partial(designs, shapes))
    if not full:
        return
    shapes = [(5000, 200), (50_000, 200)]
    yield Case(TABLE, "Newton-CG in the rows: time and memory × 10", partial(designs, shapes))
    shapes = [(20_000, 100), (20_000, 1000)]
    name = "Newton-CG in the functions: time × 100, memory × 10"
    yield Case(TABLE, name, partial(designs, shapes))
    yield Case(TABLE, "Gauss-Newton: time × 100, memory × 32", partial(moments, [45, 142]))


def designs(shapes: list[tuple[int, int]]) -> list[Entry]:
    """A pass, or a product with the curvature, takes rows × functions² multiplications."""

    def entry(count: int, width: int) -> Entry:
        matrix = gaussian(count, width)

        def solve() -> Atoms:
            design = cd.optimal_design(cd.Features(matrix), solver="newton", progress=False)
            return np.asarray(design.indices), design.weights

        error = partial(inefficiency, matrix, "D")
        return Entry(f"{count:,} × {width}", solve, error, TOL, traced=True)

    return [entry(*shape) for shape in shapes]


def moments(counts: list[int]) -> list[Entry]:
    """n functions have m = n² moments, and get N ∝ m points.

    A product with the Jacobian takes N n² ∝ m² multiplications, on N n ∝ m^1.5 numbers.
    """

    def entry(count: int) -> Entry:
        rows, equations = (
            np.random.default_rng(0).uniform(-10, 10, (count, 10)),
            count**2 - count + 1,
        )
        return replace(waves(rows, equations // 4)[0], method=f"{equations:,} moments")

    return [entry(count) for count in counts]
