"""An exact design to more digits than float64 holds."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from cvxdesign.core.arrays import read_only
from cvxdesign.core.report import rounded_up


@dataclass(frozen=True, eq=False, repr=False)
class Precise:
    """What ``refine(design, digits=)`` adds. The design's own numbers are these, rounded.

    Attributes
    ----------
    points, weights : ndarray of decimal.Decimal, shapes (N, dim) and (N,)
    residual : float
        A proved upper bound on the residual of these numbers, the weights' sum included.
    digits : int
        What was asked for: a residual of at most ``10**-digits``.
    """

    points: NDArray[Any]
    weights: NDArray[Any]
    residual: float
    digits: int

    def __post_init__(self) -> None:
        vars(self).update(points=read_only(self.points), weights=read_only(self.weights))

    def __repr__(self) -> str:
        residual = rounded_up(self.residual, 2)
        return f"Precise({len(self.weights)} points, residual at most {residual:.1e})"
