"""The criteria at the ends of their ranges, and the questions that they refuse."""

import math

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.optimality import MatrixMeanOptimality, Optimality
from cvxdesign.core.arrays import Rule
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import whiten
from cvxdesign.experiment.criteria import mean_variance
from cvxdesign.experiment.criteria.interest import as_interest
from cvxdesign.experiment.criteria.matrix_mean import power_mean
from tests.oracles import criteria
from tests.soundness.test_criteria import judged, mean, on_rows
from tests.soundness.test_duality import PAIR


@pytest.mark.parametrize("letter", "DAI")
def test_a_smooth_criterion_is_held_to_newtons_accuracy(letter):
    certificate = Optimality(letter).check(PAIR, on_rows([0.5 + 1e-8, 0.5 - 1e-8]), None)
    assert not certificate.holds and certificate.tol == 1e-9


@pytest.mark.parametrize("letter", "AE")
def test_a_criterion_of_the_parameters_needs_them_all(letter):
    assert Optimality(letter).check(PAIR, on_rows([1]), None).efficiency == 0
    with pytest.raises(cd.InvalidInput):
        Optimality(letter).check(cd.Features(np.eye(2)[:, [0, 1, 1]]), on_rows([0.5, 0.5]), None)


def test_a_power_mean_at_its_limits():
    assert power_mean(np.array([1.0, 2]), -math.inf) == 1
    assert power_mean(np.array([1.0, math.inf]), 2) == math.inf
    assert power_mean(np.array([1e-200, 1e200]), -0.5) / 1e-200 == pytest.approx(4)


@pytest.mark.parametrize("power", [-1, -0.5, 0.5])
def test_combinations_of_very_different_sizes_keep_their_value(power):
    with np.errstate(all="ignore"):
        value = judged(np.eye(2), [0.5, 0.5], power, np.diag([1e100, 1e-100])).value
    assert value / mean(np.array([0.5e-200, 0.5e200]), power) == pytest.approx(1)


@pytest.mark.parametrize("power", [0, -0.5])
def test_a_combination_that_is_nearly_estimable_has_no_mean(power):
    claim = MatrixMeanOptimality("Φp", combinations=np.array([[1], [1.001], [0]]), power=power)
    space = cd.Features(np.array([[1, 1, 0], [1, 1.001, 0], [1, 1e13, 0], [1, 2, 1]]))
    assert claim.check(space, on_rows([1]), None).efficiency == 0


def test_combinations_are_dependent_only_to_the_rounding_of_their_sums():
    space = cd.Features(np.eye(16))
    for roundings, rank in [(992, 1), (1124, 2)]:
        # The ratio of the singular values is 120 or 136 roundings, around 8 for each row.
        of = np.ones((16, 2))
        of[0, 1] -= roundings * np.finfo(float).eps
        assert as_interest("A", of, space).combinations.shape == (16, rank)


def test_of_names_the_parameters_that_it_says_or_is_refused():
    space = cd.Formula({"a": [0, 1]}, "a")
    for of, position in [("a", 1), (-2, 0)]:
        assert as_interest("D", of, space).combinations[position] == 1
    for criterion, of in [("G", 0), ("D", np.eye(3)), ("D", 0.5), ("D", True), ("D", 2)]:
        with pytest.raises(cd.InvalidInput):
            as_interest(criterion, of, space)


@pytest.mark.parametrize("size", [1, 1e8])
def test_the_mean_variance_keeps_several_light_directions(size):
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3))).Q
    masses = np.array([1, 1e-14, 1e-14])
    root = mean_variance._discrete_root(masses, Rows(size * axes), whiten(Rows(np.eye(3))))
    lengths = np.linalg.norm(root, axis=0)
    assert (lengths / lengths[0]) ** 2 / masses == pytest.approx(1)


def test_the_mean_variance_of_complex_functions_is_the_integral():
    def model(x):
        return np.hstack([x**0, x + 3j * x**2])

    nodes, masses = np.polynomial.legendre.leggauss(3)
    rows = model(nodes[:, None]) * np.sqrt(1.5 * masses)[:, None]
    rule = Rule(np.array([[0.0], [0.3], [1]]), np.array([0.2, 0.3, 0.5]))
    variance = criteria.value("I", criteria.information(model(rule.points), rule.weights), rows)
    claim = Optimality("I", candidates=rule.points)
    found = claim.check(cd.Functions(cd.Box([(-1, 1)]), model), rule, None)
    assert found.value == pytest.approx(variance)


def test_a_tiny_weight_does_not_blur_many_large_eigenvalues():
    rows, weights = np.random.default_rng(0).standard_normal((6, 6)), np.full(6, 0.2)
    weights[1] = 1e-26
    assert judged(rows, weights, 0.5, rows.T).value == pytest.approx(mean(weights, 0.5), rel=1e-12)
