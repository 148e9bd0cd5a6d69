"""The families and links of generalised linear models.

A response with linear predictor η has the mean μ(η) and a variance in proportion to V(μ). It is
worth μ'(η)² / V(μ) responses of unit variance (McCullagh and Nelder, Generalized Linear Models).
Each weight is written in η, since μ rounds to 0 or 1 long before the weight vanishes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.lazy import LazyModule

special = LazyModule("scipy.special")


class Link(NamedTuple):
    """The root of the weight, and the open interval of η in which the mean is in its range."""

    root_weight: Callable[[Floats], Floats]
    low: float = -np.inf
    high: float = np.inf


class Family(NamedTuple):
    """V and the range of the mean, in words; and the links, the canonical one first.

    With ``is_variance_known`` it is V itself, and no multiple that the data must estimate.
    """

    variance: str
    means: str
    links: dict[str, Link]
    is_variance_known: bool = False


def _probit(eta: Floats) -> Floats:
    log_variance = special.log_ndtr(eta) + special.log_ndtr(-eta)
    return np.exp(-(eta**2 + log_variance) / 2) / np.sqrt(2 * np.pi)


def _cloglog(eta: Floats) -> Floats:
    # Past this the weight is zero in float64, and the rate would overflow.
    rate = np.exp(np.minimum(eta, 10.0))
    return np.sqrt(rate / special.exprel(rate))


MEANS: dict[str, Callable[[Floats], Floats]] = {
    "identity": np.positive,
    "log": np.exp,
    "inverse": np.reciprocal,
    "sqrt": lambda eta: eta * np.abs(eta),
}

FAMILIES = {
    "binomial": Family(
        "mean * (1 - mean)",
        "between 0 and 1",
        {
            "logit": Link(lambda eta: 0.5 / np.cosh(eta / 2)),
            "probit": Link(_probit),
            "cloglog": Link(_cloglog),
            "log": Link(lambda eta: np.expm1(-eta) ** -0.5, high=0.0),
            "identity": Link(lambda eta: (eta * (1 - eta)) ** -0.5, 0.0, 1.0),
        },
        is_variance_known=True,
    ),
    "poisson": Family(
        "the mean",
        "positive and finite",
        {
            "log": Link(lambda eta: np.exp(eta / 2), high=np.log(np.finfo(float).max)),
            "identity": Link(lambda eta: eta**-0.5, 0.0),
            "sqrt": Link(lambda eta: np.full_like(eta, 2.0), 0.0),
        },
        is_variance_known=True,
    ),
    "gamma": Family(
        "the square of the mean",
        "positive and finite",
        {
            "inverse": Link(np.reciprocal, 0.0),
            "log": Link(np.ones_like),
            "identity": Link(np.reciprocal, 0.0),
        },
    ),
    "normal": Family(
        "a constant",
        "finite, and positive under this link",
        {
            "identity": Link(np.ones_like),
            "log": Link(np.exp, high=np.log(np.finfo(float).max)),
            "inverse": Link(lambda eta: eta**-2.0, 0.0),
        },
    ),
}
