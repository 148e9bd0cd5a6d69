"""A user's model as a function of pairs: a point, and then the parameters that hold there.

One search for a step then serves every scenario.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.core.warn import filtered
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.parametric import scenario_text

# Two ways to call a model agree if they differ by no more than this part, which is rounding.
_SAME = 1e-13
# An array as a parameter must match a coordinate, ``points[:, 0]``, or else the points as a column.
_ARRAY_SHAPES = (-1,), (-1, 1)
# The wrong one of those gives a square of responses, so it is first tried on so few pairs.
_FEW_PAIRS = 48


class Model:
    """``function(points, parameters)``, for points with ``dim`` coordinates.

    Unless it ``varies``, all pairs have the same parameters.
    """

    def __init__(
        self, function: Callable[[Floats, Any], ArrayLike], dim: int, varies: bool
    ) -> None:
        self.function, self.dim, self._varies = function, dim, varies
        self._array_shape: tuple[int, ...] | None = None

    def __call__(self, pairs: Floats, column: int = 0, shift: Values | complex = 0.0) -> Values:
        """The responses ``(N, r)``, with one parameter moved by a real or an imaginary amount."""
        # Copies, since a model may write to its arguments.
        points = pairs[:, : self.dim].copy()
        given = pairs[:, self.dim :] if self._varies else pairs[:1, self.dim :]
        parameters = np.array(given.T, np.result_type(float, shift), order="C")
        parameters[column] += shift
        with np.errstate(all="ignore"):
            if self._array_shape is not None and (given[0] != given[-1]).any():
                arrays = parameters.reshape(len(parameters), *self._array_shape)
                return _checked(self.function(points, arrays), points)
            firsts = [0, *(1 + np.flatnonzero((given[1:] != given[:-1]).any(axis=1))).tolist()]
            parts = [points[a:b] for a, b in pairwise([*firsts, len(pairs)])]
            found = map(self.function, parts, parameters.T[firsts].copy())
            return _joined([np.array(values) for values in found], parts)

    @property
    def broadcasts(self) -> bool:
        """Whether one call serves all scenarios."""
        return self._array_shape is not None

    def try_broadcasting(self, pairs: Floats) -> None:
        """Use one call for all scenarios, if arrays as parameters give the same responses."""
        trials = [(some, self(some)) for some in (pairs[:: len(pairs) // _FEW_PAIRS + 1], pairs)]
        for self._array_shape in _ARRAY_SHAPES:
            if all(self._gives(*trial) for trial in trials):
                return
        self._array_shape = None

    def _gives(self, pairs: Floats, expected: Values) -> bool:
        try:
            with filtered("error"):
                found = self(pairs)
        except Exception:  # a model that needs numbers may fail on arrays in any way
            return False
        return found.shape == expected.shape and np.allclose(found, expected, rtol=_SAME, atol=0)

    def require_finite(self, pairs: Floats) -> Values:
        """The responses, from a model that must be able to take these parameters."""
        try:
            values = self(pairs)
        except (IndexError, ValueError) as error:
            if isinstance(error, InvalidInput):
                raise
            raise InvalidInput(
                f"model must take points of shape (N, {self.dim}) and the "
                f"{pairs.shape[1] - self.dim} parameters {scenario_text(pairs[0, self.dim :])}; it "
                f"raised {error!r}. Give as many parameters as it uses."
            ) from error
        if not (finite := np.isfinite(values)).all():
            row, response = np.argwhere(~finite)[0]
            raise InvalidInput(
                f"model must be finite on the whole domain; at {self.place(pairs[row])} it is "
                f"{values[row, response]}. Shrink the domain, or define the model there."
            )
        return values

    def place(self, pair: Floats) -> str:
        """How a message names a pair."""
        return f"{pair[: self.dim].tolist()}, with parameters {scenario_text(pair[self.dim :])},"


def _checked(result: ArrayLike, points: Floats) -> Values:
    values = np.asarray(result)
    is_shaped = values.ndim in (1, 2) and len(values) == len(points) and values.size
    if not is_shaped or values.dtype.kind not in "biufc":
        raise InvalidInput(
            f"model(points, parameters) must give one number for each of the {len(points)} "
            f"points, or a row of responses for each; got shape {values.shape}, type "
            f"{values.dtype}. The points have shape {points.shape}, so a coordinate is "
            "points[:, 0]."
        )
    return values.reshape(len(points), -1).astype(np.result_type(float, values))


def _joined(results: list[Values], parts: list[Floats]) -> Values:
    """The responses of all scenarios. A whole check of each would cost as much as a quick model."""
    first, tail = _checked(results[0], parts[0]), results[0].shape[1:]
    if len(results) == 1:
        return first
    if [values.shape for values in results] != [(len(part), *tail) for part in parts]:
        return np.vstack(list(map(_checked, results, parts)))
    values = np.concatenate(results).reshape(-1, first.shape[1])
    return values.astype(np.result_type(float, values), copy=False)


def paired(points: Floats, scenarios: Floats) -> Floats:
    """Every point with every scenario, scenario after scenario. Each column is contiguous."""
    dim, size = points.shape[1], scenarios.shape[1]
    columns = np.empty((dim + size, len(scenarios), len(points)))
    columns[:dim], columns[dim:] = points.T[:, None], scenarios.T[:, :, None]
    return columns.reshape(dim + size, -1).T
