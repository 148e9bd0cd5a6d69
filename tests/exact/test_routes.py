"""Which solver runs, what happens when it fails, and what a result looks like."""

import dataclasses

import cvxpy
import numpy as np
import pytest
from threadpoolctl import threadpool_info

import cvxdesign as cd
from tests.oracles.torus import mz_error

FREQUENCIES = [0, 17, 1003, 40_001]
SPACE = cd.Trigonometric(FREQUENCIES)


@pytest.fixture
def solves(monkeypatch):
    """Records the solvers that cvxpy is asked for; ``sabotage`` replaces some of them."""
    original = cvxpy.Problem.solve

    class Record(list):
        sabotage = None

    record = Record()
    record.sabotage = {}

    def solve(problem, *, solver, **settings):
        record.append(solver)
        result = original(problem, solver=solver, **settings)
        record.sabotage.get(solver, lambda problem: None)(problem)
        return result

    monkeypatch.setattr(cvxpy.Problem, "solve", solve)
    return record


def crash(problem):
    raise cvxpy.SolverError("out of order")


def scribble(problem):
    for variable in problem.variables():
        variable.value = np.full(variable.shape, 3.0)


@pytest.mark.parametrize("verb", [cd.discretize, cd.quadrature])
def test_the_default_route_calls_a_cvxpy_solver(verb, solves):
    design = verb(SPACE)
    assert solves == ["HIGHS"]
    assert [stage.name for stage in design.trace] == ["lp", "polish", "certificate"]


@pytest.mark.parametrize(
    ("method", "solver"),
    [
        *(("lp", solver) for solver in ("highs", "clarabel", "scs", "nnls")),
        *(("sdp", solver) for solver in ("clarabel", "scs")),
        *(("logdet", solver) for solver in ("clarabel", "scs", "newton")),
    ],
)
def test_a_named_solver_is_the_one_that_runs(method, solver, solves):
    design = cd.discretize(SPACE, method=method, solver=solver)
    assert (design.trace[0].name, design.trace[0].solver) == (method, solver)
    assert solves[:1] == ([] if solver in ("nnls", "newton") else [solver.upper()])
    assert len(design) <= 13
    assert mz_error(FREQUENCIES, design.points, design.weights) < 1e-13


@pytest.mark.parametrize("fault", [crash, scribble])
def test_auto_goes_on_to_the_next_solver(fault, solves):
    solves.sabotage["HIGHS"] = fault
    design = cd.discretize(SPACE)
    assert [stage.solver for stage in design.trace if stage.name == "lp"] == ["highs", "clarabel"]
    assert ("out of order" in design.trace[0].status) == (fault is crash)
    assert mz_error(FREQUENCIES, design.points, design.weights) < 1e-13


def test_auto_survives_the_loss_of_every_cvxpy_solver(solves):
    solves.sabotage.update(HIGHS=crash, CLARABEL=scribble, SCS=crash)
    design = cd.discretize(SPACE)
    assert mz_error(FREQUENCIES, design.points, design.weights) < 1e-13


def test_a_named_solver_that_fails_is_not_replaced(solves):
    solves.sabotage["CLARABEL"] = crash
    with pytest.raises(cd.NotCertified, match=r"clarabel reported.*out of order") as caught:
        cd.discretize(SPACE, solver="clarabel")
    assert not caught.value.design.certificate.holds


def test_a_tolerance_below_rounding_is_never_confirmed():
    design = cd.discretize(SPACE, tol=1e-18, strict=False)
    assert not design.certificate.holds
    assert design.certificate.residual < 1e-14


def test_a_time_limit_keeps_the_best_so_far():
    with pytest.raises(cd.NotCertified, match="time_limit") as caught:
        cd.discretize(SPACE, time_limit=1e-9)
    assert caught.value.design.weights.sum() == pytest.approx(1)


def test_the_seed_decides_the_design():
    first, again, other = (cd.discretize(SPACE, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.points, again.points)
    assert np.array_equal(first.weights, again.weights)
    assert not np.array_equal(first.points, other.points)


def test_results_are_frozen_and_read_like_a_report():
    design = cd.discretize(SPACE)
    with pytest.raises(dataclasses.FrozenInstanceError):
        design.weights = None
    with pytest.raises(ValueError, match="read-only"):
        design.points[0] = 0
    assert all(text in repr(design) for text in ("exact L2", "13", "holds", "lp (highs)"))


def test_progress_shows_only_where_it_is_wanted(capsys):
    cd.discretize(SPACE)
    assert capsys.readouterr() == ("", "")
    cd.discretize(SPACE, progress=True)
    assert "discretize" in capsys.readouterr().err


def test_an_interrupt_gets_through_and_leaves_the_threads_alone(solves):
    def interrupt(problem):
        raise KeyboardInterrupt

    solves.sabotage["HIGHS"] = interrupt
    before = threadpool_info()
    with pytest.raises(KeyboardInterrupt):
        cd.discretize(SPACE)
    assert threadpool_info() == before
