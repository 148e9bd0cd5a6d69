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
    """An argument or a file does not meet a requirement, which the message names.

    Examples
    --------
    >>> try:
    ...     cd.Polynomials(cd.Ball(2), -1)
    ... except cd.InvalidInput as error:
    ...     print(error)
    degree must be an integer of at least 0; got -1.
    """


class Infeasible(DesignError):
    """No weights on the candidates can do what was asked.

    Attributes
    ----------
    witness
        For exact designs, a checked separating function: ``witness(points)`` is positive on every
        candidate, while its mean over the domain, ``witness.mean``, is negative. For
        contradictory constraints, a checked combination of them, where there is one.

    Examples
    --------
    >>> try:
    ...     cd.discretize(cd.Trigonometric([0, 2]), candidates=[0.0, 0.5])
    ... except cd.Infeasible as error:
    ...     print(error.witness.mean < 0 < error.witness([0.0, 0.5]).min())
    True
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

    Examples
    --------
    >>> try:
    ...     cd.quadrature(cd.Polynomials(cd.Ball(2), 4), tol=1e-30)
    ... except cd.NotCertified as error:
    ...     print(error.design.certificate.holds)
    False
    """

    def __init__(self, message: str, design: Any = None) -> None:
        super().__init__(message)
        self.design = design


class TooLarge(DesignError):
    """The problem is past a limit, which :func:`cvxdesign.limits` can raise.

    Examples
    --------
    >>> try:
    ...     cd.l1_ball(30, 30)
    ... except cd.TooLarge as error:
    ...     print(type(error).__name__)
    TooLarge
    """


class MissingExtra(DesignError, ImportError):
    """The feature needs an optional dependency; the message names the extra to install."""


class DesignWarning(UserWarning):
    """The input was usable after a change that the user should know about.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     space = cd.Trigonometric([0, 1, 1])
    >>> space.dimension, caught[0].category is cd.DesignWarning
    (2, True)
    """
