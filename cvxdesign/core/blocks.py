"""Splitting long arrays so that temporaries stay small."""

from collections.abc import Iterator

# Entries of one block: 16 MB of float64, enough for level-3 BLAS to reach full speed.
BLOCK_ENTRIES = 2**21


def blocks(count: int, width: int, entries: int = BLOCK_ENTRIES) -> Iterator[slice]:
    """Slices that cover ``count`` rows of ``width`` numbers, about ``entries`` at a time."""
    step = max(1, entries // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
