"""Designs with any points and weights, under the claim of a design that was solved."""

from dataclasses import replace
from functools import cache

import numpy as np

import cvxdesign as cd


@cache
def template(verb, **options):
    """A design whose claim is borrowed."""
    return getattr(cd, verb)(cd.Polynomials(cd.Box([(-1, 1)]), 2), **options)


def by_hand(design, space, points, weights):
    points = np.array(points, float).reshape(len(weights), -1)
    return replace(
        design, space=space, points=points, weights=np.array(weights, float), indices=None
    )
