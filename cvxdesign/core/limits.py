"""Size limits, checked from estimates before memory is taken."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType

from cvxdesign.core.arrays import as_choice, as_integer, brief
from cvxdesign.errors import TooLarge

DEFAULT_LIMITS: Mapping[str, int] = MappingProxyType(
    {
        "coordinates": 1_000,
        "dimension": 20_000,
        "moments": 20_000,
        "array_bytes": 2**31,
        "file_bytes": 2**28,
        "file_depth": 32,
    }
)

_active: ContextVar[Mapping[str, int]] = ContextVar("limits", default=DEFAULT_LIMITS)


@contextmanager
def limits(**changes: int) -> Iterator[Mapping[str, int]]:
    """Raise or lower size limits inside a ``with`` block.

    Parameters
    ----------
    **changes
        Any of ``coordinates`` (of a domain), ``dimension`` (of a space), ``moments`` (equations
        to match), ``array_bytes`` (of one dense array), ``file_bytes`` and ``file_depth``.

    Examples
    --------
    >>> with cd.limits(dimension=50_000):
    ...     cd.l1_ball(2, 120).shape
    (29041, 2)
    """
    updated = dict(_active.get())
    for name, value in changes.items():
        updated[as_choice(name, "a limit's name", DEFAULT_LIMITS)] = as_integer(value, name, 1)
    token = _active.set(MappingProxyType(updated))
    try:
        yield _active.get()
    finally:
        _active.reset(token)


def limit(name: str) -> int:
    """The limit in force."""
    return _active.get()[name]


def require_within(name: str, estimate: int, what: str) -> None:
    """Refuse ``what`` if ``estimate`` is past the limit ``name``."""
    if estimate > limit(name):
        shown = f"{estimate:,}" if estimate < 10**30 else brief(estimate)
        raise TooLarge(
            f"{what} is estimated at {shown} or more, past the limit {name}={limit(name):,}. "
            f"Make the problem smaller, or raise the limit: with cvxdesign.limits({name}=...)."
        )


def require_memory(what: str, *shape: int, itemsize: int = 8) -> None:
    """Refuse a dense array of this shape if it is past ``array_bytes``."""
    size = itemsize * math.prod(int(extent) for extent in shape)
    require_within("array_bytes", size, f"The memory in bytes for {what}")
