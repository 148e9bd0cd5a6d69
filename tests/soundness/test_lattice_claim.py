"""A lattice's claim covers its own rounded points, and no others."""

import math

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates import lattice
from cvxdesign.certificates.exact import Discretization
from cvxdesign.certificates.lattice import LatticeDiscretization
from cvxdesign.core.arrays import Rule
from tests.oracles.lattices import rounded_points
from tests.oracles.torus import mz_error
from tests.soundness.rules import EPS, LINES, on_rows


def on_lattice(frequencies, generators, orders, tol=None, points=None):
    points = np.array(rounded_points(generators, orders)) if points is None else points
    claim = LatticeDiscretization(generators=np.array(generators), orders=np.array(orders))
    weights = np.full(len(points), 1 / len(points))
    certificate = claim.check(cd.Trigonometric(frequencies), Rule(points, weights), tol)
    return certificate, mz_error(frequencies, points, weights)


@pytest.mark.parametrize("orders", [[3, 4], [7, 5]], ids=str)
def test_the_note_on_a_lattice_bounds_the_effect_of_rounding(orders):
    # Opposite corners, which separate on the lattice. Each coordinate may move by 2⁻⁵⁴.
    corner = np.array([10**8, -(10**8) - 1])
    certificate, truth = on_lattice([corner, -corner], [[1, 0], [0, 1]], orders)
    stated = float(certificate.notes[-1].split("up to ")[1])
    assert stated >= 0.95 * 2 * 2**0.5 * 2 * np.pi * 2.0**-54 * np.abs(corner).sum() > truth
    assert certificate.tol <= 1.05 * stated


@pytest.mark.parametrize("reach", [1, 10**3, 10**5, 10**7, 10**13, 10**15])
@pytest.mark.parametrize("size", [7, 11, 19])
def test_the_fast_residual_of_a_lattice_is_never_below_the_truth(monkeypatch, size, reach):
    monkeypatch.setattr(lattice, "_DIRECT_WORK", 0)
    for frequencies in ([0, 1 + size * reach, 3], [2, 1 - size * reach, 4, 5 + size * reach]):
        certificate, truth = on_lattice(frequencies, [[1]], [size])
        assert certificate.residual >= truth - 2 * EPS * (1 + truth)


@pytest.mark.parametrize("reach", [3 * 10**5, 10**8, 10**15])
def test_a_lattice_allows_for_the_second_order_of_its_rounding(monkeypatch, reach):
    frequencies = [
        k for far in (reach * 17, -reach * 17) for k in far + np.arange(4) + 4 * (far > 0)
    ]
    spread = 2 * np.pi * 2.0**-54 * np.linalg.norm(np.subtract(frequencies, np.mean(frequencies)))
    monkeypatch.setattr(lattice, "_DIRECT_WORK", 0)
    monkeypatch.setattr(LatticeDiscretization, "_first_order", lambda *given: 0.0)
    certificate, truth = on_lattice(frequencies, [[1]], [17])
    assert float(certificate.notes[-1].split("up to ")[1]) >= 0.95 * (2 * spread + spread**2)
    assert certificate.residual >= min(0.99 * (2 * 8**0.5 * spread**2 + EPS), truth - 1e-14)


def test_the_fast_residual_is_not_used_on_what_is_no_exact_lattice(monkeypatch):
    monkeypatch.setattr(lattice, "_DIRECT_WORK", 0)
    certificate, truth = on_lattice([0, 1, 7], [[1]], [7])
    assert not certificate.holds and certificate.residual == pytest.approx(truth)
    # Nor on more points than half the digits can number.
    monkeypatch.setattr(lattice, "_HALF", 4.0)
    monkeypatch.setattr(LatticeDiscretization, "_first_order", lambda *given: 0.0)
    certificate, truth = on_lattice([0, 1, 7003], [[1]], [7])
    assert certificate.residual == pytest.approx(truth, abs=2e-15) and truth > 1e-14


@pytest.mark.parametrize(
    ("generators", "orders"),
    [
        ([[1]], [0]),
        ([[1], [1]], [3, -1]),
        ([[1.5]], [3]),
        ([[1]], [3.0]),
        ([[1]], [[3]]),
        ([[1, 1]], [3]),
        (np.ones((0, 1), int), np.ones(0, int)),
    ],
)
def test_a_lattice_that_is_not_whole_numbers_is_refused(generators, orders):
    with pytest.raises(cd.InvalidInput, match="integer generators"):
        on_lattice([0, 1], generators, orders, points=np.arange(3)[:, None] / 3)


@pytest.mark.parametrize("flaw", ["a point", "the order", "two weights", "a repeat", "an alias"])
def test_what_is_not_the_exact_lattice_fails_whatever_the_tolerance(flaw):
    points, weights, frequencies = np.arange(5)[:, None] / 5, np.full(5, 0.2), [0, 1, 2]
    if flaw == "a point":
        points[3] += EPS
    elif flaw == "the order":
        points = points[::-1]
    elif flaw == "two weights":
        weights[:2] += [EPS, -EPS]
    elif flaw == "a repeat":
        points, weights = np.tile(points, (2, 1)), np.full(10, 0.1)
    else:
        frequencies = [0, 1, 6]
    claim = LatticeDiscretization(generators=np.array([[1]]), orders=np.array([5]))
    certificate = claim.check(cd.Trigonometric(frequencies), Rule(points, weights), 9)
    assert not certificate.holds and "exact in integer" not in repr(certificate)


@pytest.mark.parametrize("reach", [1, 10**5, 10**12])
def test_the_default_tolerance_of_a_lattice_follows_its_rounding_up_to_a_millionth(reach):
    offsets = 15 * reach * np.array([[-4, 2], [4, -2], [1, 1]]) + [[-1, 0], [1, 0], [0, 1]]
    frequencies = np.add(offsets, [10**14, -(10**13)])
    spread = 2 * np.pi * 2.0**-54 * math.hypot(*np.abs(offsets).sum(axis=1))
    allowed = 2 * spread + spread**2 + 2 * cd.Trigonometric(frequencies).rounding
    certificate, truth = on_lattice(frequencies, [[1, 0], [0, 1]], [3, 5])
    assert certificate.tol == pytest.approx(np.clip(allowed, 1e-13, 1e-6), rel=1e-9, abs=0)
    assert certificate.holds == (truth < 1e-6) == (reach < 10**12)
    assert not on_lattice(frequencies, [[1, 0], [0, 1]], [3, 5], tol=truth / 2)[0].holds


def test_only_orders_that_are_powers_of_two_are_free_of_rounding():
    certificate, _ = on_lattice([0, 10**15 + 1], [[1]], [8])
    assert certificate.holds and certificate.tol == 1e-13
    assert "are float64 numbers" in certificate.notes[-1]
    assert "can cause" in on_lattice([0, 1], [[1], [1]], [8, 3])[0].notes[-1]


@pytest.mark.parametrize(
    ("frequencies", "generators", "orders"),
    [
        ([0, 1 + 19 * 10**5, 3, 5 - 19 * 10**4], [[1]], [19]),
        ([[0, 0], [700001, 2], [-3, 500001], [2, 4]], [[1, 2], [3, 1]], [7, 5]),
    ],
)
def test_the_fast_residual_is_the_true_one(monkeypatch, frequencies, generators, orders):
    monkeypatch.setattr(lattice, "_DIRECT_WORK", 0)
    monkeypatch.delattr(Discretization, "_residual")
    certificate, truth = on_lattice(frequencies, generators, orders)
    assert certificate.residual == pytest.approx(truth, rel=1e-4, abs=0)
    # At any size that takes this path, the products that it relies on are exact.
    assert (int(lattice._HALF) - 1) ** 2 == (lattice._HALF - 1) ** 2


def test_a_lattice_says_nothing_of_other_spaces():
    claim = LatticeDiscretization(generators=np.array([[1]]), orders=np.array([1]))
    with pytest.raises(cd.InvalidInput, match="needs a Trigonometric space"):
        claim.check(LINES, on_rows([0], [1]), None)
