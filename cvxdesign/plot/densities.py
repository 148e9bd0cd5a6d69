"""The density of a measure that is not uniform."""

import math
from collections.abc import Callable
from functools import singledispatch

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.domains.distribution import Distribution
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.product import Product
from cvxdesign.domains.weighted import Weighted
from cvxdesign.plot.field import Field


@singledispatch
def density_of(domain: Domain) -> Field | None:
    """The density as the user gave it. None for a uniform measure."""
    return None


@density_of.register
def _distribution(domain: Distribution) -> Field:
    if domain.is_finite:
        return _density("probability", [domain.frozen.pmf])
    return _density("density", [domain.frozen.pdf])


@density_of.register
def _weighted(domain: Weighted) -> Field:
    base = density_of(domain.domain)
    own = [lambda points: np.asarray(domain.density(points.copy()), dtype=float)]
    return _density("density", own if base is None else [*own, base.at])


@density_of.register
def _product(domain: Product) -> Field | None:
    fields = [density_of(factor) for factor in domain.factors]

    def at(points: Floats) -> Floats:
        parts = zip(fields, domain._split(points), strict=True)
        return np.prod([field.at(own) for field, (_, own) in parts if field], axis=0)

    return _density("density", [at]) if any(fields) else None


def _density(label: str, factors: list[Callable[[Floats], Floats]]) -> Field:
    def at(points: Floats) -> Floats:
        # A density may have a pole on the boundary.
        with np.errstate(all="ignore"):
            values = math.prod((np.ravel(f(points)) for f in factors), start=np.ones(len(points)))
        return np.where(np.isnan(values), np.inf, values)

    return Field(label, at)
