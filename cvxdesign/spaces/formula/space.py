"""A Wilkinson formula over a table of candidates."""

from typing import Any

import numpy as np

from cvxdesign.core.arrays import Bools, Values, brief
from cvxdesign.core.limits import require_memory
from cvxdesign.core.rows import Rows
from cvxdesign.core.warn import warn
from cvxdesign.core.whitening import whiten
from cvxdesign.domains.factors import Factors
from cvxdesign.domains.kept_rows import KeptRows
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.features import Features
from cvxdesign.spaces.formula.columns import as_table, is_missing, pd, row_name, typed
from cvxdesign.spaces.formula.expansion import require_width
from cvxdesign.spaces.formula.mixture import exact_parts
from cvxdesign.spaces.formula.on_factors import FactorFormula
from cvxdesign.spaces.formula.text import Terms


class Formula(Features):
    """The model matrix of a formula, with one candidate for each row of a table.

    A point is the position of a row in the table, and so are a design's ``indices``. Rows with a
    missing value in a column that the formula uses are left out, with a warning.

    Parameters
    ----------
    table : pandas.DataFrame, dict of columns, or Factors
        Columns of text, and pandas categoricals, are categorical factors. With :class:`Factors`
        nothing is listed: points are theirs, and the space has no ``table``.
    formula : str
        In formulaic's syntax, such as ``"a * b + I(a**2) + C(block)"``, with backticks around a
        name that has spaces. It has an intercept unless it says ``- 1``. **A formula is Python
        code**: use none that you would not run. The table is only ever data.

    Attributes
    ----------
    table : pandas.DataFrame
        The candidates: the rows that were kept. ``upper`` and ``constraints`` have a weight for
        each of these.
    formula : str
    names : tuple of str
        The functions, in the order of the columns of ``space(points)``.

    Examples
    --------
    >>> table = {"heat": [20, 50, 80] * 2, "oil": ["palm"] * 3 + ["olive"] * 3}
    >>> space = cd.Formula(table, "heat + oil")
    >>> space.names
    ('Intercept', 'heat', 'oil[T.palm]')
    >>> cd.optimal_design(space, runs=4).to_frame()
       heat    oil  weight  count
    0    20   palm    0.25      1
    2    80   palm    0.25      1
    3    20  olive    0.25      1
    5    80  olive    0.25      1
    """

    def __new__(cls, table: Any = None, formula: str = "", *_: Any, **__: Any) -> Any:
        if isinstance(table, Factors):
            return FactorFormula(table, formula)
        return super().__new__(cls)

    def __init__(self, table: Any, formula: str) -> None:
        table = as_table(table)
        terms = Terms(formula, list(table.columns))
        terms.warn_of_slips()
        kept = _complete_rows(table.iloc[:, terms.columns])
        self.table, self.formula = table[kept], formula
        self.used_columns = terms.columns
        columns = {
            column: typed(table.iloc[:, column], kept, is_factor=column in terms.factors)
            for column in terms.columns
        }
        levels = {column: list(getattr(columns[column], "categories", ())) for column in columns}
        self._levels = {str(table.columns[column]): levels[column] for column in columns}
        frame = pd.DataFrame(columns, index=range(len(self.table)))
        width = terms.width({column: len(levels[column]) for column in columns}, frame)
        require_width(width)
        require_memory("the model matrix", len(self.table), width)
        matrix, names = terms.evaluate(frame)
        self.names = tuple(names)
        self._require_finite(matrix)
        if parts := exact_parts(columns):
            exact = terms.evaluate(pd.DataFrame(columns | parts))[0]
            if np.isfinite(exact).all() and whiten(Rows(exact)).rank < whiten(Rows(matrix)).rank:
                matrix, listed = exact, brief([str(table.columns[at]) for at in parts])[1:-1]
                warn(f"{listed} have a constant total but for rounding, and were rescaled to it.")
        super().__init__(matrix)
        if not kept.all():
            self.domain = KeptRows(np.flatnonzero(kept))

    def name_of(self, column: int) -> str:
        return repr(self.names[column])

    def _require_finite(self, matrix: Values) -> None:
        if not (finite := np.isfinite(matrix)).all():
            row, column = np.argwhere(~finite)[0]
            raise InvalidInput(
                f"Every term must be finite; {self.name_of(column)} is {matrix[row, column]} in "
                f"{row_name(self.table, row)}. Correct or remove the row, or change the term."
            )

    def __repr__(self) -> str:
        sizes = f"{self.domain.count} rows, {self.dimension} columns"
        return f"Formula({' '.join(self.formula.split())!r}, {sizes})"


def _complete_rows(used: Any) -> Bools:
    gaps = [(str(name), is_missing(column)) for name, column in used.items()]
    incomplete = np.any([np.zeros(len(used), dtype=bool), *(gap for _, gap in gaps)], axis=0)
    names = brief([name for name, gap in gaps if gap.any()])[1:-1]
    if incomplete.all():
        raise InvalidInput(
            f"At least one row must be complete; all {len(used)} lack a value in {names}. Fill "
            "them in, or take the column out of the formula."
        )
    if count := int(incomplete.sum()):
        rows = "1 row" if count == 1 else f"{count} rows"
        warn(
            f"Left out {rows} of {len(used)} with missing values in "
            f"{names}; the first is {row_name(used, int(incomplete.argmax()))}."
        )
    return ~incomplete
