"""The inequalities that a region draws from multipliers hold for everything that it contains."""

import math

import numpy as np
import pytest

from cvxdesign.core.arrays import Rule
from cvxdesign.experiment.constraints.cones import KINDS
from cvxdesign.experiment.constraints.region import Region
from cvxdesign.experiment.weight_set import WeightSet
from tests.oracles.rational import UNIT_ROUNDOFF, fractions

T = np.linspace(-4, 4, 161)
ONES, COS, SIN, POWER = np.ones_like(T), np.cos(T), np.sin(T), 0.3
# For each kind: its size, points on its boundary, and the inward normal at each.
BOUNDARIES = {
    1: (1, [[0.0], [1]], [[1.0], [0]]),
    2: (3, np.c_[ONES, COS, SIN], np.c_[ONES, -COS, -SIN]),
    3: (3, np.c_[COS**2, 2**0.5 * COS * SIN, SIN**2], np.c_[SIN**2, -(2**0.5) * COS * SIN, COS**2]),
    4: (
        3,
        np.r_[np.c_[T, ONES, np.exp(T)], [[-1, 0, 1], [-1, 0, 0]]],
        np.r_[np.c_[-ONES, T - 1, np.exp(-T)], [[0, 1, 0], [0, 0, 1]]],
    ),
    5: (
        3,
        np.r_[np.c_[np.exp(T), ONES, np.sign(COS) * np.exp(POWER * T)], [[0, 1, 0], [1, 0, 0]]],
        np.r_[
            np.c_[POWER * np.exp((POWER - 1) * T), (1 - POWER) * np.exp(POWER * T), -np.sign(COS)],
            [[1, 0, 0], [0, 1, 0]],
        ],
    ),
}


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True).clip(1e-300)


@pytest.mark.parametrize("kind", BOUNDARIES)
def test_multipliers_land_in_the_dual_cone_and_stay_if_they_are_in_it(kind):
    size, points, normals = BOUNDARIES[kind]
    rng = np.random.default_rng(0)
    rows = np.r_[rng.standard_normal((400, size)), np.eye(size), -np.eye(size), np.zeros((1, size))]
    for scale in (0.01, 1, 100):
        found = KINDS[kind](len(rows), size, POWER).into_dual(scale * rows)
        assert (found @ unit(points).T).min() >= -1e-12 * scale
        valid = scale * (normals + np.roll(normals, 7, axis=0))
        assert KINDS[kind](len(valid), size, POWER).into_dual(valid) == pytest.approx(
            valid, abs=1e-9
        )


def region(cones, offsets, columns):
    """For two candidates; further ``columns`` belong to auxiliary variables."""
    columns = np.array(columns, float)
    entries = np.array([(*place, value) for place, value in np.ndenumerate(columns)])
    return Region.from_arrays(entries, np.array(offsets, float), np.array(cones, float), 2)


@pytest.mark.parametrize("term", ["offsets", "weights", "auxiliary"])
@pytest.mark.parametrize("kind", BOUNDARIES)
def test_a_point_just_outside_is_found_whichever_term_puts_it_there(kind, term):
    size, points, normals = BOUNDARIES[kind]
    points, normals = unit(np.array(points)), unit(np.array(normals))
    # Before it come two second-order cones, with room to spare.
    cones, spare = [(2, 2, 3, 0), (kind, 1, size, POWER)], np.array([9.0, 1, 2, 9, 0, 0])
    for row in {0, len(points) // 3, len(points) - 2, len(points) - 1}:
        for step in (1e-3, -1e-3) if normals[row].any() else ():
            room = np.r_[spare, points[row] + step * normals[row]]
            decoy = np.r_[spare, points[len(points) // 2]]
            offsets, columns = decoy, np.zeros((len(room), 3))
            if term == "offsets":
                offsets = room
            else:
                columns[:, 0 if term == "weights" else 2] = decoy - room
            found = region(cones, offsets, columns).contains(np.arange(1), np.ones(1), np.ones(1))
            assert found == (step > 0)


@pytest.mark.parametrize("large", ["matrix", "offsets", "both"])
def test_the_multiplier_terms_allow_for_the_worst_rounding_of_their_sums(large):
    signs = np.array([1.0, -1, 1, -1])
    matrix = np.outer(signs, [1, -1]) * (1e-9 if large == "offsets" else 1e9)
    offsets = signs * (1e-9 if large == "matrix" else 1e9)
    y = np.array([3.0, 3, -3, -3])
    terms = region([(0, 4, 1, 0)], offsets, matrix).multiplier_terms(y)
    exact = fractions(y) @ (fractions(matrix) - fractions(offsets)[:, None])
    sizes = np.abs(y) @ (np.abs(matrix) + np.abs(offsets)[:, None])
    assert (exact - 32 * UNIT_ROUNDOFF * sizes <= terms).all()
    assert (terms <= exact - 15 * UNIT_ROUNDOFF * sizes).all()


@pytest.mark.parametrize("u", [-15, 15, -1e6, 1e6])
def test_no_multipliers_exclude_weights_that_auxiliary_variables_make_feasible(u):
    # u and a second variable are each pinned by two inequalities, so all weights are feasible.
    columns = [[0, 0, 1, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 0, -1]]
    pinned = region([(1, 4, 1, 0)], [u, -u, 0, 0], columns)
    for size in (1e-20, 1, 1e20):
        for skew in (1, 1e-3, 1e-9, 1e-14, 2e-14, 4e-14):
            for y in ([1, 1 + skew, 1, 1], [1 + skew, 1, 1, 1]):
                assert pinned.multiplier_terms(size * np.array(y)).max() <= 0


def test_multipliers_that_are_not_all_numbers_are_no_evidence():
    for y in ([1, math.nan], [1, math.inf], [1]):
        assert not region([(1, 2, 1, 0)], [1, 1], np.eye(2)).multiplier_terms(np.array(y)).any()


@pytest.mark.parametrize(
    ("row", "bound", "size"),
    [
        ([3, -2], -0.75, 3.75 / 4 + 1.25 * 3 / 4),
        ([8, 0], 2, 6 / 4 + 2 * 3 / 4),
        ([-0.125, 0], -1 / 32, 3 / 64),
        ([1003, 999], 1000, 1.5),
    ],
)
def test_a_miss_is_measured_against_the_terms_that_the_weights_have(row, bound, size):
    # The weights meet row @ w ≤ bound with equality. A constant in every term does not count.
    def judged(miss):
        allowed = region([(1, 2, 1, 0)], [bound - miss, 1], [row, [0, 0]])
        return allowed.violation(np.arange(2), np.array([0.25, 0.75]), None)

    assert judged(1e-6).worst == pytest.approx(1e-6 / size, rel=1e-3)
    rounding = 64 * UNIT_ROUNDOFF * (abs(bound) + np.abs(row) @ [0.25, 0.75])
    assert judged(0.9e-11 * size).is_met and not judged(1.05e-11 * size + rounding).is_met


def test_weights_of_a_larger_mass_do_not_shrink_a_miss():
    allowed = region([(1, 1, 1, 0)], [8], [[3, 0]])
    assert allowed.violation(np.arange(2), np.array([3.0, 9]), None).worst == pytest.approx(1 / 17)


@pytest.mark.parametrize("scale", [1, -1, 1 / 8, -1 / 8])
def test_an_auxiliary_variable_lends_only_the_terms_of_the_inequalities_it_would_hurt(scale):
    # w₀ ≤ 2u, 4u ≤ 3 and u ≥ −100, at w₀ = 1 and u = 1/4. In units of u the first two have terms
    # of 3/4 and 1, and they pass these to each other in four rounds.
    columns = [[1, 0, -2 * scale], [0, 0, 4 * scale], [0, 0, -scale]]
    allowed = region([(1, 3, 1, 0)], [0, 3, 100], columns)
    found = allowed.violation(np.arange(1), np.ones(1), np.array([0.25 / scale]))
    assert found.worst == pytest.approx(0.5 / (2 * (3 * 0.75 + 2 * 1)))
    # With nothing to stop it, the variable is simply in the wrong place.
    alone = region([(1, 1, 1, 0)], [0], columns[:1])
    assert alone.violation(np.arange(1), np.ones(1), np.array([0.25 / scale])).worst == 0.5 / 1.5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_miss_that_large_entries_of_a_cone_would_hide_is_not_met(sign):
    allowed = region([(2, 1, 3, 0)], [1e10, sign * 1e10, 0], [[0, 0], [0, 0], [1, 1]])
    found = allowed.violation(np.arange(1), np.ones(1), None)
    assert not found.is_met and found.worst > 1
    for k in 1e9 + np.arange(12):
        offsets = [25 * k, sign * 7 * k, math.nextafter(24 * k, math.inf)]
        outside = region([(2, 1, 3, 0)], offsets, np.zeros((3, 2)))
        assert not outside.contains(np.arange(1), np.ones(1), None)
    # Even on the boundary: a miss of this size could not be told from none.
    boundary = region([(2, 1, 3, 0)], [1e10, sign * 1e10, 0], np.zeros((3, 2)))
    assert not boundary.contains(np.arange(1), np.ones(1), None)


def test_only_constraints_on_the_weights_alone_are_handed_on_as_linear():
    # w₀ = 1/4; w₁ ≤ 0.8; w₀ + u − v ≤ 0; and |w₀| ≤ 2 twice, as cones.
    columns = np.zeros((7, 4))
    columns[[0, 1, 2, 2, 2, 4, 6], [0, 1, 0, 2, 3, 0, 0]] = [1, 1, 1, 1, -1, 1, 1]
    cones, offsets = [(0, 1, 1, 0), (1, 2, 1, 0), (2, 2, 2, 0)], [0.25, 0.8, 0, 2, 0, 2, 0]
    mixed = region(cones, offsets, columns)
    linked = region(cones[:2], offsets[:3], columns[:3])
    curved = region(cones, offsets, columns[:, :2])
    assert mixed.linear() is linked.linear() is curved.linear() is None
    matrix, lower, upper = mixed.linear_part().linear()
    assert matrix.toarray().tolist() == [[1, 0], [0, 1]]
    assert (lower.tolist(), upper.tolist()) == ([0.25, -math.inf], [0.25, 0.8])
    for second in (0.75, 0.85):
        is_met = mixed.linear_part().contains(np.arange(2), np.array([0.25, second]), None)
        assert is_met == (second < 0.8)
    assert region([(1, 2, 1, 0)], [1, 1], np.eye(2)).linear()[1].max() == -math.inf
    assert region(cones[2:], offsets[3:], columns[3:]).linear_part() is None


def test_a_set_on_fewer_candidates_keeps_their_caps_and_constraints():
    allowed = WeightSet(np.array([0.3, 0.9]), region([(1, 1, 1, 0)], [0.8], [[0, 1]]))
    assert allowed.caps(2).tolist() == [0.3, 0.9] and WeightSet().caps(2).tolist() == [1, 1]
    swapped = allowed.among(np.array([1, 0]))
    for first, broken in [(0.75, 0), (0.65, 1), (0.85, 1), (0.95, 2)]:
        rule = Rule(np.zeros((2, 1)), np.array([first, 1 - first]), np.arange(2))
        assert len(swapped.violations(rule, None)) == broken


@pytest.mark.parametrize("u", [-15, 15, -1e6, 1e6])
@pytest.mark.parametrize("strength", [1e-6, 1, 1e6])
def test_what_is_left_of_the_auxiliary_terms_is_paid_for_in_full(u, strength):
    # u = b in an equation, and v ≥ 0. The multipliers of the first pair all but cancel.
    columns = strength * np.array([[0, 0, 1, 0], [0, 0, 1, 0], [0, 0, 0, -1]])
    offsets = [u * max(strength, 1)] * 2 + [0]
    pinned = region([(0, 2, 1, 0), (1, 1, 1, 0)], offsets, columns)
    for skew in (-2e-14, 2e-14, -1e-9, 1e-9) if strength >= 1 else (-1e-9, 1e-9):
        assert pinned.multiplier_terms(np.array([1, skew - 1, 0])).max() <= 0


@pytest.mark.parametrize("u", [-15, 15])
def test_an_auxiliary_variable_that_the_weights_make_large_is_paid_for(u):
    # A chain of equations, u₀ = w₀ and uₖ = 2 uₖ₋₁, has no constant that shows its size.
    chain = np.c_[-np.eye(4, 2) * [np.sign(u), 0], np.eye(4) - 2 * np.eye(4, k=-1)]
    columns = np.r_[chain, [[-8 * np.sign(u), 0, 0, 0, 0, 1]]]
    tied = region([(0, 5, 1, 0)], np.zeros(5), columns)
    for skew in (-1e-13, 1e-13):
        assert tied.multiplier_terms(np.array([8, 4, 2, 1, skew - 1])).max() <= 0


def test_a_power_cone_has_no_room_for_a_small_negative_entry():
    for offsets in ([-1e-3, 1e-320, 0], [1e-320, -1e-3, 0], [-1e-200, 1, 0], [1, -1e-200, 0]):
        outside = region([(5, 1, 3, POWER)], offsets, np.zeros((3, 2)))
        assert not outside.contains(np.arange(1), np.ones(1), None)


def test_one_entry_that_overflows_is_a_violation():
    allowed = region([(1, 2, 1, 0)], [1, 1], [[0, 0, 10], [0, 0, 0]])
    with np.errstate(over="ignore"):
        found = allowed.violation(np.arange(1), np.ones(1), np.array([1e308]))
    assert found == (math.inf, False)


def test_negative_weights_do_not_shrink_the_terms_of_a_miss():
    allowed = region([(1, 1, 1, 0)], [0], [[1, 1e-3]])
    found = allowed.violation(np.arange(2), np.array([2.0, -1]), None)
    assert found.worst == pytest.approx(1.999 / 2.001)


def test_a_larger_semidefinite_cone_is_read_by_the_columns_of_its_lower_triangle():
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3))).Q
    for least in (1e-4, -1e-4):
        m = axes * [least, 1, 2] @ axes.T
        packed = [m[i, j] * (1 if i == j else 2**0.5) for j in range(3) for i in range(j, 3)]
        allowed = region([(3, 1, 6, 0)], packed, np.zeros((6, 2)))
        assert allowed.contains(np.arange(1), np.ones(1), None) == (least > 0)
