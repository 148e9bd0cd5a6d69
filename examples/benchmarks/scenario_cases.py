"""Designs over scenarios. The first two are examples of the R package ICAOD.

An answer's error is its distance from the known value, or what the equivalence theorem leaves open.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from harness import Case, Entry
from scipy.special import expit

import cvxdesign as cd


def logistic(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """In b(x − a)."""
    return 1 / (1 + np.exp(-theta[1] * (x[:, 0] - theta[0])))


def by_expit(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The same, in a form that takes no complex parameters."""
    return expit(theta[1] * (x[:, 0] - theta[0]))


def by_numbers(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The same, in a form that takes no arrays as parameters either."""
    return expit(float(theta[1]) * (x[:, 0] - float(theta[0])))


def logarithmic(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """θ₀ + θ₁ log(x + θ₂)."""
    return theta[0] + theta[1] * np.log(x[:, 0] + theta[2])


def uniform_prior(model: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> list[Entry]:
    """The mean of log det is −3.930567."""
    prior = cd.Box([(-3, 3), (0.1, 2)])
    space = cd.Nonlinear(cd.Box([(-3, 3)]), model, prior, lambda mean: mean * (1 - mean))
    solve = partial(cd.optimal_design, space)
    return [Entry("mean", solve, lambda design: abs(design.certificate.value + 3.930567), 1e-6)]


def worst_shift() -> list[Entry]:
    """The least efficiency is 0.91324."""
    shifts = [[1, 1, shift] for shift in np.geomspace(1, 15, 61)]
    space = cd.Nonlinear(cd.Box([(0, 150)]), logarithmic, shifts)
    solve = partial(cd.optimal_design, space, robust="worst")
    return [Entry("worst", solve, lambda design: abs(design.certificate.value - 0.91324), 1e-5)]


def many_scenarios() -> list[Entry]:
    """At the optimum for the mean, no mean variance exceeds the 6 parameters."""
    rng = np.random.default_rng(0)
    terms = np.column_stack([np.ones(5000), rng.uniform(-1, 1, (5000, 5))])
    scenarios = rng.normal(0.5, 1, (200, 6))

    def excess(design: cd.Design) -> float:
        variances = np.zeros(len(terms))
        for beta in scenarios:
            rows = terms / (2 * np.cosh(terms @ beta / 2))[:, None]
            used = rows[design.indices]
            variances += (rows @ np.linalg.inv(used.T * design.weights @ used) * rows).sum(axis=1)
        return float(variances.max() / scenarios.size - 1)

    solve = partial(cd.optimal_design, cd.GLM(cd.Features(terms), "binomial", scenarios))
    return [
        Entry("mean", solve, excess, 1e-6),
        Entry("worst", partial(solve, robust="worst"), None, None),
    ]


def cases(full: bool) -> list[Case]:
    """Each takes seconds, so there are none without ``full``."""
    if not full:
        return []
    return [
        Case("Uncertain parameters", "logistic, uniform prior", partial(uniform_prior, logistic)),
        Case("Uncertain parameters", "the same, by expit", partial(uniform_prior, by_expit)),
        Case("Uncertain parameters", "the same, by numbers", partial(uniform_prior, by_numbers)),
        Case("Uncertain parameters", "logarithmic, worst of 61", worst_shift),
        Case("Uncertain parameters", "logistic, 200 scenarios, 5000 × 6", many_scenarios),
    ]
