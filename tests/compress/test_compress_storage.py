import os
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import cvxdesign as cd
from tests.oracles.measures import moment_error


def test_a_memmap_is_never_loaded(tmp_path):
    values = np.memmap(tmp_path / "values", dtype=np.float32, mode="w+", shape=(400_000, 20))
    values[:] = np.random.default_rng(0).random(values.shape, dtype=np.float32)
    cd.compress(values[:10])
    tracemalloc.start()
    design = cd.compress(values)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < values.nbytes / 4
    assert len(design) <= 21
    means = values.mean(axis=0, dtype=float)
    np.testing.assert_allclose(design.weights @ values[design.indices], means, rtol=1e-12)


@pytest.mark.parametrize("chunks", [(1000, 2), ((1, 0, 4500, 7, 492), 5)])
def test_any_chunks_give_a_compression(chunks):
    rng = np.random.default_rng(1)
    values, weights = rng.random((5000, 5)) * np.exp(1j * rng.random((5000, 5))), rng.random(5000)
    design = cd.compress(da.from_array(values, chunks=chunks), da.from_array(weights, chunks=700))
    assert len(design) <= 11
    assert moment_error(values, weights, design) < 1e-13


def test_a_flat_dask_array_is_one_column():
    design = cd.compress(da.arange(1001, chunks=300))
    assert len(design) <= 2
    assert design.weights @ design.indices == pytest.approx(500, rel=1e-14)


def test_a_cluster_that_loses_a_worker_gives_the_same_design(tmp_path):
    rng = np.random.default_rng(2)
    values, weights = rng.random((12_000, 6)), rng.random(12_000)
    chunked, client_id = da.from_array(values, chunks=(3000, 6)), os.getpid()

    def read_or_die(chunk, block_id):
        assert os.getpid() != client_id
        if block_id[0] == 2:
            with open(tmp_path / "reads", "ab", buffering=0) as reads:
                reads.write(b".")
                if reads.tell() == 2:  # The first read checks the input; the second reduces it.
                    os._exit(1)
        return chunk

    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        design = cd.compress(chunked.map_blocks(read_or_die, meta=values[:0]), weights)
    assert (tmp_path / "reads").stat().st_size > 3
    assert moment_error(values, weights, design) < 1e-13
    np.testing.assert_array_equal(design.indices, cd.compress(chunked, weights).indices)
