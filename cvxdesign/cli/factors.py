"""Flags that name factors and a model, and the factors' columns in a file."""

import argparse
import keyword
import math
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from cvxdesign.core.arrays import brief
from cvxdesign.core.names import caseless, find_name, tidy
from cvxdesign.core.warn import warn
from cvxdesign.domains.factors import Factors
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.appraisal.strata import Blocking
from cvxdesign.io.tables.matching import same_levels
from cvxdesign.io.tables.numbers import MARKS
from cvxdesign.io.tables.table import Table
from cvxdesign.spaces.formula.coded import mixture_parts
from cvxdesign.spaces.formula.columns import is_missing, row_name, typed
from cvxdesign.spaces.formula.text import Terms, row_labels
from cvxdesign.tasks.evaluate import as_blocking

# Enough points of a region to show its equations, and which factors have a third value.
_SURVEYED = 1024
# The parts of a mixture in a file may miss their total by this part of it, through rounding.
_ROUNDED = 0.01
# The columns that our sheets, and those of other programs, have beside their factors.
_NO_FACTOR = re.compile(
    r"(design_)*(run|block|response)|(run|std|standard)[ ._]?(order|no\.?)|pttype|centerpt",
    re.IGNORECASE,
)


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """The factors, the model, its tests, and how to read a file."""
    group = parser.add_argument_group("the factors and the model")
    group.add_argument(
        "--factor",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="a range, as heat=180:220, or levels, as flour=wheat,rye; once for each factor",
    )
    group.add_argument(
        "--constraint",
        action="append",
        default=[],
        metavar="TEXT",
        help="linear, as 'heat + 2*minutes <= 300' or 'a + b + c == 1'; once for each",
    )
    model = group.add_mutually_exclusive_group(required=True)
    model.add_argument(
        "--model",
        choices=("linear", "interactions", "quadratic"),
        help="main effects; with all pairs; with squares too",
    )
    model.add_argument("--formula", help="the model, such as 'a * b + I(a**2)'; it is run as code")
    add = parser.add_argument_group("power").add_argument
    add("--alpha", type=float, default=0.05, help="the level of each test (default 0.05)")
    add("--effect", type=float, default=2.0, help="to be found, in standard deviations (default 2)")
    add = parser.add_argument_group("reading a file").add_argument
    add("--sheet", metavar="NAME", help="the sheet of an xlsx workbook")
    add("--encoding", metavar="NAME", help="the code page of a table that is not Unicode")
    add("--decimal", choices=MARKS, metavar="MARK", help="the decimal mark, '.' or ','")


def add_block_arguments(parser: argparse.ArgumentParser, **blocks: Any) -> None:
    """``blocks`` describes the flag of that name."""
    group = parser.add_argument_group("blocks")
    group.add_argument("--blocks", **blocks)
    group.add_argument(
        "--hard-to-change",
        action="extend",
        default=[],
        type=lambda text: [tidy(name) for name in text.split(",")],
        metavar="NAME[,NAME]",
        help="factors that are constant in each block, which makes a split plot",
    )
    group.add_argument(
        "--variance-ratio",
        type=float,
        metavar="R",
        help="the variance of blocks over that of runs (default: fixed blocks; 1 in a split plot)",
    )


def parse_factors(texts: Sequence[str]) -> dict[str, Any]:
    """The ``--factor`` flags, as the argument of ``Factors``."""
    factors: dict[str, Any] = {}
    for text in texts:
        name, _, values = map(tidy, text.partition("="))
        ends = [_number(part) for part in values.split(":")]
        levels = [tidy(part) for part in values.split(",")]
        numbers = [_number(level) for level in levels]
        if name in factors:
            raise InvalidInput(f"Each --factor must have a name of its own; {name!r} comes twice.")
        if name and len(ends) == 2 and None not in ends:
            factors[name] = tuple(ends)
        elif name and len(levels) > 1 and all(levels) and not _has_range(levels):
            factors[name] = levels if None in numbers else numbers
        else:
            raise InvalidInput(
                "--factor must be a range NAME=LOW:HIGH, or two or more levels NAME=A,B, with "
                f"points as decimal marks; got {brief(text)}."
            )
    return factors


def _has_range(levels: list[str]) -> bool:
    """Whether these are what commas leave of a range such as 0,5:1,5, and no ratios like 1:2."""
    return any(":" in level for level in levels) and any(map(str.isdecimal, levels))


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    if "_" in text or not math.isfinite(value):
        return None
    return plain_number(value)


def plain_number(value: float) -> float:
    """An int where that is the same, which is written without a decimal point."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def model_formula(model: str, settings: Any) -> str:
    """The formula of a named model, for a frame of settings. A mixture gets Scheffé's."""
    total = _mixture(settings)
    parts = [] if total is None else total[0]
    quoted = {name: _quoted(name) for name in settings.columns}
    # Where the parts have a constant total, their products with a factor hold its main effect.
    alone = parts if parts and model != "linear" else list(quoted)
    terms = [quoted[name] for name in alone]
    if model != "linear":
        names = list(quoted.values())
        terms += [
            f"{first}:{second}" for at, first in enumerate(names) for second in names[at + 1 :]
        ]
    if model == "quadratic":
        numeric = settings.select_dtypes("number")
        curved = [name for name in numeric if name not in parts and numeric[name].nunique() > 2]
        terms += [f"I({quoted[name]}**2)" for name in curved]
    return " + ".join(terms) + (" - 1" if parts else "")


def _mixture(settings: Any) -> tuple[list[str], float] | None:
    """The parts of a mixture and their total, if some factors have a constant one."""
    numeric = settings.select_dtypes("number").dropna().drop_duplicates()
    # So few settings meet an equation by necessity.
    if len(numeric) <= numeric.shape[1] or not (parts := mixture_parts(numeric)):
        return None
    totals = numeric[parts].sum(axis=1)
    if not np.ptp(totals) < _ROUNDED * totals.mean():
        return None
    return parts, float(f"{totals.median():.12g}")


def settings_of(factors: Factors) -> Any:
    """A frame of settings that stands for the region."""
    return factors.to_frame(factors.candidates(_SURVEYED, np.random.default_rng(0)))


def typed_columns(table: Table, used: Collection[int], as_levels: Collection[int] = ()) -> Any:
    """The ``used`` columns of a file, as numbers or categories. Missing cells stay missing."""
    frame = table.frame(used, as_levels).iloc[:, list(used)].copy()
    for place, at in enumerate(used):
        column = frame.iloc[:, place]
        if (filled := ~is_missing(column)).any():
            values = typed(column, filled, is_factor=at in as_levels)
            frame.isetitem(place, type(column)(values, column.index[filled]).reindex(frame.index))
    return frame


def _column_called(table: Table, name: str, others: Collection[str]) -> int:
    """The position of a column that the file must have, as it must the ``others``."""
    try:
        at = find_name(name, table.header, others)
    except InvalidInput as error:
        raise InvalidInput(f"In {table.name}: {error}") from error
    if at is None:
        raise InvalidInput(
            f"{table.name} must have the columns that are named; it lacks {name!r}, and has "
            f"{brief(table.header)}. Add or rename a column."
        )
    return at


def runs_in(table: Table, levels: dict[str, list[Any]], unused: Collection[str] = ()) -> Any:
    """A file's runs, given each factor's categories, or none for a numeric one.

    A column that has the name of an ``unused`` one is not taken for a factor.
    """
    used = {name: _column_called(table, name, [*levels, *unused]) for name in levels}
    runs = typed_columns(table, used.values(), [at for name, at in used.items() if levels[name]])
    runs.columns = list(used)
    for name, known in levels.items():
        if (missing := is_missing(runs[name])).any():
            raise InvalidInput(
                f"Every run must have a value of {name!r}; {row_name(runs, int(missing.argmax()))} "
                f"of {table.name} has none. Fill it in, or remove that run."
            )
        if known:
            runs[name] = same_levels(runs[name].tolist(), known)
    return runs


def block_column(table: Table, factors: Collection[str]) -> str | None:
    """The column called block, unless it is a factor of the model."""
    taken = {find_name(name, table.header) for name in factors if caseless(name) == "block"}
    found = (
        name
        for at, name in enumerate(table.header)
        if caseless(name) == "block" and at not in taken
    )
    return next(found, None)


def blocks_in(table: Table, column: str | None, variance_ratio: float | None) -> Blocking | None:
    """The blocks of a file's runs."""
    labelled = [at for at, name in enumerate(table.header) if name == column]
    return as_blocking(table.frame(labelled, labelled), column, variance_ratio)


def categories_of(factors: Factors) -> dict[str, list[Any]]:
    """The argument of ``runs_in`` for these factors."""
    return {
        each.name: list(each.levels) if each.kind == "categories" else []
        for each in factors.factors
    }


def factor_columns(table: Table, blocks: str | None = None) -> Any:
    """The columns that a named model takes for factors, as numbers or categories."""
    used = [
        at
        for at, name in enumerate(table.header)
        if name not in (blocks, *row_labels(table.header)) and not _NO_FACTOR.fullmatch(name)
    ]
    settings = typed_columns(table, used)
    counts = settings.nunique()
    if constant := list(counts.index[counts == 1]):
        warn(f"Left out of the model, with one value in {table.name}: {brief(constant)[1:-1]}.")
    if not (counts > 1).any():
        raise InvalidInput(
            f"--model needs a column that varies; {table.name} has none among "
            f"{brief(table.header)}. Name the factors in --formula or --factor."
        )
    return settings.loc[:, (counts > 1).to_numpy()]


def spanned_factors(
    table: Table,
    given: dict[str, Any],
    constraints: list[str],
    formula: str | None,
    blocks: str | None = None,
) -> Factors:
    """The ``given`` factors, and any others that the model needs, as far as a file spans them."""
    if formula is not None:
        places = {name: find_name(name, table.header, given) for name in given}
        terms = Terms(formula, [*table.header, *(name for name in given if places[name] is None)])
        used = [at for at in terms.columns if at < len(table.header) and at not in places.values()]
        settings = typed_columns(table, used, terms.factors)
    else:
        settings = typed_columns(table, []) if given else factor_columns(table, blocks)
    spanned = {name: _span(table, name, column) for name, column in settings.items()}
    if not spanned and not given:
        raise InvalidInput(f"--formula must name a column of {table.name}; got {brief(formula)}.")
    if not constraints and (mixture := _mixture(settings)) is not None:
        parts, total = mixture
        constraints = [f"{' + '.join(map(_quoted, parts))} == {total:.12g}"]
    return Factors(given | spanned, constraints)


def _span(table: Table, name: str, column: Any) -> Any:
    if column.nunique() < 2:
        raise InvalidInput(
            f"A factor must take two or more values; {name!r} has {column.nunique()} in "
            f"{table.name}. Give its range or levels with --factor, or leave it out of --formula."
        )
    if hasattr(column, "cat"):
        return list(column.cat.categories)
    return float(column.min()), float(column.max())


def described(factors: Factors) -> str:
    """The kind of each factor, and the constraints."""
    return f"Factors: {'; '.join([*map(str, factors.factors), *factors.constraints])}"


def _quoted(name: str) -> str:
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f'Q("{name}")' if "`" in name else f"`{name}`"
