"""Independent tasks on several cores, with results that do not depend on how many there are.

The caller fixes the tasks and combines their results in order, so the number of cores decides only
who computes what. Threads are enough, as NumPy releases the interpreter's lock in its loops.
"""

import contextvars
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from cvxdesign.core.cutoff import stop_if_overdue
from cvxdesign.core.threads import allowed_threads, one_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

# Past this many, threads wait for the memory or for the interpreter's lock.
_MOST_THREADS = 8

# One team works at a time, so that nested and simultaneous calls do not multiply the threads.
_cores = threading.Lock()
_abandoned: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)


class _Abandoned(BaseException):
    """Ends a task whose result nobody waits for."""


def in_parallel(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """``[task(item) for item in items]``, on as many cores as the user allows.

    Tasks must not write to what they share. No thread outlives the call, however it ends.
    """
    if len(items) < 2:
        return [task(item) for item in items]
    with one_thread():
        count = min(len(items), allowed_threads(), _MOST_THREADS)
        if count < 2 or not _cores.acquire(blocking=False):
            return [_in_time(task, item) for item in items]
        try:
            return _Team(task, items).run(count - 1)
        finally:
            _cores.release()


def _in_time(task: Callable[[Item], Result], item: Item) -> Result:
    stop_if_overdue()
    return task(item)


def checkpoint() -> None:
    """In a long task: stop here if the caller has been interrupted."""
    if (abandoned := _abandoned.get()) is not None and abandoned.is_set():
        raise _Abandoned


class _Team(Generic[Item, Result]):
    """The calling thread and some more, each of which takes the next item when it is free."""

    def __init__(self, task: Callable[[Item], Result], items: Sequence[Item]) -> None:
        self._task, self._waiting = task, list(enumerate(items))[::-1]
        self._results: list[Any] = [None] * len(items)
        self._errors: dict[int, BaseException] = {}
        self._lock, self._abandoned = threading.Lock(), threading.Event()

    def run(self, extra_threads: int) -> list[Result]:
        threads = []
        try:
            for _ in range(extra_threads):
                # The copy carries the caller's limits and NumPy's error state.
                thread = threading.Thread(
                    target=contextvars.copy_context().run, args=[self._assist]
                )
                try:
                    thread.start()
                except RuntimeError:  # The system has no thread to spare.
                    break
                threads.append(thread)
            self._work(Exception)
            for thread in threads:
                thread.join()
        finally:
            self._abandoned.set()
            for thread in threads:
                thread.join()
        if self._errors:
            raise self._errors[min(self._errors)]  # the one that a loop would have met
        return self._results

    def _assist(self) -> None:
        _abandoned.set(self._abandoned)
        with one_thread():  # Some BLAS libraries have a setting for each thread.
            self._work(BaseException)

    def _work(self, caught: type[BaseException]) -> None:
        while not self._errors and not self._abandoned.is_set():
            with self._lock:
                if not self._waiting:
                    return
                position, item = self._waiting.pop()
            try:
                self._results[position] = _in_time(self._task, item)
            except caught as error:
                self._errors[position] = error
