"""Certificates that a time limit leaves no time for: weaker, true, and with the same verdict."""

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.core.cutoff import finished_by
from cvxdesign.core.parallel import in_parallel
from cvxdesign.domains.ascent import Ascent
from cvxdesign.experiment.allocation import Allocation
from tests.core.clock import Clock

CUBE = cd.Box([(-1, 1)] * 3)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock(monkeypatch)
    clock.charge(Allocation, "change", lambda *_: 0.002)
    return clock


def cubics(points):
    x, y, z = points.T
    return np.column_stack([x**0, x, y, z, x * y, x * x, y * y * y, z * z * x])


def is_provisional(certificate):
    return any("save and load give the full certificate" in note for note in certificate.notes)


def reloaded(design, tmp_path):
    design.save(tmp_path / "design.json")
    return cd.load(tmp_path / "design.json", space=design.space).certificate


def information(rows, weights):
    return rows.conj().T @ (weights[:, None] * rows)


def test_a_design_that_a_sample_refutes_is_not_searched(clock, tmp_path):
    def slow(points):
        clock.now += 1e-4 * len(points)
        return cubics(points)

    space = cd.Functions(CUBE, slow)
    with pytest.raises(cd.NotCertified, match=r"even on a sample.*raise time_limit") as caught:
        cd.optimal_design(space, time_limit=3)
    design = caught.value.design
    assert clock.now <= 4 and is_provisional(design.certificate)
    assert design.certificate.efficiency == 0
    matrix = information(cubics(design.points), design.weights)
    assert design.certificate.value == pytest.approx(np.linalg.slogdet(matrix)[1])
    full = reloaded(design, tmp_path)
    assert not full.holds and not is_provisional(full) and full.efficiency > 0.8
    assert full.tol == design.certificate.tol


def test_a_design_that_may_be_optimal_is_searched_however_late(clock, tmp_path):
    clock.charge(Ascent, "step", lambda *_: 5.0)
    design = cd.optimal_design(cd.Polynomials(CUBE, 1), time_limit=1.9)
    assert clock.now > 4 and design.certificate.scope == "search"
    assert design.certificate == reloaded(design, tmp_path)


@pytest.mark.parametrize("criterion", ["D", "A", "E", "G"])
def test_on_a_torus_the_cruder_bound_is_true(criterion, clock, tmp_path):
    frequencies = np.random.default_rng(0).integers(-50, 51, (12, 3))
    clock.charge(cd.Trigonometric, "values", lambda _, points: 1e-4 * len(points))
    space = cd.Trigonometric(frequencies)
    design = cd.optimal_design(space, criterion=criterion, runs=14, time_limit=3)
    assert clock.now <= 4 and design.certificate.holds and is_provisional(design.certificate)
    # The best M is the identity. Every efficiency is at least the least eigenvalue.
    rows = np.exp(2j * np.pi * design.points @ frequencies.T)
    roots = np.linalg.eigvalsh(information(rows, design.weights))
    most = {"D": np.exp(np.log(roots).mean()), "A": 1 / np.mean(1 / roots), "E": roots[0]}
    assert roots[0] / 2 <= design.certificate.efficiency <= most.get(criterion, 1) * (1 + 1e-12)
    assert (design.certificate.value is None) == (criterion == "G")
    full = reloaded(design, tmp_path)
    assert full.holds and full.efficiency >= design.certificate.efficiency


def test_other_functions_on_a_torus_get_no_bound_from_the_frequencies(clock):
    class Damped(cd.Trigonometric):
        def values(self, points):
            clock.now += 1e-4 * len(points)
            return super().values(points) * (2 + np.cos(2 * np.pi * points[:, :1]))

    space = Damped(np.random.default_rng(0).integers(-50, 51, (12, 3)))
    certificate = cd.optimal_design(space, runs=14, time_limit=3).certificate
    assert certificate.efficiency == 0 and certificate.claim == "14 whole runs"


def test_a_search_that_is_slower_than_expected_is_given_up(clock, tmp_path):
    clock.charge(Ascent, "step", lambda *_: 0.2)
    design = cd.optimal_design(cd.Polynomials(CUBE, 2), runs=12, time_limit=2)
    assert 2 < clock.now <= 3 and design.certificate.holds and design.certificate.efficiency == 0
    assert cd.evaluate(design).efficiency == reloaded(design, tmp_path).efficiency > 0.8


def test_a_quick_certificate_is_complete_under_any_limit(clock):
    clock.charge(cd.Polynomials, "values", lambda *_: 1e-4)
    space = cd.Polynomials(cd.Box([(0, 1)]), 4)
    certificate = cd.optimal_design(space, time_limit=1e-6, strict=False).certificate
    assert not is_provisional(certificate) and certificate.efficiency > 0.1


@pytest.mark.parametrize("options", [{}, {"robust": "worst"}, {"runs": 8}])
def test_scenarios_keep_the_limit_and_the_verdict(options, clock, tmp_path):
    clock.charge(cd.GLM, "scenario_values", lambda _, x, rows: 3e-5 * len(x) * len(rows))
    line = cd.Functions(CUBE, lambda x: cubics(x)[:, :4])
    space = cd.GLM(line, "binomial", np.random.default_rng(0).normal(1, 1, (4, 4)))
    design = cd.optimal_design(space, time_limit=4, strict=False, **options)
    assert clock.now <= 5 and is_provisional(design.certificate)
    full = reloaded(design, tmp_path)
    assert full.holds == design.certificate.holds == ("runs" in options)
    assert design.certificate.value == (None if "robust" in options else pytest.approx(full.value))


def test_a_large_lattice_bounds_its_residual_unless_that_misses_tol(clock, monkeypatch, tmp_path):
    monkeypatch.setattr("cvxdesign.tasks.lattice._CERTIFYING_SECONDS", 1e-6)
    clock.charge(np, "unique", lambda *_: 5.0)
    space = cd.Trigonometric(np.arange(-270, 271))
    design = cd.lattice(space, time_limit=2)
    assert design.certificate.holds and is_provisional(design.certificate)
    full = reloaded(design, tmp_path)
    assert full.holds and full.residual < design.certificate.residual / 2
    strict = cd.lattice(space, time_limit=2, tol=design.certificate.residual / 2, strict=False)
    assert strict.certificate.residual == full.residual


def test_work_on_several_cores_is_given_up_as_a_whole(clock):
    def task(item):
        clock.now += 1
        return item

    assert finished_by(3, lambda: in_parallel(task, range(100))) is None and clock.now < 12
    assert in_parallel(task, range(100)) == list(range(100))
