"""Where the rows of a tall matrix are: in this process, or in the chunks of a Dask array."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cvxdesign.core.arrays import Ints, Values
from cvxdesign.core.blocks import BLOCK_ENTRIES, blocks, reuse_freed_memory
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.parallel import checkpoint, in_parallel

dask = LazyModule("dask", extra="dask")

Result = TypeVar("Result")
Combine = Callable[[list[Result]], Result]

BLOCK_ROWS = 4096  # A block of a narrow matrix stays in the cache.
FAN_IN = 16  # Results that wait to be combined: this bounds the memory of a pass.
# A pass over fewer entries ends before another thread is of use.
_SHARED_ENTRIES = 2**20
_LIVE_BLOCKS = 3  # The temporaries of a typical function of a block.


def is_dask_array(matrix: object) -> bool:
    """Whether this is a Dask array, without importing Dask to find out."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(matrix, module.Array)


def _in_double(block: Any) -> Values:
    if np.ma.isMaskedArray(block):
        block = np.ma.filled(block.astype(np.result_type(block, float)), np.nan)
    return np.asarray(block, dtype=complex if block.dtype.kind == "c" else float)


class Local:
    """An array in memory or mapped from a file. A large one is read on several cores.

    A chunk of a Dask array has the number of its first row as ``offset``, and keeps to one core:
    the scheduler shares out the others.
    """

    def __init__(self, array: Any, offset: int | None = None) -> None:
        self._array = array
        self._offset = offset or 0
        self._is_shared = offset is None and array.size >= _SHARED_ENTRIES
        self.shape: tuple[int, int] = array.shape

    def take(self, indices: Ints) -> Values:
        """The chosen rows."""
        return _in_double(self._array[indices])

    def reduce(
        self, function: Callable[..., Result], combine: Combine[Result], vectors: Sequence[Values]
    ) -> Result:
        """See ``Rows.reduce_blocks``."""
        count, width = self.shape

        def of_block(span: slice) -> Result:
            checkpoint()
            parts = [vector[span] for vector in vectors]
            return function(_in_double(self._array[span]), self._offset + span.start, *parts)

        def branches(spans: list[slice]) -> list[list[slice]]:
            step = math.ceil(len(spans) / FAN_IN)
            return [spans[i : i + step] for i in range(0, len(spans), step)]

        def over(spans: list[slice]) -> Result:
            if len(spans) == 1:
                return of_block(spans[0])
            return combine([over(branch) for branch in branches(spans)])

        entries = min(BLOCK_ENTRIES, BLOCK_ROWS * width)
        if count * width > entries:
            reuse_freed_memory(_LIVE_BLOCKS * 8 * entries)
        # The tree of blocks depends on the shape alone, and with it every rounding error.
        tops = branches(list(blocks(count, width, entries)))
        return combine(in_parallel(over, tops) if self._is_shared else list(map(over, tops)))


class Chunked:
    """A Dask array. Each method is one computation on the scheduler that is active at the time."""

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        self.shape: tuple[int, int] = array.shape
        self._fetched = np.zeros(0, np.int64), _in_double(np.zeros((0, self.shape[1]), array.dtype))
        if array.numblocks[1] > 1:
            array = array.rechunk({1: -1})
        sizes = np.array(array.chunks[0], dtype=np.int64)
        self._chunks = array.to_delayed(optimize_graph=False)[sizes > 0, 0]
        self._stops = np.cumsum(sizes[sizes > 0])
        self._starts = self._stops - sizes[sizes > 0]

    def take(self, indices: Ints) -> Values:
        """The chosen rows. The last fetch is kept, since a support is asked for many times."""
        known, values = self._fetched
        if not np.isin(indices, known).all():
            known = np.unique(indices)
            values = self._fetch(known)
            if values.size <= BLOCK_ENTRIES:
                self._fetched = known, values
        return values[np.searchsorted(known, indices)]

    def _fetch(self, indices: Ints) -> Values:
        """Rows in increasing order. Only the chunks that hold them are touched."""
        owners = np.searchsorted(self._starts, indices, side="right") - 1
        used, firsts = np.unique(owners, return_index=True)
        tasks = [
            dask.delayed(_take_from_chunk)(self._chunks[owner], rows - self._starts[owner])
            for owner, rows in zip(used, np.split(indices, firsts[1:]), strict=True)
        ]
        return np.concatenate(dask.compute(*tasks))

    def reduce(
        self, function: Callable[..., Result], combine: Combine[Result], vectors: Sequence[Values]
    ) -> Result:
        """See ``Rows.reduce_blocks``. The chunks' results are combined on the workers too."""
        of_chunk = dask.delayed(partial(_reduce_chunk, function, combine), pure=False)
        merge = dask.delayed(partial(_combine_arguments, combine), pure=False)
        level = [
            of_chunk(chunk, int(start), *(_packed(vector[start:stop]) for vector in vectors))
            for chunk, start, stop in zip(self._chunks, self._starts, self._stops, strict=True)
        ]
        while len(level) > 1:
            level = [merge(*level[i : i + FAN_IN]) for i in range(0, len(level), FAN_IN)]
        return level[0].compute()


def _packed(part: Values) -> Values:
    """A broadcast constant travels as one number; pickling would write it out in full."""
    return part[:1].copy() if part.strides[0] == 0 else part


def _take_from_chunk(chunk: Any, indices: Ints) -> Values:
    return Local(chunk).take(indices)


def _reduce_chunk(function: Any, combine: Any, chunk: Any, offset: int, *parts: Values) -> Any:
    vectors = [np.broadcast_to(part, (len(chunk), *part.shape[1:])) for part in parts]
    return Local(chunk, offset).reduce(function, combine, vectors)


def _combine_arguments(combine: Any, *results: Any) -> Any:
    return combine(list(results))
