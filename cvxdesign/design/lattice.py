"""A design whose points form a group."""

from dataclasses import dataclass

from cvxdesign.certificates.lattice import LatticeDiscretization
from cvxdesign.core.arrays import Ints, read_only
from cvxdesign.design.design import Design


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Lattice(Design):
    """The points Σ iⱼ ``generators[j]`` / ``orders[j]`` modulo 1, with equal weights.

    The last iⱼ runs fastest, so values at the points reshape to ``orders`` for an FFT.

    Attributes
    ----------
    generators : ndarray of int, shape (rank, d)
    orders : ndarray of int, shape (rank,)
        Each divides the one before, and their product is the number of points.
    minimal : bool
        Whether the search excluded every smaller lattice of the allowed ranks. False means
        that this is open, or that a smaller one was spoilt by rounding.
    """

    minimal: bool
    _claim: LatticeDiscretization

    @property
    def generators(self) -> Ints:
        return read_only(self._claim.generators)

    @property
    def orders(self) -> Ints:
        return read_only(self._claim.orders)

    def _lines(self) -> list[tuple[str, str]]:
        space, points, *rest = super()._lines()
        pairs = zip(self.generators.tolist(), self.orders.tolist(), strict=True)
        generators = ", ".join(f"{generator} / {order}" for generator, order in pairs)
        if not self.minimal:
            minimal = "not proved"
        elif len(self) == self.space.dimension:
            minimal = "yes, by the dimension of the space"
        else:
            minimal = "yes, by exhaustion of the allowed ranks"
        return [space, points, ("generators", generators), ("minimal", minimal), *rest]
