"""Two hand-written steps against scipy, on the same equations and from the same random starts.

The Levenberg-Marquardt method of node elimination meets ``least_squares``, and the BFGS of the
Frobenius method meets ``minimize``. A step is worth its code only while it wins here. These cases
reach inside cvxdesign, since neither step can be chosen from outside.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import scipy.optimize
from harness import Case, Entry
from numpy.typing import NDArray

import cvxdesign as cd
from cvxdesign.core.budget import Budget
from cvxdesign.core.context import running
from cvxdesign.core.options import Options
from cvxdesign.solvers.elimination import descent
from cvxdesign.solvers.elimination.equations import OrbitEquations, Orbits
from cvxdesign.solvers.elimination.levenberg import first_solution
from cvxdesign.solvers.elimination.structure import StartSampler
from cvxdesign.solvers.frobenius import alternation

Array = NDArray[Any]

# Each method goes through one list of starts until it has solved this many.
SOLUTIONS, STARTS = 5, 400
# scipy gives a start up about when our step does: after as many evaluations, or on a stall.
MOST_EVALUATIONS, STALL = 150, 1e-2


class Solved(Exception):
    """Ends a scipy solver at the accuracy where our own step ends."""


def cases(full: bool) -> Iterator[Case]:
    square, cube, sphere = cd.Box([(-1, 1)] * 2), cd.Box([(-1, 1)] * 3), cd.Sphere(2)
    rules = [("Square", square, 3, 5)]
    spaces = [("Sphere, degree 1", cd.Polynomials(sphere, 1), 8)]
    searches = []
    if full:
        rules = [
            ("Square", square, 7, 12),  # the fewest possible, so that most starts fail
            ("Square", square, 10, 24),
            ("Square", square, 20, 90),
            ("Cube", cube, 8, 50),
            ("Sphere", sphere, 14, 80),
        ]
        spaces = [
            ("Square, degree 3", cd.Polynomials(square, 3), 28),
            ("Square, degree 6", cd.Polynomials(square, 6), 60),
            ("Hyperbolic cross (2, 6)", cd.Trigonometric(cd.hyperbolic_cross(2, 6)), 100),
            ("Hyperbolic cross (3, 3)", cd.Trigonometric(cd.hyperbolic_cross(3, 3)), 60),
        ]
        searches = [
            ("Square", square, 10, 22),
            ("Triangle", cd.Simplex(2), 10, 24),
            ("Cube", cube, 6, 22),
            ("Sphere", sphere, 10, 42),
        ]
    for name, domain, degree, size in rules:
        title = f"{name}, degree {degree}, {size} points"
        yield Case("Levenberg-Marquardt", title, partial(levenberg, domain, degree, size))
    for name, domain, degree, size in searches:
        title = f"{name}, degree {degree}, {size} points"
        yield Case("Batches of trials", title, partial(batches, domain, degree, size))
    for name, space, size in spaces:
        yield Case("Frobenius method", f"{name}, {size} points", partial(frobenius, space, size))


def levenberg(domain: Any, degree: int, size: int) -> list[Entry]:
    moments = cd.Polynomials(domain, degree).orthonormal().moments()
    equations = OrbitEquations.for_search(moments, None, equal_weights=False)
    sampler = StartSampler(equations, np.random.default_rng(0))
    starts = [equations.normalised(Orbits.of_rule(sampler.draw(size))) for _ in range(STARTS)]

    def solutions(solve: Callable[..., Orbits | None]) -> list[Orbits]:
        found = []
        with running("benchmark", Options(progress=False)) as run:
            for start in starts:
                if orbits := solve(equations, [start], Budget(run)):
                    found.append(orbits)
                if len(found) == SOLUTIONS:
                    break
        return found

    def error(found: list[Orbits]) -> float:
        return worst_error(domain, degree, found) if len(found) == SOLUTIONS else math.inf

    entries = [Entry("cvxdesign", partial(solutions, first_solution), error, 1e-8)]
    # "lm" needs more equations than unknowns, and "dogbox" solves hardly any of these starts.
    for solver in ("exact", "lsmr"):
        solve = partial(by_least_squares, method="trf", tr_solver=solver)
        entries.append(Entry(f"scipy trf, {solver}", partial(solutions, solve), error, None))
    return entries


def by_least_squares(
    equations: OrbitEquations, starts: list[Orbits], _: Budget, **options: str
) -> Orbits | None:
    """With the analytic Jacobian, bounds for a box, and the unknowns scaled much as ours are."""
    [start] = starts
    size, dim = start.points.shape
    on_sphere = isinstance(equations.moments.domain, cd.Sphere)
    latest: dict[str, Any] = {}

    def residual(unknowns: Array) -> Array:
        table = unknowns.reshape(size, 1 + dim)
        weights, points = table[:, 0], table[:, 1:]
        radii = np.linalg.norm(points, axis=1, keepdims=True) if on_sphere else 1.0
        orbits = Orbits(points / radii, weights, start.strata)
        latest.update(orbits=orbits, radii=radii, jets=equations.jet(orbits.points))
        errors = weights @ latest["jets"][:, 0] - equations.target
        if np.linalg.norm(errors) < equations.solved:
            raise Solved
        return errors

    def jacobian(_: Array) -> Array:
        """scipy asks for it only where it has just asked for the residual."""
        (points, weights, _), jets = latest["orbits"], latest["jets"].copy()
        if on_sphere:
            jets[:, 1:] -= points[:, :, None] * (points[:, None] @ jets[:, 1:])
            jets[:, 1:] /= latest["radii"][:, None]
        jets[:, 1:] *= weights[:, None, None]
        return jets.reshape(-1, equations.count).T

    jets, roots = equations.jet(start.points), np.sqrt(start.weights)
    slopes = np.linalg.norm(jets[:, 1:], axis=2) / np.linalg.norm(jets[:, :1], axis=2)
    edge = np.inf if on_sphere else 1.0
    try:
        scipy.optimize.least_squares(
            residual,
            np.column_stack([start.weights, start.points]).ravel(),
            jacobian,
            bounds=(np.tile([0] + [-edge] * dim, size), np.tile([np.inf] + [edge] * dim, size)),
            x_scale=np.column_stack([roots, 1 / (roots[:, None] * slopes)]).ravel(),
            ftol=STALL,
            xtol=None,
            gtol=None,
            max_nfev=MOST_EVALUATIONS,
            **options,
        )
    except Solved:
        return latest["orbits"]
    return None


def batches(domain: Any, degree: int, size: int) -> list[Entry]:
    """Whole searches for a record size, with ten seeds. The error is the part that miss it."""
    space = cd.Polynomials(domain, degree)

    def sizes(batch_work: float) -> list[int]:
        options = {"size": size, "strict": False, "progress": False}
        with mock.patch.object(descent, "_BATCH_WORK", batch_work):
            return [len(cd.quadrature(space, seed=seed, **options)) for seed in range(10)]

    def error(found: list[int]) -> float:
        return float(np.mean(np.array(found) > size))

    return [
        Entry("in batches", partial(sizes, descent._BATCH_WORK), error, None),
        Entry("one at a time", partial(sizes, 0.0), error, None),
    ]


def frobenius(space: Any, size: int) -> list[Entry]:
    """Whole calls with three seeds, which differ in nothing but the class ``Bfgs``."""

    def designs(step: type) -> list[cd.Design]:
        options = {"method": "frobenius", "size": size, "strict": False, "progress": False}
        with mock.patch.object(alternation, "Bfgs", step):
            return [cd.discretize(space, seed=seed, **options) for seed in range(3)]

    if isinstance(space, cd.Trigonometric):
        error = partial(worst_gram_error, space.frequencies)
    else:
        error = partial(worst_error, space.domain, 2 * space.degree)
    return [
        Entry("cvxdesign", partial(designs, alternation.Bfgs), error, 1e-12),
        Entry("scipy BFGS", partial(designs, ScipyBfgs), error, None),
    ]


class ScipyBfgs:
    """``minimize`` in the place of ``Bfgs``, resumed from its last inverse Hessian."""

    def __init__(self, objective: Any, move: Any, goal: float, budget: Budget) -> None:
        self.objective, self.move, self.goal, self.budget = objective, move, goal, budget
        self.inverse: Array | None = None
        self.unit = 1.0

    def descend(self, x: Array, steps: int) -> tuple[Array, float]:
        best, (least, gradient) = x, self.objective(x)
        if least <= self.goal or not gradient.any():
            return best, least
        if self.inverse is None:
            # scipy's first step is about 1 long at most. In this unit that is Polyak's step.
            self.unit = 2 * least / np.linalg.norm(gradient)

        def objective(step: Array) -> tuple[float, Array]:
            nonlocal best, least
            self.budget.spend(1)
            moved = self.move(x, self.unit * step)[0]
            value, slopes = self.objective(moved)
            if value < least:
                best, least = moved, value
            if value <= self.goal:
                raise Solved
            return value, self.unit * slopes

        options = {"maxiter": steps, "gtol": 0, "hess_inv0": self.inverse}
        with contextlib.suppress(Solved):
            result = scipy.optimize.minimize(
                objective, np.zeros(len(gradient)), jac=True, method="BFGS", options=options
            )
            inverse = (result.hess_inv + result.hess_inv.T) / 2
            self.inverse = inverse if result.nit and np.linalg.eigvalsh(inverse)[0] > 0 else None
        return best, least


def worst_gram_error(frequencies: Array, rules: list[Any]) -> float:
    """The largest error in an inner product of two exponentials."""
    worst = 0.0
    for rule in rules:
        waves = np.exp(2j * np.pi * rule.points @ frequencies.T)
        gram = (waves.conj().T * rule.weights) @ waves
        worst = max(worst, np.abs(gram - np.eye(len(gram))).max())
    return worst


def worst_error(domain: Any, degree: int, rules: list[Any]) -> float:
    """The largest error in the mean of a monomial, on [−1, 1]ᵈ or the unit sphere in R³."""
    worst = 0.0
    for powers in itertools.product(range(degree + 1), repeat=domain.dim):
        if sum(powers) > degree:
            continue
        if any(power % 2 for power in powers):
            mean = 0.0
        elif isinstance(domain, cd.Sphere):
            mean = math.prod(math.gamma((power + 1) / 2) for power in powers)
            mean /= 2 * math.pi * math.gamma((sum(powers) + 3) / 2)
        else:
            mean = 1 / math.prod(power + 1 for power in powers)
        for rule in rules:
            worst = max(worst, abs(rule.weights @ np.prod(rule.points**powers, axis=1) - mean))
    return worst
