"""Control of BLAS threads.

numpy and scipy each bring their own pool. Alternating between them on small matrices is several
times slower with two threads than with one, so a call runs on one, and takes the user's setting
back only for large products.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache

import scipy.linalg  # noqa: F401  (loads scipy's BLAS, so that the controller sees it)
from threadpoolctl import LibController, ThreadpoolController

# On fewer multiplications threads gain little, and lose several-fold if the cores are shared.
_THREADED_WORK = 1.2e9


@dataclass
class _Loan:
    """A pool's setting. The first of the ``callers`` saves it, and the last one restores it."""

    pool: LibController
    user_count: int
    callers: set[object] = field(default_factory=set)

    def set_threads(self, *, single: bool) -> None:
        # From threadpoolctl 3.8 on, the first thread to use the public method owns OpenBLAS, and
        # the settings of all others are ignored: ours on the way out, and later the user's own.
        setter = getattr(self.pool, "_real_set_num_threads", self.pool.set_num_threads)
        setter(1 if single else self.user_count)


_lock = threading.Lock()
_loans: dict[tuple[LibController, int | None], _Loan] = {}


@cache
def _pools() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _settings() -> list[tuple[LibController, int | None]]:
    """Each pool, and the thread that its setting belongs to, or None for the whole process."""
    return [(pool, threading.get_ident() if _is_per_thread(pool) else None) for pool in _pools()]


def _is_per_thread(pool: LibController) -> bool:
    """threadpoolctl sets OpenBLAS on OpenMP for one thread, and of late MKL as well."""
    if pool.internal_api == "mkl":
        return "MKL_Set_Num_Threads_Local" in pool.check_symbols
    return pool.internal_api == "openblas" and pool.threading_layer == "openmp"


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread, and restore the user's setting however the block ends."""
    ticket, settings = object(), _settings()
    try:
        with _lock:
            for pool, thread in settings:
                loan = _loans.setdefault((pool, thread), _Loan(pool, pool.num_threads))
                loan.callers.add(ticket)
                loan.set_threads(single=True)
        yield
    finally:
        with _lock:
            for setting in _loans.keys() & settings:
                loan = _loans[setting]
                loan.callers.discard(ticket)
                loan.set_threads(single=bool(loan.callers))
                if not loan.callers:
                    del _loans[setting]


@contextmanager
def user_threads() -> Iterator[None]:
    """Inside ``one_thread``, go back to the user's setting for large level-3 work."""
    try:
        _set_borrowed(single=False)
        yield
    finally:
        _set_borrowed(single=True)


def threads_for(multiplications: int) -> AbstractContextManager[None]:
    """The user's threads, if the work is large. Use numpy's BLAS in it or scipy's, not both."""
    return user_threads() if multiplications > _THREADED_WORK else nullcontext()


def allowed_threads() -> int:
    """The least of the user's BLAS settings, ``OMP_NUM_THREADS`` and the process's cores."""
    with _lock:
        counts = [
            _loans[pool, thread].user_count if (pool, thread) in _loans else pool.num_threads
            for pool, thread in _settings()
            # SCS brings a BLAS that was built without threads, which is no wish of the user's.
            if getattr(pool, "threading_layer", None) != "disabled"
        ]
    stated = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if stated.isdecimal():
        counts.append(int(stated))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min((count for count in [*counts, cores] if count), default=1)


def _set_borrowed(*, single: bool) -> None:
    with _lock:
        for setting in _loans.keys() & _settings():
            _loans[setting].set_threads(single=single)
