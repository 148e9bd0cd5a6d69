"""Deciding whether a column of a table is numeric or categorical."""

import numbers
import re
from collections import Counter
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Bools, brief
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.names import folded, tidy
from cvxdesign.core.warn import warn
from cvxdesign.errors import InvalidInput

pd = LazyModule("pandas", extra="tables")

_NUMERAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_SIGN_LEVELS = {"+", "-"}


def as_table(table: object) -> Any:
    """A copy of a DataFrame, or one made from columns or records."""
    is_records = isinstance(table, list) and all(isinstance(row, Mapping) for row in table)
    has_fields = isinstance(table, np.ndarray) and table.dtype.names
    if not (isinstance(table, pd.DataFrame | Mapping) or is_records or has_fields):
        raise InvalidInput(
            f"table must be a pandas DataFrame or a dict of columns; got {brief(table)}. Read a "
            "file with pandas first, or give it to the command cvxdesign design."
        )
    try:
        frame = pd.DataFrame(table, copy=True)
    except (TypeError, ValueError) as error:
        raise InvalidInput(f"table must have flat columns of one length; {error}.") from error
    if not len(frame):
        raise InvalidInput("table must have at least one row; it has none.")
    return frame


def row_name(table: Any, position: int) -> str:
    """How a message refers to a row: by its label in the index."""
    return f"{table.index.name or 'row'} {table.index[position]}"


def is_missing(column: Any) -> Bools:
    """Which cells hold nothing, or only spaces."""
    if pd.api.types.is_numeric_dtype(column):
        return column.isna().to_numpy()
    is_blank = [isinstance(cell, str) and not cell.strip() for cell in column]
    return column.isna().to_numpy() | is_blank


def typed(whole: Any, kept: Bools, *, is_factor: bool) -> Any:
    """The ``kept`` cells of a column, none missing, as numbers or as a ``Categorical``."""
    column = whole[kept]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    if column.dtype.kind in "biuf" and not is_factor:
        return column.to_numpy(float)
    cells = column.tolist()
    if all(isinstance(cell, numbers.Number | np.bool_) for cell in cells):
        return pd.Categorical(cells) if is_factor else _numbers(column, cells)
    texts = _spelt_alike(list(map(cache(tidy), map(str, cells))))
    if not is_factor:
        if _is_text_by_accident(whole, texts):
            return _numbers(column, texts)
        _require_levels(column, texts)
        _warn_of_misspelling(column, texts)
    return pd.Categorical(texts)


def _spelt_alike(texts: list[str]) -> list[str]:
    """Texts that differ only in the width of their letters, all in their commonest spelling."""
    commonest: dict[str, str] = {}
    counts = Counter(texts).most_common()
    spellings = {text: commonest.setdefault(folded(text), text) for text, _ in counts}
    return [spellings[text] for text in texts]


def _is_text_by_accident(whole: Any, texts: list[str]) -> bool:
    """One odd cell, in a row that is left out, makes pandas read a whole column as text."""
    if not all(_NUMERAL.fullmatch(text) and "," not in text for text in set(texts)):
        return False
    return not all(isinstance(cell, str) and _NUMERAL.fullmatch(cell) for cell in whole.dropna())


def _numbers(column: Any, cells: list[Any]) -> Any:
    try:
        return np.array(cells, dtype=complex if any(map(np.iscomplexobj, cells)) else float)
    except OverflowError as error:
        raise InvalidInput(f"Column {column.name!r} must fit in float64. Rescale it.") from error


def _warn_of_misspelling(column: Any, texts: list[str]) -> None:
    """A level in one row alone is sure to be chosen, so a slip of the hand costs a run."""
    counts = Counter(texts)
    common = {text.casefold().rstrip("."): text for text, count in counts.items() if count > 1}
    for text, count in counts.items():
        if count == 1 and (twin := common.get(text.casefold().rstrip("."))):
            warn(
                f"In column {str(column.name)!r}, {brief(text)} in "
                f"{row_name(column, texts.index(text))} is a level of its own. Correct it if it "
                f"means {brief(twin)}."
            )
            return


def _require_levels(column: Any, texts: list[str]) -> None:
    """Refuse to take for a categorical factor what looks like a numeric one gone wrong."""
    name = str(column.name)
    as_factor = f"C({name})" if name.isidentifier() else f"C(`{name}`)"
    if column.dtype.kind in "mM":
        raise InvalidInput(
            f"Column {name!r} must hold numbers or levels; it holds times. Convert them to "
            f"numbers, or write {as_factor}."
        )
    words = [text for text in texts if not _NUMERAL.fullmatch(text)]
    numerals = set(texts) - set(words)
    if not words:
        if not all(text.isdigit() for text in numerals):
            warn(
                f"Column {name!r} holds numbers as text, and is taken as categorical. Convert it "
                f"to numbers, or write {as_factor}."
            )
        return
    is_coded = set(words) == _SIGN_LEVELS and numerals <= {"0"}
    if not is_coded and (2 * len(words) < len(texts) or len(set(words)) < len(numerals)):
        others = f", one of {len(words)} such cells" if len(words) > 1 else ""
        raise InvalidInput(
            f"Column {name!r} must be all numbers or all levels; among its numbers, "
            f"{row_name(column, texts.index(words[0]))} holds {brief(words[0])}{others}. Correct "
            f"or empty the cell, or write {as_factor} if the column is categorical."
        )
