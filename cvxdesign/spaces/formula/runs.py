"""A table's formula at runs that need not be among its rows."""

from typing import Any

import numpy as np

from cvxdesign.core.arrays import Values, brief
from cvxdesign.core.names import find_name, folded
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.formula.columns import is_missing, pd, row_name, typed
from cvxdesign.spaces.formula.space import Formula
from cvxdesign.spaces.formula.text import Terms


def candidate_settings(space: Formula) -> tuple[Terms, Any]:
    """The terms, and the columns that they use, labelled by their positions in the table."""
    table = space.table
    terms, columns = Terms(space.formula, list(table.columns)), {}
    for at in terms.columns:
        if space._levels[str(table.columns[at])]:
            columns[at] = typed(table.iloc[:, at], np.ones(len(table), dtype=bool), is_factor=True)
        else:
            columns[at] = table.iloc[:, at].to_numpy(float)
    return terms, pd.DataFrame(columns, index=range(len(table)))


def rows_of(space: Formula, runs: Any) -> Values:
    """The model matrix of a DataFrame, with the table's levels and the constants of its terms."""
    terms, candidates = candidate_settings(space)
    headers, columns = [*map(str, space.table.columns)], {}
    for at in terms.columns:
        name = headers[at]
        if (place := find_name(name, runs.columns, headers)) is None:
            raise InvalidInput(
                f"The runs must have one column for each factor; they have "
                f"{brief(list(runs.columns))}, and the formula needs {name!r}. Add or rename a "
                "column."
            )
        columns[at] = _like(runs.iloc[:, place], space._levels[name])
    matrix = terms.apply(terms.fit(candidates)[1], pd.DataFrame(columns, index=range(len(runs))))
    if not (finite := np.isfinite(matrix)).all():
        row, column = np.argwhere(~finite)[0]
        raise InvalidInput(
            f"Every term must be finite; {space.name_of(column)} is {matrix[row, column]} in "
            f"{row_name(runs, row)} of the runs. Correct or remove that run."
        )
    return np.asarray(matrix)


def _like(column: Any, levels: list[Any]) -> Any:
    """The cells as numbers, or among the ``levels`` if there are any."""
    if levels:
        known = {folded(level): at for at, level in enumerate(levels)}
        known |= {level: at for at, level in enumerate(levels)}
        codes = np.array([known.get(cell, known.get(folded(cell), -1)) for cell in column])
        values, is_wrong = pd.Categorical.from_codes(codes, levels), codes < 0
    else:
        values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        is_wrong = np.isnan(values)
    if (is_wrong := is_wrong | is_missing(column)).any():
        wanted, row = f"one of {brief(levels)}" if levels else "numbers", int(is_wrong.argmax())
        raise InvalidInput(
            f"Column {str(column.name)!r} of the runs must hold {wanted}; {row_name(column, row)} "
            f"holds {brief(column.tolist()[row])}. Correct or remove that run."
        )
    return values
