"""Control of BLAS threads.

numpy and scipy each bring their own pool. Alternating between them on small matrices is several
times slower with two threads than with one, so a call runs on one, and takes the user's setting
back only for large products.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads scipy's BLAS, so that the controller sees it)
from threadpoolctl import LibController, ThreadpoolController

# The setting is global to the process: the first call in saves it, and the last out restores it.
_lock = threading.Lock()
_callers: list[object] = []
_user_counts: list[int] = []


@cache
def _pools() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(*, single: bool) -> None:
    for pool, count in zip(_pools(), _user_counts, strict=True):
        pool.set_num_threads(1 if single else count)


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread, and restore the user's setting however the block ends."""
    ticket = object()
    try:
        with _lock:
            if not _callers:
                _user_counts[:] = [pool.num_threads for pool in _pools()]
            _callers.append(ticket)
            _set_threads(single=True)
        yield
    finally:
        with _lock:
            if ticket in _callers:
                _callers.remove(ticket)
                _set_threads(single=bool(_callers))


@contextmanager
def user_threads() -> Iterator[None]:
    """Inside ``one_thread``, go back to the user's setting for large level-3 work."""
    try:
        with _lock:
            if _callers:
                _set_threads(single=False)
        yield
    finally:
        with _lock:
            if _callers:
                _set_threads(single=True)
