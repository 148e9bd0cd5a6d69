import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxdesign as cd
from cvxdesign.certificates import lattice as certificates
from cvxdesign.certificates.lattice import LatticeDiscretization
from cvxdesign.core.arrays import Rule
from tests.oracles.lattices import rounded_points
from tests.oracles.torus import CROSS, I3, mz_error

HUGE = [2**63 - 1, -(2**63) + 1, 5, 77, 2**61 + 12]


def judge(frequencies, generators, orders, *, tol=None, spoil=lambda rule: rule):
    points = np.array(rounded_points(generators, orders))
    rule = spoil(Rule(points, np.full(len(points), 1 / len(points))))
    claim = LatticeDiscretization(generators=np.array(generators), orders=np.array(orders))
    return claim.check(cd.Trigonometric(frequencies), rule, tol)


def test_the_residual_is_that_of_the_rounded_points():
    design = cd.lattice(cd.Trigonometric(I3), rank=1)
    certificate = design.certificate
    assert certificate.residual == pytest.approx(mz_error(I3, design.points, design.weights))
    assert certificate.holds and 1e-9 < certificate.residual < certificate.tol < 1e-7
    assert "exact in integer arithmetic" in repr(design)


@given(st.integers(0, 28), st.lists(st.floats(-1, 1), min_size=4, max_size=16))
def test_the_default_tolerance_covers_rounding(bits, entries):
    frequencies = np.unique((np.array(entries) * 2**bits).astype(int))
    design = cd.lattice(cd.Trigonometric(frequencies), strict=False)
    assert design.certificate.holds
    assert mz_error(frequencies, design.points, design.weights) < design.certificate.tol


def test_a_common_shift_does_not_loosen_the_tolerance():
    design = cd.lattice(cd.Trigonometric(np.array(CROSS) + 2**62))
    assert len(design) == 45 and design.certificate.tol == 1e-13


@pytest.mark.parametrize(("frequencies", "tol"), [(I3, 1e-13), (HUGE, None)])
def test_a_lattice_spoilt_by_rounding_gives_way_to_a_power_of_two(frequencies, tol):
    space = cd.Trigonometric(frequencies)
    smallest = cd.lattice(space, tol=tol, strict=False)
    assert smallest.minimal and not smallest.certificate.holds
    design = cd.lattice(space, tol=tol)
    assert len(design).bit_count() == 1 and len(design) > len(smallest) and not design.minimal
    assert design.certificate.tol == 1e-13
    assert mz_error(frequencies, design.points, design.weights) < 1e-13


def test_nothing_holds_where_rounding_spoils_every_small_lattice():
    with pytest.raises(cd.NotCertified) as error:
        cd.lattice(cd.Trigonometric([0, 2**62]))
    design = error.value.design
    assert design.orders.tolist() == [3] and design.certificate.residual == pytest.approx(1)


def test_aliasing_is_found_in_integers_whatever_the_tolerance():
    certificate = judge([0, 1, 7], [[1]], [7], tol=10)
    assert not certificate.holds and "(7,) agree" in certificate.findings[0]
    assert not certificate.notes


@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (lambda rule: rule._replace(points=rule.points + 1e-15), "points are not"),
        (lambda rule: rule.subset(np.arange(4)), "points are not"),
        (lambda rule: rule._replace(weights=rule.weights + np.arange(-2, 3) * 1e-9), "weights"),
    ],
)
def test_the_rule_must_be_the_lattice(spoil, finding):
    assert judge([0, 1, 3], [[1]], [5], tol=1).holds
    certificate = judge([0, 1, 3], [[1]], [5], tol=1, spoil=spoil)
    assert not certificate.holds and finding in certificate.findings[-1]


def test_generators_of_another_dimension_are_refused():
    with pytest.raises(cd.InvalidInput, match=r"shape \(rank, 2\)"):
        judge(CROSS, [[1]], [5])


@pytest.mark.parametrize(("generators", "orders"), [([[1, 2], [0, 1]], [15, 3]), ([[1, 14]], [48])])
def test_the_residual_of_a_large_lattice_by_fft_is_the_true_one(monkeypatch, generators, orders):
    monkeypatch.setattr(certificates, "_DIRECT_WORK", 0)
    frequencies = np.array(CROSS) + 720 * np.random.default_rng(0).integers(-999, 999, (33, 2))
    points = rounded_points(generators, orders)
    true = mz_error(frequencies, points, np.full(len(points), 1 / len(points)))
    certificate = judge(frequencies, generators, orders, tol=1e-13)
    assert certificate.residual == pytest.approx(true, rel=1e-4, abs=0)
    assert "the rounded points" in certificate.findings[0]


def test_generators_stay_read_only_after_pickling():
    design = pickle.loads(pickle.dumps(cd.lattice(cd.Trigonometric(CROSS))))
    assert design.generators.shape == (2, 2) and not design.generators.flags.writeable
