"""The errors and the warning that the library raises."""

from typing import Any


class DesignError(Exception):
    """The base of every error that cvxdesign raises on purpose.

    Examples
    --------
    >>> try:
    ...     cd.Torus(0)
    ... except cd.DesignError as error:
    ...     print(error)
    d must be an integer of at least 1; got 0.
    """


class InvalidInput(DesignError, ValueError):
    """An argument or a file does not meet a requirement, which the message names."""


class Infeasible(DesignError):
    """No weights on the candidates can do what was asked.

    Attributes
    ----------
    witness
        For exact designs, a checked separating function: ``witness(points)`` is positive on every
        candidate, while its mean over the domain, ``witness.mean``, is negative.
    """

    def __init__(self, message: str, witness: Any = None) -> None:
        super().__init__(message)
        self.witness = witness


class NotCertified(DesignError):
    """The best result found misses what was asked.

    Attributes
    ----------
    design
        That result, with its certificate.
    """

    def __init__(self, message: str, design: Any = None) -> None:
        super().__init__(message)
        self.design = design


class TooLarge(DesignError):
    """The problem is past a limit, which :func:`cvxdesign.limits` can raise."""


class MissingExtra(DesignError, ImportError):
    """The feature needs an optional dependency; the message names the extra to install."""


class DesignWarning(UserWarning):
    """The input was usable after a change that the user should know about."""
