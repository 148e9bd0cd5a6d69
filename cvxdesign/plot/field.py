"""A function that a picture shows behind the dots."""

from collections.abc import Callable
from dataclasses import dataclass

from cvxdesign.core.arrays import Floats


@dataclass(frozen=True)
class Field:
    """A real function ``at`` points ``(N, dim)``, and the ``bound`` that it should stay under.

    ``candidates`` are the points that the bound is about, or None for the whole domain.
    At a pole, the value is infinite.
    """

    label: str
    at: Callable[[Floats], Floats]
    bound: float | None = None
    candidates: Floats | None = None
