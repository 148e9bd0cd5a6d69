"""Time limits and progress, on a clock that only the work itself moves."""

import cvxpy
import numpy as np
import pytest
from scipy.linalg import lapack

import cvxdesign as cd
from cvxdesign.core.progress import Progress
from cvxdesign.core.whitening import Whitening
from cvxdesign.experiment.allocation import Allocation
from cvxdesign.experiment.problem import Problem
from tests.core.clock import Clock
from tests.oracles.tall import efficiency_gap


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def gaussian(count, width):
    return np.random.default_rng(0).standard_normal((count, width))


def test_the_search_leaves_time_for_a_slow_certificate(clock):
    clock.charge(Whitening, "squared_norms", lambda _, block, *__: len(block) / 500)
    clock.charge(Problem, "expansion", lambda *_: 1.0)
    matrix = gaussian(5000, 20)
    design = cd.optimal_design(cd.Features(matrix), solver="newton", time_limit=40, strict=False)
    assert design.trace[-1].seconds >= 10 and 30 < clock.now <= 1.2 * 40
    assert 0.5 < design.certificate.efficiency < 1 - 1e-9
    gap = efficiency_gap(matrix, design.indices, design.weights)
    assert design.certificate.efficiency == pytest.approx(1 - gap, rel=0.1)


@pytest.mark.parametrize("limit", [15, 25, 45, 72])
def test_conjugate_gradients_begin_no_step_that_would_overrun(limit, clock):
    clock.charge(Problem, "expansion", lambda _, features, __: 10.0 * (len(features) > 64))
    with pytest.raises(cd.NotCertified, match="raise time_limit") as caught:
        cd.optimal_design(cd.Features(gaussian(2000, 64)), time_limit=limit, tol=1e-13)
    assert clock.now <= limit + 1 and caught.value.design.certificate.efficiency > 0.6


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_a_conic_solver_does_not_begin_a_set_up_that_would_overrun(solver, clock, monkeypatch):
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda *_, **__: pytest.fail("it began"))
    with pytest.raises(cd.NotCertified, match="raise time_limit"):
        cd.optimal_design(cd.Features(gaussian(3000, 40)), solver=solver, time_limit=1)


def test_a_factorisation_that_would_overrun_does_not_begin(clock, monkeypatch):
    monkeypatch.setattr(lapack, "dpotrf", lambda *_, **__: pytest.fail("it began"))
    space = cd.Features(gaussian(12_000, 100))
    design = cd.optimal_design(space, upper=1.5e-4, time_limit=2, strict=False)
    assert design.weights.max() <= 1.5e-4 and design.certificate.efficiency > 0.8


def test_placing_many_runs_ends_at_the_limit_with_all_of_them(clock):
    clock.charge(Allocation, "change", lambda *_: 1.0)
    space = cd.Features(gaussian(3000, 40))
    design = cd.optimal_design(space, runs=200, replicates=False, time_limit=50)
    assert clock.now <= 1.2 * 50
    assert design.counts.tolist() == [1] * 200 and design.certificate.efficiency > 0.5


@pytest.mark.parametrize("runs", [160, 200])
def test_runs_that_span_a_wide_model_are_placed_at_once_past_the_limit(runs, clock):
    clock.charge(Allocation, "change", lambda *_: 1.0)
    matrix = gaussian(9000, 160)
    clock.charge(Problem, "expansion", lambda *_: 2.0)
    design = cd.optimal_design(cd.Features(matrix), runs=runs, time_limit=10)
    assert clock.now <= 12 and design.counts.sum() == runs
    assert np.linalg.matrix_rank(matrix[design.indices]) == 160


def test_fewer_atoms_are_not_sought_past_the_limit(clock):
    clock.charge(np.linalg, "qr", lambda *_: 1.0)
    values = gaussian(400, 60)
    design = cd.compress(values, size="fewest", tol=1e-3, time_limit=20)
    assert clock.now <= 21 and design.trace[-2].status == "time limit"
    assert np.allclose(design.weights @ values[design.indices], values.mean(axis=0), atol=1e-3)


@pytest.mark.parametrize("has_rare_column", [False, True])
def test_a_wide_table_is_sampled_unless_that_loses_a_direction(has_rare_column, clock):
    clock.charge(Whitening, "squared_norms", lambda _, block, *__: len(block) / 5000)
    clock.charge(Problem, "expansion", lambda _, features, __: len(features) / 5000)
    matrix = gaussian(8000, 128)
    if has_rare_column:
        matrix[:-1, 0] = 0
    with pytest.raises(cd.NotCertified, match="raise time_limit") as caught:
        cd.optimal_design(cd.Features(matrix), time_limit=3)
    design = caught.value.design
    assert 7999 in design.indices if has_rare_column else len(design) < 2000 and clock.now <= 4
    rows = matrix[design.indices]
    inverse = np.linalg.inv(rows.T @ (design.weights[:, None] * rows))
    largest = np.einsum("ij,ij->i", matrix @ inverse, matrix).max()
    assert design.certificate.efficiency == pytest.approx(128 / largest)


def test_a_wide_model_gets_a_grid_that_the_limit_has_room_for(clock):
    clock.charge(cd.Trigonometric, "values", lambda _, points: len(points) / 3000)
    clock.charge(Problem, "expansion", lambda _, features, __: len(features) / 3000)
    space = cd.Trigonometric(np.random.default_rng(0).integers(-99, 100, (140, 4)))
    design = cd.optimal_design(space, time_limit=4, strict=False)
    assert clock.now <= 5 and design.certificate.efficiency > 0.3


LINE = cd.Functions(cd.Box([(-5, 5)]), lambda x: x ** [0, 1])


@pytest.mark.parametrize(
    ("space", "options", "notes"),
    [
        (cd.Features(gaussian(1000, 64)), {}, ["multiplying", "conjugate gradients"]),
        (cd.Features(gaussian(200, 8)), {"runs": 9}, ["placing runs", "exchanging runs"]),
        (
            cd.GLM(LINE, "binomial", [[0, 1], [1, 2]]),
            {"runs": 5, "solver": "newton"},
            ["weights on", "moving", "exchanging runs"],
        ),
    ],
    ids=["many functions", "whole runs", "scenarios"],
)
def test_long_stages_report_their_steps(space, options, notes, monkeypatch):
    seen = []
    monkeypatch.setattr(Progress, "step", lambda _, note: seen.append(note))
    cd.optimal_design(space, **options)
    assert all(sum(line.startswith(note) for line in seen) > 1 for note in notes)
