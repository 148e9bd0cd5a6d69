"""What the tests of the claims share."""

import numpy as np

import cvxdesign as cd
from cvxdesign.core.arrays import Rule

EPS = 2.0**-52
LINES = cd.Polynomials(cd.Box([(-1, 1)]), 1)


def on_rows(rows, weights):
    return Rule(np.array(rows, float)[:, None], np.array(weights, float))
