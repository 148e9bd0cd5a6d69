"""Node elimination: drop or shorten an orbit, solve again, and repeat while that succeeds."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from cvxdesign.solvers.budget import Budget
from cvxdesign.solvers.equations import Orbits
from cvxdesign.solvers.layout import Layout
from cvxdesign.solvers.levenberg import first_solution


class D:
    share = 0.5
    tries = 12
    noise = 0.3
    lucky = 3
    batch = 1.2e-3


def solve_any(layout: Layout, starts: list[Orbits], budget: Budget) -> Orbits | None:
    """A solution from one of the starts, which all have the same number of orbits."""
    stacked = Orbits(*map(np.array, zip(*starts, strict=True)))
    found = first_solution(layout.equations, stacked, budget)
    return None if found is None else found.subset(found.weights > 0)


def batch_width(layout: Layout, orbits: int) -> int:
    """How many trials to advance together, so that the cost of a call is a small part."""
    work = layout.equations.work
    return int(np.clip(D.batch / (work(orbits) - work(orbits, 0)), 1, D.tries))


def descend(
    layout: Layout, orbits: Orbits, rng: np.random.Generator, budget: Budget
) -> Iterator[Orbits]:
    """Ever smaller solutions, from the solution ``orbits``."""
    yield orbits
    share = D.share
    while len(orbits.weights) and budget.affords():
        bulk = int(share * layout.slack(orbits.strata) / layout.freedom[0])
        if bulk > 1:
            order = np.argsort(
                _significance(layout, orbits, rng) / layout.equations.group.sizes[orbits.strata]
            )
            found = solve_any(layout, [layout.weighed(orbits.subset(order[bulk:]))], budget)
            if found is None:
                share /= 2
                continue
        elif (found := _one_step(layout, orbits, rng, budget)) is None:
            return
        yield (orbits := found)


def _significance(layout, orbits, rng):
    lengths = np.square(layout.equations.values(orbits.points)).sum(axis=1)
    return orbits.weights * lengths * rng.lognormal(0, D.noise, len(lengths))


def _one_step(layout, orbits, rng, budget):
    moves = _moves(layout, orbits, rng)
    width = batch_width(layout, len(orbits.weights))
    batch = max(1, width // 4)
    while starts := list(islice(moves, batch)):
        if (found := solve_any(layout, starts, budget)) is not None:
            return found
        batch = width
    return None


def _moves(layout, orbits, rng):
    equations, group = layout.equations, layout.equations.group
    points, weights, strata = orbits
    values = equations.values(points)
    sizes = group.sizes[strata]
    rows = np.arange(len(weights))
    moves = []
    if len(rows) > 1:
        harm = weights * np.square(values).sum(axis=1) / sizes
        moves += [(harm[i], i, points[i], -1, layout.freedom[strata[i]]) for i in rows]
    for kind in layout.open_kinds(strata):
        longer = rows[sizes > group.sizes[kind]]
        if not len(longer):
            continue
        options = np.flatnonzero(group.kinds == kind)
        offsets = points[longer] - group.center
        gaps = np.linalg.norm(offsets @ group.projectors[options].mT - offsets, axis=2)
        nearest = options[gaps.argmin(axis=0)]
        placed = equations.place(points[longer], nearest)
        harm = (
            weights[longer]
            * np.square(equations.values(placed) - values[longer]).sum(axis=1)
            / sizes[longer]
        )
        lost = layout.freedom[strata[longer]] - layout.freedom[kind]
        moves += zip(harm, longer, placed, nearest, lost)
    slack = layout.slack(strata)
    noise = rng.lognormal(0, D.noise, len(moves))
    ranked = [moves[i] for i in np.argsort([m[0] for m in moves] * noise)]
    sound = [m for m in ranked if m[4] <= slack][: D.tries]
    for _, row, point, stratum, _ in sound or ranked[: D.lucky]:
        moved = Orbits(*(part.copy() for part in orbits))
        if stratum < 0:
            moved.weights[row] = 0
        else:
            moved.points[row], moved.strata[row] = point, stratum
        yield layout.weighed(moved)
