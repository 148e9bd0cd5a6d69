"""Giving up work whose result is of use only if it is complete and in time.

The work is abandoned by an exception, so no part of it can pass for the whole.
"""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

Result = TypeVar("Result")

_cutoff: ContextVar[float] = ContextVar("cutoff", default=math.inf)


class _Overdue(BaseException):
    """No ``Exception``, lest it be taken for a failure of the user's functions."""


def finished_by(cutoff: float, work: Callable[[], Result]) -> Result | None:
    """What ``work`` returns, or None if it calls ``stop_if_overdue`` after this time."""
    token = _cutoff.set(cutoff)
    try:
        return work()
    except _Overdue:
        return None
    finally:
        _cutoff.reset(token)


def stop_if_overdue() -> None:
    """Between two steps of long work. Outside ``finished_by`` it does nothing."""
    if (cutoff := _cutoff.get()) < math.inf and time.perf_counter() >= cutoff:
        raise _Overdue
