"""An orthonormal basis that is a fixed combination of other functions."""

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.spaces.space import OrthonormalSpace, Space
from cvxdesign.spaces.span import combine


class CombinedSpace(OrthonormalSpace):
    """The functions of ``_raw`` times the matrix ``_mix``."""

    _raw: Space
    _mix: Values

    def values(self, points: Floats) -> Values:
        return self._raw.values(points) @ self._mix

    def jet(self, points: Floats) -> tuple[Values, Values]:
        values, gradients = self._raw.jet(points)
        return values @ self._mix, combine(gradients, self._mix)

    def name_of(self, column: int) -> str:
        return f"orthonormal function {column}"

    def __getstate__(self) -> dict[str, object]:
        # The cached moments hold closures, which pickle refuses; they are rebuilt on demand.
        return {name: value for name, value in vars(self).items() if not name.endswith("moments")}
