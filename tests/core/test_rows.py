import tracemalloc

import dask.array as da
import numpy as np
import pytest

from cvxdesign.core.rows import Rows
from cvxdesign.errors import InvalidInput

MATRIX = np.random.default_rng(0).integers(-99, 99, (70_001, 3))


def mapped(matrix, folder):
    np.save(folder / "rows.npy", matrix)
    return np.load(folder / "rows.npy", mmap_mode="r")


def filtered(matrix, _):
    padded = da.from_array(np.vstack([np.full((9, 3), 1000), matrix]), chunks=(9000, 3))
    return padded[padded[:, 0] != 1000]


STORAGE = {
    "integers": lambda matrix, _: matrix,
    "float32 by columns": lambda matrix, _: np.asfortranarray(matrix, dtype=np.float32),
    "big-endian memmap": lambda matrix, folder: mapped(matrix.astype(">f8"), folder),
    "dask, split columns": lambda matrix, _: da.from_array(matrix, chunks=(3000, 2)),
    "dask, an empty chunk": lambda matrix, _: da.from_array(matrix, chunks=((1, 0, 70_000), 3)),
    "dask, unknown length": filtered,
}


@pytest.mark.parametrize("store", STORAGE.values(), ids=STORAGE)
def test_every_storage_gives_the_same_rows(store, tmp_path):
    rows = Rows(store(MATRIX, tmp_path))
    assert (rows.count, rows.width, rows.is_real) == (70_001, 3, True)

    def labelled(block, first, numbers):
        assert block.dtype == np.float64
        return np.column_stack([block, numbers - first - np.arange(len(block))])

    blocks = np.vstack(rows.map_blocks(labelled, np.arange(70_001)))
    assert np.array_equal(blocks[:, :3], MATRIX)
    assert not blocks[:, 3].any()
    indices = np.array([70_000, 0, 4096, 0, 3000, 2999])
    assert np.array_equal(rows.take(indices), MATRIX[indices])
    assert rows.take(indices[:0]).shape == (0, 3)

    found, scores = rows.largest(lambda block, _: block @ [1.0, 200.0, 4e4], 50, above=0)
    everything = MATRIX @ [1.0, 200.0, 4e4]
    assert np.array_equal(np.sort(scores), np.sort(everything)[-50:])
    assert np.array_equal(scores, everything[found])


@pytest.mark.parametrize("wrap", [np.asarray, lambda matrix: da.from_array(matrix, (2000, 2))])
@pytest.mark.parametrize("bad", [np.nan, -np.inf, complex(0, np.inf)])
def test_the_first_row_that_is_not_finite_is_named(wrap, bad):
    matrix = np.full((9000, 2), 1e300, dtype=type(bad))
    Rows(wrap(matrix))
    matrix[[5000, 8999], 1] = bad
    with pytest.raises(InvalidInput, match="row 5000"):
        Rows(wrap(matrix))


@pytest.mark.parametrize(
    "matrix",
    [
        [1.0, 2.0],
        [[1.0], [1.0, 2.0]],
        np.empty((0, 3)),
        np.empty((3, 0)),
        np.array([["a"]]),
        np.ma.masked_equal([[1.0, 2.0]], 2.0),
        da.ones((2, 2, 2)),
        da.from_array(np.array([["a"]])),
        da.ma.masked_equal(da.ones((2, 2), dtype=int), 1),
    ],
)
def test_anything_but_a_matrix_of_numbers_is_refused(matrix):
    with pytest.raises(InvalidInput, match="matrix must"):
        Rows(matrix)


def test_narrow_storage_is_never_converted_whole(tmp_path):
    matrix = mapped(np.ones((400_000, 5), dtype=np.float32), tmp_path)
    tracemalloc.start()
    try:
        total = Rows(matrix).reduce_blocks(lambda block, _: block.sum(), sum)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == matrix.size
    assert peak < matrix.nbytes / 10
