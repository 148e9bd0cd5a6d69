"""What every result with points and weights can do."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats, read_only
from cvxdesign.core.report import Report
from cvxdesign.design.edge import plot_result, save_result


class Result(Report):
    """The base of frozen dataclasses with ``points`` and ``weights``. Its arrays are read-only."""

    weights: Floats

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and copying drop the read-only flag.
        arrays = {name: value for name, value in state.items() if isinstance(value, np.ndarray)}
        vars(self).update(state, **{name: read_only(value) for name, value in arrays.items()})

    def __len__(self) -> int:
        return len(self.weights)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, or a table of points and weights if ``path`` ends in ``.csv``."""
        save_result(self, Path(path))

    def plot(self, ax: Any = None) -> Any:
        """Draw the points, sized by weight, and return the matplotlib axes."""
        return plot_result(self, ax)
