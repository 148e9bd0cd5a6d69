import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxdesign as cd
from tests.oracles.torus import CROSS, L1_BALL, exponentials

frequency = st.integers(-(2**63) + 1, 2**63 - 1)
coordinate = st.floats(0, 1) | st.floats(-1e-15, 1e-15) | st.floats(-1e18, 1e18)


@settings(max_examples=200)
@given(st.tuples(frequency, frequency), st.tuples(coordinate, coordinate))
def test_phases_are_exact_for_63_bit_frequencies(k, x):
    assert abs(cd.Trigonometric([k])([x]) - exponentials([k], [x])).max() < 2e-15


@given(st.lists(frequency, min_size=2, max_size=2, unique=True), coordinate)
def test_phases_stay_exact_when_sums_pass_64_bits(pair, x):
    cubes = cd.Trigonometric(pair).power(3)
    expected = sorted(j * pair[0] + (3 - j) * pair[1] for j in range(4))
    assert abs(cubes([x]) - exponentials(expected, [[x]])).max() < 2e-15


def test_the_helpers_give_the_papers_sets():
    assert cd.l1_ball(2, 4).tolist() == [list(k) for k in L1_BALL]
    assert cd.hyperbolic_cross(2, 6).tolist() == [list(k) for k in CROSS]
    assert cd.l1_ball(3, 0).tolist() == cd.hyperbolic_cross(3, 1).tolist() == [[0, 0, 0]]


@given(st.sets(st.tuples(st.integers(-9, 9), frequency | st.integers(-3, 3)), min_size=1))
def test_the_product_space_is_the_difference_set(rows):
    differences = {(a - c, b - d) for a, b in rows for c, d in rows}
    assert cd.Trigonometric(list(rows)).product_count() == len(differences)


def test_repeats_are_dropped_with_a_warning_that_names_them():
    with pytest.warns(cd.DesignWarning, match=r"\[2\].*\[\[7\]\]") as caught:
        assert cd.Trigonometric([7, 1, 7]).dimension == 2
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "bad", [[0, 1.5], [0, np.nan], [0, np.inf], [-1, 2**63], [0, "1"], [0, 1j]]
)
def test_a_frequency_that_is_no_small_integer_is_named(bad):
    with pytest.raises(cd.InvalidInput, match="row 1"):
        cd.Trigonometric(bad)


@pytest.mark.parametrize("bad", [[], [[]], 3, [[0, 1], [2]], np.zeros((2, 2, 2))])
def test_wrong_shapes_are_refused(bad):
    with pytest.raises(cd.InvalidInput):
        cd.Trigonometric(bad)
