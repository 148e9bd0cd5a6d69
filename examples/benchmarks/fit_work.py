"""Refit the constants by which searches count their work, and print them beside those in use.

A search ends after so much counted work, never by the clock. The constants only have to keep that
count in proportion to the time, and a change to one changes seeded results. So replace them when
the code that they describe has changed, and not for another machine.

Without --full this is a trial on a few small cases, whose fit means little.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
import scipy.optimize

import cvxdesign as cd
from cvxdesign.core.budget import Budget
from cvxdesign.core.context import Context, running
from cvxdesign.core.options import Options
from cvxdesign.solvers.elimination import equations as model
from cvxdesign.solvers.elimination.levenberg import first_solution
from cvxdesign.solvers.elimination.structure import StartSampler
from cvxdesign.solvers.frobenius import alternation
from cvxdesign.solvers.lattices import sizes
from cvxdesign.solvers.lattices.search import LatticeSearch

CONSTANTS = ["_PER_ITERATION", "_PER_TRIAL", "_PER_POINT", "_PER_VALUE", "_PER_FLOP"]
# Batches are used only for small rules: up to this many equations.
MOST_BATCHED = 130


class TallyingBudget(Budget):
    """Sums the amounts of each kind of work, and ends a solve after a few iterations."""

    def __init__(self, run: Context) -> None:
        super().__init__(run)
        self.amounts = np.zeros(len(CONSTANTS))

    def spend(self, work: Any) -> None:
        self.amounts += work

    def affords(self, work: Any = 0.0, *, overdraw: bool = False) -> bool:
        return self.amounts[0] < 8


def timed(job: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    started = time.process_time()
    job(*arguments, **options)
    return time.process_time() - started


def spaces(full: bool) -> Iterator[Any]:
    square = cd.Box([(-1, 1)] * 2)
    if not full:
        yield from (cd.Polynomials(square, degree) for degree in (3, 6, 12))
        return
    for domain in (square, cd.Simplex(2), cd.Sphere(2)):
        yield from (cd.Polynomials(domain, degree) for degree in (3, 6, 10, 15, 22, 30))
    for domain in (cd.Box([(-1, 1)] * 3), cd.Simplex(3)):
        yield from (cd.Polynomials(domain, degree) for degree in (3, 5, 7, 10, 14))


def iterations(space: Any, repeats: int, run: Context) -> Iterator[tuple[Any, float]]:
    """For batches of several widths: the amounts of each kind of work, and their least time."""
    moments = space.orthonormal().moments()
    equations = model.OrbitEquations.for_search(moments, None, equal_weights=False)
    sampler = StartSampler(equations, run.rng)
    size = 1 + equations.count // (1 + space.domain.dim)
    # The model is linear in its constants, so with unit vectors for them it returns the amounts.
    units = dict(zip(CONSTANTS, np.eye(len(CONSTANTS)), strict=True))
    for width in (1, 4, 12) if equations.count <= MOST_BATCHED else (1,):
        rules = [sampler.draw(size) for _ in range(width)]
        starts = [equations.normalised(model.Orbits.of_rule(rule)) for rule in rules]
        budgets = [TallyingBudget(run) for _ in range(repeats)]
        with mock.patch.multiple(model, **units):
            seconds = min(timed(first_solution, equations, starts, each) for each in budgets)
        yield budgets[0].amounts, seconds


def fit_elimination(full: bool, run: Context) -> None:
    """Nonnegative least squares on the relative errors of the times."""
    rows = [row for space in spaces(full) for row in iterations(space, 5 if full else 2, run)]
    relative = np.array([amounts / seconds for amounts, seconds in rows])
    scales = relative.max(axis=0)
    fitted = scipy.optimize.nnls(relative / scales, np.ones(len(rows)))[0] / scales
    in_use = np.array([getattr(model, name) for name in CONSTANTS])
    print(f"Node elimination, seconds, from {len(rows)} cases\n{'':16}{'in use':>10}{'fitted':>10}")
    for name, old, new in zip(CONSTANTS, in_use, fitted, strict=True):
        print(f"{name:16}{old:10.1e}{new:10.1e}")
    for name, constants in [("in use", in_use), ("fitted", fitted)]:
        ratios = relative @ constants
        print(f"Counted over measured time, {name}: {ratios.min():.2f} to {ratios.max():.2f}")


def time_lattices(full: bool, run: Context) -> None:
    print("\nLattice search: seconds for FULL_WORK, at the rate of one size")
    cases = [(2, 32, 1000, 500), (3, 12, 600, 2000), (10, 4, 360, 5000)]
    for dim, radius, size, width in cases if full else [(3, 6, 96, 200)]:
        frequencies = sizes.pair_differences(cd.hyperbolic_cross(dim, radius))
        search = LatticeSearch(frequencies, dim, run)
        rate = timed(search.find, size, width) / search.budget.spent
        print(f"hyperbolic_cross({dim}, {radius}), {size} points: {rate * sizes.FULL_WORK:.1f}")


def time_frobenius(full: bool) -> None:
    print("\nFrobenius method: seconds for _WORK, at the rate of a size that is out of reach")
    share = 0.1 if full else 0.002
    for dim, radius in [(2, 6), (3, 6), (2, 16)] if full else [(2, 6)]:
        space = cd.Trigonometric(cd.hyperbolic_cross(dim, radius))
        options = {"method": "frobenius", "size": space.dimension + 1, "strict": False}
        with mock.patch.object(alternation, "_WORK", share * alternation._WORK):
            seconds = timed(cd.discretize, space, progress=False, **options)
        print(f"hyperbolic_cross({dim}, {radius}): {seconds / share:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the real fit; use an idle machine")
    full = parser.parse_args().full
    with running("fit", Options(progress=False)) as run:
        fit_elimination(full, run)
        time_lattices(full, run)
    time_frobenius(full)


if __name__ == "__main__":
    main()
