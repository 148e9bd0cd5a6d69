"""Warnings that point at the user's own line."""

import inspect
import warnings

from cvxdesign.errors import DesignWarning

_PASSED_OVER = ("cvxdesign", "functools", "contextlib")


def warn(message: str) -> None:
    """Issue a ``DesignWarning`` from the first frame outside the library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DesignWarning, stacklevel=level)
