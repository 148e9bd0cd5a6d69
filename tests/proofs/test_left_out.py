"""A proof leaves out only functions that are nearly dependent, and says how nearly."""

import itertools
import math
import re
from functools import partial

import flint
import numpy as np
import pytest
from scipy import stats

import cvxdesign as cd
from cvxdesign.certificates.rigorous import polynomial_span
from cvxdesign.certificates.rigorous.balls import Imprecise, balls, timed_blocks
from cvxdesign.certificates.rigorous.matrices import spanning_columns
from cvxdesign.certificates.rigorous.spans import span_of
from cvxdesign.core.arrays import Rule
from cvxdesign.core.context import running
from cvxdesign.core.options import Options
from tests.oracles.rational import fractions
from tests.proofs.by_hand import by_hand, template

COLUMN = np.random.default_rng(3).standard_normal(9)
GAUSS = 3**-0.5


def test_points_without_mass_do_not_hide_a_polynomial():
    space = cd.Polynomials(cd.PointSet([-1.0, 0, 1], [1, 0, 1]), 2)
    try:
        proof = cd.prove(by_hand(template("quadrature"), space, [0], [1]))
    except cd.InvalidInput:
        return
    assert not (proof.holds and proof.rigorous)


def left_out_distance(proof):
    assert proof.claim.startswith("exact") and proof.claim.endswith("the independent functions")
    return float(re.search(r"within (\S+) of", proof.notes[-1])[1])


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_the_distance_of_a_column_that_is_left_out_is_an_upper_bound(size):
    first = size * COLUMN
    matrix = np.column_stack([first, first / 3, 2 * first, 0 * first])
    design = by_hand(template("discretize"), cd.Features(matrix), range(9), [1 / 9] * 9)
    a, b = fractions(matrix[:, :2]).T
    truth = math.sqrt(1 - (a @ b) ** 2 / (a @ a) / (b @ b))
    assert truth <= left_out_distance(cd.prove(design)) <= 1.02 * truth


def test_a_column_of_zeros_is_left_out_at_no_distance():
    space = cd.Features(np.array([[1.0, 0], [1, 0]]))
    assert left_out_distance(cd.prove(by_hand(template("discretize"), space, [0], [1]))) == 0


def test_the_distance_of_a_monomial_that_is_left_out_is_an_upper_bound():
    x = np.array([-1, 0.25, 0.5, 1])
    points = x[:, None] + np.outer([0, 2.0**-53, 0, 0], [0, 0, 1, -1])
    space = cd.Polynomials(cd.PointSet(points), 1)
    distance = left_out_distance(
        cd.prove(by_hand(template("discretize"), space, points, [0.25] * 4))
    )
    assert 0.4 * 2.0**-52 <= distance <= 2.0**-52


def faint_middle(mass):
    """x² − 1 vanishes but at 0, and its norm is about √(mass / 2)."""
    return cd.Polynomials(cd.PointSet([-1.0, 0, 1], [1, mass, 1]), 2)


@pytest.mark.parametrize("mass", [1e-32, 1e-60])
def test_a_distance_below_the_working_precision_is_not_called_zero(mass):
    proof = cd.prove(by_hand(template("quadrature"), faint_middle(mass), [-1, 1], [0.5, 0.5]))
    assert proof.holds and proof.rigorous
    assert 0.999 * math.sqrt(mass / 2) <= left_out_distance(proof) <= 1e-15


@pytest.mark.parametrize("verb", ["quadrature", "discretize"])
@pytest.mark.parametrize(
    ("weight", "rigorous"), [(0.5, False), (2e-12, False), (-2e-12, False), (5e-13, True)]
)
def test_a_polynomial_is_left_out_only_if_it_is_small_in_the_design_too(
    monkeypatch, verb, weight, rigorous
):
    monkeypatch.setattr(polynomial_span, "timed_blocks", partial(timed_blocks, entries=1))
    weights = [0.5 - weight / 2, weight, 0.5 - weight / 2]
    proof = cd.prove(by_hand(template(verb), faint_middle(1e-40), [-1, 0, 1], weights))
    assert proof.rigorous == rigorous
    assert rigorous or "negligible in the measure" in proof.notes[-1]


def test_a_speck_of_a_mesh_does_not_hide_a_polynomial():
    # The speck is above the centroid, so only the heights tell the two apart.
    corners = [(0, 0, 0), (3, 0, 0), (0, 3, 0), (1, 1, 1), (1 + 1e-15, 1, 1), (1, 1 + 1e-15, 1)]
    mesh = cd.Mesh(corners, [(0, 1, 2), (3, 4, 5)])
    for height, degree in itertools.product([0, 1], [1, 2]):
        design = by_hand(template("quadrature"), cd.Polynomials(mesh, degree), [1, 1, height], [1])
        assert cd.prove(design).rigorous == (height == 0)


def test_a_remainder_that_is_too_wide_to_judge_is_not_passed():
    with running("prove", Options(progress=False)) as context, flint.ctx.workprec(128):
        span = span_of(faint_middle(1e-40), 1, context)
        span._remainders = span._remainders + flint.arb(0, 1e-6)
        with pytest.raises(Imprecise):
            span.first_moments(Rule(np.ones((1, 1)), np.ones(1)))


def test_levels_without_mass_in_a_product_do_not_hide_a_polynomial():
    space = cd.Polynomials(cd.Product(cd.PointSet([-1, 0, 1], [1, 0, 1]), cd.Box([(-1, 1)])), 2)
    for levels in ([0, 0, 0, 0], [-1, -1, 1, 1]):
        points = np.column_stack([levels, [-GAUSS, GAUSS] * 2])
        with pytest.raises(cd.InvalidInput, match="levels without mass"):
            cd.prove(by_hand(template("quadrature"), space, points, [0.25] * 4))
    lines = cd.Polynomials(space.domain, (1, 2))
    proof = cd.prove(by_hand(template("quadrature"), lines, [(0, -GAUSS), (0, GAUSS)], [0.5] * 2))
    assert proof.holds and proof.rigorous
    assert cd.verify(lines, [(0, -GAUSS), (0, GAUSS)], [0.5] * 2, claim="quadrature").holds


@pytest.mark.parametrize("unit", [2.0**-40, 1, 2.0**40])
@pytest.mark.parametrize("slope", [0, 0.7, 2])
def test_the_units_of_a_singular_normal_distribution_do_not_hide_a_polynomial(unit, slope):
    line = unit * np.array([1, slope])
    law = stats.multivariate_normal([0, 0], np.outer(line, line), allow_singular=True)
    space = cd.Polynomials(cd.Distribution(law), 2)
    # The mean alone misses (t² − 1)/√2.
    proof = cd.prove(by_hand(template("quadrature"), space, [0, 0], [1]))
    assert proof.rigorous and proof.residual >= 0.7071


@pytest.mark.parametrize("shift", [0, 2.0**20, -(2.0**20)])
def test_the_position_of_a_set_does_not_shrink_the_distance_of_a_monomial(shift):
    space = cd.Polynomials(cd.PointSet(shift + np.array([-1.0, 0, 1]), [1, 1e-32, 1]), 2)
    proof = cd.prove(by_hand(template("quadrature"), space, [shift - 1, shift + 1], [0.5, 0.5]))
    assert left_out_distance(proof) == pytest.approx(0.5**0.5 * 1e-16, rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("rank", "kept"), [(1, [0, 2]), (2, [0, 2]), (3, [0, 1, 2]), (5, [0, 1, 2, 4])]
)
def test_a_function_is_kept_if_the_rank_calls_for_it_or_it_is_not_negligible(rank, kept):
    gram = balls(np.diag([2e-10, 5e-11, 1, 0, 1e-100]) ** 2)
    assert spanning_columns(gram, rank, 1e-10) == kept


def test_a_function_whose_size_is_unknown_is_not_left_out():
    gram = balls(np.diag([1.0, 1e-30, 0]))
    gram[2, 2] = flint.arb(0, 0.5)
    with pytest.raises(Imprecise):
        spanning_columns(gram, 1, 1e-10)


def test_a_faint_polynomial_beyond_the_dimension_is_kept_unless_it_is_negligible():
    space = faint_middle(1e-18)
    space.dimension = 2
    proof = cd.prove(by_hand(template("discretize"), space, [-1, 1], [0.5, 0.5]))
    assert proof.rigorous and proof.residual >= 1
