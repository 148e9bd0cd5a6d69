"""Splitting long arrays so that temporaries stay small."""

from collections.abc import Iterator

import numpy as np

# Entries of one block: 16 MB of float64, enough for level-3 BLAS to reach full speed.
BLOCK_ENTRIES = 2**21
# Below what glibc will serve from its heap, once it has seen a block this large being freed.
_HEAP_BYTES = 31 * 2**20


def blocks(count: int, width: int, entries: int = BLOCK_ENTRIES) -> Iterator[slice]:
    """Slices that cover ``count`` rows of ``width`` numbers, about ``entries`` at a time."""
    step = max(1, entries // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def reuse_freed_memory(size: int = _HEAP_BYTES) -> None:
    """Have glibc keep so many bytes. Mapping each temporary anew can double a loop's time."""
    np.empty(min(size, _HEAP_BYTES), dtype=np.uint8)
