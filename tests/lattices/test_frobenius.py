import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.solvers.frobenius import alternation as frobenius
from tests.oracles.torus import CROSS, I3, L1_BALL, mz_error


def by_bfgs(space, **options):
    return cd.discretize(space, method="frobenius", **options)


@pytest.mark.parametrize(("frequencies", "size"), [(CROSS, None), (I3, None), (L1_BALL, 41)])
def test_the_sets_of_the_paper_are_discretized(frequencies, size):
    design = by_bfgs(cd.Trigonometric(frequencies), size=size)
    assert len(design) <= (size or design.certificate.support_bound)
    assert mz_error(frequencies, design.points, design.weights) < 1e-13
    assert ("frobenius", "bfgs") in [(stage.name, stage.solver) for stage in design.trace]


def test_points_stay_in_a_box_and_integrate_its_monomials():
    design = by_bfgs(cd.Polynomials(cd.Box([(0, 1), (0, 300)]), 3))
    x, y = (design.points / [1, 300]).T
    assert min(x.min(), y.min()) >= 0 and max(x.max(), y.max()) <= 1
    for a in range(7):
        for b in range(7 - a):
            exact = 1 / ((a + 1) * (b + 1))
            assert design.weights @ (x**a * y**b) == pytest.approx(exact, abs=1e-13)


def test_equal_weights_move_only_the_points():
    design = by_bfgs(cd.Polynomials(cd.Sphere(2), 2), size=14, equal_weights=True)
    assert design.weights.tolist() == [1 / 14] * 14
    assert np.mean(design.points**2, axis=0) == pytest.approx([1 / 3] * 3, abs=1e-13)
    assert np.mean(design.points**4, axis=0) == pytest.approx([1 / 5] * 3, abs=1e-13)


def test_a_size_out_of_reach_ends_by_its_work_with_the_best_rule(monkeypatch):
    monkeypatch.setattr(frobenius, "_WORK", 1e9)
    with pytest.raises(cd.NotCertified) as error:
        by_bfgs(cd.Trigonometric(CROSS), size=34)
    design = error.value.design
    assert design.trace[0].status == "work limit" and len(design) <= 34
    true = mz_error(CROSS, design.points, design.weights)
    assert design.certificate.residual == pytest.approx(true) and true > 1e-3


def test_an_expired_time_limit_returns_the_start():
    design = by_bfgs(cd.Trigonometric(CROSS), time_limit=1e-9, strict=False)
    assert design.trace[0].status == "time limit" and not design.certificate.holds


def test_a_finite_domain_is_refused():
    with pytest.raises(cd.InvalidInput, match="continuous"):
        by_bfgs(cd.Features(np.eye(3)))


@pytest.mark.parametrize(
    "options",
    [{"candidates": [0.1, 0.6]}, {"refine": False}, {"solver": "scs"}, {"size": "fewest"}],
)
def test_options_that_it_cannot_honour_are_refused(options):
    with pytest.raises(cd.InvalidInput, match="cannot take"):
        by_bfgs(cd.Trigonometric([0, 1]), **options)
