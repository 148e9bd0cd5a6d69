"""A design as a pandas table."""

from collections.abc import Collection
from typing import Any

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.domains.finite import RowNumbers
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.formula_columns import pd
from cvxdesign.spaces.space import Space


def design_frame(space: Space, points: Floats, weights: Floats, counts: Ints | None) -> Any:
    """A row for each point, with its ``weight``, and its ``count`` of runs if it has one."""
    if isinstance(space, Formula):
        frame = space.table.iloc[space.domain.indices(points)].copy()
    elif isinstance(space.domain, RowNumbers):
        frame = pd.DataFrame({"row": points[:, 0].astype(int)})
    else:
        names = [f"x{axis + 1}" for axis in range(points.shape[1])]
        frame = pd.DataFrame(points, columns=names, copy=True)
    for name, column in [("weight", weights), ("count", counts)]:
        if column is not None:
            frame[unused_name(name, frame.columns)] = column.copy()
    return frame


def unused_name(name: str, taken: Collection[object]) -> str:
    """``name``, with ``design_`` before it if the user has a column of that name."""
    return unused_name(f"design_{name}", taken) if name in taken else name
