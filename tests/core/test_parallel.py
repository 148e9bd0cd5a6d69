"""Several cores: the same bits, the user's limits, and no thread left behind."""

import os
import signal
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cvxdesign as cd
from cvxdesign.core import parallel, tall
from cvxdesign.core.parallel import checkpoint, in_parallel
from cvxdesign.core.rows import Rows
from cvxdesign.core.threads import allowed_threads, one_thread
from cvxdesign.core.whitening import whiten
from tests.oracles.tall import efficiency_gap

PATIENCE = 60  # Seconds after which a thread that waits for another gives up, and fails the test.


@pytest.fixture
def cores(monkeypatch):
    return lambda count: monkeypatch.setattr(parallel, "allowed_threads", lambda: count)


@pytest.fixture
def passes(monkeypatch):
    """The number of rows that each pass has read."""
    counts, reduce_blocks = [], Rows.reduce_blocks

    def counted(rows, *arguments):
        counts.append(rows.count)
        return reduce_blocks(rows, *arguments)

    monkeypatch.setattr(Rows, "reduce_blocks", counted)
    return counts


def gaussian(count, width, seed=0):
    return np.random.default_rng(seed).standard_normal((count, width))


def shifted(count, width):
    return np.column_stack([np.ones(count), gaussian(count, width - 1) + 1e4])


def test_tasks_overlap_and_keep_their_order_and_the_callers_settings(cores):
    cores(3)
    meeting, before = threading.Barrier(3, timeout=PATIENCE), threading.enumerate()

    def task(item):
        meeting.wait()
        inner = in_parallel(lambda _: threading.get_ident(), range(4))
        return item, np.geterr()["over"], set(inner) == {threading.get_ident()}

    with np.errstate(over="raise"):
        assert in_parallel(task, range(6)) == [(item, "raise", True) for item in range(6)]
    assert set(threading.enumerate()) <= set(before)


def test_the_first_error_in_order_is_raised(cores):
    cores(2)
    second_failed = threading.Event()

    def task(item):
        if item:
            second_failed.set()
        second_failed.wait(PATIENCE)
        raise KeyError(item)

    with pytest.raises(KeyError, match="0"):
        in_parallel(task, range(5))


def test_ctrl_c_stops_the_other_threads_in_the_middle_of_their_tasks(cores):
    cores(2)
    meeting, begun, before = threading.Barrier(2, timeout=PATIENCE), [], threading.enumerate()

    def task(item):
        begun.append(item)
        meeting.wait()
        if threading.current_thread() is threading.main_thread():
            signal.raise_signal(signal.SIGINT)
        for _ in range(100 * PATIENCE):
            checkpoint()
            threading.Event().wait(0.01)
        begun.append("finished")

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            in_parallel(task, range(9))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert set(begun) == {0, 1} and set(threading.enumerate()) <= set(before)
    assert len(set(in_parallel(lambda _: (meeting.wait(), threading.get_ident())[1], "ab"))) == 2


@pytest.mark.parametrize(
    ("blas", "variable", "affinity", "allowed"),
    [(1, "", 4, 1), (2, "1", 4, 1), (2, "1,2", 4, 1), (2, "", 1, 1), (2, "many", 4, 2)],
)
def test_the_strictest_limit_of_the_user_counts(blas, variable, affinity, allowed, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(affinity), raising=False)
    if not any(pool["user_api"] == "blas" for pool in threadpool_info()):
        pytest.skip("threadpoolctl does not know this BLAS")
    with threadpool_limits(blas, "blas"), one_thread():
        assert allowed_threads() == allowed


@pytest.mark.parametrize(
    "solve",
    [
        lambda: cd.optimal_design(cd.Features(gaussian(250_000, 5)), criterion="I"),
        lambda: cd.optimal_design(cd.Features(shifted(250_000, 5))),
        lambda: cd.optimal_design(cd.Features(gaussian(8000, 128))),
        lambda: cd.compress(gaussian(250_000, 5)),
        lambda: cd.optimal_design(cd.Features(gaussian(3000, 14)), runs=16),
    ],
    ids=["passes", "shifted", "conjugate gradients", "compress", "restarts"],
)
def test_a_seed_gives_the_same_bits_on_any_number_of_cores(solve, cores):
    def on(count):
        cores(count)
        design = solve()
        return design.indices.tolist(), design.weights.tolist(), repr(design.certificate)

    assert on(1) == on(3)


@pytest.mark.parametrize("kind", [float, complex])
def test_products_in_blocks_are_the_plain_ones(kind, cores):
    cores(2)
    a, b = (gaussian(2200, 520, seed).view(kind)[:, :260] for seed in (1, 2))
    weights, square = gaussian(2200, 1)[:, 0], b[:260]
    for matrix in square, np.triu(square), square[:, :250]:
        assert np.allclose(tall.product(a, matrix), a @ matrix)
        assert np.allclose(tall.image_norms(a, matrix), np.linalg.norm(a @ matrix, axis=1) ** 2)
    assert np.allclose(tall.gram(a), a.conj().T @ a)
    for right in a, b:
        assert np.allclose(tall.weighted_gram(a, weights, right), a.conj().T * weights @ right)
        forms = np.sum(a @ square * right.conj(), axis=1).real
        assert np.allclose(tall.bilinear_forms(a, square, right), forms)


def test_shifted_columns_are_whitened_in_one_pass(passes):
    rows = Rows(shifted(50_000, 6), check=False)
    white = whiten(rows).apply(rows.matrix)
    assert passes.count(50_000) == 1
    assert np.allclose(white.T @ white / 50_000, np.eye(6), atol=1e-9)


@pytest.mark.parametrize("outlier", [1e3, 1e9, 1e200])
def test_a_row_that_the_trial_missed_still_shapes_the_basis(outlier):
    matrix = shifted(50_000, 6)
    matrix[12_345, 3] += outlier
    white = whiten(Rows(matrix)).apply(matrix)
    assert np.allclose(white.T @ white / 50_000, np.eye(6), atol=1e-9)


@pytest.mark.parametrize("upper", [None, 0.01])
def test_one_pricing_pass_serves_where_it_bounds_all_other_rows(upper, passes):
    matrix = np.random.default_rng(3).standard_t(6, (200_000, 6))
    design = cd.optimal_design(cd.Features(matrix), upper=upper)
    assert passes.count(200_000) == 4  # The check, the basis, the pricing and the certificate.
    assert upper or efficiency_gap(matrix, design.indices, design.weights) <= 1e-9
