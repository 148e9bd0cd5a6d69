"""Products in extended precision keep its digits, though BLAS forms them."""

from fractions import Fraction

import numpy as np

from cvxdesign.core.products import extended_product


def test_the_error_is_within_rounding_of_the_exact_product():
    rng = np.random.default_rng(0)
    left = rng.standard_normal((12, 60)) * np.logspace(-9, 9, 12)[:, None]
    right = rng.standard_normal((60, 12)).astype(np.longdouble) / 3 * np.logspace(-30, 30, 12)
    exact = np.vectorize(lambda x: Fraction(*x.as_integer_ratio()), otypes=[object])
    errors = np.abs(exact(extended_product(left, right)) - exact(left) @ exact(right)).astype(float)
    assert (errors <= np.finfo(np.longdouble).eps * (np.abs(left) @ np.abs(right))).all()
