"""Judge a sheet of runs: what it can estimate, how efficiently, and with what power."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from cvxdesign.cli.factors import (
    add_block_arguments,
    add_model_arguments,
    block_column,
    blocks_in,
    categories_of,
    described,
    model_formula,
    parse_factors,
    runs_in,
    settings_of,
    spanned_factors,
)
from cvxdesign.cli.family import add_family_arguments, with_family
from cvxdesign.core.names import find_name
from cvxdesign.domains.factors.factor import position_of
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.appraisal.strata import Blocking
from cvxdesign.io.tables.reader import read_table
from cvxdesign.io.tables.table import Table
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.formula.text import mentioned_names
from cvxdesign.tasks.evaluate import Judge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's arguments."""
    parser.add_argument(
        "file", type=Path, metavar="SHEET", help="CSV, TSV or xlsx, with a run in each row"
    )
    add_model_arguments(parser)
    add_family_arguments(parser)
    add_block_arguments(parser, metavar="COLUMN", help="the column of blocks (default: 'block')")


def execute(arguments: argparse.Namespace) -> int:
    """Print the evaluation. The status is 1 if a term cannot be estimated."""
    given = parse_factors(arguments.factor)
    names = {*given, *mentioned_names(arguments.formula or "")}
    reading = {name: getattr(arguments, name) for name in ("sheet", "encoding", "decimal")}
    table = read_table(arguments.file, names, **reading)
    column = arguments.blocks
    if column is None:
        column = block_column(table, names)
    elif (at := find_name(column, table.header)) is not None:
        column = table.header[at]
    factors = spanned_factors(table, given, arguments.constraint, arguments.formula, column)
    runs = runs_in(table, categories_of(factors))
    formula = arguments.formula or model_formula(arguments.model, settings_of(factors))
    space = with_family(Formula(factors, formula), arguments)
    judge = Judge(space, arguments.alpha, arguments.effect)
    evaluation = judge.of_runs(runs, _blocking(table, runs, column, arguments))
    print(f"{described(factors)}\nModel: {formula}\n{evaluation}")
    return 0 if evaluation.d_efficiency else 1


def _blocking(
    table: Table, runs: Any, column: str | None, arguments: argparse.Namespace
) -> Blocking | None:
    names, ratio = list(runs.columns), arguments.variance_ratio
    places = [position_of(name, names, "--hard-to-change") for name in arguments.hard_to_change]
    hard = tuple(names[at] for at in places)
    if hard and column is None:
        raise InvalidInput(
            f"--hard-to-change needs the column of whole plots; {table.name} has none called "
            "'block'. Name it with --blocks."
        )
    if hard and ratio is None:
        ratio = 1.0
    blocking = blocks_in(table, column, ratio)
    if blocking is None:
        return None
    for name in hard:
        if (counts := runs[name].groupby(blocking.labels).nunique()).max() > 1:
            raise InvalidInput(
                f"A factor that is hard to change must be constant in each block; {name!r} takes "
                f"{counts.max()} values in one. Leave it out of --hard-to-change."
            )
    return replace(blocking, hard_to_change=hard)
